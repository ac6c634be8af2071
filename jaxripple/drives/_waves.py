"""A drive that gives each trial another of a recording's sharp waves."""

import math
from collections.abc import Mapping
from typing import Self

import jax
import numpy as np
from jax.typing import ArrayLike

from jaxripple._errors import InputError
from jaxripple._numerics import array_module, as_float
from jaxripple._pytree import Value, fixed, parameter
from jaxripple.drives._base import PreciseDrive
from jaxripple.drives._recorded import Samples
from jaxripple.drives._shapes import Gaussian
from jaxripple.drives.timing import Window

_COLUMNS = ("sharp_wave_amplitude", "sharp_wave_width_ms", "sharp_wave_rise_ms")
# In SDs of a Gaussian: its width at half height, and its rise from 10% to 90%.
_WIDTH, _RISE = math.sqrt(8 * math.log(2)), math.sqrt(-2 * math.log(0.1)) - math.sqrt(-2 * math.log(0.9))


class RecordedWaves(PreciseDrive):
    """The sharp waves of a recording, one for each trial. Make it with `RecordedWaves.of`.

    Each wave is the skewed `Gaussian` that `analyze` fitted to it. Trial 0 gets the first wave, trial 1 the
    second, and after the last they begin again. The levels are in the model's unit.
    """

    shapes: Samples = fixed("each wave's height over the mean, its width (ms) and its skew")
    baseline: Value = parameter(0.0, "", "level far from the centre")
    peak: Value = parameter(1.0, "", "level at the centre of a wave of mean height", at_least=0)
    centre: Value = parameter(250.0, "ms", "time of each wave's peak")
    event: Value = parameter(None, "", "number of the one wave that all trials get instead", at_least=0)

    @classmethod
    def of(cls, events: Mapping[str, ArrayLike], **values: Value) -> Self:
        """Take the waves from the table of a recording's events. Events without one are passed over.

        Args:
            events: The `event_table` of what `recordings.analyze` returned.
            **values: `baseline` and `peak` in the model's unit, and `centre` (ms).

        Returns:
            The drive.
        """
        table = np.array([events[name] for name in _COLUMNS if name in events], float)
        if len(table) < len(_COLUMNS) or not np.isfinite(table).all(0).any():
            raise InputError(
                "no event has a sharp wave; analyse a trace that was not band-passed, or name one with "
                "--sharp-wave-channel"
            )
        height, width, rise = table[:, np.isfinite(table).all(0)]
        shapes = np.stack(
            [height / height.mean(), width / _WIDTH, 1 - rise / _RISE / (width / _WIDTH)], axis=1
        )
        return cls(shapes=Samples(shapes), **values)

    @property
    def wave(self) -> Gaussian:
        """The wave with the number `event`, or one of the mean shape if that is None."""
        shapes = self.shapes.array
        if self.event is None:
            height, width, skew = shapes.mean(0).tolist()
        else:
            arrays = array_module(self.event)
            row = arrays.round(self.event).astype(int) % len(shapes)
            height, width, skew = ((column if arrays is np else as_float(column))[row] for column in shapes.T)
        peak = self.baseline + height * (self.peak - self.baseline)
        return Gaussian(baseline=self.baseline, peak=peak, centre=self.centre, width=width, skew=skew)

    @property
    def levels(self) -> tuple[Value, Value]:
        return self.wave.levels

    @property
    def window(self) -> Window:
        return self.wave.window

    def _at(self, whole: jax.Array, rest: jax.Array) -> jax.Array:
        return self.wave._at(whole, rest)
