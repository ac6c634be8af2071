"""Field potentials whose ripples are known."""

import dataclasses

import numpy as np
from scipy import signal

SPACING = 0.5  # s between events


def background(seconds: float, rate: float, noise: float, random: np.random.Generator) -> np.ndarray:
    """Theta of amplitude 3, and 1/f noise whose SD between 100 and 300 Hz is `noise`."""
    count = round(seconds * rate)
    frequency = np.fft.rfftfreq(count, 1 / rate)
    amplitude = noise * np.sqrt(rate / (2 * np.log(3) * np.maximum(frequency, 1)))
    pink = np.fft.irfft(np.fft.rfft(random.normal(size=count)) * amplitude, count)
    return pink + 3 * np.sin(2 * np.pi * 7.3 * np.arange(count) / rate)


def ripples(
    events: int,
    rate: float,
    *,
    seed: int = 0,
    frequency: float = 180.0,
    slope: float = -1.0,
    width: float = 12.0,
    noise: float = 0.1,
) -> tuple[np.ndarray, np.ndarray]:
    """A trace and the centres (s) of its events.

    Each is a linear chirp (Hz at its centre, Hz/ms) of amplitude 1 under a Gaussian of SD `width` ms. It
    rides on a sharp wave of amplitude 5, which rises within 10 ms and falls within 20.
    """
    random = np.random.default_rng(seed)
    trace = background((events + 1) * SPACING, rate, noise, random)
    centres = SPACING * (1 + np.arange(events) + random.uniform(-0.1, 0.1, events))
    for centre in centres:
        _add_ripple(trace, rate, centre, random, frequency, slope, width)
    return trace, centres


def _add_ripple(
    trace: np.ndarray,
    rate: float,
    centre: float,
    random: np.random.Generator,
    frequency: float = 180.0,
    slope: float = -1.0,
    width: float = 12.0,
) -> None:
    near = np.arange(round((centre - 0.12) * rate), round((centre + 0.12) * rate))
    t = 1000 * (near / rate - centre)
    phase = 2 * np.pi * ((frequency * t + slope * t**2 / 2) / 1000 + random.uniform())
    trace[near] += np.exp(-0.5 * (t / width) ** 2) * np.cos(phase)
    trace[near] -= 5 * np.exp(-0.5 * ((t + 5) / np.where(t < -5, 10, 20)) ** 2)


def spikes(events: int, rate: float, *, seed: int = 0, noise: float = 0.1) -> np.ndarray:
    """No ripples, but spikes of one or two phases and steps, 0.2 to 5 ms wide and 1 to 100 high."""
    random = np.random.default_rng(seed)
    trace = background((events + 1) * SPACING, rate, noise, random)
    for event in range(events):
        near = round((event + 1) * SPACING * rate) + np.arange(round(-0.2 * rate), round(0.2 * rate))
        t = 1000 * (near / rate - (event + 1) * SPACING)
        x = t / (0.2 * 25 ** random.uniform())
        shapes = (
            np.exp(-(x**2) / 2),
            x * np.exp((1 - x**2) / 2),
            (1 + np.tanh(x)) / 2 * np.exp(-np.abs(t) / 20),
        )
        trace[near] += 100 ** random.uniform() * random.choice([-1, 1]) * shapes[event % 3]
    return trace


def band_noise(count: int, rate: float, low: float, high: float, random: np.random.Generator) -> np.ndarray:
    """Noise of SD 1 whose spectrum is flat from `low` to `high` Hz."""
    frequency = np.fft.rfftfreq(count, 1 / rate)
    noise = np.fft.irfft(
        np.fft.rfft(random.normal(size=count)) * ((frequency >= low) & (frequency <= high)), count
    )
    return noise / noise.std()


class Session:
    """A minute with 50 ripples of amplitude 100 on noise of 10, and what can go wrong in it.

    Each method returns the spoilt trace, and the centres (s) of the ripples that are not under the artefact.
    """

    def __init__(self, rate: float = 1250, *, seed: int = 0, noise: float = 10.0, **chirp: float) -> None:
        self.rate, self.random = rate, np.random.default_rng([seed, 1])
        self.noise = 100 * background(60, rate, noise / 100, self.random)
        self.time = np.arange(len(self.noise)) / rate
        self.centres = 1.2 * (0.5 + np.arange(50) + self.random.uniform(-0.2, 0.2, 50))
        self.events = np.zeros(len(self.time))
        for centre in self.centres:
            _add_ripple(self.events, rate, centre, self.random, **chirp)
        self.events *= 100
        self.trace = self.noise + self.events

    def clean(self) -> tuple[np.ndarray, np.ndarray]:
        return self.trace, self.centres

    def noisier(
        self, factor: float = 2.2, start: float = 40, stop: float = 60
    ) -> tuple[np.ndarray, np.ndarray]:
        """The noise steps up by a factor from `start` to `stop` s."""
        during = (self.time >= start) & (self.time < stop)
        return self.events + self.noise * np.where(during, factor, 1), self.centres

    def rising_noise(self, factor: float = 2.0) -> tuple[np.ndarray, np.ndarray]:
        """The noise grows steadily from half its level to `factor` times it."""
        return self.events + self.noise * np.linspace(0.5, factor, len(self.time)), self.centres

    def unplugged(self, start: float = 36, stop: float = 60, bits: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """From `start` to `stop` s there is only noise of so many bits around zero."""
        left = self.random.integers(-bits, bits + 1, len(self.time))
        trace = np.where((self.time >= start) & (self.time < stop), left, self.trace.round())
        return trace, self.centres[(self.centres < start - 0.05) | (self.centres > stop + 0.05)]

    def chewing(
        self,
        amplitude: float = 120,
        rhythm: float = 5,
        width: float = 20,
        band: tuple[float, float] = (60, 600),
    ) -> tuple[np.ndarray, np.ndarray]:
        """From 20 to 30 s, bursts at `rhythm` Hz, of SD `width` ms, of noise of SD `amplitude`."""
        bursts = np.arange(20, 30, 1 / rhythm)
        envelope = sum(np.exp(-0.5 * (1000 * (self.time - burst) / width) ** 2) for burst in bursts)
        noise = band_noise(len(self.time), self.rate, *band, self.random)
        clear = np.abs(self.centres[:, None] - bursts).min(1) > (3 * width + 25) / 1000
        return self.trace + amplitude * envelope * noise, self.centres[clear]

    def hum(
        self, *lines: tuple[float, float], drift: float = 0.0, start: float = 0.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """From `start` s on, sinusoids (Hz, amplitude) whose frequency wanders by the fraction `drift`."""
        clock = np.cumsum(1 + drift * np.sin(2 * np.pi * self.time / 23)) / self.rate
        waves = (size * np.sin(2 * np.pi * (hz * clock + self.random.uniform())) for hz, size in lines)
        return self.trace + sum(waves) * (self.time >= start), self.centres

    def clipped(self, limit: float = 700) -> tuple[np.ndarray, np.ndarray]:
        """The amplifier's range ends at `limit`."""
        over = self.time[np.abs(self.trace) > limit]
        return np.clip(self.trace, -limit, limit), self.centres[
            np.abs(self.centres[:, None] - over).min(1) > 0.025
        ]


@dataclasses.dataclass(frozen=True)
class Rig:
    """Chirps with all that a brain and an amplifier add to them. Sizes are in units of a ripple's amplitude.

    Attributes:
        frequency, slope, width: Of the chirps (Hz, Hz/ms, and the envelope's SD in ms).
        waning: By how much their amplitude swings every 35 ms. They are then flat for `4 * width`.
        gamma: The amplitude, and the lowest and highest frequency (Hz), of a burst of SD 25 ms under each.
        wave: The height of the sharp wave, and the SDs (ms) of its rise and fall.
        band, order, notch, causal: The filters, which SciPy applies.
    """

    frequency: float = 180.0
    slope: float = -1.0
    width: float = 12.0
    waning: float = 0.0
    noise: float = 0.1
    theta: float = 0.0
    gamma: tuple[float, float, float] = (0.0, 80.0, 100.0)
    wave: tuple[float, float, float] = (0.0, 10.0, 15.0)
    band: tuple[float, float] | None = None
    order: int = 4
    notch: float | None = None
    causal: bool = False
    rate: float = 1250.0
    events: int = 50
    spacing: float = 1.2  # s

    def trace(self, seed: int = 0) -> np.ndarray:
        random, rate = np.random.default_rng([seed, 2]), self.rate
        trace = background(self.events * self.spacing, rate, self.noise, random)
        trace += (self.theta - 3) * np.sin(2 * np.pi * 7.3 * np.arange(len(trace)) / rate)
        for centre in self.spacing * (0.5 + np.arange(self.events) + random.uniform(-0.1, 0.1, self.events)):
            near = np.arange(round((centre - 0.15) * rate), round((centre + 0.15) * rate))
            t, phases = 1000 * (near / rate - centre), random.uniform(0, 2 * np.pi, 3)
            envelope = np.exp(-0.5 * (t / self.width) ** 2)
            if self.waning:
                swing = 1 + self.waning * np.cos(2 * np.pi * t / 35 + phases[2])
                envelope = swing * 0.5 ** ((t / (2 * self.width)) ** 8)
            trace[near] += envelope * np.cos(
                2e-3 * np.pi * t * (self.frequency + self.slope * t / 2) + phases[0]
            )
            gamma = np.cos(2e-3 * np.pi * random.uniform(*self.gamma[1:]) * t + phases[1])
            trace[near] += self.gamma[0] * np.exp(-0.5 * (t / 25) ** 2) * gamma
            trace[near] += self.wave[0] * np.exp(-0.5 * (t / np.where(t < 0, *self.wave[1:])) ** 2)
        sections = (
            [signal.butter(self.order, self.band, "bandpass", fs=rate, output="sos")] if self.band else []
        )
        sections += [signal.tf2sos(*signal.iirnotch(self.notch, 30, fs=rate))] if self.notch else []
        for section in sections:
            trace = (signal.sosfilt if self.causal else signal.sosfiltfilt)(section, trace)
        return trace

    @property
    def declared(self) -> dict[str, object]:
        """The arguments of `analyze` that describe the filters."""
        band = {"prefilter": self.band, "prefilter_order": self.order} if self.band else {}
        filters = band | ({"prefilter_notch": self.notch} if self.notch else {})
        return filters | ({"prefilter_causal": self.causal} if filters else {})


def drawn_study(
    random: np.random.Generator, effect: float, paired: bool
) -> list[dict[str, list[np.ndarray]]]:
    """The frequencies (Hz) of the events of each recording, by subject, for a control and for a drug.

    A group has 3 to 10 subjects, who differ by an SD of 10 Hz, and by 3 Hz more in each condition.
    A subject has 1 to 3 recordings in a condition. These differ by 2 Hz, and hold 5 to 500 events that differ
    by 12 Hz.
    """
    conditions, subjects = [], {}
    for name, change in (("control", 0.0), ("drug", effect)):
        if not (paired and subjects):
            subjects = {f"{name} {index}": random.normal(180, 10) for index in range(random.integers(3, 11))}
        levels = {subject: random.normal(level + change, 3) for subject, level in subjects.items()}
        conditions.append(
            {
                subject: [
                    random.normal(random.normal(level, 2), 12, round(5 * 100 ** random.uniform()))
                    for _ in range(random.integers(1, 4))
                ]
                for subject, level in levels.items()
            }
        )
    return conditions


def matches(peaks: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """Whether each found peak lies within 25 ms of each true centre (s), shape (peaks, centres)."""
    return np.abs(peaks[:, None] - centres) < 0.025


def as_recorded(
    fields: np.ndarray, dt: float, noise: float = 0.05, seed: int = 0
) -> tuple[np.ndarray, float]:
    """Simulated fields of shape (trials, steps) as one trace with its sampling rate (Hz).

    The trials follow each other without their first 50 ms, in which a network settles. Every fourth sample
    is kept. The noise's SD in the band is the fraction `noise` of the ripples' amplitude.
    """
    rate, fields = 1000 / (4 * dt), fields[:, round(50 / dt) :]
    joined = signal.resample_poly(fields.ravel(), 1, 4, padtype="edge")
    passed = signal.sosfiltfilt(signal.butter(4, (100, 300), "bandpass", fs=1000 / dt, output="sos"), fields)
    amplitude = np.abs(passed).max(1).mean()
    return joined + amplitude * background(len(joined) / rate, rate, noise, np.random.default_rng(seed)), rate
