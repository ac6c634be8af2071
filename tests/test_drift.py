"""The drift theory against published values, SciPy's solvers and finite differences."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, optimize, special

import jaxripple as jr
from jaxripple import Status, theory

MODEL = jr.Reduced()


def test_closed_forms_equal_the_published_table(published, x64):
    model = MODEL.replace(**{name: published[name] for name in ("noise", "coupling", "drive")})
    cycle = theory.drift(model)
    for name in ("f_net_hz", "f_unit_hz", "mu_min", "mu_max", "mu_reset"):
        np.testing.assert_allclose(getattr(cycle, name), published[f"drift_{name}"], rtol=1e-6)
    full = jax.jit(theory.equations.full_synchrony_drive)(model)
    np.testing.assert_allclose(full, published["drift_full_synchrony_drive"], rtol=1e-6)


@pytest.mark.parametrize(
    ("noise", "coupling", "drive", "expected"),
    [(0.01, 3, 3.822962, (120.951, 106.287, -1.6635)), (0.09, 50, 4.587561, (147.603, 15.4907, -2.3342))],
)
def test_single_figures_of_the_published_table(noise, coupling, drive, expected):
    cycle = theory.drift(MODEL.replace(noise=noise, coupling=coupling, drive=drive))
    np.testing.assert_allclose([cycle.f_net_hz, cycle.f_unit_hz, cycle.mu_min], expected, rtol=1e-4)


def test_figures_of_the_thesis():
    assert theory.drift(MODEL).f_net_hz == pytest.approx(193.930, abs=2e-3)
    assert theory.drift(MODEL.replace(drive=3.6)).f_net_hz == pytest.approx(235.843, abs=2e-3)
    assert theory.drift(MODEL.replace(drive=3.6), reset=False).f_net_hz == pytest.approx(290.342, abs=2e-3)


@pytest.mark.slow
@pytest.mark.brief
def test_the_range_is_where_the_status_is_ok():
    models = MODEL.replace(noise=np.array([0.04, 0.09, 0.16]), coupling=np.array([5, 2.2, 2]))
    low, high = np.asarray(theory.drift_range(models))
    assert (low[0], high[0]) == pytest.approx((2.85, 9.757), abs=0.011)
    assert np.isnan(low[2])  # section 4.A.1: at this noise and coupling Eq. 4.75 never holds
    drives = np.nan_to_num([low - 0.01, low + 0.01, high - 0.01, high + 0.01], nan=6.0)
    applies = theory.drift(models.replace(drive=drives)).status == Status.OK
    assert applies.T.tolist() == [[False, True, True, False]] * 2 + [[False] * 4]


@pytest.mark.parametrize(("slope", "start"), [(0.4, 0.2), (-0.4, -2.5), (0.1, -1.0), (-0.1, -1.0)])
def test_the_cycle_map_equals_equations_4_84_to_4_89(slope, start, x64):
    drive, delay, tau, k, d = 5.0, 1.2, 10.0, 5.0, 0.04

    def p(mu_max, ago):
        return np.exp(-((1 - drive + (drive - mu_max) * np.exp(ago / tau)) ** 2) / (2 * d)) / np.sqrt(
            2 * np.pi * d
        )

    mu_max = optimize.brentq(
        lambda mu: (
            slope * delay * k * p(mu, delay) / (drive - mu) - k * np.exp(delay / tau) * p(mu, delay) + 1
        ),
        0.5,
        1.4,
    )
    argument = (drive - slope * tau - mu_max) / (slope * tau) * np.exp(-1 + (drive - start) / (slope * tau))
    t_off = (
        -tau * special.lambertw(argument, 0 if slope > 0 else -1).real + (drive - slope * tau - start) / slope
    )

    def extra_current(t):
        once, twice = k * p(mu_max, delay - t), k * p(mu_max, 2 * delay - t)
        return (
            slope
            * (t + once * (delay - t) - once * twice * (2 * delay - t))
            * np.exp((t - delay) / tau)
            / tau
        )

    cycle = theory.drift_cycle(MODEL.replace(drive=drive), start, slope)
    steady_part = theory.equations.trough_potential(MODEL, drive, cycle.mu_max, cycle.mu_reset)
    assert cycle.mu_max == pytest.approx(mu_max, rel=1e-9)
    assert cycle.f_net_hz == pytest.approx(1000 / (t_off + delay), rel=1e-9)
    assert cycle.mu_min - steady_part == pytest.approx(integrate.quad(extra_current, 0, delay)[0], rel=1e-7)


def test_the_cycle_map_has_the_steady_cycle_as_its_shallow_limit_and_reports_no_solution(x64):
    steady = theory.drift(MODEL)
    for slope in (0.0, 1e-9, -1e-9):
        cycle = theory.drift_cycle(MODEL, float(steady.mu_min), slope)
        np.testing.assert_allclose(
            [cycle.f_net_hz, cycle.mu_min], [steady.f_net_hz, steady.mu_min], rtol=1e-7
        )
    unreachable = theory.drift_cycle(MODEL.replace(drive=3.0), -3.0, 0.4)  # Eq. 4.86
    assert unreachable.status == Status.OUTSIDE_THEORY
    assert np.isnan(unreachable.f_net_hz)


def test_steps_up_are_faster_and_steps_down_slower_than_the_steady_cycle():
    drives = np.array([3.0, 4, 6, 6, 4, 3])
    excess = theory.drift_steps(MODEL, drives).f_net_hz - theory.drift(MODEL.replace(drive=drives)).f_net_hz
    assert np.sign(np.round(excess, 2)).tolist() == [0, 1, 1, 0, -1, -1]


@pytest.mark.slow
@pytest.mark.brief
def test_the_chain_gives_ifa_that_fades_with_the_ramp_and_obeys_the_cycle_map():
    chain = theory.drift_ifa(MODEL.replace(slope=[0.4, 0.2, 0.1, 1e-6]))
    assert chain.status.tolist() == [Status.OK] * 3 + [Status.OUTSIDE_THEORY]
    np.testing.assert_allclose(chain.ifa_slope_hz_per_ms[:3], [-2.03, -0.69, -0.20], atol=0.01)

    # On the rising flank, each cycle is Eq. 4.79 applied to the trough of the one before.
    time, frequency = (
        np.asarray(values[2, 0, 2:8]) for values in (chain.trial_cycles.time, chain.trial_cycles.frequency)
    )
    at_peaks = MODEL.replace(drive=0.74 + 0.1 * (time + 500 / frequency - 200))
    troughs = theory.drift_cycle(at_peaks, 0.0, 0.1).mu_min
    mapped = jax.vmap(
        lambda drive, start: theory.drift_cycle(MODEL.replace(drive=drive), start, 0.1).f_net_hz
    )
    np.testing.assert_allclose(mapped(at_peaks.drive[1:], troughs[:-1]), frequency[1:], rtol=1e-3)


def steady_measures(model):
    cycle = theory.drift(model)
    return cycle.f_net_hz + cycle.f_unit_hz, cycle.status


def ramp_measures(model):
    chain = theory.drift_ifa(model, chains=2, max_cycles=24)
    return 30 * chain.ifa_slope_hz_per_ms + chain.mean_frequency_hz + chain.f_unit_hz, chain.status


@pytest.mark.parametrize("measures", [steady_measures, pytest.param(ramp_measures, marks=pytest.mark.slow)])
@pytest.mark.brief
def test_gradients_match_finite_differences_and_stay_finite_outside_the_range(measures, x64):
    evaluate = jax.jit(jax.value_and_grad(measures, has_aux=True))
    _, gradient = evaluate(MODEL)
    for name in (
        "coupling",
        "noise",
        "delay",
        "tau_m",
        "v_reset",
        "drive",
        "baseline",
        "peak",
        "slope",
        "plateau",
    ):
        up, down = (evaluate(MODEL.replace(**{name: getattr(MODEL, name) + h}))[0][0] for h in (1e-6, -1e-6))
        assert getattr(gradient, name) == pytest.approx(float(up - down) / 2e-6, rel=1e-4, abs=1e-5), name

    weak = [
        {"drive": 0.2, "peak": 0.8},
        {"drive": 1.0, "peak": 2.0},
        {"coupling": 0.1},
        {"coupling": 0},
        {"noise": 0},
    ]
    for changes in weak + [{"slope": 1e-9}] * (measures is ramp_measures):
        (_, status), gradient = evaluate(MODEL.replace(**changes))
        assert status == Status.OUTSIDE_THEORY, changes
        assert jnp.isfinite(jnp.array(jax.tree.leaves(gradient))).all(), changes


def test_a_prediction_has_a_dimension_for_each_array_of_parameters():
    coupling, drive = np.array([4.0, 5]), np.array([3.6, 4.24, 5])
    for model in (
        MODEL.replace(coupling=coupling[:, None], drive=drive),
        MODEL.replace(
            **dict(zip(("coupling", "drive"), np.meshgrid(coupling, drive, indexing="ij"), strict=True))
        ),
    ):
        data = theory.drift(model).to_xarray()
        assert (data.f_net_hz.dims, data.f_net_hz.units) == (("coupling", "drive"), "Hz")
        assert data.f_net_hz.sel(coupling=5, drive=3.6) == pytest.approx(235.84, abs=0.01)
    assert repr(theory.drift(MODEL)).startswith("DriftCycle(f_net_hz=")
