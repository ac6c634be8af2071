"""Field potentials whose ripples are known."""

import numpy as np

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
        near = np.arange(round((centre - 0.12) * rate), round((centre + 0.12) * rate))
        t = 1000 * (near / rate - centre)
        phase = 2 * np.pi * ((frequency * t + slope * t**2 / 2) / 1000 + random.uniform())
        trace[near] += np.exp(-0.5 * (t / width) ** 2) * np.cos(phase)
        trace[near] -= 5 * np.exp(-0.5 * ((t + 5) / np.where(t < -5, 10, 20)) ** 2)
    return trace, centres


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
