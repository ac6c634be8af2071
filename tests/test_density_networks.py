"""The density of any network, against closed forms, the reduced model and the spiking network."""

import numpy as np
import pytest
from assembled import fixed, model_of

import jaxripple as jr
from jaxripple import InputError, Status, engine, theory
from jaxripple.models import Hybrid

CELLS = engine.LIF(n=100, noise=3.0)
EXCITES = {"source": "I", "target": "I", "weight": 0.1, "delay": 1.0}


def siegert(mean, sd, tau_m=10.0, threshold=-52.0, reset=-65.0, refractory=0.0):
    """The rate (Hz) of LIF cells whose free potential has this mean and SD (mV), from the closed form."""
    span = threshold - reset
    cell = jr.Reduced(
        coupling=0, drive=(mean - reset) / span, noise=(sd / span) ** 2, tau_m=tau_m, refractory=refractory
    )
    return np.asarray(theory.stationary(cell).f_unit_hz)


def settled_rate(model, **options):
    trace = theory.density_trace(model, duration=120, **options)
    assert trace.status == Status.OK
    return float(trace.rate[-1])


@pytest.mark.slow
@pytest.mark.brief
def test_a_strong_conductance_shortens_the_membrane_time_and_narrows_the_density():
    shunt = engine.Injection(drive=190.0, reversal=-55.0)
    model = fixed(
        populations={"I": CELLS.replace(noise=12.0, refractory=1.0)}, inputs={"I": {"shunt": shunt}}
    )
    trace = theory.density_trace(model, duration=30, record_density=True)
    rate = siegert(-55.5, 12 / np.sqrt(20), tau_m=0.5, refractory=1.0)
    assert trace.status == Status.OK
    assert trace.rate[-1] == pytest.approx(rate, rel=0.02)
    on_grid = trace.density[-1].sum() * (trace.voltages[0] - trace.voltages[1])
    assert on_grid == pytest.approx(1 - rate * 1.1e-3, abs=0.02)


@pytest.mark.slow
@pytest.mark.brief
def test_a_few_classes_give_the_mean_rate_of_unequal_cells():
    random = np.random.default_rng(0)
    thresholds, extra = random.normal(-52, 2, 400), 60.0 * (random.random(400) < 0.2)
    cells = engine.LIF(n=400, noise=3.0, threshold=thresholds)
    model = fixed(populations={"I": cells}, drives={"I": 80 + extra})
    expected = siegert(-57 + extra / 10, 3.0, threshold=thresholds).mean()
    assert expected > 1.2 * siegert(-57 + extra.mean() / 10, 3.0)  # so one class would not do
    assert settled_rate(model) == pytest.approx(expected, rel=0.02)


@pytest.mark.slow
@pytest.mark.brief
def test_poisson_pulses_enter_by_their_mean_and_variance():
    def network(model, key, drive):
        wiring = engine.random_wiring(key, (1000, 100), 0.1)
        return engine.Network(
            populations={"I": engine.LIF(n=100), "X": engine.Poisson(n=1000, rate=model.rate)},
            projections=[
                engine.Projection(source="X", target="I", wiring=wiring, weight=model.jump, delay=0)
            ],
        )

    model = model_of(network, rate=12.0, jump=1.0)  # 12 pulses of 1 mV in a membrane time
    assert settled_rate(model) == pytest.approx(siegert(-53.0, np.sqrt(12 / 2)), rel=0.005)
    assert theory.density_trace(model.replace(rate=3, jump=4), duration=120).status == Status.OUTSIDE_THEORY


@pytest.mark.slow
@pytest.mark.brief
def test_two_halves_in_millivolts_are_the_reduced_model():
    def network(model, key, drive):
        links = [engine.AllToAll(source=a, target=b, weight=-32.5, delay=1.2) for a in "AB" for b in "AB"]
        cells = engine.LIF(n=100, noise=2.6)
        return engine.Network(
            populations=dict.fromkeys("AB", cells), drives=dict.fromkeys("AB", drive), projections=links
        )

    halves = theory.density(model_of(network, drive=4.24 * 130), population="B")
    assert [halves.f_net_hz, halves.f_unit_hz] == pytest.approx([196.987, 68.693], rel=1e-4)


@pytest.mark.slow
@pytest.mark.brief
def test_a_drug_acts_on_the_density_as_the_parameters_that_it_stands_for():
    predictor, model = theory.predictor("density", Hybrid(), duration=150), Hybrid()
    drugged = predictor.predict(model, **{"gaba.gain": np.array([1, 1.2]), "gaba.decay": np.array([1, 1.5])})
    same = predictor.predict(model.replace(g_inh=[200, 240], decay_inh=[1.2, 1.8]))
    np.testing.assert_allclose(drugged["f_net_hz"], same["f_net_hz"], rtol=1e-4)
    assert drugged["f_net_hz"][0] == pytest.approx(192.2, rel=0.015)  # that of 10,000 spiking cells


@pytest.mark.slow
@pytest.mark.brief
def test_noise_does_no_harm_when_all_cells_are_refractory_at_once():
    cells = CELLS.replace(noise=1.0, refractory=5.0)
    trace = theory.density_trace(fixed(populations={"I": cells}, drives={"I": 3000.0}), 0, duration=30)
    assert trace.status == Status.OK
    assert trace.rate[:40].sum() * 1e-4 == pytest.approx(1, abs=1e-3)  # each cell has fired once


@pytest.mark.parametrize(
    ("parts", "cause"),
    [
        (
            {"populations": {"I": engine.AdaptiveEIF(n=100, noise=1.0)}},
            "population I consists of AdaptiveEIF",
        ),
        ({"populations": {"I": engine.LIF(n=100)}}, "cells of I have no noise"),
        ({"populations": {"I": CELLS.replace(noise=0)}}, "raise noise"),
        (
            {"inputs": {"I": {"slow": engine.ColouredNoise()}}},
            "input 'slow' of I is of the kind ColouredNoise",
        ),
        ({"projections": engine.AllToAll(**EXCITES, plasticity=engine.ShortTermPlasticity())}, "is plastic"),
        (
            {"projections": engine.Projection(**EXCITES, wiring=engine.from_matrix(np.eye(100, k=1)))},
            "wiring of the projection from I to I is not the same for all cells",
        ),
        ({"projections": engine.AllToAll(**EXCITES | {"delay": 0.05})}, "shorter than dt"),
    ],
)
def test_a_part_that_has_no_density_is_named(parts, cause):
    with pytest.raises(InputError, match=cause):
        theory.density(fixed(**{"populations": {"I": CELLS}} | parts))
