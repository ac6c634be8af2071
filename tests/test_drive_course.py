"""The drive behind a ripple: the pattern that is matched, what is refused, and one whole fit."""

import json

import numpy as np
import pytest

import jaxripple as jr
from jaxripple import InputError, analysis
from jaxripple.analysis.pattern import BAND, MeanRipple
from jaxripple.cli import main
from jaxripple.fit import Target, fit, fit_many
from jaxripple.io.table import read_drive

FREE = ["drive.course"]


def bell(time, centre, sd):
    return np.exp(-0.5 * ((time - centre) / sd) ** 2)


def test_events_with_two_humps_are_aligned_whichever_hump_is_in_the_middle():
    random, time = np.random.default_rng(0), (np.arange(500) - 249.5) * 0.4
    centres = np.array([14, -14, 14, -14, 4, -8])
    lag, phase = time - centres[:, None], random.uniform(0, 6, (6, 1))
    rows = bell(lag, -14, 6) * np.cos(2e-3 * np.pi * 225 * lag + phase)
    rows += bell(lag, 14, 6) * np.cos(2e-3 * np.pi * 150 * lag + phase) + 5 * bell(lag, 0, 20)
    rows += 0.05 * random.normal(size=rows.shape)
    rows[0, :60] = np.nan
    mean = MeanRipple.of(rows, 0.4, BAND)
    assert np.ptp(mean.shifts * mean.step + centres) <= mean.step
    at_150, at_225 = mean.power[[2, 5]].argmax(1) * mean.step
    assert at_150 - at_225 == pytest.approx(28, abs=2)
    # White noise of this SD in a band whose window has an SD of 5 ms, beside a hump that the window lowers.
    noise, hump = 0.05**2 * 0.4 / (2 * np.sqrt(np.pi) * 5), 0.25 * 36 / (36 + 25)
    assert mean.noise[3:].mean() / mean.power[2].max() == pytest.approx(noise / hump, rel=0.4)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"free": FREE}, "needs a recording, and not a Target"),
        ({"free": [*FREE, "delay"]}, "cannot be free together with delay"),
        ({"free": FREE, "posterior": True}, "no use for posterior"),
        ({"free": FREE, "theory": "drift"}, "no use for theory"),
        ({"free": FREE, "scatter.peak": 0.1}, "no use for scatter.peak"),
    ],
)
def test_a_mistake_is_named(options, cause):
    with pytest.raises(InputError, match=cause):
        fit(Target(ripple_frequency=170), **options)


def test_it_takes_one_recording_with_its_traces(capsys, request):
    with pytest.raises(InputError, match="one recording with one model"):
        fit_many([Target(ripple_frequency=170)], free=FREE)
    saved = request.path.parent / "version_3" / "analyze"
    for source, cause in (([], "--from FILE"), (["--from", str(saved)], "name the recording itself")):
        assert main(["fit", "--free", "drive.course", *source]) == 2
        assert cause in " ".join(capsys.readouterr().err.split())


@pytest.mark.slow
@pytest.mark.long
def test_the_command_finds_a_hidden_drive_that_ifa_can_take(tmp_path, capsys):
    model, time = jr.Reduced(n_neurons=2000), np.arange(150.0, 351.0)
    hidden = model.baseline + 7 * bell(time, 255, np.where(time < 255, 14, 7))
    trials = jr.ifa(
        model, drive=jr.drives.Recorded(values=hidden, time=time), trials=12, duration=375, traces=True
    )
    rows = np.asarray(analysis.field_proxy(trials.measures["rate"], trials.dt))[:, 1250::5]
    np.save(tmp_path / "rows.npy", rows + 25 * np.random.default_rng(0).normal(size=rows.shape))
    command = f"fit --from {tmp_path}/rows.npy --rate 2000 --events-in-rows --free drive.course --steps 60"
    assert main(f"{command} --set n_neurons=2000 --trials 12 --json --out {tmp_path}/fit".split()) == 0
    assert json.loads(capsys.readouterr().out)["explained"] > 0.95

    found_time, found = read_drive(tmp_path / "fit" / "drive.csv")
    on = hidden > 1.48  # the Hopf point
    errors = [np.interp(time + shift, found_time, found)[on] - hidden[on] for shift in range(-40, 40)]
    assert np.sqrt(np.mean(np.square(errors), 1).min()) < 0.1 * hidden.max()
    table = np.genfromtxt(tmp_path / "fit" / "drive.csv", delimiter=",", names=True)
    assert table["informed"][found.argmax()] and not table["informed"][found < 1].any()
    event = model.protocol("ifa", drive=jr.drives.Recorded(values=found, time=found_time)).timing[0]
    assert event[0] < found_time[found.argmax()] < event[1]
