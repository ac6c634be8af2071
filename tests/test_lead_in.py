"""Trials that start shortly before their event."""

import shutil
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import jaxripple as jr
from jaxripple import InputError, Measure, Record, drives, engine, models
from jaxripple.models.base import declared
from jaxripple.models.registry import MODELS
from jaxripple.simulation import _trials
from jaxripple.sweep import open_store

SMALL = jr.Reduced(n_neurons=500)
STORED = Path(__file__).with_name("version_2")
PEAK = Measure("peak_hz", "Hz", lambda trial: jnp.nanmax(trial.rate))


class Rewired(jr.Reduced):
    def network(self, key, drive):
        return super().network(key, drive)


def prepared(model=SMALL, lead_in=None, traces=None, protocol="ifa", **choices):
    predictor = jr.Spiking(lead_in=lead_in, traces=traces)
    return predictor.prepared(predictor.experiment(model, protocol, **choices))


def test_the_lead_in_is_short_only_where_nobody_looks_at_the_baseline():
    assert prepared().lead_in == prepared(drive="gaussian", baseline=(100, 150)).lead_in == "short"
    assert prepared(protocol="constant").lead_in is None
    for options in (
        {"model": Rewired()},
        {"traces": True},
        {"measures": PEAK},
        {"record": Record(counts=True)},
        {"drive": "sinusoid"},
    ):
        assert prepared(**options).lead_in == "whole"


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"lead_in": "all"}, "a time in ms, short or whole"),
        ({"lead_in": 0.025}, "leaves no baseline"),
        ({"lead_in": 30, "protocol": "constant"}, "no use for lead_in"),
        ({"lead_in": 30, "record": Record(counts=True)}, "cover whole trials"),
        ({"lead_in": "short", "model": Rewired()}, "declares no settling_time"),
    ],
)
def test_a_lead_in_that_cannot_serve_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        prepared(**options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "low", "high"),
    [(SMALL.replace(coupling=0, tau_m=2), 0.8, 4), (models.Detailed(p_ii=0), 700, 6000)],
    ids=["white noise", "Poisson spikes"],
)
@pytest.mark.brief
def test_each_point_has_its_own_stretch_of_the_whole_trial(model, low, high, compilations):
    """Uncoupled cells under the same noise forget their start, so their spikes tell if it is the same."""
    step = drives.Step(baseline=low, peak=high, onset=[30, 180, 210], width=[10, 40, 20])
    protocol = jr.Protocol(name="ifa", drive=step, measures=(PEAK,))
    predictor = jr.Spiking(trials=1, traces=True, lead_in=100, dt=0.1)
    predictor = predictor.prepared(experiment := predictor.experiment(model, protocol))
    rates = predictor.simulate(experiment, capacity=3).pooled["rate"][:, 0]
    for rate, (start, end) in zip(rates, [(0, 49), (80, 229), (110, 239)], strict=True):
        np.testing.assert_allclose(np.flatnonzero(np.isfinite(rate))[[0, -1]] / 10, (start, end), atol=0.11)

    others = predictor.experiment(model, protocol.replace(drive=step.replace(onset=[90, 180, 60])))
    with compilations() as seen:
        earlier = predictor.simulate(others, capacity=3).pooled["rate"][:, 0]
    assert not seen
    np.testing.assert_array_equal(earlier[1], rates[1])
    # Both are at the baseline from 160 to 180 ms, having started at 80 and at 110 ms.
    assert np.corrcoef(rates[1:, 1600:1800])[0, 1] > 0.7
    assert abs(np.corrcoef(rates[1, 1600:1800], rates[2, 1610:1810])[0, 1]) < 0.3


def test_ramps_of_similar_length_run_together_and_return_to_their_places(monkeypatch):
    slopes, seen = np.array([[0.4, 0.1], [0.8, 0.2]]), []

    def echo(program, members, plan, progress):
        seen.extend(members[0].protocol.drive.slope)
        return {"slope": members[0].protocol.drive.slope, "number": members.number}, None

    monkeypatch.setattr(_trials, "_map_with_enough_room", echo)
    experiment = jr.Spiking().experiment(SMALL.replace(slope=slopes), "ifa")
    program = jr.Spiking(lead_in=25)._planned(experiment)[0].program(experiment, accelerated=False)
    found, _, _ = _trials.map_trials(program, _trials.Member.of(experiment, 0, 0, 4000), 2, None, None)
    np.testing.assert_allclose(seen, np.repeat([0.1, 0.2, 0.4, 0.8], 2))
    np.testing.assert_allclose(found["slope"], np.stack([slopes, slopes], -1))
    assert (found["number"] == [0, 1]).all()


SLOW_SYNAPSE = models.Detailed(
    n_neurons=100, n_sources=1000, decay_exc=[2, 100], g_exc=[0.8, 0.02], baseline=1500
)
RINGING = jr.Reduced(n_neurons=500, tau_m=[10, 5], delay=[1.2, 3], baseline=[0.74, 1.2])


@pytest.mark.parametrize(
    ("model", "scheme"),
    [(RINGING, None), pytest.param(SLOW_SYNAPSE, "centred", marks=[pytest.mark.slow, pytest.mark.brief])],
)
def test_a_point_that_is_slow_or_rings_gets_the_whole_baseline_and_its_neighbour_does_not(model, scheme):
    checked, whole = (jr.ifa(model, trials=2, scheme=scheme, lead_in=each) for each in (None, "whole"))
    assert "rings at 1 of the points" in checked.notes[0]
    for key in ("f_unit_hz", "ifa_slope_hz_per_ms", "ripple_frequency_hz"):
        np.testing.assert_allclose(checked.measures[key][1], whole.measures[key][1], rtol=1e-4)
        assert checked.measures[key][0] != whole.measures[key][0]


def test_cells_of_a_user_s_own_get_the_whole_baseline_whatever_the_model_claims():
    class Own(engine.ScaledLIF):
        pass

    class Claiming(jr.Reduced):
        settling_time = 25.0

        def network(self, key, drive):
            return engine.Network(populations={"I": Own(n=10)}, drives={"I": drive})

    assert prepared(Claiming()).lead_in == "whole"


SETTLING = {
    "reduced": {"n_neurons": 1000},
    "detailed": {},
    "hybrid": {"n_neurons": 500},
    "escape-noise": {},
    "mesoscopic": {},
}


def test_every_settling_time_is_tested():
    assert {name for name, kind in MODELS.items() if declared(kind(), "settling_time")} == set(SETTLING)


@pytest.mark.slow
@pytest.mark.parametrize("name", SETTLING)
@pytest.mark.long
def test_a_short_lead_in_leaves_the_statistics_unchanged(name):
    class Stretched(MODELS[name]):
        stretch: float = engine.parameter(1.0, "", "factor on the settling time")

        @property
        def settling_time(self):
            return self.stretch * super().settling_time

    # Ten settling times reach back to time 0, so one program gives the short trials and the whole ones.
    model = Stretched(**SETTLING[name], stretch=[1, 10])
    result = jr.ifa(model, trials=100, scheme=model.fast_scheme)
    assert not result.status.any()
    for measure, ends in {
        "ripple_frequency_hz": "ripple_frequency_ci95",
        "ripple_slope_hz_per_ms": "ripple_slope_ci95",
        "ripple_duration_ms": "ripple_duration_ci95",
        "mean_frequency_hz": "mean_frequency_ci95",
        "ifa_slope_hz_per_ms": "ifa_slope_ci95",
    }.items():
        (short, whole), errors = result.measures[measure], np.diff(result.measures[ends])[:, 0] / (2 * 1.96)
        assert abs(short - whole) < 3 * np.hypot(*errors), measure


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*other package versions")
@pytest.mark.brief
def test_a_sweep_of_version_2_resumes_and_repeats_with_the_whole_baseline(tmp_path, call):
    folder, then = shutil.copytree(STORED / "sweep", tmp_path / "sweep"), open_store(STORED / "sweep")
    shutil.rmtree(folder / "sweep.zarr/status/c")
    (folder / "config.toml").unlink()
    command = "sweep --protocol ifa --set n_neurons=500 --trials 3 --vary slope=0.4,0.5"
    assert call(f"{command} --out {folder}")["computed"] == 2
    assert 'lead_in = "whole"' in (folder / "config.toml").read_text()
    call(f"sweep --config {STORED}/sweep/config.toml --out {tmp_path}/again")
    again = open_store(tmp_path / "again")
    assert again.request["lead_in"] == "whole"
    xr.testing.assert_equal(resumed := open_store(folder), again[list(resumed)])
    # Another processor rounds differently, which moves a few spikes.
    np.testing.assert_allclose(again.f_unit_hz, then.f_unit_hz, rtol=0.02)
