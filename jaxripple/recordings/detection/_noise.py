"""The noise level of a continuous trace as it changes over time, and the stretches in which it is dead."""

import math
from collections.abc import Iterable, Iterator

import numpy as np
from scipy import ndimage

from jaxripple.recordings.detection._filters import long_runs, runs
from jaxripple.recordings.detection._pieces import WORKING_RATE, Piece

_STEP = 5.0  # ms between the samples of a survey
_BIN = 50  # of those samples, which makes a quarter of a second
_NEAR, _FAR = 5, 21  # bins in the short window, and in the long ones before and after a moment
_EVENT = 3.0  # noise levels; where the envelope is higher, and for 20 ms around, it is not taken for noise
_QUIET = 3.5  # noise levels; a lower limit would leave out the louder part of the noise itself
_WAKE = 40.0  # ms around an event that its sharp wave may fill
_CHANGE = 1.2  # between two windows; chance makes them differ by a quarter of that
_DEAD_SHARE = 0.2  # of the highest lasting level
_WHITE = 2.5  # times the variance that white noise would have outside the band
_ALIVE_LEVEL = 6.0  # noise levels; noise never reaches this, so a stretch that does is not dead


class Survey:
    """A continuous trace in brief, with a sample every 5 ms. Every array has the shape (samples,).

    Attributes:
        time: The time on the recording's clock (s).
        position: The time (s) as if the clock started at 0 and never jumped.
        envelope: The smoothed amplitude in the band.
        dead: Whether the trace is constant there, or nothing but the amplifier's own noise.
        noise: The local noise level, once `follow_noise` has run.
    """

    def __init__(self) -> None:
        self._parts: list[tuple[np.ndarray, ...]] = []

    def taking(self, pieces: Iterable[Piece]) -> Iterator[Piece]:
        """Yield the pieces unchanged, and keep a sample of each every 5 ms."""
        for piece in pieces:
            stride = round(_STEP / piece.dt)
            index = np.arange(piece.own.start, min(piece.own.stop, len(piece.raw)), stride)
            seconds, held = index * piece.dt / 1000, piece.held[piece.recorded(index)]
            traces = (trace[index] for trace in (piece.raw, piece.amplitude, piece.envelope))
            self._parts.append((piece.start + seconds, piece.position + seconds, held, *traces))
            self._band_share = np.ptp(piece.band) / (min(piece.rate, WORKING_RATE) / 2)
            yield piece

    def close(self) -> None:
        """Join the samples of all pieces. No stretch is marked as dead yet."""
        columns = (np.concatenate(column) for column in zip(*self._parts, strict=True))
        self.time, self.position, self._held, self._raw, self._amplitude, self.envelope = columns
        self.dead, self._parts = np.zeros(len(self.time), bool), []
        self.noise = np.full(len(self.time), np.nan)

    def find_dead(self, floor: float) -> None:
        """Mark the dead stretches. `floor` is the least noise level that is believed."""
        # Where nothing between the constant stretches lasts a second, they are the calm of a trace
        # without noise.
        if long_runs(~self._held, 4 * _BIN).any():
            self.dead = ~long_runs(~self._held, _BIN)
        live = np.flatnonzero(~self.dead)
        level = np.maximum(_rough_level(self._amplitude[live]), floor)
        spread = ndimage.median_filter(_binned(self._raw[live]).std(1), _NEAR, mode="mirror")
        faint = np.ones(len(level), bool)
        for values in (level, spread):
            faint &= values < _DEAD_SHARE * ndimage.median_filter(values, _FAR, mode="mirror").max()
        # The rest of a recording with one very loud stretch is faint too, but it has slow waves or events.
        highest, found = _binned(self.envelope[live]).max(1), np.zeros(len(level), bool)
        for start, stop in runs(long_runs(faint, _NEAR)):
            inner = slice(start + 1, stop - 1)
            own = np.median(level[inner])
            white = np.median(spread[inner]) ** 2 * self._band_share < _WHITE * own**2
            found[start:stop] = white and highest[inner].max() < _ALIVE_LEVEL * own
        self.dead[live] = _per_sample(found, len(live))

    def follow_noise(self, usable: np.ndarray, floor: float) -> None:
        """Measure the noise level from the `usable` samples; the others get that of their neighbours."""
        index = np.flatnonzero(usable)
        level = _per_sample(_level(self._amplitude[index], self.envelope[index], floor), len(index))
        self.noise = np.interp(np.arange(len(usable)), index, level)

    def index(self, piece: Piece, sample: np.ndarray | int) -> np.ndarray:
        """Return the indices in the survey of the given samples of a piece."""
        position = piece.position + (sample * piece.dt - _STEP / 2) / 1000
        return np.minimum(np.searchsorted(self.position, position), len(self.position) - 1)

    def eventful(self) -> np.ndarray:
        """Mark the samples at which there is an event, or may be its sharp wave."""
        return ndimage.binary_dilation(self.envelope > _QUIET * self.noise, iterations=round(_WAKE / _STEP))

    def stretches(self, wanted: np.ndarray, length: float, most: int) -> np.ndarray:
        """Return the starts of at `most` so many stretches of `length` ms that are `wanted` throughout."""
        size = math.ceil(length / _STEP)
        of_runs = [np.arange(start, stop - size + 1, size) for start, stop in runs(wanted)]
        starts = np.concatenate([np.empty(0, int), *of_runs])
        return starts[:: math.ceil(len(starts) / most) or 1]

    def loud(self, threshold: float) -> np.ndarray:
        """Return the starts and stops (s) of the times with an envelope above `threshold` noise levels."""
        time = self.time[(self.envelope >= threshold * self.noise) & ~self.dead]
        return np.stack([time - _STEP / 2000, time + _STEP / 2000], axis=1)


def _binned(values: np.ndarray) -> np.ndarray:
    width = min(_BIN, len(values))
    return values[: len(values) // width * width].reshape(-1, width)


def _per_sample(per_bin: np.ndarray, samples: int) -> np.ndarray:
    return per_bin[np.minimum(np.arange(samples) // _BIN, len(per_bin) - 1)]


def _rough_level(amplitude: np.ndarray) -> np.ndarray:
    """Estimate each bin's noise level from the lower quartile of the amplitude, which events hardly move."""
    level = np.quantile(_binned(amplitude), 0.25, axis=1) / math.sqrt(-2 * math.log(0.75))
    return ndimage.median_filter(level, _NEAR, mode="mirror")


def _level(amplitude: np.ndarray, envelope: np.ndarray, floor: float) -> np.ndarray:
    """Estimate each bin's noise level from ten seconds around it, or from less where the level changes."""
    rough = np.maximum(_rough_level(amplitude), floor)
    events = envelope > _EVENT * _per_sample(rough, len(envelope))
    quiet = _binned(~ndimage.binary_dilation(events, iterations=4))
    # The rough level counts as one sample, for the windows that events fill.
    total = (_binned(amplitude) * quiet).sum(1) / math.sqrt(math.pi / 2) + rough
    count = quiet.sum(1) + 1.0

    def mean(before: int, after: int) -> np.ndarray:
        sums = [
            np.convolve(np.pad(part, (before, after), mode="symmetric"), np.ones(before + after + 1), "valid")
            for part in (total, count)
        ]
        return sums[0] / sums[1]

    before, after, near = mean(_FAR - 1, 0), mean(0, _FAR - 1), mean(_NEAR // 2, _NEAR // 2)
    changes = np.maximum(before, after) > _CHANGE * np.minimum(before, after)
    same_side = np.where(np.abs(before - near) < np.abs(after - near), before, after)
    level = np.where(changes, same_side, mean(_FAR - 1, _FAR - 1))
    level = np.where(near > _CHANGE * level, near, level)
    # The bin in which the level steps belongs to the louder side.
    return np.maximum(ndimage.maximum_filter1d(level, 3), floor)
