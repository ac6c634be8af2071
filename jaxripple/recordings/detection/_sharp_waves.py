"""The sharp wave under each event, as two half Gaussians that meet at its peak.

Theta and the other slow waves of the background would pass for part of a sharp wave. They are fitted along
with it, and each only as freely as the recording's quiet stretches show it to vary.
"""

import dataclasses
import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from jaxripple.recordings.detection._candidates import STEP, Candidate, cut
from jaxripple.recordings.detection._filters import Band, gain, spectra_of
from jaxripple.recordings.detection._recording import Recording

_BIN = 1.2  # ms
_HALF_WIDTH = math.sqrt(2 * math.log(2))  # of a Gaussian at half height, in SDs
_TENTH_TO_NINE_TENTHS = math.sqrt(-2 * math.log(0.1)) - math.sqrt(-2 * math.log(0.9))  # in SDs
_SDS = (1.5, 100.0)  # ms, the range of a flank's SD
_FARTHEST = 60.0  # ms between the wave's peak and the middle of its row
_STARTS = np.array([*itertools.product(range(-36, 25, 6), np.log([4, 9, 20]), np.log([10, 25]))])
_LONGEST_STEP = np.array([5.0, 0.5, 0.5])  # of the peak (ms) and of the logarithms of the SDs
_STEPS = 8
_SLOW_WAVES = 10  # patterns of the background
_ENOUGH_QUIET = 2 * _SLOW_WAVES  # stretches
_THETA = 0.0075  # kHz; it stands in for those patterns where there is too little background
_SMOOTHING = 0.05  # kHz; the SD of the spectrum within which a wave must outweigh what it leaves unexplained
_LEAST_SHARE = 1 / 3  # of the events; noise makes a wave under fewer
_AT_ONCE = 256  # events
_LARGE = 2.0  # times its ripple; the fit of a smaller wave may have taken up some of that ripple
_LEAK = 0.05  # of a ripple's amplitude; a wave with less within the band does not move the measures
_STEEP = (4.0, 5.5)  # a wave that bends cycles climbs by so many of their amplitudes in so many ms
_NEAR = 25.0  # ms from the envelope's peak, within which it does so
_REACH = 150.0  # ms on either side of that peak, in which it is fitted


class SharpWaves(NamedTuple):
    """The wave of each event, in arrays of shape (events,) that are NaN where there is none.

    Attributes:
        height: Of its peak over the slow background, in the unit of the trace. It is negative for a trough.
        peak: The time of that peak (ms from the middle of the row).
        rise_sd: The SD (ms) of the flank before the peak.
        fall_sd: The SD (ms) of the flank after it.
    """

    height: np.ndarray
    peak: np.ndarray
    rise_sd: np.ndarray
    fall_sd: np.ndarray

    @property
    def width(self) -> np.ndarray:
        """The full width at half height (ms)."""
        return _HALF_WIDTH * (self.rise_sd + self.fall_sd)

    @property
    def rise(self) -> np.ndarray:
        """The time (ms) from 10% to 90% of the height."""
        return _TENTH_TO_NINE_TENTHS * self.rise_sd

    def traces(self, samples: int, dt: float) -> np.ndarray:
        """Return the waves in rows of so many samples, `dt` ms apart. A row without a wave is 0."""
        shape = np.stack([self.peak, np.log(self.rise_sd), np.log(self.fall_sd)], axis=1)
        return np.nan_to_num(self.height[:, None] * _wave(_times(samples, dt), shape)[0])

    def leaking(self, rows: np.ndarray, dt: float, band: Band) -> np.ndarray:
        """Return the `traces` of those waves that reach into the band of their rows, and 0 for the others.

        A steep wave has power at the ripple's own frequencies, which no filter could tell from the ripple.
        """
        samples = rows.shape[1]
        traces, passed = self.traces(samples, dt), gain(fft.rfftfreq(samples, dt / 1000), dt, band)
        ripple, leak = (
            np.abs(fft.irfft(spectra_of(each, samples)[0] * passed, samples)).max(1)
            for each in (rows - traces, traces)
        )
        return traces * ((np.abs(self.height) > _LARGE * ripple) & (leak > _LEAK * ripple))[:, None]


def sharp_waves(rows: np.ndarray, dt: float, quiet: np.ndarray | None = None) -> SharpWaves:
    """Fit a sharp wave of either polarity to each event.

    Args:
        rows: Unfiltered traces with the ripple in their middle, shape (events, samples). NaN is missing.
        dt: The time between samples (ms).
        quiet: Stretches without events, with as many samples. They show which slow waves to expect, and how
            large a wave the background alone makes.
    """
    merged = max(1, round(_BIN / dt))
    rows, dt = _binned(rows, merged), merged * dt
    time = _times(rows.shape[1], dt)
    quiet = np.empty((0, len(time))) if quiet is None or not quiet.size else _binned(quiet, merged)
    quiet = quiet[np.isfinite(quiet).all(1)] if quiet.shape[1] == len(time) else quiet[:0]
    patterns, stiffness = _slow_patterns(time, quiet)

    def fitted(rows: np.ndarray) -> np.ndarray:
        parts = np.array_split(rows, math.ceil(len(rows) / _AT_ONCE))
        return np.concatenate([_fit(part, time, patterns, stiffness) for part in parts], axis=1)

    height, peak, rise, fall, explained, left = fitted(rows)
    chance = (
        np.quantile(fitted(quiet[:: len(quiet) // _ENOUGH_QUIET])[4], 0.9)
        if len(quiet) >= _ENOUGH_QUIET
        else 0
    )
    # A flank at its limit belongs to a spike or to a step.
    shaped = (np.maximum(rise, fall) < math.log(0.99 * _SDS[1])) & (fall > math.log(2 * _SDS[0]))
    clear = shaped & (explained > np.maximum(left, chance))
    clear &= clear.mean() >= _LEAST_SHARE
    return SharpWaves(*np.where(clear, [height, peak, np.exp(rise), np.exp(fall)], np.nan))


def off_its_wave(candidate: Candidate) -> Candidate:
    """Take a steep sharp wave from under a candidate, since it would bend the cycles or hide them."""
    piece, top = candidate.piece, candidate.top
    near, lag = round(_NEAR / piece.dt), round(_STEEP[1] / piece.dt)
    trace = piece.raw[max(0, top - near) : top + near]
    if (
        candidate.signal != "field"
        or np.abs(trace[lag:] - trace[:-lag]).max() < _STEEP[0] * candidate.amplitude
    ):
        return candidate
    row = cut(piece, top - _REACH / piece.dt, round(2 * _REACH / STEP))[None]
    if not (wave := sharp_waves(row, STEP).leaking(row, STEP, piece.band)[0]).any():
        return candidate
    # The new piece is short, but holds the longest event and its stretch.
    reach = max(2 * round(_REACH / piece.dt), top - candidate.bounds[0], candidate.bounds[1] - top)
    index = np.arange(first := max(0, top - reach), min(len(piece.raw), top + reach))
    wave = np.interp((index - top) * piece.dt, _times(len(wave), STEP), wave)
    piece = dataclasses.replace(piece, start=candidate.time(first), raw=piece.raw[index] - wave, wave=wave)
    low, high = (end - first for end in candidate.bounds)
    start = max(0, low, top - first - near)
    top = start + int(np.argmax(piece.envelope[start : min(high, top - first + near)]))
    level = min(candidate.level, piece.envelope[top] / 2)
    return dataclasses.replace(candidate, piece=piece, top=top, level=level, bounds=(low, high))


def rows_at(channel: Recording, times: np.ndarray, rows: np.ndarray | None, bins: int) -> np.ndarray:
    """Average a channel in so many bins of `STEP` around each time (s), with NaN where it has no samples.

    The times are on the channel's clock, or within the given `rows` if it consists of pre-cut events.
    """
    firsts, onsets = np.transpose(channel.stretches)
    lasts = np.append(firsts[1:], channel.samples.shape[-1])
    edges, result = (np.arange(bins + 1) - bins / 2) * STEP / 1000, np.full((len(times), bins), np.nan)
    for index, time in enumerate(times):
        part = 0 if rows is not None else max(0, np.searchsorted(onsets, time, "right") - 1)
        # Sample i stands for the time from i - 1/2 to i + 1/2.
        places = firsts[part] + (time - (onsets[part] if rows is None else 0) + edges) * channel.rate + 0.5
        start, stop = int(max(firsts[part], places[0])), int(min(lasts[part], places[-1] + 1))
        if start < stop:
            samples = (
                channel.samples[start:stop]
                if rows is None
                else channel.samples[rows[index] : rows[index] + 1]
            )
            values = np.asarray(samples, float) if rows is None else np.asarray(samples, float)[0, start:stop]
            total, missing = (
                np.diff(
                    np.interp(places, np.arange(start, stop + 1), np.append(0, each.cumsum()), np.nan, np.nan)
                )
                for each in (np.nan_to_num(values), np.isnan(values))
            )
            result[index] = np.where(missing == 0, total / np.diff(places), np.nan)
    return result


def _times(samples: int, dt: float) -> np.ndarray:
    return (np.arange(samples) + 0.5 - samples / 2) * dt


def _binned(rows: np.ndarray, merged: int) -> np.ndarray:
    bins, spare = divmod(rows.shape[1], merged)
    return rows[:, spare // 2 :][:, : bins * merged].reshape(len(rows), bins, merged).mean(2)


def _slow_patterns(time: np.ndarray, quiet: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return slow waves of norm 1, shape (patterns, samples), and what it costs to use each of them."""
    line = np.stack([np.ones_like(time), time])
    line /= np.linalg.norm(line, axis=1, keepdims=True)
    if len(quiet) >= _ENOUGH_QUIET:
        _, size, patterns = np.linalg.svd(quiet - quiet @ line.T @ line, full_matrices=False)
        patterns, stiffness = (
            patterns[:_SLOW_WAVES],
            (size[_SLOW_WAVES] + 1e-100) / (size[:_SLOW_WAVES] + 1e-100),
        )
    else:
        patterns = np.stack([np.cos(2 * np.pi * _THETA * time), np.sin(2 * np.pi * _THETA * time)])
        patterns, stiffness = patterns / np.linalg.norm(patterns, axis=1, keepdims=True), np.full(2, 0.1)
    return np.vstack([line, patterns]), np.append([0, 0], stiffness**2) + 1e-9


def _wave(time: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """Return waves of height 1 and their derivatives, shape (4, waves, samples).

    The columns of `shape` are the time of the peak and the logarithms of the two SDs.
    """
    lag = time - shape[:, :1]
    sd = np.where(rising := lag < 0, np.exp(shape[:, 1:2]), np.exp(shape[:, 2:]))
    square = (lag / sd) ** 2
    wave = np.exp(-0.5 * np.minimum(square, 100))
    return np.stack([wave, wave * lag / sd**2, wave * square * rising, wave * square * ~rising])


def _fit(rows: np.ndarray, time: np.ndarray, patterns: np.ndarray, stiffness: np.ndarray) -> np.ndarray:
    """Return each row's height and shape, and the squares that its wave explains and leaves."""
    present = np.isfinite(rows)
    rows = np.nan_to_num(rows - np.fmax.reduce(rows, axis=1, keepdims=True))
    scale = np.maximum(-rows.min(1), 1e-150)
    rows, slow = (rows / scale[:, None])[:, None], present[:, None] * patterns
    shares = np.linalg.inv(slow @ patterns.T + np.diag(stiffness)) @ slow

    def rest(traces: np.ndarray) -> np.ndarray:
        """Take the slow waves out of traces of shape (events, traces, samples)."""
        return present[:, None] * traces - traces @ shares.mT @ slow

    starts = _wave(time, _STARTS)[0]
    overlap = rest(rows)[:, 0] @ starts.T
    norm = present @ starts.T**2 - ((shares @ starts.T) * (slow @ starts.T)).sum(1) + 1e-6
    best = np.arange(len(rows)), np.argmax(overlap**2 / norm, axis=1)
    height, shape = (overlap / norm)[best], _STARTS[best[1]]
    low, high = np.transpose([(-_FARTHEST, _FARTHEST), np.log(_SDS), np.log(_SDS)])
    for _ in range(_STEPS):  # of Gauss and Newton
        slopes = np.moveaxis(_wave(time, shape), 0, 1)
        misfit = rows - height[:, None, None] * slopes[:, :1]
        slopes[:, 1:] *= height[:, None, None]
        free = rest(slopes)
        curvature = free @ slopes.mT * (1 + 0.01 * np.eye(4)) + 1e-9 * np.eye(4)
        step = np.linalg.solve(curvature, free @ misfit.mT)[..., 0]
        step /= np.maximum(1, np.abs(step[:, 1:] / _LONGEST_STEP).max(1, keepdims=True))
        height, shape = height + step[:, 0], np.clip(shape + step[:, 1:], low, high)

    wave = height[:, None, None] * _wave(time, shape)[0][:, None]
    parts = rest(np.concatenate([wave, rows - wave], axis=1))
    passed = np.exp(-((fft.fftfreq(len(time), time[1] - time[0]) / _SMOOTHING) ** 2))
    explained, left = (np.abs(fft.fft(parts)) ** 2 @ passed).T * scale**2
    return np.stack([height * scale, *shape.T, explained, left])
