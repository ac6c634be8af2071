"""The CA1 models against runs of Braun and Memmesheimer's own scripts, and their estimators."""

import jax
import numpy as np
import pytest
from scipy import signal, stats

import jaxripple as jr
from jaxripple import models
from jaxripple.analysis import burst_frequency, lag

TIME = np.arange(10_000) * 0.01


def burst(hz, later=0.0):
    return np.exp(-0.5 * ((TIME - 50) / 10) ** 2) * (1 + 0.5 * np.cos(2e-3 * np.pi * hz * (TIME - later)))


def test_the_frequency_is_that_of_the_papers_welch_spectrum_and_the_lag_that_of_a_shift():
    window = signal.windows.gaussian(201, 50)
    hz, power = signal.welch(np.convolve(burst(183), window, "same"), 1e5, nperseg=2000, nfft=50_000)
    measure = jax.jit(lambda e, i: (burst_frequency(e, 0.01), lag(e, i, 0.01, burst_frequency(e, 0.01))))
    frequency, later = measure(burst(183), burst(183, 1.7))
    assert float(frequency) == pytest.approx(hz[50 + np.argmax(power[50:])], abs=1.5)
    assert float(later) == pytest.approx(1.7, rel=0.01)
    assert np.isnan(measure(0 * TIME, 0 * TIME)).all()
    assert not measure(burst(700), burst(700))[0] > 400


def test_the_strengths_of_dendritic_spikes_follow_their_distributions(key):
    kinds = ("lognormal", "truncated", "resampled", "gaussian")
    draw = jax.jit(
        lambda: [
            models.CA1Dendritic(strengths=kind, cutoff=2000)._peak_currents(key, 50_000) for kind in kinds
        ]
    )
    plain, truncated, resampled, gaussian = map(np.asarray, draw())
    lognormal = stats.lognorm(0.75, scale=1000)
    assert stats.kstest(plain, lognormal.cdf).pvalue > 0.01
    np.testing.assert_array_equal(truncated, np.where(plain < 2000, plain, 0))
    assert stats.kstest(resampled, lambda x: lognormal.cdf(x) / lognormal.cdf(2000)).pvalue > 0.01
    np.testing.assert_allclose(
        np.quantile(gaussian, [0.5, stats.norm.cdf(1)]),
        np.cumsum([lognormal.mean(), lognormal.std()]),
        rtol=0.02,
    )


@pytest.mark.slow
def test_dendritic_spikes_give_sparse_ripples():
    measures = jr.run(models.CA1Dendritic(), trials=6).measures
    assert 176 * 0.95 < measures["populations.E.f_net_hz"] < 204 * 1.05
    assert measures["populations.E.spikes_per_active_cell"] == pytest.approx(1.56, rel=0.1)
    assert measures["populations.I.spikes_per_active_cell"] == pytest.approx(6.0, rel=0.1)
    assert measures["populations.E.active_fraction"] == pytest.approx(0.084, rel=0.1)


@pytest.mark.slow
@pytest.mark.long
def test_groups_replay_in_order():
    measures = jr.run(models.CA1BroadReplay(), trials=2).measures
    assert measures["replay_order"][:7].tolist() == list(range(7))
    assert measures["populations.E.spikes_per_active_cell"] == pytest.approx(1.01, rel=0.1)
