"""Drives that are given by a formula."""

import math
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxripple._numerics import is_traced
from jaxripple._pytree import Value, parameter
from jaxripple.drives._base import PreciseDrive
from jaxripple.drives.timing import BASELINE, Window


class Constant(PreciseDrive):
    """A drive that stays at the same level at all times. The level is in the model's unit."""

    ongoing: ClassVar[bool] = True
    level: Value = parameter(0.0, "", "level of the drive")

    @property
    def levels(self) -> tuple[Value, Value]:
        return self.level, self.level

    def _at(self, whole: jax.Array, rest: jax.Array) -> jax.Array:
        return self.level + jnp.zeros_like(whole)


class _Excursion(PreciseDrive):
    """A drive that leaves its `baseline` for a `peak`."""

    @property
    def levels(self) -> tuple[Value, Value]:
        return vars(self)["baseline"], vars(self)["peak"]


class Step(_Excursion):
    """A drive that jumps from `baseline` to `peak` at `onset`, and back after `width` ms.

    If `width` is None, it stays at the peak for good. Both levels are in the model's unit.
    """

    baseline: Value = parameter(0.0, "", "level outside the step")
    peak: Value = parameter(1.0, "", "level during the step")
    onset: Value = parameter(200.0, "ms", "start of the step")
    width: Value = parameter(None, "ms", "length of the step", at_least=0)

    @property
    def window(self) -> Window:
        return self.onset, math.inf if self.width is None else self.onset + self.width

    def _at(self, whole: jax.Array, rest: jax.Array) -> jax.Array:
        elapsed = (whole - self.onset) + rest
        on = (elapsed >= 0) & (elapsed < (jnp.inf if self.width is None else self.width))
        return jnp.where(on, self.peak, self.baseline)


class DoubleRamp(_Excursion):
    """A sharp wave as a linear rise, a plateau and a linear fall (Schieferstein 2023, Eq. 4.22).

    The fall mirrors the rise unless `fall_slope` is given. Both slopes are positive numbers. The levels are
    in the model's unit, and the slopes in that unit per ms.

    Example:
        >>> from jaxripple import drives
        >>> ramp = drives.DoubleRamp(baseline=1.0, peak=9.0, slope=0.4, plateau=20.0)
        >>> ramp.corners
        (200.0, 220.0, 240.0, 260.0)
    """

    baseline: Value = parameter(0.0, "", "level before and after the ramp")
    peak: Value = parameter(1.0, "", "level on the plateau")
    slope: Value = parameter(0.1, "per ms", "steepness of the rise", above=0)
    plateau: Value = parameter(20.0, "ms", "time at the peak", at_least=0)
    onset: Value = parameter(200.0, "ms", "start of the rise")
    fall_slope: Value = parameter(None, "per ms", "steepness of the fall", above=0)

    @property
    def corners(self) -> tuple[Value, Value, Value, Value]:
        """The four times (ms) at which the rise starts and ends, and at which the fall starts and ends."""
        rise, fall = self._rise_and_fall
        top = self.onset + rise
        return self.onset, top, top + self.plateau, top + self.plateau + fall

    @property
    def window(self) -> Window:
        """The start of the rise and the end of the fall (ms)."""
        return self.onset, self.corners[-1]

    @property
    def _rise_and_fall(self) -> tuple[Value, Value]:
        height = abs(self.peak - self.baseline)
        return height / self.slope, height / (self.slope if self.fall_slope is None else self.fall_slope)

    def _at(self, whole: jax.Array, rest: jax.Array) -> jax.Array:
        elapsed = (whole - self.onset) + rest
        rise, fall = self._rise_and_fall
        fall_slope = self.slope if self.fall_slope is None else self.fall_slope
        lift = jnp.minimum(self.slope * elapsed, fall_slope * (rise + self.plateau + fall - elapsed))
        height = self.peak - self.baseline
        return self.baseline + jnp.sign(height) * jnp.clip(lift, 0.0, abs(height))


class Gaussian(_Excursion):
    """A bell-shaped drive that rises from `baseline` to `peak` and falls back, in the model's unit.

    With a `skew`, it rises with an SD of `width * (1 - skew)` and falls with one of `width * (1 + skew)`. The
    time of the peak, the area and the width at half height stay as they are.
    """

    baseline: Value = parameter(0.0, "", "level far from the centre")
    peak: Value = parameter(1.0, "", "level at the centre")
    centre: Value = parameter(250.0, "ms", "time of the peak")
    width: Value = parameter(10.0, "ms", "standard deviation of the bell", above=0)
    skew: Value = parameter(
        None, "", "how much slower the fall is than the rise", above=-1, below=1, bounds=(-0.8, 0.8)
    )

    @property
    def window(self) -> Window:
        """Three standard deviations to either side of the centre (ms)."""
        return self._within(3)

    def _within(self, deviations: float) -> Window:
        """The times (ms) that lie so many standard deviations before and after the centre."""
        if self.skew is None:
            return self.centre - deviations * self.width, self.centre + deviations * self.width
        reach = deviations * self.width
        return self.centre - reach * (1 - self.skew), self.centre + reach * (1 + self.skew)

    def _at(self, whole: jax.Array, rest: jax.Array) -> jax.Array:
        distance = ((whole - self.centre) + rest) / self.width
        if self.skew is not None:
            distance = distance / jnp.where(distance < 0, 1 - self.skew, 1 + self.skew)
        return self.baseline + (self.peak - self.baseline) * jnp.exp(-0.5 * distance**2)


class Sinusoid(PreciseDrive):
    """The drive `mean + amplitude * sin(2 pi frequency t + phase)`, in the model's unit."""

    ongoing: ClassVar[bool] = True
    mean: Value = parameter(0.0, "", "mean level")
    amplitude: Value = parameter(1.0, "", "largest deviation from the mean")
    frequency: Value = parameter(8.0, "Hz", "frequency of the modulation", at_least=0)
    phase: Value = parameter(0.0, "rad", "phase at time 0")

    @property
    def levels(self) -> tuple[Value, Value]:
        return self.mean - abs(self.amplitude), self.mean + abs(self.amplitude)

    @property
    def window(self) -> Window | None:
        """The start and end (ms) of the first cycle after the network has settled.

        A sixteenth of the cycle is left out at either trough. At a frequency of 0 there is no window.
        """
        if not is_traced(self.frequency) and not np.all(self.frequency):
            return None
        period = 1000 / self.frequency
        a_trough = (0.75 - 0.5 * (self.amplitude < 0) - self.phase / (2 * math.pi)) * period
        earliest = BASELINE[0] + period / 16
        trough = earliest + (a_trough - earliest) % period
        return trough + period / 16, trough + 15 * period / 16

    def quiet_before(self, start: Value) -> Window:
        """Choose the eighth of a cycle that lies around the trough as the baseline.

        Args:
            start: The time (ms) at which the event begins.

        Returns:
            The start and end (ms) of the eighth of a cycle before it.
        """
        return start - 125 / self.frequency, start

    def _at(self, whole: jax.Array, rest: jax.Array) -> jax.Array:
        # Whole turns in whole seconds are dropped before they can use up float32's digits.
        seconds = jnp.round(whole / 1000)
        turns = (self.frequency % 1 * seconds) % 1 + self.frequency * ((whole - 1000 * seconds) + rest) / 1000
        return self.mean + self.amplitude * jnp.sin(2 * jnp.pi * turns + self.phase)
