"""A recording's events, and the rig through which a simulated field is seen as they were."""

import dataclasses
import hashlib
import math
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from scipy import fft

from jaxripple._errors import InputError
from jaxripple._numerics import PyTree, as_float
from jaxripple._pytree import Spec, Value, static, struct
from jaxripple.analysis.features import FEATURES, Lens
from jaxripple.protocols.scatter import scatter_spec, scattered
from jaxripple.recordings._analyze import analyze
from jaxripple.recordings._electrodes import Source, channels_again
from jaxripple.recordings._ripples import measured_band
from jaxripple.recordings.detection import (
    Detector,
    NoiseSpectrum,
    Prefilter,
    Recording,
    Selection,
    find,
    gain,
)
from jaxripple.recordings.result import Analysis
from jaxripple.simulation.fields import SAMPLES, STEP

_GAIN = Spec(1.0, "", "height of a typical ripple over that of a recorded one", above=0, bounds=(0.3, 1.6))
RIG = {
    "rig.gain": _GAIN,
    "scatter.rig.gain": dataclasses.replace(scatter_spec("rig.gain", _GAIN), bounds=(0.0, 0.8)),
    "rig.sharp_wave": Spec(1.0, "", "factor on the field's slow part", bounds=(-4.0, 6.0)),
    "rig.tilt": Spec(0.0, "", "power of the frequency by which the field is scaled", bounds=(-2.0, 4.0)),
}
"""The parameters of a rig, by path."""

_FEWEST_EVENTS, _FEWEST_QUIET = 45, 12
_LENGTH = 200.0  # ms of a row that is cut from a continuous trace, unless its ripples need more
_LONGEST = 1000.0  # ms
_LONGEST_MATRIX = 2500  # samples; in longer rows the ends are far from the ripple
_SLOW = 45.0  # Hz, at which the slow part of a field is down to a half
_NOT_READING = (
    *("seed", "events", "include", "exclude", "reference", "subtract_reference", "pad_ms"),
    *("background", "sharp_wave_channel", *vars(Detector())),
)


class Draws(NamedTuple):
    """What chance gives each event: its `background`, its `centre` (ms) in it, and its gain's `normal`."""

    background: np.ndarray
    centre: np.ndarray
    normal: np.ndarray


@struct
class Amplifier:
    """The part of a rig that JAX traces. Its rows are in units of a typical recorded ripple's height.

    Attributes:
        response: The complex factor of its filters and its polarity at each frequency of a field.
        before_cut: The same for the filters alone that ran before the rows were cut.
        after_cut: The matrix of the filter that ran on each row afterwards, if one did.
        lens: How its rows are measured.
    """

    response: PyTree
    before_cut: PyTree
    after_cut: PyTree
    lens: Lens = static()

    def rows(self, fields: jax.Array, values: dict[str, Value], draws: Draws) -> tuple[jax.Array, jax.Array]:
        """Filter, scale, cut and sample fields of shape (events, SAMPLES), and add the background.

        Returns:
            The rows, and the mean gain that turned the fields' unit into theirs.
        """
        frequency = as_float(np.fft.rfftfreq(SAMPLES, STEP))  # kHz
        slow = 1 / (1 + (1000 * frequency / _SLOW) ** 6)
        tilt = (frequency.clip(0.05, 0.4) / 0.15) ** values["rig.tilt"]
        spectra = jnp.fft.rfft(fields) * tilt[None] * (1 + (values["rig.sharp_wave"] - 1) * slow)[None]
        course = jax.vmap(dataclasses.replace(self.lens, dt=STEP).course)(
            jnp.fft.irfft(spectra * self.response[None])
        )
        # With heights counted in those of the field's own ripples, the gain need not follow the network.
        mean = values["rig.gain"] / jnp.sqrt(course.power.max(1)).mean()
        gains = scattered(mean, values["scatter.rig.gain"], jnp.asarray(draws.normal), _GAIN)
        time, start = (
            as_float(np.arange(draws.background.shape[1]) * self.lens.dt),
            course.centre - draws.centre,
        )
        shifted = spectra * jnp.exp(2j * jnp.pi * start[:, None] * frequency[None]) * (2 / SAMPLES)
        waves = (
            jnp.exp(2j * jnp.pi * frequency[:, None] * time[None]).at[0].set(0.5) * self.before_cut[:, None]
        )
        rows = jnp.matmul(shifted, waves, precision="highest").real
        # The transform repeats the field, which a long row would show.
        once = jnp.abs(start[:, None] + time[None] - SAMPLES * STEP / 2) < SAMPLES * STEP / 2
        rows = (
            rows * once
            if self.after_cut is None
            else jnp.matmul(rows * once, self.after_cut, precision="highest")
        )
        return gains[:, None] * rows + draws.background, mean


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class Rig:
    """The events of one recording, with all that made them look as they do.

    A simulated field that passes through the rig gets the recording's sampling rate, filters and background,
    and is cut and selected as its events were. Make one with `Rig.of`.

    Attributes:
        analysis: What `analyze` finds in the recording.
        events: The recorded events, shape (events, samples), in the recording's unit.
        background: Stretches without events, shape (stretches, samples).
        notes: What had to be assumed about the recording, in sentences.
    """

    analysis: Analysis
    events: np.ndarray
    background: np.ndarray
    notes: tuple[str, ...]
    _filters: Prefilter
    _detector: Detector
    _has_slow_waves: bool
    _given: bool

    @classmethod
    def of(cls, source: Source, detector: Detector | None = None, **options: PyTree) -> Self:
        """Find the events of one recording, and learn its rig.

        Args:
            source: A file, an array or a `Recording`, with a continuous trace or with pre-cut events.
            detector: As in `analyze`.
            **options: Those of `analyze`, such as `rate` (Hz), `events_in_rows`, `background` and
                `prefilter` (Hz).

        Returns:
            The rig.
        """
        analysis = analyze(source, detector, **options)
        if analysis.overview is None or analysis.signal != "field":
            raise InputError(
                "a distribution is fitted to the field potential of one recording, and not to rates, cycles "
                "or several files; give such a trace, or fit the means"
            )
        _require_enough(analysis.events if math.isfinite(analysis.ripple_frequency_hz) else 0)
        settings = {name: options[name] for name in vars(Detector()) if name in options}
        detector = dataclasses.replace(detector or Detector(), **settings)
        reading = {name: value for name, value in options.items() if name not in _NOT_READING}
        if analysis.channels:
            reading["channel"] = analysis.channels[0]["index"]
        reference = options.get("reference") if options.get("subtract_reference") else None
        channel, quiet = channels_again(source, reading, reference, options.get("background"))
        events, background = _cut(channel, quiet, analysis)
        whole, notes = np.isfinite(events).all(1), []
        if not whole.all():
            notes.append(f"{(~whole).sum()} events have missing samples nearby, and are left out.")
        _require_enough(len(events := events[whole]))
        background = background[np.isfinite(background).all(1) & (np.ptp(background, axis=1) > 0)]
        if len(background) < _FEWEST_QUIET:
            if quiet is not None:
                raise InputError(
                    f"the background has {len(background)} whole stretches as long as an event; "
                    f"give --background at least {_FEWEST_QUIET}"
                )
            background = _made_up(events, channel.rate, detector, analysis.noise_level)
            notes.append(
                "There is no background, so the simulated events lie in Gaussian noise, which may give them "
                "away; for pre-cut events, give --background."
            )
        if options.get("sharp_wave_channel") is not None:
            notes.append("The distribution is that of the ripples' own channel, with the sharp waves in it.")
        filters = detector._filters(channel.rate)
        if found := _band_pass_of(background, filters, detector):
            filters = found
            notes.append(
                f"The background looks as if a filter of order {found.order} had passed "
                f"{found.band[0]:.0f} to {found.band[1]:.0f} Hz, so the simulated events pass that too; "
                + (
                    "the declared one would leave another spectrum."
                    if detector.prefilter
                    else "if you know the filter, declare it with --prefilter."
                )
            )
        return cls(
            analysis=analysis,
            events=events,
            background=background,
            notes=tuple(notes),
            _filters=filters,
            _detector=detector,
            _has_slow_waves=filters.band[0] < _SLOW / 2,
            _given=options.get("events") is not None,
        )

    def __repr__(self) -> str:
        return (
            f"Rig({len(self.events)} events of {self.events.shape[1]} samples at {self._filters.rate:g} Hz)"
        )

    @property
    def _free(self) -> list[str]:
        """The parameters that the recording leaves open. A tilt makes up for an inferred filter's error."""
        inferred = self._filters != self._detector._filters(self._filters.rate)
        return [
            name
            for name in RIG
            if {"rig.sharp_wave": self._has_slow_waves, "rig.tilt": inferred}.get(name, True)
        ]

    @property
    def _height(self) -> float:
        """That of a typical ripple, in the recording's unit."""
        return float(np.mean(self.analysis.event_table["amplitude"]))

    @property
    def _amplifier(self) -> Amplifier:
        frequency, rate = np.fft.rfftfreq(SAMPLES, STEP / 1000), self._filters.rate
        after_cut = _filter_of_rows(self.background, self._filters)
        earlier = (
            self._filters if after_cut is None else dataclasses.replace(self._filters, band=Prefilter.band)
        )
        waves = self._has_slow_waves * (1 + bool(self.analysis.sharp_wave_events))
        lens = Lens(
            dt=1000 / rate,
            band=measured_band(self._detector),
            duration=5.0 * round(np.nan_to_num(self.analysis.ripple_duration_ms, nan=50) / 5 + 0.5),
            count=len(FEATURES) - 2 + waves,
        )
        polarity = -1 if self.analysis.sharp_wave_polarity < 0 else 1
        response, before_cut = (
            (polarity * filters.response(frequency) * (frequency < rate / 2)).astype(np.complex64)
            for filters in (self._filters, earlier)
        )
        return Amplifier(response=response, before_cut=before_cut, after_cut=after_cut, lens=lens)

    @property
    def _digest(self) -> str:
        parts = self.events.tobytes(), self.background.tobytes(), repr(self._detector).encode()
        return hashlib.sha256(b"".join(parts)).hexdigest()

    def _as_stored(self, rows: np.ndarray) -> np.ndarray:
        """Give rows the recording's unit and offset, and round them as coarsely as it was rounded."""
        rows = np.asarray(rows, float) * self._height + np.median(self.events)
        if np.array_equal(self.events, self.events.round()):
            return rows.round()
        with np.errstate(over="ignore"):
            is_half = np.array_equal(self.events, self.events.astype(np.float16))
        return rows.astype(np.float16).astype(float) if is_half else rows

    def _detected(self, rows: np.ndarray) -> np.ndarray:
        """Tell in which rows, given in typical ripples' heights, the recording's detector finds an event."""
        # Events that the user gave had no threshold to pass, but all the other tests.
        threshold = self._detector.edge if self._given else self._detector.threshold
        events, detector, background = self._for_detection(self._as_stored(rows))
        detector = dataclasses.replace(detector, threshold=threshold)
        return np.isin(np.arange(len(rows)), find(events, detector, Selection(), background).table["event"])

    def _measured(self, rows: np.ndarray) -> Analysis:
        """Analyse other rows as the recording's own."""
        events, detector, background = self._for_detection(rows)
        return analyze(events, detector, background=background)

    def _for_detection(self, rows: np.ndarray) -> tuple[Recording, Detector, Recording]:
        """Return rows in the recording's unit as a recording, with their detector and their background."""
        events, background = (
            Recording(samples=each, rate=self._filters.rate) for each in (rows, self.background)
        )
        return events, dataclasses.replace(self._detector, mains="auto"), background


def _require_enough(events: int) -> None:
    if events < _FEWEST_EVENTS:
        raise InputError(
            f"the recording has {events} whole ripples, and a distribution needs at least {_FEWEST_EVENTS}; "
            "give a longer recording, or fit the means"
        )


def _cut(channel: Recording, quiet: Recording | None, analysis: Analysis) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows of the events and those of the background, with NaN where samples are missing."""
    table = analysis.event_table
    if len(channel.samples.shape) == 2:
        events = np.asarray(channel.samples[:], float)[table["event"].astype(int)]
        if (length := events.shape[1]) * 1000 / channel.rate > _LONGEST:
            raise InputError(f"the rows are over {_LONGEST:g} ms long; cut them closer around their ripples")
        rows = np.atleast_2d(np.asarray(quiet.samples[:], float)) if quiet else np.empty((0, length))
        return events, rows[:, : rows.shape[1] // length * length].reshape(-1, length)

    seconds = max(_LENGTH, 4 * np.nan_to_num(analysis.ripple_duration_ms)) / 1000
    length, (firsts, onsets) = round(seconds * channel.rate), np.transpose(channel.stretches)
    lasts = np.append(firsts[1:], channel.samples.shape[0])

    def around(times: np.ndarray) -> np.ndarray:
        rows = np.full((len(times), length), np.nan)
        for row, time in zip(rows, times, strict=True):
            part = max(0, np.searchsorted(onsets, time, "right") - 1)
            start = round(firsts[part] + (time - onsets[part]) * channel.rate - length / 2)
            if firsts[part] <= start <= lasts[part] - length:
                row[:] = channel.samples[start : start + length]
        return rows

    # The background is taken beside the events, where the brain's state and the noise are theirs.
    assert analysis.overview
    loud = np.sort(np.concatenate([table["peak_s"], next(iter(analysis.overview.rejected.values()))]))
    beside = np.unique(np.round(table["peak_s"][:, None] / seconds + [-2.5, -1.5, 1.5, 2.5])) * seconds
    clear = np.searchsorted(loud, beside - 0.9 * seconds) == np.searchsorted(loud, beside + 0.9 * seconds)
    return around(table["peak_s"]), around(beside[clear])


def _made_up(events: np.ndarray, rate: float, detector: Detector, level: float) -> np.ndarray:
    """Return Gaussian noise with the spectrum of the rows' ends, or of all of them if they are short."""
    length, dt = events.shape[1], 1000 / rate
    ends = np.vstack([events[:, : length // 3], events[:, -(length // 3) :]]) if length * dt > 120 else events
    spectrum, frequency = NoiseSpectrum.of(ends, dt, detector.band), fft.rfftfreq(2 * length, dt / 1000)
    amplitude = np.sqrt(np.interp(frequency, spectrum.frequency, spectrum.power))
    amplitude *= level / np.sqrt(np.mean((amplitude * gain(frequency, dt, detector.band)) ** 2))
    white = np.random.default_rng(0).normal(size=(1000, 2 * length))
    return fft.irfft(fft.rfft(white) * amplitude)[:, :length]


def _filter_of_rows(background: np.ndarray, filters: Prefilter) -> np.ndarray | None:
    """Return the matrix of a two-way band-pass, if the rows passed it one by one, after they were cut.

    Such a filter mirrors a row at its ends, which pins the result near 0 there.
    """
    level, (low, high) = np.median(np.abs(background), axis=0), filters.band
    if (
        filters.causal
        or not low
        or len(level) > _LONGEST_MATRIX
        or level[[0, -1]].max() > np.median(level) / 2
    ):
        return None
    from scipy import signal  # it is slow to import

    edges, kind = (low, "highpass") if high == math.inf else ((low, high), "bandpass")
    sections = signal.butter(filters.order, edges, kind, fs=filters.rate, output="sos")
    padding = min(3 * (2 * len(sections) + 1), len(level) - 1)  # SciPy's own, if the row is long enough
    return signal.sosfiltfilt(sections, np.eye(len(level)), padlen=padding).astype(np.float32)


def _band_pass_of(background: np.ndarray, declared: Prefilter, detector: Detector) -> Prefilter | None:
    """Find the band-pass that best turns a power law into the background's spectrum.

    The result is None if the spectrum is not cut off, or if the declared filter explains it.
    """
    from scipy.optimize import least_squares

    rate, length = declared.rate, background.shape[1]
    spectrum = NoiseSpectrum.of(background, 1000 / rate, detector.band)
    below, above = spectrum.cut_below(detector.band), spectrum.cut_above(detector.band, rate)
    if not (below or above):
        return None
    # The rows' window blurs their spectrum, so it must blur the filter's too.
    size, window = 8 * length, np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 2
    fine, blur = fft.rfftfreq(size, 1 / rate), fft.irfft(np.abs(fft.rfft(window, size)) ** 2)
    used = (spectrum.frequency > 1.5 * rate / length) & (spectrum.frequency < 3 * detector.band[1])

    def filters(guess: np.ndarray, order: int) -> Prefilter:
        low, high = np.exp(guess[:2])
        band = low if below else 0.0, min(high, 0.49 * rate) if above else math.inf
        return dataclasses.replace(declared, band=band, order=order)

    def misses(guess: np.ndarray, order: int) -> np.ndarray:
        power = (
            np.abs((filters(guess, order) if order else declared).response(fine)) ** 2
            * (fine / 150 + 0.03) ** guess[2]
        )
        seen = np.abs(fft.rfft(fft.irfft(power) * blur / blur[0]))[::4]
        return np.log(np.exp(guess[3]) * (seen + np.exp(guess[4])) / spectrum.power)[used]

    start = np.array([math.log(below or 1), math.log(above or rate), -1.0, -1.0, -12.0])
    # The background of a brain falls with frequency, but by no more than its fourth power.
    limits = [-np.inf, -np.inf, -4.0, -np.inf, -40.0], [np.inf, np.inf, 0.5, np.inf, 0.0]
    # Far down a filter's flanks rounding swamps the tiny differences that SciPy takes by default.
    options = {"bounds": limits, "max_nfev": 40, "diff_step": 1e-3}
    fits = {order: least_squares(misses, start, args=(order,), **options) for order in range(9)}
    order = min(range(1, 9), key=lambda order: fits[order].cost)
    if fits[0].cost < 2 * fits[order].cost + 0.1 * used.sum():
        return None
    return filters(fits[order].x, order)
