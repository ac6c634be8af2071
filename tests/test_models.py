"""What holds for every model, and the inhibitory networks against their published figures."""

import dataclasses

import jax
import numpy as np
import pytest

import jaxripple as jr
from jaxripple import Status
from jaxripple.engine import ConductanceSynapse
from jaxripple.io import store
from jaxripple.models import Detailed, Hybrid, Perturbation, SupralinearConductance
from jaxripple.models.registry import MODELS
from jaxripple.protocols.measuring import measure_trial, pool_trials
from jaxripple.simulation._settings import solver_for
from jaxripple.simulation._simulate import simulate_trial

NAMES = """reduced detailed hybrid perturbation phase-oscillators escape-noise mesoscopic ca1-broad ca1-pulsed
ca1-dendritic ca1-broad-replay ca1-dendritic-replay supralinear-pulse supralinear-conductance ca3
waxing-waning"""


def test_all_models_are_listed_with_a_drive_and_valid_presets():
    assert list(MODELS) == NAMES.split()
    for kind in MODELS.values():
        assert np.isfinite(kind().drive)
        for name, values in kind.presets.items():
            assert kind.preset(name) == kind(**values) != kind()


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_every_parameter_traces_under_jit_and_vmap_and_lowers_for_cuda(name, key):
    model = MODELS[name]()
    solver = dataclasses.replace(solver_for(model, duration=60), serial=False)  # ca3 has delays of 59 ms
    trial = jax.jit(jax.vmap(lambda model: simulate_trial(model, key, model.stimulus, solver)))
    exported = jax.export.export(trial, platforms=["cuda"])(
        jax.tree.map(lambda leaf: np.full(2, leaf), model)
    )
    assert exported.out_avals[0].shape == (2, solver.steps)
    assert "callback" not in exported.mlir_module()


def test_a_kernel_has_the_area_of_its_integral():
    time = np.linspace(0, 60, 600_001)
    kernel = np.exp(-time / 1.2) - np.exp(-time / 0.45)
    assert float(ConductanceSynapse(rise=0.45, decay=1.2).area) == pytest.approx(
        np.trapezoid(kernel / kernel.max(), time)
    )
    assert float(ConductanceSynapse(rise=2, decay=2).area) == pytest.approx(2 * np.e)


def test_the_trial_average_counts_the_peaks_of_a_damped_oscillation(key):
    dt, onset = 0.01, 50.0
    since = (np.arange(25_000) + 0.5) * dt - onset
    # Peaks at 2, 7, 12... ms that shrink by 0.7 each: the fifth has 0.24 of the first, and the sixth 0.17.
    rate = (since > 0) * (200 + 150 * 0.7 ** ((since - 2) / 5) * np.cos(2 * np.pi * (since - 2) / 5))
    protocol = jr.Protocol(
        drive=jr.drives.Step(onset=onset), measures=jr.protocols.ringing_measures(settles=True)
    )

    @jax.jit
    def measure(rate):
        values = measure_trial(
            None, protocol, jr.Trial(rate=rate, drive=rate, status=0, dt=dt, record=jr.Record())
        )
        return pool_trials(protocol, jax.tree.map(lambda leaf: leaf[None], values), ["I"], key, dt)

    measures = measure(rate)
    assert measures["cycles"] == 5
    assert float(measures["f_net_hz"]) == pytest.approx(200, rel=0.002)
    assert float(measures["duration_ms"]) == pytest.approx(22, abs=0.1)


@pytest.mark.slow
def test_detailed_has_the_checked_frequencies_rates_and_variability():
    result = jr.run(Detailed(drive=[3000, 6000, 15_000]), trials=2)
    np.testing.assert_allclose(result.f_net_hz, [185.5, 177.5, 245], rtol=0.04)
    np.testing.assert_allclose(result.f_unit_hz, [42, 122.5, 244], rtol=0.04)
    np.testing.assert_allclose(result.cv_isi[:2], [0.79, 0.57], rtol=0.04)


@pytest.mark.slow
@pytest.mark.long
def test_the_estimate_of_brunel_and_wang_meets_its_phase_condition_and_the_simulated_rate():
    model = Detailed(excitation="independent", all_to_all=True, n_neurons=2000, g_inh=0.5)
    onset = jr.theory.brunel_wang(model.replace(delay=[1.0, 2.0, 0.0]))
    assert onset.status.tolist() == [Status.OK, Status.OK, Status.OUTSIDE_THEORY]
    assert onset.f_net_hz[0] == pytest.approx(237, abs=0.5)  # This is printed with Fig. 4.6.
    s = 2j * np.pi * np.asarray(onset.f_net_hz[:2]) / 1000
    synapse = np.exp(-s * [1.0, 2.0]) / ((1 + 0.45 * s) * (1 + 1.2 * s))
    np.testing.assert_allclose(synapse / np.abs(synapse), -1, atol=1e-4)
    simulated = jr.run(model.replace(drive=onset.critical_drive[0]), duration=250)
    assert simulated.f_unit_hz == pytest.approx(float(onset.f_unit_hz[0]), rel=0.1)
    with pytest.raises(jr.InputError, match="not excitation = pulses"):
        jr.theory.brunel_wang(Detailed(excitation="pulses"))


@pytest.mark.slow
@pytest.mark.long
def test_the_calibrated_ramp_of_the_detailed_model_runs_from_half_its_onset_to_full_synchrony():
    model = jr.calibrate_ramp(Detailed(baseline=0, peak=1))
    assert model.baseline == pytest.approx(jr.theory.brunel_wang(Detailed()).critical_drive / 2)
    # An independent implementation has 244 spikes per cell to 245 cycles at 15,000 spikes/s.
    assert model.peak == pytest.approx(15_000, rel=0.1)
    with pytest.raises(jr.InputError, match="not for Hybrid"):
        jr.calibrate_ramp(Hybrid())


def test_a_stored_sweep_resumes_after_its_model_has_gained_parameters(tmp_path):
    def layout(**added):
        request = {"seed": 0, "protocol": "constant", "parameters": {"coupling": 2.0, **added}}
        status = {"status": store.Variable({}, np.dtype("int8"), "")}
        return store.Layout(
            sizes={"drive": 1}, chunk=(1,), coordinates={}, notes={}, variables=status, request=request
        )

    now = {"autapses": Perturbation().autapses} | {
        name: getattr(SupralinearConductance(), name) for name in ("velocity_sd", "weak_peaks")
    }
    for added in ({}, now):
        with store.writing(tmp_path, layout(**added)):
            pass
    refused = pytest.raises(jr.InputError, match="autapses = True, not False")
    with refused, store.writing(tmp_path, layout(autapses=False)):
        pass


def test_without_autapses_only_the_diagonal_of_the_weights_changes(key):
    def weights(autapses):
        network = Perturbation(n_neurons=4, g_cv=0.1, autapses=autapses).network(key, jr.drives.Constant())
        return network.projections[0].wiring.weights.reshape(4, 4)

    kept, dropped = jax.jit(lambda: (weights(True), weights(False)))()
    assert np.all(kept > 0)
    np.testing.assert_array_equal(dropped, np.asarray(kept) * (1 - np.eye(4)))


@pytest.mark.slow
def test_hybrid_with_currents_is_the_reduced_model_in_other_units():
    reduced = jr.Reduced(n_neurons=1000, coupling=82.37 / 13, noise=0.09, drive=600 / 130)
    ours, theirs = (jr.run(model, duration=1050) for model in (Hybrid(inhibition="current"), reduced))
    assert ours.f_net_hz == pytest.approx(theirs.f_net_hz, rel=0.015)
    assert ours.f_unit_hz == pytest.approx(theirs.f_unit_hz, rel=0.015)


@pytest.mark.slow
@pytest.mark.long
def test_perturbation_has_no_ifa_without_adaptation_and_little_unless_it_is_strong():
    model = Perturbation(onset=200, adaptation=[2, 0, 2], adaptation_jump=[10, 0, 100], tau_w=[30, 30, 100])
    result = jr.ifa(model, trials=60)
    assert (result.status == Status.OK).all()
    np.testing.assert_allclose(result.mean_frequency_hz[:2], [181, 193], rtol=0.04)
    assert result.cycles[0] in (4, 5)  # the gaps between 5 or 6 peaks
    assert result.ifa_slope_ci95[1, 0] < 0 < result.ifa_slope_ci95[1, 1]
    assert result.ifa_slope_ci95[2, 1] < -1
    # With the published adaptation, 1,000 networks of the literal implementation give these cycles and
    # -0.40 Hz/ms. That is a fall of 7 Hz, where recorded ripples fall by 20 Hz or more.
    frequency, weight = (np.ravel(x[0]) for x in (result.trial_cycles.frequency, result.trial_cycles.weight))
    np.testing.assert_allclose(frequency[weight > 0][:3], [186.6, 182.0, 179.8], atol=4)
    assert result.ifa_slope_ci95[0, 0] < -0.40 < result.ifa_slope_ci95[0, 1]
    assert result.ifa_slope_hz_per_ms[2] < result.ifa_slope_ci95[0, 0]
