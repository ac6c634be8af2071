"""The reduced inhibitory network of Schieferstein (2023), Eq. 4.3 and Table 4.3."""

import warnings
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxripple import AccuracyWarning
from jaxripple.drives import Drive
from jaxripple.engine import AllToAll, Network, ScaledLIF, Solver, Value, parameter, size
from jaxripple.models.base import Model

_REST, _THRESHOLD, _CAPACITANCE = -65.0, -52.0, 100.0  # mV, mV, pF


class Reduced(Model):
    """Noisy leaky integrate-and-fire interneurons that inhibit each other all-to-all after a delay.

        tau_m dV/dt = -V + drive(t) - coupling tau_m rate(t - delay) + sqrt(2 noise tau_m) xi(t)

    Voltage is dimensionless, with rest at 0 and threshold at 1. Every parameter but `n_neurons`
    can be traced, or be an array with one value per parameter point.
    """

    n_neurons: int = size(10_000, "number of interneurons")
    coupling: Value = parameter(5.0, "", "inhibitory coupling strength K", at_least=0, bounds=(2, 20))
    noise: Value = parameter(
        0.04, "", "variance D of the free membrane potential", at_least=0, bounds=(0.01, 0.16)
    )
    delay: Value = parameter(1.2, "ms", "synaptic delay", above=0, bounds=(0.5, 3))
    tau_m: Value = parameter(10.0, "ms", "membrane time constant", above=0, bounds=(5, 20))
    v_reset: Value = parameter(0.0, "", "potential after a spike", below=1, bounds=(-0.5, 0.7))
    refractory: Value = parameter(0.0, "ms", "time held at the reset potential", at_least=0, bounds=(0, 2))

    drive: Value = parameter(4.24, "", "constant excitatory drive", at_least=0, bounds=(1.5, 12))

    baseline: Value = parameter(0.74, "", "drive before and after the ramp", at_least=0, bounds=(0, 1.2))
    peak: Value = parameter(8.815, "", "drive on the ramp's plateau", at_least=0, bounds=(3, 12))
    slope: Value = parameter(
        0.4, "per ms", "steepness of the ramp's rise and fall", above=0, bounds=(0.08, 1)
    )
    plateau: Value = parameter(20.0, "ms", "length of the ramp's plateau", at_least=0, bounds=(0, 50))

    schemes: ClassVar = {"bridge": 0.1, "euler": 0.01}

    def network(self, key: jax.Array, drive: Drive | jax.Array) -> Network:
        cells = ScaledLIF(
            n=self.n_neurons,
            tau_m=self.tau_m,
            noise=self.noise,
            v_reset=self.v_reset,
            refractory=self.refractory,
        )
        inhibition = AllToAll(
            source="I", target="I", weight=-self.coupling, delay=self.delay, transmitter="gaba"
        )
        return Network(populations={"I": cells}, drives={"I": drive}, projections=(inhibition,))

    @property
    def settling_time(self) -> Value:
        """The time (ms) until the starting potentials' spread is down to an eighth of the noise's."""
        arrays = jnp if isinstance(self.noise, jax.Array) else np
        return self.tau_m * (2.5 + arrays.log(0.04 / arrays.clip(self.noise, 1e-20, 0.04)) / 2)

    def to_millivolts(self, voltage: Value) -> Value:
        """Convert a voltage without units to mV.

        Args:
            voltage: A number or an array, with rest at 0 and threshold at 1.

        Returns:
            The voltage in mV, in the same shape. Rest is -65 mV and the threshold is -52 mV.
        """
        return _REST + voltage * (_THRESHOLD - _REST)

    def from_millivolts(self, millivolts: Value) -> Value:
        """Convert a voltage in mV to the model's scale.

        Args:
            millivolts: A number or an array of voltages (mV).

        Returns:
            The voltage in the same shape, with rest at 0 and threshold at 1.
        """
        return (millivolts - _REST) / (_THRESHOLD - _REST)

    def to_picoamps(self, drive: Value) -> Value:
        """Convert a drive without units to the current that a cell of 100 pF would need.

        Args:
            drive: A number or an array. A drive of 1 holds a cell at its threshold.

        Returns:
            The current (pA), in the shape to which `drive` and `tau_m` broadcast.
        """
        return drive * _CAPACITANCE * (_THRESHOLD - _REST) / self.tau_m

    def from_picoamps(self, picoamps: Value) -> Value:
        """Convert a current into a cell of 100 pF to a drive without units.

        Args:
            picoamps: A number or an array of currents (pA).

        Returns:
            The drive, in the shape to which `picoamps` and `tau_m` broadcast.
        """
        return picoamps / self.to_picoamps(1.0)

    def check_step(self, solver: Solver) -> None:
        """Beyond these limits the bridge's frequency is off by 2% or more, by the convergence experiment."""
        coupling, delay, noise = np.max(self.coupling), np.min(self.delay), np.min(self.noise)
        if solver.scheme != "bridge" or coupling == 0:
            return
        largest_dt, cause = min(
            (delay / 8, f"delay = {delay:g} ms"),
            (2 / coupling, f"coupling = {coupling:g}"),
            (max(10 * noise, 0.02), f"noise = {noise:g}"),
        )
        if solver.dt > largest_dt * 1.01:
            message = f"dt = {solver.dt:g} ms is coarse for {cause}: the frequency can be 2% or more off; "
            warnings.warn(message + f"lower dt to {largest_dt:.2g}", AccuracyWarning, stacklevel=4)
