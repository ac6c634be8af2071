"""The mean amplitude of ripples over time and frequency. It has no phase, so events need share none."""

import dataclasses
import math
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from scipy import ndimage

from jaxripple._numerics import as_float

BAND = (100.0, 300.0)
"""The lowest and the highest centre (Hz) of the bands."""
STRIDE = 5
"""The pattern keeps every fifth sample."""

_BANDS = 9
_SD = 5.0  # ms, of each band's window
_QUIET_SHARE = 0.3  # of all times; those with the least power give the noise
_NEAR = 70.0  # ms from an event's peak within which its centre lies
_LONGEST_SHIFT, _ROUNDS = 16.0, 3  # ms by which an event may move from that centre to match the others
_FAINT = 0.02  # of the highest power, below which the ripple has ended
_PAUSE = 30.0  # ms for which it may fall silent and still be one event


def filter_bank(samples: int, dt: float, band: tuple[float, float]) -> np.ndarray:
    """Return each band's gain for an FFT of twice as many `samples`, shape (bands, 2 samples)."""
    frequency = np.fft.fftfreq(2 * samples, dt / 1000)
    offsets = frequency[None] - np.linspace(*band, _BANDS)[:, None]
    # The lowest bands would otherwise reach down to the sharp wave, which is many times larger.
    above_wave = np.sin(np.pi / 2 * np.clip(frequency / band[0] * 2.5 - 1.25, 0, 1)) ** 2
    return np.exp(-0.5 * (2e-3 * np.pi * _SD * offsets) ** 2) * above_wave


def band_power(trace: jax.Array, bank: jax.Array) -> jax.Array:
    """Return the power of a trace of shape (samples,) in each band, shape (bands, samples / STRIDE)."""
    samples = len(trace)
    # Mirroring leaves no jump at either end.
    bands = jnp.fft.ifft(jnp.fft.fft(jnp.concatenate([trace, trace[::-1]]))[None] * bank.astype(complex))
    bands = bands[:, STRIDE // 2 : samples : STRIDE]
    return bands.real**2 + bands.imag**2


def _powers(rows: np.ndarray, bank: np.ndarray, dt: float) -> np.ndarray:
    """Do `band_power` for rows that may have gaps, near which the result is NaN."""
    samples, present = rows.shape[1], np.isfinite(rows)
    powers = np.empty((len(rows), len(bank), len(range(STRIDE // 2, samples, STRIDE))))
    for power, row, known in zip(powers, rows, present, strict=True):
        filled = np.interp(np.arange(samples), np.flatnonzero(known), row[known])
        bands = np.fft.ifft(np.fft.fft(np.concatenate([filled, filled[::-1]])) * bank)
        clear = ndimage.minimum_filter1d(known, 2 * round(_SD / dt) + 1)
        power[:] = np.where(clear, np.abs(bands[:, :samples]) ** 2, np.nan)[:, STRIDE // 2 :: STRIDE]
    return powers


def mean_power(rows: np.ndarray, bank: np.ndarray, dt: float) -> np.ndarray:
    """Average `band_power` over rows of shape (events, samples) that share one clock."""
    return _powers(rows, bank, dt).mean(0)


@dataclasses.dataclass(frozen=True)
class MeanRipple:
    """The mean power of events that have been aligned with each other, and scaled to the same energy.

    Attributes:
        power: Shape (bands, times).
        noise: The part of it that is there without a ripple, shape (bands,).
        coverage: The share of the events that were recorded at each time, shape (times,).
        shifts: By how many of those times each event was moved, shape (events,).
        step: The time (ms) between two of them.
    """

    power: np.ndarray
    noise: np.ndarray
    coverage: np.ndarray
    shifts: np.ndarray
    step: float

    @classmethod
    def of(cls, rows: np.ndarray, dt: float, band: tuple[float, float]) -> Self:
        """Align rows of shape (events, samples), each with an event near its middle, and average them."""
        powers, step = _powers(rows, filter_bank(rows.shape[1], dt, band), dt), STRIDE * dt
        time = (np.arange(powers.shape[2]) - powers.shape[2] // 2) * step
        total = powers.sum(1)
        excess = np.nan_to_num(total - np.nanquantile(total, _QUIET_SHARE, axis=1, keepdims=True))
        excess = np.maximum(excess - 0.1 * excess.max(1, keepdims=True), 0) * (np.abs(time) < _NEAR)
        energy = np.maximum(excess.sum(1), 1e-30)
        powers /= np.maximum(np.nansum(total * (np.abs(time) < _NEAR), 1), 1e-30)[:, None, None]
        # An event's peak can lie on either of two humps, but its centre of mass stays in place.
        shifts = centres = -np.round(excess @ time / energy / step).astype(int)
        lags = np.arange(-round(_LONGEST_SHIFT / step), round(_LONGEST_SHIFT / step) + 1)
        amplitudes = np.sqrt(powers)
        amplitudes = np.nan_to_num(amplitudes - np.nanquantile(amplitudes, _QUIET_SHARE, 2, keepdims=True))
        for _ in range(_ROUNDS * (len(rows) > 1)):
            template = np.nan_to_num(moved(amplitudes, shifts)).mean(0)
            match = [np.nansum(moved(amplitudes, centres + lag) * template, (1, 2)) for lag in lags]
            shifts = centres + lags[np.argmax(match, 0)]
        aligned = moved(powers, shifts)
        counts = np.isfinite(aligned[:, 0]).sum(0)
        power, coverage = np.nansum(aligned, 0) / np.maximum(counts, 1), counts / len(rows)
        total = np.where(coverage >= coverage.max() / 2, power.sum(0), np.nan)
        noise = power[:, total <= np.nanquantile(total, _QUIET_SHARE)].mean(1)
        return cls(power, noise, coverage, shifts, step)

    @property
    def envelope(self) -> np.ndarray:
        """The ripple's amplitude above the noise with a peak of 1, shape (times,)."""
        excess = np.maximum(self.power.sum(0) - self.noise.sum(), 0) * (
            self.coverage >= self.coverage.max() / 4
        )
        return np.sqrt(excess / excess.max())

    @property
    def extent(self) -> tuple[int, int]:
        """The first time at which there is a ripple, and the one after the last."""
        power = self.envelope**2
        chance = (
            4 * self.noise.sum() / math.sqrt(len(self.shifts)) / (self.power.sum(0).max() - self.noise.sum())
        )
        above = np.flatnonzero(power >= np.clip(chance, _FAINT, 0.5))
        runs = np.split(above, np.flatnonzero(np.diff(above) * self.step > _PAUSE) + 1)
        run = next(run for run in runs if np.argmax(power) in run)
        return int(run[0]), int(run[-1]) + 1


def moved(rows: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """Move each row along its last axis by its own number of samples, and fill what is left with NaN."""
    length = rows.shape[-1]
    sources = (np.arange(length)[None] - shifts[:, None]).reshape(len(rows), *[1] * (rows.ndim - 2), length)
    taken = np.take_along_axis(rows, np.clip(sources, 0, length - 1), -1)
    return np.where((sources >= 0) & (sources < length), taken, np.nan)


def amplitude_beside(power: jax.Array, target: jax.Array, noise: jax.Array, weight: jax.Array) -> jax.Array:
    """Return the amplitude that a model's `power` would have in the recording whose power is `target`.

    A model has no scale of voltage, so it gets the energy that the target has above its `noise`.
    """
    gain = jnp.sum(weight * (target - noise)) / (jnp.sum(weight * power) + 1e-20)
    return jnp.sqrt(gain * power + noise + as_float(1e-6) * target.max())
