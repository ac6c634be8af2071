"""Filters that a trace passed before it was saved: what declared ones do, and the marks of others."""

import dataclasses
import math
import statistics
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import fft, ndimage, special

from jaxripple._errors import InputError
from jaxripple.recordings.detection._filters import Band, runs, settling

_SLOWEST = 10.0  # Hz; a stretch of background is too short to show slower waves
_KEEPS_WAVES = 5.0  # Hz; a high-pass with a higher edge deforms a sharp wave
_CUT = 8.0  # a ratio of powers; no brain's background rises by so much with frequency
_STEEPEST = 6.0  # nor falls with so high a power of it
_PASSED = 0.25  # of the power; where a declared filter passes less, the background is not judged
_BESIDE_NOTCH = 3.5  # times the resolution; a frequency is compared with two bands so wide and so far from it
_ALONE = 20.0  # Hz between a notch and any other
_NEAR_LINE = 5.0  # Hz
_NOTCH_DEPTH = 0.3  # of the power beside it
_LOUD = 3.0  # times a usual stretch's power in the band
_FALSE_ALARM = 1e-5  # the probability that noise makes a notch at one frequency
_ENOUGH = 10  # stretches, to tell that a notch is missing
_SHOWS_NOTCH = 150.0  # ms, the shortest stretch of background that does


@dataclasses.dataclass(frozen=True, kw_only=True)
class Prefilter:
    """Digital Butterworth and notch filters, as SciPy's `butter` and `iirnotch` design them.

    Attributes:
        rate: The sampling rate at which they ran (Hz).
        band: The edges of the Butterworth filter (Hz). 0 and infinity stand for no edge.
        order: Its order, for each edge and each pass.
        notches: The frequencies of the notches (Hz).
        quality: A notch's frequency over its width.
        causal: Whether the filters ran forwards only, and not forwards and backwards.
    """

    rate: float
    band: Band = (0.0, math.inf)
    order: int = 4
    notches: tuple[float, ...] = ()
    quality: float = 30.0
    causal: bool = False

    def __post_init__(self) -> None:
        for hz in (*self.band, *self.notches):
            if self.rate / 2 <= hz < math.inf:
                raise InputError(
                    f"a filter at {hz:g} Hz leaves no mark on a trace that is sampled at {self.rate:g} Hz; "
                    "give inf for such an edge of --prefilter, and leave such a notch out"
                )

    def response(self, frequency: np.ndarray) -> np.ndarray:
        """Return the complex factor by which the filters scale each frequency (Hz)."""
        # The bilinear transform maps the analogue frequencies onto those below half the sampling rate.
        s = 1j * self._warped(np.clip(np.abs(frequency), 1e-9, 0.4999 * self.rate))
        low, high = self._warped(self.band[0]), self._warped(min(self.band[1], self.rate / 2))
        prototype = (s**2 + low * high) / (s * (high - low))
        poles = 1j * np.exp(1j * np.pi * (np.arange(self.order) + 0.5) / self.order)
        factor = math.prod(1 / (1 - prototype / pole) for pole in poles)
        for hz in self.notches:
            centre = self._warped(hz)
            width = self._warped(hz / self.quality) * (1 + centre**2)
            factor = factor * (s**2 + centre**2) / (s**2 + width * s + centre**2)
        return np.where(frequency < 0, np.conj(factor), factor) if self.causal else np.abs(factor) ** 2

    def applied(self, traces: np.ndarray, dt: float) -> np.ndarray:
        """Pass traces of shape (..., samples), with a step of `dt` ms, through the filters."""
        return self._scaled(traces, dt, undo=False)

    def without_delay(self, traces: np.ndarray, dt: float) -> np.ndarray:
        """Undo the delays of causal filters, which differ between frequencies and so bend a ripple's own.

        The gain stays as it is, since raising what the filters took away would raise later noise with it.
        """
        return self._scaled(traces, dt, undo=True) if self.causal else traces

    @property
    def removes_sharp_waves(self) -> bool:
        return self.band[0] > _KEEPS_WAVES

    def _warped(self, frequency: np.ndarray | float) -> np.ndarray:
        return np.tan(np.pi * frequency / self.rate)

    def _scaled(self, traces: np.ndarray, dt: float, undo: bool) -> np.ndarray:
        length, pad = traces.shape[-1], round(settling((100, 300)) / dt)
        size = fft.next_fast_len(length + 2 * pad, real=True)
        padded = np.pad(traces, [(0, 0)] * (traces.ndim - 1) + [(pad, size - length - pad)], mode="edge")
        factor = self.response(fft.rfftfreq(size, dt / 1000))
        if undo:
            factor = np.append(1, np.exp(-1j * np.angle(factor[1:])))
        return fft.irfft(fft.rfft(padded) * factor, size)[..., pad : pad + length]


@dataclasses.dataclass(frozen=True)
class NoiseSpectrum:
    """The mean `power` at each `frequency` (Hz) of so many `stretches` of noise, each `length` ms long."""

    frequency: np.ndarray
    power: np.ndarray
    stretches: int
    length: float

    @classmethod
    def of(cls, rows: np.ndarray, dt: float, band: Band) -> "NoiseSpectrum":
        """Measure rows with NaN beyond their ends. A loud one counts little more than a usual one."""
        present = np.isfinite(rows)
        count = present.sum(1, keepdims=True)
        window = present * np.sin(np.pi * (present.cumsum(1) - 0.5) / count) ** 2
        rows = np.nan_to_num(rows)
        rows = rows - (window * rows).sum(1, keepdims=True) / window.sum(1, keepdims=True)
        frequency = fft.rfftfreq(size := 2 * rows.shape[1], dt / 1000)
        power = np.abs(fft.rfft(window * rows, size)) ** 2
        own = power[:, (frequency >= band[0]) & (frequency <= band[1])].mean(1, keepdims=True)
        return cls(
            frequency,
            (power / np.maximum(own, _LOUD * np.median(own) + 1e-300)).mean(0),
            len(rows),
            float(np.median(count)) * dt,
        )

    def level(self, low: float, high: float) -> float:
        """Return the median power from `low` to `high` Hz, or NaN if there is none."""
        power = self.power[slice(*np.searchsorted(self.frequency, [low, high]))]
        power = power[np.isfinite(power)].tolist()
        return statistics.median(power) if power else math.nan

    def before(self, declared: Prefilter) -> "NoiseSpectrum":
        """Return the spectrum as it was before the declared filters, with NaN where they left too little."""
        passed = np.abs(declared.response(self.frequency)) ** 2
        reach = 1 + 2 * math.ceil(1000 / self.length / self.frequency[1])  # the window blurs a steep flank
        known = ndimage.minimum_filter1d(passed, reach) > _PASSED
        return dataclasses.replace(self, power=self.power / np.where(known, passed, np.nan))

    def without_lines(self, hums: Sequence[float]) -> "NoiseSpectrum":
        """Return the spectrum with NaN around these frequencies (Hz), where hums were subtracted."""
        near = (np.abs(self.frequency[:, None] - np.array(hums)) < _NEAR_LINE).any(1)
        return dataclasses.replace(self, power=np.where(near, np.nan, self.power))

    def cut_below(self, band: Band) -> float | None:
        """Return roughly the frequency (Hz) below which a filter has cut the background off, if one has."""
        centres = self._centres(band[1])
        levels = np.array([self.level(hz / 2**0.25, hz * 2**0.25) for hz in centres])
        if not (levels[centres < math.sqrt(band[0] * band[1])] < self.level(*band) / _CUT).any():
            return None
        return float(centres[np.argmax(levels > np.nanmax(levels) / 2)])

    def cut_above(self, band: Band, rate: float) -> float | None:
        """The same for a cut above. One that lies far above the band, or prevents aliasing, does no harm."""
        top = min(1.5 * band[1], 0.38 * rate)
        for hz in self._centres(top / 2**0.5):
            near, far = (self.level(0.95 * each, 1.05 * each) for each in (hz, hz * 2**0.5))
            # The flank of a hump, such as a lasting gamma rhythm makes, is steep as well.
            usual = self.level(band[0] / 2, hz)
            if hz > band[0] and far < min(near, usual, self.level(*band)) / 2 ** (_STEEPEST / 2):
                return float(hz)
        return None

    def depths(self) -> np.ndarray:
        """Return each frequency's power over that on the quieter of its two sides.

        The valley between the humps of gamma and ripples is deep too, but far wider than that.
        """
        known, reach = np.isfinite(self.power), round(_BESIDE_NOTCH * 1000 / self.length / self.frequency[1])
        if not known.any() or self.length < _SHOWS_NOTCH:
            return np.full(len(known), np.nan)
        level = ndimage.median_filter(
            np.interp(self.frequency, self.frequency[known], self.power[known]), reach | 1
        )
        return self.power / (np.minimum(np.roll(level, reach), np.roll(level, -reach)) + 1e-300)

    def notches(self, band: Band) -> list[float]:
        """Return the frequencies (Hz) of the notches near the band."""
        depths = self.depths()
        chance = special.gammaincinv(self.stretches, _FALSE_ALARM) / self.stretches
        deep = (depths < min(_NOTCH_DEPTH, chance)) & (self.frequency > 0.8 * band[0])
        deep = ndimage.binary_closing(deep, iterations=2)  # noise may split a wide notch
        found = [float(self.frequency[a + np.nanargmin(depths[a:b])]) for a, b in runs(deep)]
        # Events at regular intervals make a comb of dips, whereas a notch stands alone.
        alone = [hz for hz in found if sum(abs(hz - other) < _ALONE for other in found) == 1]
        return [hz for hz in alone if hz < band[1]]

    def _centres(self, top: float) -> np.ndarray:
        """Frequencies an eighth of an octave apart, from the lowest that is resolved up to `top`."""
        steps = math.floor(8 * math.log2(top / max(_SLOWEST * 2**0.25, 2000 / self.length)))
        return top * 2 ** (np.arange(-steps, 1) / 8)


def filter_notes(
    spectrum: NoiseSpectrum, fine: NoiseSpectrum | None, declared: Prefilter, band: Band
) -> Iterator[str]:
    """Say where a recording and its declared filters do not fit together.

    `spectrum` is that of the background, and `fine` is one that can show notches, if there is any.
    """
    before = spectrum.before(declared)
    cuts = {"below": before.cut_below(band), "above": before.cut_above(band, declared.rate)}
    if cut := " and ".join(f"{side} about {hz:.0f} Hz" for side, hz in cuts.items() if hz):
        yield (
            f"The background is cut off {cut}, as by a filter that was not declared. A causal filter gives "
            "steady ripples a slope; declare it with --prefilter LOW:HIGH, and --prefilter-causal if it was."
        )
    if fine and (notches := fine.before(declared).notches(band)):
        yield (
            f"The background has a notch at {', '.join(f'{hz:.0f}' for hz in notches)} Hz. A notch filter "
            "bends the ripples that pass through it; declare it with --prefilter-notch HZ."
        )
    frequency = spectrum.frequency
    stopped = (np.abs(declared.response(frequency)) < 0.03) & (frequency > 2000 / spectrum.length)
    stopped &= (frequency > _SLOWEST) & (frequency < band[0])
    unseen = (
        ["the band"] if stopped.any() and np.median(spectrum.power[stopped]) > spectrum.level(*band) else []
    )
    for hz in declared.notches:
        resolved = fine and fine.stretches >= _ENOUGH and hz / declared.quality * fine.length > 2000
        if fine and resolved and np.interp(hz, fine.frequency, fine.depths()) > 2 * _NOTCH_DEPTH:
            unseen.append(f"the notch at {hz:g} Hz")
    if unseen:
        yield (
            f"The background shows no mark of {' or '.join(unseen)} that was declared. Correcting for a "
            "filter that never ran biases the slope; check --prefilter and --prefilter-notch."
        )
