"""The reduced inhibitory network of Schieferstein (2023), Eq. 4.3 and Table 4.3."""

import math
from typing import Any

import jax
import numpy as np

from jaxripple._errors import InputError
from jaxripple._numerics import is_traced
from jaxripple._pytree import Parameters, Value, parameter, size
from jaxripple.drives import DoubleRamp, Drive
from jaxripple.engine._lif import LIF, Membrane
from jaxripple.engine._loop import AllToAll, Network, Population
from jaxripple.engine._solver import Solver

RAMP_ONSET = 200.0  # ms
AFTER_RAMP = 9.0  # ms; a 70 Hz cycle centred on the end of the ramp has peaked and been smoothed by then
_DURATION_BLOCK = 25.0  # ms; similar ramps share a compilation
_REST, _THRESHOLD, _CAPACITANCE = -65.0, -52.0, 100.0  # mV, mV, pF


class Reduced(Parameters):
    """Noisy leaky integrate-and-fire interneurons that inhibit each other all-to-all after a delay.

        tau_m dV/dt = -V + drive(t) - coupling tau_m rate(t - delay) + sqrt(2 noise tau_m) xi(t)

    Voltage is dimensionless, with rest at 0 and threshold at 1. Every parameter but `n_neurons`
    can be traced, or be an array with one value per parameter point.
    """

    n_neurons: int = size(10_000, "number of interneurons")
    coupling: Value = parameter(5.0, "", "inhibitory coupling strength K", at_least=0)
    noise: Value = parameter(0.04, "", "variance D of the free membrane potential", at_least=0)
    delay: Value = parameter(1.2, "ms", "synaptic delay", above=0)
    tau_m: Value = parameter(10.0, "ms", "membrane time constant", above=0)
    v_reset: Value = parameter(0.0, "", "potential after a spike", below=1)
    refractory: Value = parameter(0.0, "ms", "time held at the reset potential", at_least=0)

    drive: Value = parameter(4.24, "", "constant excitatory drive", at_least=0)

    baseline: Value = parameter(0.74, "", "drive before and after the ramp", at_least=0)
    peak: Value = parameter(8.815, "", "drive on the ramp's plateau", at_least=0)
    slope: Value = parameter(0.4, "per ms", "steepness of the ramp's rise and fall", above=0)
    plateau: Value = parameter(20.0, "ms", "length of the ramp's plateau", at_least=0)

    @property
    def ramp(self) -> DoubleRamp:
        """The sharp-wave drive of Eq. 4.22, after 200 ms of baseline."""
        return DoubleRamp(
            baseline=self.baseline, peak=self.peak, slope=self.slope, plateau=self.plateau, onset=RAMP_ONSET
        )

    def to_millivolts(self, voltage: Value) -> Value:
        return _REST + voltage * (_THRESHOLD - _REST)

    def from_millivolts(self, millivolts: Value) -> Value:
        return (millivolts - _REST) / (_THRESHOLD - _REST)

    def to_picoamps(self, drive: Value) -> Value:
        return drive * _CAPACITANCE * (_THRESHOLD - _REST) / self.tau_m

    def from_picoamps(self, picoamps: Value) -> Value:
        return picoamps / self.to_picoamps(1.0)

    @property
    def _membrane(self) -> Membrane:
        return Membrane(tau_m=self.tau_m, noise=self.noise, v_reset=self.v_reset, refractory=self.refractory)

    def _network(self, drive: Drive | jax.Array, cells: Population | None = None) -> Network:
        """The network; mean-field theories put their own description of the `cells` into the same loop."""
        return Network(
            populations={"I": cells or LIF(n=self.n_neurons, membrane=self._membrane)},
            drives={"I": drive},
            projections=(AllToAll(source="I", target="I", weight=-self.coupling, delay=self.delay),),
        )


def require_rising_ramp(model: Reduced) -> None:
    if np.any(flat := np.asarray(model.peak <= model.baseline)):
        peak, baseline = (
            np.broadcast_to(value, flat.shape)[flat][0] for value in (model.peak, model.baseline)
        )
        raise InputError(
            f"peak = {peak:g} is not above baseline = {baseline:g}; raise peak or lower baseline"
        )


def ramp_solver(model: Reduced, *, duration: float | None = None, **options: Any) -> Solver:
    """Settings for a run that holds the longest of the model's ramps and its last cycle."""
    if is_traced(end := model.ramp.window[1]):
        if duration is None:
            raise InputError("the length of a traced ramp is unknown; give a duration that holds it")
        needed = RAMP_ONSET + AFTER_RAMP
    else:
        require_rising_ramp(model)
        needed = float(np.max(end)) + AFTER_RAMP
    if duration is None:
        duration = _DURATION_BLOCK * math.ceil(needed / _DURATION_BLOCK)
    solver = Solver.checked(model.delay, duration=duration, **options)
    if duration < needed:
        raise InputError(
            f"duration = {duration:g} ms cuts off the ramp and its last cycle; "
            f"raise it to at least {math.ceil(needed)}, or leave it out"
        )
    return solver
