"""Any drive, own measures, and the windows that follow them."""

import signal
import subprocess
import sys
import time

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxripple as jr
from jaxripple import InputError, Measure, Status, analysis, drives, theory
from jaxripple.engine import LIF, Network, Poisson, Projection, parameter, random_wiring
from jaxripple.protocols.inputs import resolve_drive
from jaxripple.protocols.measuring import measure_trial

SMALL = jr.Reduced(n_neurons=1000)
BELL = drives.Gaussian(baseline=0.74, peak=8.815)


CLOCK = np.arange(0, 1000, 0.05)


def bell(centre):
    return 8 * np.exp(-0.5 * ((CLOCK - centre) / 10) ** 2)


def recorded(values, time=CLOCK):
    return drives.Recorded(values=0.74 + values, time=time)


class TwoKinds(jr.Model):
    """Noise-free cells that fire at rates known by hand, and a third population with random wiring."""

    drive: float = parameter(200.0, "pA", "current to the population A")

    def network(self, key, drive):
        cells = {
            "A": LIF(n=4),
            "B": LIF(n=4, bias=260.0),
            "C": LIF(n=50, refractory=0),
            "in": Poisson(n=1, rate=drives.Constant(level=2000)),
        }
        link = Projection(
            source="in", target="C", wiring=random_wiring(key, (1, 50), 0.5), weight=20, delay=0
        )
        return Network(populations=cells, drives={"A": drive}, projections=(link,))


def lif_rate(current):
    return 1000 / (10 * np.log(current / (current - 130)))


@pytest.mark.slow
@pytest.mark.brief
def test_own_measures_populations_and_wiring_come_out_labelled():
    reached = Measure("reached", "", lambda trial: trial.of("C").counts > 0, dims="cell")
    fastest = Measure(
        "fastest_hz",
        "Hz",
        lambda trial: trial["f_unit_hz"],
        lambda trials: trials.values.max(),
        populations="both",
    )
    options = {
        "duration": 1050,
        "dt": 0.05,
        "trials": 3,
        "record": jr.Record(counts=True),
        "measures": [reached, fastest],
    }
    result = jr.run(TwoKinds(drive=[200, 400]), population="B", fixed_wiring=True, **options)
    data = result.to_xarray()
    np.testing.assert_allclose(data.f_unit_hz, lif_rate(260), rtol=0.015)
    np.testing.assert_allclose(
        data.f_unit_hz_by_population.sel(population="A"), lif_rate(data.drive), rtol=0.015
    )
    assert (data.drive.units, data.fastest_hz.units) == ("pA", "Hz")
    assert data.reached_per_trial.dims == ("drive", "trial", "cell")
    np.testing.assert_array_equal(result.fastest_hz, result.per_trial["f_unit_hz"].max(-1))
    # Every trial reaches the same cells, with other spikes.
    assert set(np.unique(result.reached)) == {0, 1}
    assert len(np.unique(result.per_trial["populations.C.f_unit_hz"][0])) == 3
    assert len(repr(result)) < 300


@pytest.mark.slow
@pytest.mark.brief
def test_without_fixed_wiring_every_trial_has_its_own():
    reached = Measure("reached", "", lambda trial: trial.of("C").counts > 0)
    result = jr.run(
        TwoKinds(), duration=100, dt=0.05, trials=3, record=jr.Record(counts=True), measures=reached
    )
    assert len(np.unique(result.reached)) > 2


@pytest.mark.slow
def test_the_window_and_the_baseline_follow_the_drive():
    model, late = jr.Reduced(n_neurons=5000), BELL.replace(centre=250)
    data = jr.ifa(model, drive=BELL.replace(centre=[60, 100, 250]), trials=40).to_xarray()
    assert data.status.dims == ("drive.centre",)
    for name, within in (("ifa_slope_hz_per_ms", 0.35), ("ripple_slope_hz_per_ms", 0.1), ("f_unit_hz", 0.5)):
        assert np.ptp(data[name].values) < within, data[name].values
    # By hand, for an event that comes long after the fixed baseline of `cycles`.
    trials = jax.vmap(lambda key: jr.simulate(model, key, drive=late))(
        jax.random.split(jax.random.key(1), 40)
    )
    by_hand = analysis.ifa_slope(analysis.cycles(trials.rate, trials.dt, window=late.window))
    np.testing.assert_allclose(data.ifa_slope_hz_per_ms, by_hand, atol=0.35)


@pytest.mark.slow
def test_a_drive_from_a_file_gives_what_its_formula_gives_and_is_stored(call, tmp_path):
    ramp, time = SMALL.ramp.replace(fall_slope=0.2), np.arange(0, 300, 0.8)
    np.savetxt(tmp_path / "in.csv", np.c_[time, ramp(time)], delimiter=",", header="time,drive", comments="")
    common = "ifa --set n_neurons=1000 --trials 20"
    formula = call(f"{common} --set drive.fall_slope=0.2")
    sampled = call(
        f"{common} --drive {tmp_path}/in.csv --set slope=1 --out {tmp_path}/out --export {tmp_path}/a.nwb"
    )
    assert "slope has no effect" in call.stderr
    assert sampled["ripple_frequency_hz"] == pytest.approx(formula["ripple_frequency_hz"], rel=0.003)
    assert sampled["ripple_slope_hz_per_ms"] == pytest.approx(formula["ripple_slope_hz_per_ms"], abs=0.05)
    exported = jr.recordings.read(tmp_path / "a.nwb", channel="field")
    fields = np.reshape(exported.samples[:], (20, -1))
    again = analysis.ripple(fields, 0.1, window=ramp.window)
    assert float(again.ripple_frequency_hz) == pytest.approx(sampled["ripple_frequency_hz"], rel=0.002)
    (tmp_path / "in.csv").unlink()
    assert (
        call(f"ifa --config {tmp_path}/out/config.toml")["ifa_slope_hz_per_ms"]
        == sampled["ifa_slope_hz_per_ms"]
    )


@pytest.mark.slow
def test_run_measures_within_the_event_of_its_drive():
    steady = jr.run(SMALL, duration=1050)
    step = jr.run(SMALL, drive=drives.Step(baseline=0.74, peak=SMALL.drive, onset=100, width=300))
    assert step.duration == 400
    assert (step.f_net_hz, step.f_unit_hz) == pytest.approx((steady.f_net_hz, steady.f_unit_hz), rel=0.02)
    brief, long = (bells := jr.run(SMALL, drive=BELL.replace(width=[10, 50], centre=300))).status
    assert (brief, long) == (jr.Status.NO_OSCILLATION, jr.Status.OK)  # a few cycles make no sharp peak
    assert 150 < bells.f_net_hz[1] < 200


@pytest.mark.slow
@pytest.mark.long
def test_the_density_and_the_network_predict_the_same_ripple_under_an_own_drive():
    model = jr.Reduced()
    # One trial's slope has an SD of 0.25 Hz/ms, so 0.1 Hz/ms is a test only of the mean of many.
    predictors = jr.Spiking(trials=150), theory.predictor("density", model, "ifa", trials=20)
    network, density = (each.predict(model, "ifa", drive=BELL) for each in predictors)
    assert float(density["ripple_frequency_hz"]) == pytest.approx(network["ripple_frequency_hz"], rel=0.01)
    assert float(density["ripple_slope_hz_per_ms"]) == pytest.approx(
        network["ripple_slope_hz_per_ms"], abs=0.1
    )


@pytest.mark.parametrize("time", [0.8, np.array([-3.0, 0, 0.5, 4, 9])])
def test_a_recorded_drive_joins_its_samples(time):
    values, at = np.array([1.0, 1, 5, 2, 1]), np.linspace(-10, 20, 61)
    times = time * np.arange(5) if np.ndim(time) == 0 else time
    drive = drives.Recorded(values=values, time=time, gain=2, offset=0.5, shift=3)
    np.testing.assert_allclose(
        jax.jit(drive.__call__)(at), 0.5 + 2 * np.interp(at - 3, times, values), rtol=1e-5
    )
    assert drive.window == pytest.approx((times[1] + 3, times[4] + 3), abs=0.25)


def test_a_noisy_inward_current_that_is_cut_around_its_event_gets_a_baseline():
    time = np.arange(-60, 60, 0.05)
    current = -100 * np.exp(-0.5 * (time / 10) ** 2) + np.random.default_rng(0).normal(-20, 2, len(time))
    with pytest.warns(UserWarning, match="shifted to 200"):
        window, baseline = SMALL.protocol(
            "ifa", drive=drives.Recorded(values=current, time=time, gain=-0.07)
        ).timing
    assert window[0] == pytest.approx(200)
    assert 40 < window[1] - window[0] < 65
    assert baseline == (50, 150)


NOISE, SINCE = np.random.default_rng(1).normal(0, 0.5, len(CLOCK)), CLOCK / 12


@pytest.mark.parametrize(
    ("drive", "window"),
    [
        (recorded(bell(200)), (170, 230)),
        (recorded(bell(200) + NOISE), (170, 230)),
        (recorded(bell(300) + CLOCK / 2000), (270, 330)),
        (recorded(-bell(300)), (270, 330)),
        (recorded(8 * SINCE * np.exp(1 - SINCE)), (0, 92)),
        (recorded(np.array([0, 0, 8, 8, 0, 0]), [0, 20, 30, 50, 60, 1000]), (20, 60)),
        (recorded(np.array([0, 0, 8, 8]), [0, 100, 101, 300]), (100, 300)),
    ],
)
def test_the_event_of_a_recording_is_where_it_exceeds_a_hundredth_of_its_height(drive, window):
    assert drive.window == pytest.approx(window, abs=6)


def test_a_recording_leaves_the_clock_of_its_session_and_idle_parameters_are_named():
    with pytest.warns(UserWarning, match="shifted to 200"):
        assert SMALL.protocol("ifa", drive=recorded(bell(200), CLOCK + 3.6e9)).duration_for() == 275
    with pytest.warns(UserWarning, match="^slope has no effect"):
        jr.Spiking().experiment(SMALL.replace(slope=0.1, coupling=6, drive=5), "ifa", drive="gaussian")


def test_a_sweep_makes_room_for_an_event_between_its_extremes_and_a_cut_one_is_flagged():
    phases = [0, 3, 6.28]
    grid = jr.sweep.Grid(**{"drive.phase": phases})._extremes()
    assert grid["drive.phase"].tolist() == phases
    protocol = jr.Protocol(name="ifa", drive=BELL, measures=(Measure("mean", "Hz", lambda t: t.rate.mean()),))
    trial = jr.Trial(rate=jnp.ones(2500), drive=jnp.ones(2500), status=0, dt=0.1, record=jr.Record())
    values = measure_trial(SMALL, protocol, trial)
    assert (values["status"], np.isnan(values["mean"])) == (Status.OVERFLOW, True)


def test_a_sinusoid_s_event_runs_from_trough_to_trough():
    wave = drives.Sinusoid(mean=4, amplitude=-3, frequency=7, phase=1)
    (start, stop), (first, last) = SMALL.protocol("ifa", drive=wave).timing
    np.testing.assert_allclose(wave(np.array([first + last, start + stop]) / 2), [1, 7], rtol=1e-5)


def test_the_default_duration_covers_the_drive():
    slow = SMALL.replace(slope=0.1)
    assert resolve_drive(slow, slow.ramp, None, 0.1)[1] == 400 > slow.ramp.window[1]
    assert resolve_drive(SMALL, SMALL.ramp, None, 0.1)[1] == 300


def test_cycles_find_their_baseline_before_an_early_event():
    time = (np.arange(3000) + 0.5) * 0.1
    rate = (
        np.random.default_rng(0).random(3000)
        + 100 * np.exp(-0.5 * ((time - 100) / 10) ** 2) * np.sin(np.pi * time / 5) ** 2
    )
    assert analysis.cycles(rate, 0.1, window=(70, 130)).weight.sum() >= 10
    with pytest.raises(InputError, match="holds an event"):
        analysis.cycles(rate, 0.1)
    with pytest.raises(InputError, match="overlaps"):
        analysis.cycles(rate, 0.1, window=(70, 130), baseline=(50.0, 150.0))
    assert np.isnan(jax.jit(lambda stop: analysis.unit_rate(rate, 0.1, window=(200, stop)))(380.0))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: analysis.cycles(np.ones(3000), 0.1, window=(200, 381.5)), "reaches beyond the trace"),
        (lambda: analysis.unit_rate(np.ones(3000), 0.1, window=(200, 381.5)), "reaches beyond the trace"),
        (lambda: jr.ifa(SMALL, drive=BELL.replace(centre=100), baseline=(50, 150)), "overlaps the event"),
        (lambda: jr.ifa(SMALL, drive=BELL.replace(centre=40)), "leaves no baseline"),
        (lambda: jr.ifa(SMALL, drive=BELL, duration=260), "cuts off the event"),
        (lambda: jr.ifa(SMALL, drive=4.0), "does not say when its event is"),
        (lambda: jr.ifa(SMALL, drive=lambda t: 1 + jnp.sin(t)), "give its window"),
        (lambda: jr.run(SMALL, drive=lambda t: 8 if t > 200 else 1), "jnp.where"),
        (lambda: jr.run(SMALL, drive=drives.Gaussian), "call it"),
        (lambda: jr.run(SMALL, drive="gausian"), "did you mean 'gaussian'"),
        (lambda: jr.run(jr.Reduced), r"Reduced\(\)"),
        (lambda: jr.run(SMALL, population="E"), "unknown population"),
        (lambda: jr.run(SMALL, measures=[np.max]), "is no measure"),
        (lambda: jr.run(SMALL, measures=Measure("n", "", lambda trial: trial.counts.sum())), "not recorded"),
        (lambda: jr.run(SMALL, measures=Measure("n", "", lambda t: np.median(t.rate))), "with jax.numpy"),
        (lambda: Measure("duration", "ms", np.max), "cannot be named"),
        (lambda: jr.run(SMALL, drive=[3, 4, 5], duration=300), "give them to the model's drive"),
        (lambda: jr.run(SMALL, window=(-100, -50)), "ends before the trial starts"),
        (lambda: jr.run(SMALL, baseline=(10, 20)), "no use for baseline"),
        (lambda: jr.ifa(SMALL, baseline=(300, np.inf)), "within the trial"),
        (lambda: jr.run(jr.models.CA1Broad(), window=(40, 60)), "cover whole trials"),
        (lambda: jr.ifa(SMALL, drive=recorded(bell(200) + bell(400))), "several events"),
        (lambda: jr.ifa(SMALL, drive=recorded(bell(200), CLOCK / 1000)), "seem to be in s"),
        (
            lambda: theory.predictor("drift", SMALL).predict(SMALL, SMALL.protocol(fixed_wiring=True)),
            "no use",
        ),
        (lambda: jr.run(SMALL, trails=3), "trails"),
        (lambda: jr.run(SMALL, band=(100, 200)), "no use for band"),
        (lambda: jr.run(SMALL, drive=BELL, protocol=SMALL.protocol()), "either a drive or a protocol"),
        (lambda: SMALL.protocol("ifa", **{"drive.width": 3}), "unknown parameter 'drive.width'"),
        (lambda: drives.Recorded(values=[1, 2, 3], time=[0, 2, 1]), "must rise"),
        (lambda: drives.Recorded(values=[1, np.nan], time=1), "not finite"),
        (lambda: theory.chain_frequency(SMALL), "describes SupralinearConductance"),
        (lambda: theory.predictor("dde", jr.models.Detailed()), "describes Reduced"),
        (lambda: theory.predictor("drift", SMALL, "ifa").predict(SMALL, "ifa", drive=BELL), "symmetric ramp"),
        (lambda: theory.predictor("drift", SMALL).predict(SMALL, drive=BELL), "needs a constant drive"),
        (lambda: theory.predictor("drift", SMALL).predict(SMALL, fixed_wiring=True), "no use for"),
    ],
)  # fmt: skip
def test_bad_input_is_named(call, cause):
    with pytest.raises(InputError, match=cause):
        call()


def test_a_theory_does_not_pass_for_a_model_that_it_ignores_part_of():
    class Slower(jr.Reduced):
        def network(self, key, drive):
            return jr.Reduced.network(self.replace(delay=2 * self.delay), key, drive)

    class Stronger(jr.Reduced):
        coupling = 8.0

    for function in (
        theory.drift,
        theory.dde,
        theory.hopf,
        theory.stationary,
        theory.drift_ifa,
    ):
        with pytest.raises(InputError, match="Slower has its own `network`"):
            function(Slower())
    with pytest.raises(InputError, match="its own `stimulus`"):
        theory.drift(type("Pushed", (jr.Reduced,), {"stimulus": drives.Constant(level=8)})())
    assert theory.drift(Stronger()).f_net_hz == theory.drift(jr.Reduced(coupling=8)).f_net_hz
    assert theory.drift(jr.Reduced(refractory=5)).status == Status.OUTSIDE_THEORY


@pytest.mark.slow
@pytest.mark.brief
def test_a_failed_theory_has_no_gradient_that_looks_like_an_optimum():
    def frequency(model):
        return theory.density(model, duration=250).f_net_hz

    model = jr.Reduced(noise=0.01, coupling=8)
    value, gradient = jax.value_and_grad(frequency)(model)
    assert float(value) == pytest.approx(109, rel=0.02)
    assert gradient.delay < -30
    # Under jit the grid cannot be sized by the parameters, and is too small for these.
    value, gradient = jax.jit(jax.value_and_grad(frequency))(model)
    assert np.isnan([value, gradient.delay, gradient.noise]).all()


INTERRUPTED = """
import sys, jaxripple as jr, jaxripple.cli
from jaxripple.engine import batch
run = batch._Batch.run
def announce(*arguments):
    print("running", flush=True)
    return run(*arguments)
batch._Batch.run = announce
if sys.argv[1:]:
    sys.exit(jaxripple.cli.main())
try:
    jr.run(jr.Reduced(), duration=1e5, scheme="euler")
except KeyboardInterrupt:
    print("raised", flush=True)
"""


@pytest.mark.slow
@pytest.mark.parametrize(("arguments", "status"), [("run --duration 100000 --scheme euler", 130), ("", 0)])
def test_ctrl_c_ends_a_trial_that_would_take_minutes(arguments, status):
    process = subprocess.Popen(
        [sys.executable, "-c", INTERRUPTED, *arguments.split()], stdout=subprocess.PIPE, text=True
    )
    try:
        assert process.stdout.readline() == "running\n"
        time.sleep(1)
        process.send_signal(signal.SIGINT)
        printed, _ = process.communicate(timeout=60)
    finally:
        process.kill()
    assert (process.returncode, printed) == (status, "" if arguments else "raised\n")


@pytest.mark.slow
@pytest.mark.brief
def test_a_traced_event_that_outlasts_the_default_duration_is_flagged_and_trials_are_labelled(key):
    def trial(slope):
        model = jr.Reduced(n_neurons=20, slope=slope)
        return jr.simulate(model, key, drive=model.ramp, record=jr.Record(spikes=20))

    data = jax.vmap(trial)(jnp.array([0.4, 0.1])).to_xarray()
    assert data.status.values.tolist() == [Status.OK, Status.OVERFLOW]
    assert (data.spikes.dims, data.time.units) == (("trial", "time", "cell"), "ms")
    np.testing.assert_allclose(data.spikes.mean("cell") * 1e4, data.rate, rtol=1e-5)


def test_a_measure_of_each_population_is_taken_in_a_network_that_has_only_one():
    silent, counts = jnp.zeros(1000), jnp.array([0, 1, 3, 0])
    trial = jr.Trial(
        rate=silent, drive=silent, status=0, counts=counts, dt=0.1, record=jr.Record(counts=True)
    )
    protocol = jr.Protocol(drive=jr.drives.Constant(), measures=jr.protocols.participation_measures())
    assert measure_trial(jr.Reduced(), protocol, trial) == {
        "spikes_per_active_cell": 2.0,
        "active_fraction": 0.5,
        "status": jr.Status.OK,
    }
