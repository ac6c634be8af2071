"""The surrogate and the sampler, with formulas in place of the theory and of the network."""

import jax
import numpy as np
import pytest

import jaxripple as jr
from jaxripple.fit import Target, _inference
from jaxripple.fit._evaluators import NetworkEvaluator
from jaxripple.fit._evidence import Evidence
from jaxripple.fit._problem import Problem
from jaxripple.fit._surrogate import Regression


class Formula:
    """Gives `formula(baseline, plateau)` for every measure. Both parameters run from 0 to 1."""

    def __init__(self, formula, noise=0.0):
        self.formula, self.noise, self.random = formula, noise, np.random.default_rng(0)

    def measure(self, members, seeds):
        values = np.array([self.formula(each.model.baseline, each.model.plateau) for (each,) in members])
        values = np.tile((values + self.noise * self.random.normal(size=len(values)))[:, None], (1, 6))
        return values, np.full_like(values, self.noise)


class NetworkFormula(Formula, NetworkEvaluator):
    def _predictor(self, condition): ...


def posterior_of(theory, network, wanted=1.0):
    target = Target(ripple_slope=wanted, uncertainty={"ripple_slope": 0.098})  # an SD of 0.05
    bounds = {"baseline": (0, 1), "plateau": (0, 1)}
    problem = Problem.of([target], jr.Reduced(), list(bounds), bounds, jr.Spiking(), {})
    evaluators = Formula(theory), NetworkFormula(network, 0.01)
    return _inference.infer(Evidence(problem, 0), *evaluators, lambda *stage: None)


def test_the_surrogate_learns_a_function_and_its_gradient_from_noisy_values(x64):
    random = np.random.default_rng(0)
    points, place = random.random((80, 2)), np.array([0.4, 0.6])
    values = np.sin(4 * points[:, 0]) + points[:, 1] ** 2 + 0.01 * random.normal(size=80)
    regression = Regression.of(points, values[:, None], 0.01**2 * np.eye(80)[None])
    (mean,), (sd,) = regression.predict(place[None])
    assert abs(mean - np.sin(1.6) - 0.36) < 3 * sd < 0.03
    np.testing.assert_allclose(jax.jacfwd(regression.surrogate)(place), [[4 * np.cos(1.6), 1.2]], atol=0.15)


@pytest.mark.slow
def test_draws_follow_the_network_and_cover_both_ridges_of_a_biased_theory(tmp_path):
    def network(x, y):
        return 4 * abs(x - 0.5) + 0.3 * y

    posterior = posterior_of(lambda x, y: network(x, y) + 0.2, network)
    x, y = (draws.ravel() for draws in posterior.draws.values())
    assert posterior.holds
    assert (network(x, y).mean(), network(x, y).std()) == pytest.approx((1.0, 0.05), abs=0.012)
    assert (x < 0.5).mean() == pytest.approx(0.5, abs=0.07)
    assert posterior.interval(0.9)["plateau"] == pytest.approx((0.05, 0.95), abs=0.03)

    arviz = pytest.importorskip("arviz")
    posterior.save(tmp_path / "posterior.nc")
    np.testing.assert_array_equal(
        arviz.from_netcdf(tmp_path / "posterior.nc").posterior["baseline"], x.reshape(4, -1)
    )
    with pytest.raises(jr.InputError, match="never overwritten"):
        posterior.save(tmp_path / "posterior.nc")


@pytest.mark.slow
def test_a_theory_that_the_network_contradicts_is_not_passed_off():
    assert (
        "contradicts" in posterior_of(lambda x, y: x + y, lambda x, y: np.nan if x > 0.4 else x + y).notes[0]
    )
    assert "contradicts" in posterior_of(lambda x, y: x + y, lambda x, y: 1 + 4 * (x - y)).notes[0]


@pytest.mark.slow
def test_bumps_that_the_surrogate_cannot_follow_leave_a_posterior_that_does_not_hold():
    def bumpy(x, y):
        return x + y + 0.4 * np.sin(900 * x) * np.sqrt(2)

    posterior = posterior_of(bumpy, bumpy)
    assert not posterior.holds
    assert posterior.check[0]["predictor_sd"] == pytest.approx(0.4, rel=0.3)
    assert "of 16 draws meet the targets" in posterior.notes[0]


@pytest.mark.slow
@pytest.mark.parametrize(("rounds", "holds"), [((2,), False), ((2, 9), True)])
def test_a_posterior_among_bumps_holds_only_once_more_points_have_resolved_them(rounds, holds, monkeypatch):
    def bumpy(x, y):
        return x + y + 0.3 * np.sin(22 * (x - y))

    monkeypatch.setitem(_inference._ROUNDS, "theory", rounds)
    posterior = posterior_of(bumpy, bumpy)
    assert posterior.holds == holds
    assert (np.mean(abs(bumpy(*posterior.draws.values()) - 1) < 0.1) > 0.6) == holds
    assert holds or "of 16 draws meet the targets" in posterior.notes[0]


@pytest.mark.slow
def test_the_draws_for_a_target_out_of_reach_are_called_the_nearest_misses():
    assert "nearest misses" in posterior_of(lambda x, y: x + y, lambda x, y: x + y, wanted=3).notes[0]
