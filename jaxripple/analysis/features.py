"""The numbers that describe one event, by which simulated and recorded events are compared.

They are moments of the event's power and frequency. Unlike the chirp of `ripple` they are not corrected for
noise or filters, which need not be done where both sides have passed the same rig. In return they take a few
microseconds, exist for any row, and have a derivative everywhere.
"""

import dataclasses
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxripple._numerics import as_float

FEATURES = {
    "amplitude": "log of the envelope's height",
    "frequency": "Hz",
    "slope": "Hz/ms",
    "duration": "ms",
    "bend": "Hz/ms²",
    "wobble": "Hz, of the frequency about its course",
    "skew": "of the envelope",
    "flatness": "log of the envelope's kurtosis",
    "power_before": "log, over the peak's",
    "power_after": "log, over the peak's",
    "power_below": "log, at 0.55 of its frequency",
    "power_above": "log, at 1.45 times its frequency",
    "harmonic": "log of its power over the ripple's",
    "sharp_wave_height": "over the ripple's",
    "sharp_wave_width": "ms",
}
"""Each feature with its unit. The last two exist only where a recording has slow waves and sharp waves."""

_SMOOTHING = 0.4  # SD in cycles of the band's middle; the beats of a ripple with its harmonic do not pass
_BESIDE = np.array([(0.55, 0.07), (1.45, 0.07), (2.0, 0.2)])  # bands and their SDs, over the frequency
_FAINTEST = 1e-6  # of the peak's power; less than that is what the ends of a row leak
_WAVE_SDS = np.geomspace(3.0, 48.0, 9)  # ms
_HALF_HEIGHT = math.sqrt(8 * math.log(2))
_TINY = 1e-8


class Course(NamedTuple):
    """An event over time: its `power`, its `frequency` (Hz), and the `lag` (ms) from its `centre`."""

    power: jax.Array
    frequency: jax.Array
    lag: jax.Array
    centre: jax.Array


@dataclasses.dataclass(frozen=True, kw_only=True)
class Lens:
    """How the rows of one recording are looked at. Its methods take one row, with a ripple of about 1.

    Attributes:
        dt: The time between samples (ms).
        band: The frequencies (Hz) that count as a ripple.
        duration: That of a typical ripple (ms), which sets how far from an event's peak the moments reach.
        count: How many of the `FEATURES` there are.
    """

    dt: float
    band: tuple[float, float]
    duration: float
    count: int

    def course(self, row: jax.Array) -> Course:
        """Follow the power and the frequency within the band."""
        spectrum, frequency, time, smooth = self._prepared(row)
        low, high = self.band
        ripple = spectrum * as_float(1 / (1 + (low / (frequency + 1)) ** 8) / (1 + (frequency / high) ** 8))
        wave, turning = jnp.fft.ifft(jnp.stack([ripple, ripple * as_float(frequency)]))[:, : len(time)]
        products = jnp.stack([(wave * wave.conj()).real, (turning * wave.conj()).real])
        power, weighted = jnp.matmul(products, smooth, precision="highest")
        power = power + _TINY
        near = jax.nn.softmax(6 * jnp.log(power))
        weight = self._weight(power, time - near @ time)
        return Course(power, weighted / power, time - weight @ time, weight @ time)

    def features(self, row: jax.Array) -> jax.Array:
        """Return the first `count` of the `FEATURES`."""
        power, frequency, lag, _ = self.course(row)
        weight, peak = self._weight(power, lag), power.max()
        lag = lag - weight @ lag
        sd = jnp.sqrt(weight @ lag**2 + _TINY)
        x = lag / sd
        skew, kurtosis, mean = weight @ x**3, weight @ x**4, weight @ frequency
        # The line and this parabola are orthogonal under the weights, so each is fitted by itself.
        parabola = x**2 - skew * x - 1
        slope, bend = (
            weight @ (frequency * x),
            weight @ (frequency * parabola) / (weight @ parabola**2 + 1e-3),
        )
        rest = frequency - mean - slope * x - bend * parabola
        flanks = [jax.nn.softmax(-8 * (lag / self.duration - side) ** 2) @ power for side in (-1, 1)]

        spectrum, frequencies, time, _ = self._prepared(row)
        multiple, sd_of_band = as_float(_BESIDE).T[:, :, None]
        bands = jnp.exp(-0.5 * ((as_float(frequencies)[None] / mean - multiple) / sd_of_band) ** 2)
        beside = jnp.fft.ifft(spectrum[None] * bands)[:, : len(time)]
        found = [
            jnp.log(peak) / 2,
            mean,
            slope / sd,
            2 * _HALF_HEIGHT * sd,  # the weight is the envelope's fourth power, which is half as wide
            bend / sd**2,
            jnp.sqrt(weight @ rest**2 + _TINY),
            skew,
            jnp.log(kurtosis + _TINY),
            *(jnp.log(flank / peak) for flank in flanks),
            *jnp.log((beside * beside.conj()).real @ weight / peak + _FAINTEST),
        ]
        if self.count > len(found):
            height, width = self._sharp_wave(jnp.fft.ifft(spectrum)[: len(time)].real, lag)
            found += [height / jnp.sqrt(peak), width]
        return jnp.stack(found[: self.count])

    def _weight(self, power: jax.Array, lag: jax.Array) -> jax.Array:
        return jax.nn.softmax(2 * jnp.log(power) - 0.5 * (lag / self.duration) ** 2)

    def _sharp_wave(self, trace: jax.Array, lag: jax.Array) -> tuple[jax.Array, jax.Array]:
        """Return the height and the width (ms) of the bells around the ripple's centre that fit best."""
        bells = jnp.exp(-0.5 * (lag[None] / as_float(_WAVE_SDS)[:, None]) ** 2)
        bells = bells - bells.mean(1, keepdims=True)
        overlap, norm = bells @ trace, (bells**2).sum(1) + _TINY
        best = jax.nn.softmax(8 * jnp.log(overlap**2 / norm + _TINY))
        return best @ (overlap / norm), _HALF_HEIGHT * jnp.exp(best @ as_float(np.log(_WAVE_SDS)))

    def _prepared(self, row: jax.Array) -> tuple[jax.Array, np.ndarray, jax.Array, jax.Array]:
        """Return the analytic spectrum on a coarse grid, its frequencies (Hz), times (ms) and smoothing."""
        size = 2 ** math.ceil(math.log2(len(row) + 30 / self.dt))
        frequency = np.fft.rfftfreq(size, self.dt / 1000)[:-1]
        # A complex wave needs only one sample for each cycle of the highest frequency, that of a harmonic.
        frequency = frequency[: 2 ** math.ceil(math.log2((frequency < 1.4 * self.band[1]).sum()))]
        line = row[0] + (row[-1] - row[0]) * as_float(np.linspace(0, 1, len(row)))
        spectrum = jnp.fft.rfft(row - line, size)[: len(frequency)] * (2 * len(frequency) / size)
        time = np.arange(0, len(row) * self.dt, size * self.dt / len(frequency))
        smooth = np.exp(
            -0.5 * ((time[:, None] - time) * math.sqrt(math.prod(self.band)) / 1000 / _SMOOTHING) ** 2
        )
        return spectrum, frequency, as_float(time), as_float(smooth / smooth.sum(0))
