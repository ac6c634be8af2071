"""Models 1 and 2 of Braun and Memmesheimer (2022): some pyramidal cells get an excitatory conductance."""

from collections.abc import Iterator
from typing import ClassVar

import jax
import jax.numpy as jnp

from jaxripple.drives import Drive, Gaussian
from jaxripple.engine import Injection, Network, Rule, Value, parameter
from jaxripple.models._ca1 import RandomCA1, normal_factors


class _Driven(RandomCA1):
    """The CA1 models in which the sharp wave is a conductance in some of the pyramidal cells."""

    n_driven: Value = parameter(400.0, "", "number of driven E cells", at_least=0)

    def rules(self) -> Iterator[Rule]:
        yield from super().rules()
        yield Rule(self.n_driven <= self.n_e, "{n_driven} exceeds {n_e}; lower it")

    @property
    def _driven(self) -> jax.Array:
        """All cells are alike, so the first ones serve as a random choice."""
        return jnp.arange(self.n_e) < jnp.round(self.n_driven)


class CA1Broad(_Driven):
    """CA1 with a broad sharp wave to a few pyramidal cells, which then fire on most cycles (model 1).

    This is model 1 of Braun and Memmesheimer (2022). The driven pyramidal cells (E) excite the basket cells
    (I), whose inhibition paces both. In a parameter's name, `ei` is the pathway from E to I. A trial of `run`
    is one event of 100 ms in a newly wired network.
    """

    drive: Value = parameter(65.0, "nS", "mean peak conductance of the driven cells", at_least=0)
    drive_cv: Value = parameter(0.5, "", "coefficient of variation of that peak", at_least=0)
    drive_i: Value = parameter(
        0.0, "nS", "peak conductance of the same sharp wave in all I cells", at_least=0
    )

    presets: ClassVar = {"feed-forward": {"n_driven": 190, "drive": 19, "drive_i": 20}}

    fast_scheme: ClassVar = "centred"

    def network(self, key: jax.Array, drive: Drive | jax.Array) -> Network:
        gains, rest = jax.random.split(key)
        to_e = Injection(
            drive=drive,
            gain=self._driven * normal_factors(gains, self.n_e, self.drive_cv),
            reversal=0.0,
            transmitter="ampa",
        )
        if isinstance(drive, Gaussian):
            to_i = Injection(
                drive=drive.replace(baseline=0.0, peak=self.drive_i), reversal=0.0, transmitter="ampa"
            )
        else:  # Any other sharp wave reaches the I cells in the ratio of the two published peaks.
            share = self.drive_i / jnp.where(self.drive_i > 0, self.drive, 1.0)
            to_i = Injection(drive=drive, gain=share, reversal=0.0, transmitter="ampa")
        return self._assemble(rest, {"E": {"sharp wave": to_e}, "I": {"sharp wave": to_i}})


class CA1Pulsed(_Driven):
    """CA1 with one short pulse to each driven pyramidal cell, scattered over the sharp wave (model 2).

    This is model 2 of Braun and Memmesheimer (2022). A pulse is about as short as a ripple cycle, so each
    pyramidal cell (E) fires only once or twice. In a parameter's name, `ei` is the pathway from E to the
    basket cells (I).
    """

    n_driven: Value = parameter(1580.0, "", "number of driven E cells", at_least=0)
    drive: Value = parameter(83.0, "nS", "peak conductance of a pulse", at_least=0)
    pulse_width: Value = parameter(3.0, "ms", "SD of a pulse in time", above=0)

    fast_scheme: ClassVar = "centred"

    @property
    def stimulus(self) -> Gaussian:
        """The pulse of a cell in the middle of the sharp wave; the others get it earlier or later."""
        return Gaussian(peak=self.drive, centre=self.centre, width=self.pulse_width)

    def network(self, key: jax.Array, drive: Drive | jax.Array) -> Network:
        times, rest = jax.random.split(key)
        shift = self.width * jax.random.normal(times, (self.n_e,))
        pulses = Injection(
            drive=drive, gain=1.0 * self._driven, shift=shift, reversal=0.0, transmitter="ampa"
        )
        return self._assemble(rest, {"E": {"sharp wave": pulses}})

    def _sharp_wave_window(self, drive: Drive) -> tuple[Value, Value] | None:
        """The drive is one cell's pulse, and the pulses are scattered over two SD to either side of it."""
        pulse = (drive.centre, drive.centre) if isinstance(drive, Gaussian) else drive.window
        return pulse and (pulse[0] - 2 * self.width, pulse[1] + 2 * self.width)
