"""The centred scheme, whose steps are ten times as long as the published ones."""

import jax
import numpy as np
import pytest
from assembled import counters, model_of
from scipy import integrate, special, stats

import jaxripple as jr
from jaxripple import Record, engine, models
from jaxripple.engine.batch import quick_compilation
from jaxripple.engine.device import SOLVER_VARIABLE
from jaxripple.simulation.request import earlier_defaults, with_fast_scheme

DT = 0.1


def centred(build, **defaults):
    model = model_of(build, **defaults)
    type(model).schemes = {"centred": DT}
    return model


def quickly(function, *arguments):
    return jax.device_get(jax.jit(function, compiler_options=quick_compilation(True))(*arguments))


def test_a_spike_brings_its_whole_charge_after_its_exact_delay():
    synapses = {
        "double": engine.CurrentSynapse(rise=0.5, decay=1.0),
        "single": engine.CurrentSynapse(decay=1.0),
    }

    def build(model, key, drive):
        once = engine.LIF(n=1, start=-40, refractory=100)
        link = {"source": "once", "onto": "in", "wiring": engine.one_to_one(1), "delay": model.delay}
        return engine.Network(
            populations={"once": once} | dict.fromkeys(synapses, counters(1)),
            inputs={name: {"in": synapse} for name, synapse in synapses.items()},
            projections=tuple(engine.Projection(**link, target=name, weight=1.0) for name in synapses),
        )

    model, delays = centred(build, delay=0.0), np.array([0.0, 0.03, 0.77, 1.2])
    trials = quickly(
        jax.vmap(
            lambda delay: jr.simulate(model.replace(delay=delay), 0, duration=20, record=Record(voltages=1))
        ),
        delays,
    )
    middles = (np.arange(200) + 0.5) * DT
    # exp(-t) - exp(-2 t) has the peak 1/4 and the area 1/2.
    for name, area, lateness in (("double", 2.0, 1.5), ("single", 1.0, 1.0)):
        charges = np.diff(trials.populations[name].voltages[..., 0], prepend=0)
        np.testing.assert_allclose(charges.sum(1), area, rtol=1e-4)
        np.testing.assert_allclose(charges @ middles / area, DT / 2 + delays + lateness, atol=0.003)


def test_noisy_cells_fire_at_the_rate_of_the_first_passage_formula():
    """Many crossings lie within a step, and the refractory period is no whole number of steps."""
    tau, sd, mean, refractory = 2.0, 4.0, 15.0, 0.73
    cells = {"capacitance": tau, "leak": 1, "rest": mean, "reset": 0, "threshold": 13, "noise": sd}
    model = centred(
        lambda *_: engine.Network(populations={"a": engine.LIF(n=2000, refractory=refractory, **cells)})
    )
    rate = quickly(lambda: jr.simulate(model, 0, duration=120).rate)[200:].mean()
    ends = (np.array([0, 13]) - mean) / (sd * np.sqrt(2))
    interval = refractory + tau * np.sqrt(np.pi) * integrate.quad(lambda x: special.erfcx(-x), *ends)[0]
    assert rate == pytest.approx(1000 / interval, rel=0.005)


def test_exponential_cells_fire_at_the_rate_of_their_differential_equation():
    currents = np.linspace(700, 1500, 40)
    cell = {"capacitance": 200, "leak": 10, "rest": -70, "rheobase": -50, "reset": -58, "sharpness": 2}
    cells = engine.AdaptiveEIF(n=40, bias=currents, adaptation=0, jump=0, **cell)
    model = centred(lambda *_: engine.Network(populations={"a": cells}))
    counts = quickly(lambda: jr.simulate(model, 0, duration=500, record=Record(counts=True)).counts)

    def interval(current):
        return integrate.quad(lambda v: 200 / (10 * (-70 - v + 2 * np.exp((v + 50) / 2)) + current), -58, 0)[
            0
        ]

    assert counts.sum() == pytest.approx(sum(500 / interval(each) for each in currents), rel=0.005)


def test_poisson_counts_have_their_distribution_and_grow_with_their_mean(key):
    means, solver = (
        np.array([0.02, 3, 29.9, 30.1, 4000]),
        engine.Solver(steps=40_000, dt=DT, scheme="centred"),
    )
    counts = quickly(
        jax.vmap(
            lambda mean: engine.Poisson(n=1, rate=mean * 1000 / DT).draw(key, solver.steps, solver).counts
        ),
        means,
    )
    assert np.all(np.diff(counts, axis=0) >= 0)
    for mean, drawn in zip(means, counts, strict=True):
        values, times = np.unique(drawn, return_counts=True)
        # The 1% level of Kolmogorov's test.
        assert np.abs(times.cumsum() / len(drawn) - stats.poisson.cdf(values, mean)).max() < 1.63 / 200


def dendrites(model, key, drive):
    wiring = engine.random_wiring(key, (4000, 256), 0.01)
    link = engine.Projection(source="in", target="a", onto="dendrite", wiring=wiring, weight=1.0, delay=0.0)
    dendrite = engine.Dendrite(inputs=2, floor=-1, latency=0, refractory=0.5, decay=0.5, peak=2)
    return engine.Network(
        populations={"a": counters(256), "in": engine.Poisson(n=4000, rate=5.0)},
        inputs={"a": {"dendrite": dendrite}},
        projections=engine.coincident(link, model.window),
    )


@pytest.mark.slow
def test_a_dendrite_keeps_a_window_that_is_no_whole_number_of_steps():
    """In whole steps the first window would act as 0.15 ms, and lose a quarter of the triggers."""
    model, windows, duration = centred(dendrites, window=0.2), np.array([0.2, 0.27]), 4000

    def triggers(window):
        trial = jr.simulate(model.replace(window=window), 0, duration=duration, record=Record(voltages=256))
        return trial.voltages[-1].mean()  # each trigger leaves 1 mV

    random = np.random.default_rng(0)
    for window, found in zip(windows, jax.jit(jax.vmap(triggers))(windows), strict=True):
        expected = 0
        for sources in random.binomial(4000, 0.01, 2000):
            spikes = np.sort(random.uniform(0, duration, random.poisson(sources * 5 * duration / 1000)))
            ready = 0.0
            for pair in np.flatnonzero(np.diff(spikes) < window):
                if (time := max(spikes[pair + 1], ready)) < spikes[pair] + window:
                    expected, ready = expected + 1 / 2000, time + 0.5
        assert found == pytest.approx(expected, rel=0.05)


@pytest.mark.slow
@pytest.mark.brief
@pytest.mark.parametrize(
    "model",
    [
        models.Hybrid(n_neurons=40, delay=0.43, refractory=0.27),
        models.CA1Dendritic(n_e=60, n_i=8, n_sources=300, p_source=1, p_ei=0.9, delay_ee=0.87),
    ],
    ids=["all to all", "wired"],
)
def test_an_accelerator_gives_the_same_spikes(model, x64, monkeypatch):
    monkeypatch.setattr("jaxripple.engine.batch._compiler_options", lambda _: quick_compilation(True))
    counts = jr.Measure("counts", "", lambda trial: trial.counts, dims=("cell",))
    protocol = jr.Protocol(
        drive=model.stimulus, measures=(counts,), record=Record(counts=True), whole_trial=True
    )
    found = []
    for solver in ("cpu", "accelerator"):
        monkeypatch.setenv(SOLVER_VARIABLE, solver)
        found.append(jr.run(model, protocol=protocol, duration=100, scheme="centred").counts)
    assert found[0].sum() > 50
    np.testing.assert_array_equal(*found)


def test_the_fast_scheme_yields_to_any_choice_and_to_an_untested_network():
    class Rewired(models.Detailed):
        def network(self, key, drive):
            return super().network(key, drive)

    def step(model, **settings):
        predictor = jr.Spiking(**with_fast_scheme(model, settings, None))
        prepared = predictor.prepared(predictor.experiment(model, "constant"))
        return prepared.scheme, prepared.dt

    model, published = models.Detailed(), ("euler", 0.01)
    assert step(model) == ("centred", 0.1) and step(model, dt=0.02) == ("euler", 0.02)
    assert step(Rewired()) == step(models.Detailed(inhibition="pulse")) == published
    assert step(model, scheme=earlier_defaults(model, 2)["scheme"]) == published
