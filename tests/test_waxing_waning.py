"""Hodgkin-Huxley cells, their inputs, the analysis of episodes, and the model made of them."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, interpolate, stats

import jaxripple as jr
from jaxripple import InputError, Status, analysis, engine
from jaxripple.cli._flags import Common
from jaxripple.cli._request import resolve
from jaxripple.drives import Constant
from jaxripple.engine import Received, Solver
from jaxripple.engine.parts import Pulse
from jaxripple.models import WaxingWaning

DT = 0.025
find_episodes = jax.jit(analysis.episodes, static_argnums=1, static_argnames="skip")


def effects(part, arrivals, dt, cells):
    """What an input does at each step to cells that are held at -1 mV."""
    solver = Solver(steps=len(arrivals), dt=dt)

    def step(state, now):
        return part.advance(state, jnp.full(cells, now[1]), -1.0, now[0], solver)

    def scan():
        start = part.init(jax.random.key(0), (cells,), solver)
        return jax.lax.scan(step, start, (np.arange(solver.steps, dtype=np.int32), arrivals))[1]

    return jax.tree.map(np.asarray, jax.jit(scan)())


def printed_rates(v):
    opening = 0.32 * (v + 54) / (1 - np.exp(-0.25 * (v + 54))), 0.128 * np.exp(-0.056 * (v + 50))
    closing = 0.28 * (v + 27) / (np.exp(0.2 * (v + 27)) - 1), 4 / (1 + np.exp(-0.2 * (v + 27)))
    return (
        np.array([*opening, 0.032 * (v + 52) / (1 - np.exp(-0.2 * (v + 52)))]),
        np.array([*closing, 0.5 * np.exp(-0.025 * (v + 57))]),
    )


def test_cells_fire_when_the_printed_equations_do_and_pass_their_singular_points():
    speeds, solver = np.array([1.0, 5, 1, 1, 1]), Solver(steps=2000, dt=DT)
    cells = engine.HodgkinHuxley(
        n=5, bias=100, sodium_speed=speeds, start=np.array([-67, -67, -54, -52, -27])
    )

    def step(state, _):
        state = cells.advance(state, Received(), 0, solver)
        return state, cells.spikes(state)

    end, spikes = jax.jit(lambda: jax.lax.scan(step, cells.init(None, solver), length=solver.steps))()
    assert np.isfinite(end.v).all()

    def slope(time, state, speed):
        (v, m, h, n), (opening, closing) = state, printed_rates(state[0])
        current = 100 - 10 * (v + 67) - 10_000 * m**3 * h * (v - 50) - 8000 * n**4 * (v + 100)
        return [current / 100, *[speed, speed, 1] * (opening * (1 - state[1:]) - closing * state[1:])]

    opening, closing = printed_rates(-67.0)
    for cell in (0, 1):
        crossings = integrate.solve_ivp(
            slope,
            (0, solver.duration),
            [-67, *opening / (opening + closing)],
            "LSODA",
            events=lambda time, state, speed: state[0],
            args=(speeds[cell],),
            rtol=1e-8,
        ).t_events[0][::2]
        assert len(crossings) >= 2
        np.testing.assert_allclose(
            (np.flatnonzero(np.asarray(spikes)[:, cell]) + 0.5) * DT, crossings, rtol=0.01
        )


def test_kinetic_synapse_follows_its_closed_form():
    def opened(time):
        during = 1.1 / 1.29 * -np.expm1(-1.29 * np.clip(time, 0, 1))
        return during * np.exp(-0.19 * np.maximum(time - 1, 0))

    arrivals, time = np.zeros(600), np.arange(600) * DT
    arrivals[[10, 30]] = 2.0, 0.5
    conductance = effects(engine.KineticSynapse(), arrivals, DT, 1).drive[:, 0]
    np.testing.assert_allclose(conductance, 2 * opened(time - 0.25) + 0.5 * opened(time - 0.75), atol=2e-5)


def test_trains_have_the_intervals_of_equation_4():
    dt, randomness = 0.1, np.repeat([0.0, 0.4, 1.0], 40)
    trains = engine.SpikeTrains(
        synapse=Pulse(), weight=1.0, rate=Constant(level=1000 / 90), randomness=randomness, onset=80.0
    )
    times = [np.flatnonzero(train) * dt for train in effects(trains, np.zeros(40_000), dt, 120).pulse.T]
    assert {train[0] for train in times} == {80.0}
    regular, mixed, poisson = np.array([np.diff(train[:21]) for train in times]).reshape(3, -1)
    np.testing.assert_allclose(regular, 90, atol=1.01 * dt)
    assert stats.kstest(mixed, stats.expon(54, 36).cdf).pvalue > 0.01
    assert stats.kstest(poisson, stats.expon(0, 90).cdf).pvalue > 0.01


@pytest.fixture(scope="module")
def traces():
    """Bins of 6 ms: a noisy rhythm, one that is high for 10 cycles and low for 5, silence, and a gap."""
    time, rng = np.arange(1350), np.random.default_rng(0)
    noisy = rng.poisson(5 * (1.1 + np.sin(time / 23)) * (1 + np.cos(time / 1.5)) ** 2) / 0.48
    blocks = (time % 9 == 4) * np.where(time // 9 % 15 < 10, 250 / 6 + 20, 250 / 6 - 20)
    traces = np.array([noisy, blocks, 0 * noisy, np.where(time == 700, np.nan, noisy)])
    return traces, jax.tree.map(np.asarray, find_episodes(np.repeat(traces, 3, axis=1), 2.0, skip=0))


def test_episodes_equal_a_literal_search_and_scipys_spline(traces):
    trace, found = traces[0][0], jax.tree.map(lambda leaf: leaf[0], traces[1])
    period = np.diff(np.flatnonzero(np.diff(1 * (trace > trace.mean())) == 1)).mean()
    peaks = [np.argmax(trace[: int(np.ceil(period))])]
    while (stop := int(np.ceil(peaks[-1] + 1.5 * period))) <= len(trace):
        first = int(np.ceil(peaks[-1] + 0.5 * period))
        peaks.append(first + np.argmax(trace[first:stop]))
    np.testing.assert_allclose(found.peak_time[np.isfinite(found.peak_time)], 6 * np.array(peaks) + 3)
    curve = interpolate.CubicSpline(peaks, trace[peaks], bc_type="natural", extrapolate=False)(range(1350))
    np.testing.assert_allclose(found.envelope, curve, atol=1e-3)
    runs = [(high, 6 * len(list(run))) for high, run in itertools.groupby(curve[np.isfinite(curve)] > 41.667)]
    for state, lengths in ((True, found.hae_ms), (False, found.lae_ms)):
        assert list(lengths[np.isfinite(lengths)]) == [length for high, length in runs if high == state]


def test_blocks_of_cycles_give_their_lengths_and_chain_and_no_rhythm_gives_nan(traces):
    def measure(found):
        chain = analysis.markov_chain(found)
        lengths = jax.tree.map(lambda leaf: leaf[1], chain).hae_probability(np.arange(300))
        return found.hae_fraction, found.mean_hae_ms, found.mean_lae_ms, chain, lengths

    fraction, high, low, chain, lengths = jax.tree.map(np.asarray, jax.jit(measure)(traces[1]))
    np.testing.assert_allclose([fraction[1], high[1], low[1]], [2 / 3, 540, 270], rtol=0.03)
    np.testing.assert_allclose(
        [chain.p_uu[1], chain.p_uu_first[1], chain.p_uu_next[1], chain.p_dd[1]],
        [0.9, 1, 8 / 9, 40 / 49],  # the last of the 50 down cycles has no successor
        rtol=1e-6,
    )
    np.testing.assert_allclose([lengths.sum(), lengths @ np.arange(300)], [1, 10], rtol=0.01)
    assert np.isnan([fraction[2:], high[2:], chain.p_dd[2:]]).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jr.ifa(WaxingWaning()), "no ripples"),
        (lambda: jr.run(WaxingWaning(), duration=200), "duration = 200"),
        (lambda: WaxingWaning(n_e=20), "degree_ee = 24 is not below n_e = 20"),
        (lambda: WaxingWaning(randomness=1.5), "randomness = 1.5"),
        (lambda: engine.HodgkinHuxley(n=3, bias=np.zeros(2)), "n = 3"),
        (lambda: analysis.episodes(np.zeros(100), 1.0, period=-5), "period = -5"),
        (lambda: analysis.episodes(np.zeros(60), 1.0), "fewer than 3 bins"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_the_printed_preset_fills_what_is_not_given():
    model, seen = resolve("waxing-waning", Common(preset="printed", set=["g_ie=2"])).model, []
    jax.eval_shape(lambda: seen.append(model.network(jax.random.key(0), model.stimulus)))
    weights = [link.weight for link in seen[0].projections]
    np.testing.assert_allclose(weights, 1.2566 * np.array([1, 1, 2, 10]), rtol=1e-4)
    assert [link.wiring.probability for link in seen[0].projections] == [0.3, 0.65, 0.6, 0.55]


@pytest.mark.slow
@pytest.mark.long
def test_episodes_alternate_with_external_spikes_and_not_without():
    result = jr.run(WaxingWaning(drive=np.array([1000 / 90, 0])), duration=10_000)
    (driven, free), measures = result.f_net_hz, result.measures
    assert (result.status == Status.OK).all()
    assert 18 <= driven <= 23
    assert free == pytest.approx(17.3, rel=0.05)
    assert 0.17 <= measures["hae_fraction"][0] <= 0.68
    assert measures["mean_hae_ms"][0] < 500
    assert measures["hae_fraction"][1] == 1
