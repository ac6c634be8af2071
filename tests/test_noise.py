"""The hash generator against the distributions it claims. Limits are 5 standard errors or p > 1e-4."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

from jaxripple.engine.noise import HashNoise, normal_from_bits


@functools.cache
def draw(kind, seed=0, steps=1024, n=4096):
    sample = jax.jit(lambda key: jax.vmap(getattr(HashNoise.create(key, n), kind))(jnp.arange(steps)))
    return np.asarray(sample(jax.random.key(seed)), float)


def test_inverse_cdf_matches_scipy_into_the_far_tail():
    bits = np.unique(
        np.r_[np.geomspace(1, 2**32 - 1, 20_000), np.linspace(0, 2**32 - 1, 20_000)].astype(np.uint32)
    )
    exact = -special.ndtri(((bits >> 1) + 0.5) / 2**32) * np.where(bits & 1, 1, -1)
    error = np.abs(jax.jit(normal_from_bits)(bits) - exact)
    assert error.max() < 1e-3
    assert error[np.abs(exact) < 1].max() < 1.5e-4
    assert np.abs(exact).max() > 6.3


def test_normal_moments():
    z = draw("normal").ravel()
    for power, (mean, variance) in enumerate([(0, 1), (1, 2), (0, 15), (3, 96)], start=1):
        assert abs(np.mean(z**power) - mean) < 5 * np.sqrt(variance / z.size)


@pytest.mark.parametrize(("kind", "law"), [("normal", stats.norm), ("exponential", stats.expon)])
def test_distribution_and_tails(kind, law):
    sample = draw(kind).ravel()
    tails = [1e-5, 1e-4, 1e-3]
    edges = np.r_[0, tails, np.linspace(0.01, 0.99, 99), 1 - np.array(tails[::-1]), 1]
    counts = np.histogram(law.cdf(sample), edges)[0]
    assert stats.chisquare(counts, np.diff(edges) * sample.size).pvalue > 1e-4


@pytest.mark.parametrize(
    "transform", [lambda z: z, lambda z: (z**2 - 1) / np.sqrt(2)], ids=["value", "square"]
)
def test_no_correlation_at_any_lag_in_neurons_and_steps(transform):
    field = transform(draw("normal"))
    correlation = np.fft.irfft2(np.abs(np.fft.rfft2(field)) ** 2).ravel()[1:] / np.sqrt(field.size)
    assert np.abs(correlation).max() < stats.norm.isf(1e-4 / field.size)


@pytest.mark.parametrize("pair", ["neurons", "steps", "trials", "normal and exponential"])
def test_neighbours_are_jointly_uniform(pair):
    u = stats.norm.cdf(draw("normal"))
    a, b = {
        "neurons": lambda: (u[:, ::2], u[:, 1::2]),
        "steps": lambda: (u[::2], u[1::2]),
        "trials": lambda: (u, stats.norm.cdf(draw("normal", seed=1))),
        "normal and exponential": lambda: (u, np.exp(-draw("exponential"))),
    }[pair]()
    cells = (np.clip(a * 64, 0, 63).astype(int) * 64 + np.clip(b * 64, 0, 63).astype(int)).ravel()
    assert 1e-4 < stats.chisquare(np.bincount(cells, minlength=4096)).pvalue < 1 - 1e-4


@pytest.mark.parametrize("axis", [0, 1])
def test_sums_over_a_step_or_a_stream_have_the_variance_of_independent_terms(axis):
    z = draw("normal")
    assert stats.kstest(z.sum(axis) / np.sqrt(z.shape[axis]), "norm").pvalue > 1e-4


def test_no_two_streams_are_alike_among_a_million_neurons_in_two_trials():
    streams = np.hstack([draw("normal", seed, steps=4, n=10**6) for seed in (0, 1)]).T.astype(np.float32)
    assert len(np.unique(np.ascontiguousarray(streams).view("V16"))) == 2 * 10**6


def test_the_fast_generator_has_its_stated_moments_and_limits():
    noise = HashNoise.create(jax.random.key(0), 4096, fast=True)
    both = jax.jit(jax.vmap(lambda step: (noise.normal(step), noise.rough_exponential(step))))
    z, e = (np.asarray(each, float).ravel() for each in both(jnp.arange(1024)))
    # The sum of four uniform numbers has the fourth moment 3 - 6 / 5 / 4.
    for power, (mean, variance) in enumerate([(0, 1), (1, 2), (0, 15), (2.7, 96)], start=1):
        assert abs(np.mean(z**power) - mean) < 5 * np.sqrt(variance / z.size)
    assert 3.3 < np.abs(z).max() < 3.4506 and e.min() >= 0
    for chosen in (e, e[z > 1], e[z < -1]):
        limits = np.linspace(0.01, 4, 30)
        np.testing.assert_allclose([np.mean(chosen > x) for x in limits], np.exp(-limits), rtol=0.06)
