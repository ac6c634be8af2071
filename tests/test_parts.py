"""What users put into networks: their own cells and inputs, arrays, empty wirings and delays."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from assembled import counters, fixed, model_of
from scipy import sparse

import jaxripple as jr
from jaxripple import InputError, Record, Status, engine

VOLTAGES = Record(voltages=4)
LEVELS = [0, 1, 2, 4]


class Sloppy(engine.Cells):
    """Starts from Python numbers of the wrong type and shape, and writes into its state."""

    def init(self, key, solver):
        return {"v": 0, "fired": False, "last": jnp.ones(self.n)}

    def advance(self, state, received, step, solver):
        v = state["v"] + solver.dt * received.drive
        state.update(v=jnp.where(v >= 1, 0.0, v), fired=v >= 1, last=0)
        return state

    def spikes(self, state):
        return state["fired"]

    def voltages(self, state):
        return state["v"]


class Integral(engine.Input):
    gain: float = engine.parameter(1.0, "", "gain")

    def init(self, key, shape, solver):
        return 0

    def advance(self, state, arrived, voltage, step, solver):
        return state + solver.dt * self.gain, engine.Received(drive=state)


def variant(base, **methods):
    return type("Odd", (base,), methods)


def test_own_parts_may_start_from_plain_numbers(key):
    model = fixed(populations={"a": Sloppy(n=4)}, inputs={"a": {"ramp": Integral(gain=LEVELS)}})
    trial = jr.simulate(model, key, duration=1, dt=0.125, record=Record(voltages=4, counts=True))
    assert trial.voltages[-1, :3].tolist() == [0, 28 / 64, 56 / 64] and trial.counts.tolist() == [0, 0, 0, 1]


def with_cells(cells, **parts):
    return lambda: fixed(populations={"a": cells()}, **parts)


def with_input(part, **parts):
    return lambda: fixed(populations={"a": counters(4)}, inputs={"a": {"x": part()}}, **parts)


def pooled(**onto):
    return engine.AllToAll(source="a", target="a", weight=1, delay=1, **onto)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (with_cells(variant(engine.Cells, init=Sloppy.init)), "lacks advance and spikes and voltages"),
        (with_cells(lambda: engine.LIF), "is the class LIF"),
        (
            with_cells(variant(Sloppy, spikes=lambda _, s: s["fired"].any())),
            r"spikes gives bool of shape \(\)",
        ),
        (with_cells(variant(Sloppy, spikes=Sloppy.voltages)), "Odd.spikes gives float32"),
        (with_cells(variant(Sloppy, advance=lambda *_: None)), "return the same entries"),
        (with_cells(Sloppy, projections=pooled()), "leaves out received.pulse"),
        (with_input(lambda: engine.CurrentSynapse), "is the class CurrentSynapse"),
        (with_input(lambda: Integral(gain=[1, 2, 3])), r"gain in the input x of a has shape \(3,\)"),
        (with_input(variant(Integral, advance=lambda *_: 1.0)), r"return \(state, Received"),
        (with_input(Integral, projections=[pooled(onto="x")]), "does nothing with the spikes"),
        (with_input(lambda: engine.Injection(drive=[1, 2, 3])), r"has shape \(3,\); give one value"),
        (with_input(lambda: engine.Injection(drive=[1, 2, 3, 4])), "one per cell or one per step"),
        (with_input(lambda: engine.Injection(drive=np.ones((3, 4)))), r"has shape \(3, 4\)"),
        (with_input(lambda: engine.Injection(drive=jnp.sin)), "is a function"),
        (with_input(lambda: engine.Diffusion(rate=-1, jump=1)), "rate = -1 Hz must be at least 0"),
        (with_input(lambda: engine.GapJunctions(conductance=1, wiring=np.eye(3))), r"give it \(4, 4\)"),
        (with_cells(lambda: counters(4), drives={"a": np.ones(5)}), r"drive of a has shape \(5,\)"),
        (lambda: model_of(lambda *_: None), "network returns a NoneType"),
        (lambda: engine.from_matrix(np.ones((2, 2)), [1, 2]), "for one per source"),
        (lambda: pooled(plasticity=engine.ShortTermPlasticity), "give ShortTermPlasticity"),
    ],
)
def test_unusable_parts_are_named(key, build, message):
    with pytest.raises(InputError, match=message):
        jr.simulate(build(), key, duration=2, dt=0.5)


def test_arrays_are_read_by_cell_or_by_step_as_their_shape_says(key):
    steps = np.arange(6)
    courses = {
        "cells": (LEVELS, np.tile(LEVELS, (6, 1))),
        "steps": (steps, np.tile(steps[:, None], 4)),
        "both": (np.outer(steps, LEVELS),) * 2,
        "number": (3, np.full((6, 4), 3)),
    }
    model = fixed(
        populations={name + kind: counters(4) for name in courses for kind in ("", " injected")},
        drives={name: given for name, (given, _) in courses.items()},
        inputs={f"{name} injected": {"x": engine.Injection(drive=pair[0])} for name, pair in courses.items()},
    )
    for name, part in jr.simulate(model, key, duration=6, dt=1, record=VOLTAGES).populations.items():
        np.testing.assert_allclose(part.voltages, courses[name.split()[0]][1].cumsum(0), atol=1e-6)


def test_the_array_given_to_simulate_runs_along_time_even_with_as_many_steps_as_cells(key):
    def network(model, key, drive):
        populations = {"z": counters(4), "a": counters(4)}
        return engine.Network(populations=populations, drives={"z": jnp.minimum(2 * drive, 6)})

    trial = jr.simulate(model_of(network), key, drive=LEVELS, dt=1, record=VOLTAGES)
    np.testing.assert_allclose(trial.voltages.T, [[0, 2, 6, 12]] * 4, atol=1e-6)


@pytest.mark.slow
@pytest.mark.brief
def test_rates_per_cell_give_each_cell_its_own_count(key):
    rates = np.array([0, 10, 100, 500])
    halves = np.where(np.arange(10_000)[:, None] < 5000, 0, 2 * rates[None])
    sources = {
        "list": engine.Poisson(n=4, rate=rates.tolist()),
        "gain": engine.Poisson(n=4, rate=100.0, gain=rates / 100),
        "table": engine.Poisson(n=4, rate=halves),
        "drive": engine.Poisson(n=4, rate=jr.drives.Step(peak=2 * rates, onset=500)),
    }
    link = {"wiring": engine.one_to_one(4), "weight": 1, "delay": 0}
    trains = engine.SpikeTrains(
        synapse=engine.CurrentSynapse(decay=1e-3), weight=10, rate=rates, randomness=0, onset=0
    )
    model = fixed(
        populations={f"from {name}": counters(4) for name in (*sources, "trains", "diffusion")} | sources,
        inputs={"from trains": {"x": trains}, "from diffusion": {"x": engine.Diffusion(rate=rates, jump=1)}},
        projections=[engine.Projection(source=name, target=f"from {name}", **link) for name in sources],
    )
    trial = jr.simulate(model, key, duration=1000, dt=0.1, record=VOLTAGES)
    counts = {name[5:]: np.asarray(part.voltages) for name, part in trial.populations.items()}
    assert trial.status == Status.OK and not counts["table"][4999].any() and not counts["drive"][4999].any()
    for name in sources:
        assert (np.abs(counts[name][-1] - rates) <= 3.5 * np.sqrt(rates)).all()
    np.testing.assert_allclose(counts["trains"][-1], rates, atol=1.01)
    np.testing.assert_allclose((np.diff(counts["diffusion"], axis=0) ** 2).sum(0), rates, rtol=0.05)


EMPTY = {
    "random": lambda key: engine.random_wiring(key, (4, 4), 0.0),
    "block": lambda key: engine.random_wiring(key, (4, 4), 1.0, block=(0, 0)),
    "degree": lambda key: engine.fixed_in_degree(key, (4, 4), 0),
    "matrix": lambda key: engine.from_matrix(sparse.csr_array((4, 4))),
    "signed": lambda key: engine.signed_wirings(key, 4, 0.0, 0.5)[0],
}


@pytest.mark.slow
def test_no_spike_passes_a_wiring_without_synapses(key):
    def network(model, key, drive):
        senders = {"poisson": engine.Poisson(n=4, rate=1000.0), "cells": engine.LIF(n=4, bias=1000)}
        links = [
            engine.Projection(source=source, target="a", wiring=wiring, weight=1, delay=1)
            for wiring in (build(key) for build in EMPTY.values())
            for source in senders
        ]
        return engine.Network(populations={"a": counters(4)} | senders, projections=links)

    trial = jr.simulate(model_of(network), key, duration=10, record=VOLTAGES)
    assert trial.status == Status.OK and not trial.voltages.any()


@pytest.mark.slow
@pytest.mark.brief
def test_the_total_delay_decides_even_if_the_wiring_holds_all_of_it(key):
    def network(model, key, drive):
        wiring = engine.from_matrix(np.ones((1, 3)), jnp.array([1, 12.3, 25]))
        return engine.Network(
            populations={"a": counters(3), "b": engine.LIF(start=-65)},
            inputs={"b": {"kick": engine.Forcing(cells=1, times=1.0)}},
            projections=(engine.Projection(source="b", target="a", wiring=wiring, weight=1, delay=0),),
        )

    trial = jr.simulate(model_of(network), key, duration=30, dt=0.1, record=Record(voltages=3))
    assert trial.status == Status.OK
    assert (trial.voltages.argmax(0) - 9).tolist() == [10, 123, 250]


def test_jax_rebuilds_parts_around_placeholders_without_checking_them():
    link = engine.Projection(source="a", target="a", wiring=engine.one_to_one(2), weight=1, delay=1)
    network = engine.Network(populations={"p": engine.Poisson(n=2, rate=1)}, projections=(link,))
    assert jax.tree.map(lambda _: "placeholder", network).projections[0].delay == "placeholder"
