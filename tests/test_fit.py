import json

import numpy as np
import optax
import pytest

import jaxripple as jr
from jaxripple import theory
from jaxripple.cli import main
from jaxripple.fit import Target, fit, fit_many
from jaxripple.protocols.field import ripple_keys

SMALL = jr.Reduced(n_neurons=2000)
QUICK = {"theory": "drift", "trials": 2, "duration": 150, "starts": 4}


def drift_target(**values):
    cycle = theory.drift(SMALL.replace(**values))
    return Target(frequency=float(cycle.f_net_hz), unit_rate=float(cycle.f_unit_hz))


@pytest.mark.parametrize(
    "optimizer",
    [
        None,
        optax.adam(optax.cosine_decay_schedule(0.02, 200)),
        pytest.param(optax.lbfgs(), marks=pytest.mark.slow),
    ],
    ids=["default", "adam", "lbfgs"],
)
def test_any_optimiser_recovers_the_parameters_behind_a_drift_target(optimizer):
    result = fit(
        drift_target(drive=5.1, delay=1.1), SMALL, free=["drive", "delay"], optimizer=optimizer, **QUICK
    )
    assert (result.model.drive, result.model.delay) == pytest.approx((5.1, 1.1), rel=5e-3)
    assert result.model.coupling == SMALL.coupling
    assert not result.undetermined


def test_converged_follows_the_spiking_network_and_not_the_theory():
    result = fit(Target(frequency=290), SMALL, free=["drive"], **QUICK)
    assert result.predicted["f_net_hz"] == pytest.approx(290, rel=1e-3)
    assert result.verified["f_net_hz"] == jr.run(result.model, trials=2, duration=150).f_net_hz
    assert result.verified["f_net_hz"] < 250
    assert not result.converged
    assert any("contradicts the prediction" in note for note in result.notes)


def test_an_unreachable_target_gives_the_nearest_value_and_the_bound():
    result = fit(Target(frequency=1000), SMALL, bounds={"delay": (1.0, 2.0)}, **QUICK)
    assert not result.converged
    assert (result.model.delay, result.at_bounds) == (1.0, {"delay": "lower"})
    assert result.predicted["f_net_hz"] == pytest.approx(
        float(theory.drift(SMALL.replace(delay=1)).f_net_hz), rel=1e-5
    )
    assert "delay is at its lower bound 1" in result.notes[0]


def test_a_free_direction_is_named_and_leaves_the_measure_unchanged():
    result = fit(Target(frequency=180), SMALL, free=["drive", "delay"], **QUICK)
    (direction,) = result.undetermined
    assert "undetermined" in result.notes[-1]

    def change(steps):
        moved = result.model.replace(
            **{name: getattr(result.model, name) + step for name, step in steps.items()}
        )
        return float(theory.drift(moved).f_net_hz) - 180

    assert abs(change({name: step / 10 for name, step in direction.items()})) < 0.1 * abs(
        change({"drive": direction["drive"] / 10})
    )
    assert result.conditions[0].sensitivity["f_net_hz"]["tau_m"] == pytest.approx(
        change({"tau_m": 0.01}) / 0.01, rel=0.05
    )


@pytest.mark.slow
def test_a_batch_of_joint_fits_recovers_each_network():
    def conditions(**values):
        return [
            Target(frequency=drift_target(drive=drive, **values).frequency, condition={"drive": drive})
            for drive in (4, 7)
        ]

    truths = [{"coupling": 4.0, "delay": 1.3}, {"coupling": 7.0, "delay": 1.05}]
    results = fit_many([conditions(**truth) for truth in truths], SMALL, free=["coupling", "delay"], **QUICK)
    for result, truth in zip(results, truths, strict=True):
        assert {name: getattr(result.model, name) for name in truth} == pytest.approx(truth, rel=0.01)
        assert result.conditions[0].verified["f_unit_hz"] < result.conditions[1].verified["f_unit_hz"]


@pytest.mark.slow
def test_a_fit_meets_a_steady_target_that_the_drift_theory_misses():
    result = fit(Target(frequency=210, unit_rate=40), SMALL)
    audit = jr.run(result.model, seed=77, trials=2, duration=1050)
    assert result.converged
    assert audit.f_net_hz == pytest.approx(210, rel=0.02)
    assert audit.f_unit_hz == pytest.approx(40, rel=0.03)
    assert abs(theory.drift(result.model).f_net_hz / 210 - 1) > 0.1


@pytest.mark.slow
@pytest.mark.long
def test_a_fit_meets_an_ifa_target_from_measured_cycles(tmp_path, capsys):
    rows = [f"{event},{time},{180 - 1.5 * time}" for event in range(20) for time in range(-12, 13, 6)]
    (tmp_path / "cycles.csv").write_text("\n".join(["event,time,frequency", *rows]))
    assert main(["fit", "--from", f"{tmp_path}/cycles.csv", "--out", f"{tmp_path}/fit", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    audit = jr.ifa(jr.Reduced(**result["parameters"]), seed=77)
    assert result["converged"]
    assert audit.mean_frequency_hz == pytest.approx(180, rel=0.02)
    assert audit.ifa_slope_hz_per_ms == pytest.approx(-1.5, rel=0.1)
    assert np.diff(result["verified_ci95"]["ifa_slope_hz_per_ms"]) < 0.3
    assert (tmp_path / "fit" / "recording.png").stat().st_size
    assert result["verified"]["ripple_frequency_hz"] == pytest.approx(audit.ripple_frequency_hz, rel=0.01)
    assert any("an electrode would see" in note for note in result["notes"])


@pytest.mark.slow
@pytest.mark.long
def test_a_fit_recovers_a_hidden_network_s_ripple_and_its_config_repeats_the_verification(call, tmp_path):
    hidden = SMALL.replace(delay=1.4, slope=0.25, plateau=14.0)
    events = jr.ifa(hidden, trials=40, seed=5)
    flags = " ".join(
        f"--ripple-{name} {events.measures[key]}"
        for name, key in zip(("frequency", "slope", "duration"), ripple_keys(), strict=True)
    )
    result = call(f"fit reduced --set n_neurons=2000 {flags} --out {tmp_path}/fit")
    again = call(f"ifa --config {tmp_path}/fit/fitted.toml")
    assert result["fitted_measures"] == ripple_keys()
    for key, share in zip(ripple_keys(), (0.01, 0.06, 0.05), strict=True):
        assert result["verified"][key] == pytest.approx(events.measures[key], rel=share)
        assert again[key] == pytest.approx(result["verified"][key], rel=1e-5)
