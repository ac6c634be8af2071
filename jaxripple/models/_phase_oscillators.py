"""The pulse-coupled oscillators of Schieferstein (2023), section 4.B and Table 4.5."""

import math
from typing import Any, ClassVar

import jax
import jax.numpy as jnp

from jaxripple.drives import Drive
from jaxripple.engine import AllToAll, Cells, Input, Network, Received, Solver, Value, parameter, size
from jaxripple.models.base import Model

_TURN = 2 * math.pi
_FIRED = 1024.0  # This stands in for the phase of an oscillator that has just fired.


class Oscillators(Cells):
    """d phase/dt = 2 pi drive + sqrt(2 noise) xi(t), with the drive in Hz and a spike and reset at 2 pi.

    The phases start uniformly, and are recorded as voltages. The state is the phases and their noise.
    """

    noise: Value = parameter(0.0, "rad^2 per ms", "diffusion coefficient", at_least=0)

    def init(self, key: jax.Array, solver: Solver) -> tuple[jax.Array, Any]:
        noise = solver.noise(key, self.n)
        return _TURN * jnp.exp(-noise.exponential(jnp.int32(-1))), noise

    def advance(
        self, state: Any, received: Received, step: jax.Array, solver: Solver
    ) -> tuple[jax.Array, Any]:
        _, noise = state
        kick = jnp.sqrt(2 * self.noise * solver.dt) * noise.normal(step)
        phase = self.voltages(state) + received.drive * (_TURN * solver.dt / 1000) + received.pulse + kick
        return jnp.where(phase >= _TURN, _FIRED, phase), noise

    def spikes(self, state: Any) -> jax.Array:
        return state[0] == _FIRED

    def voltages(self, state: Any) -> jax.Array:
        return jnp.where(self.spikes(state), 0.0, state[0])


class PhaseResponse(Input):
    """Spikes shrink the distance to the phase `reversal` by the factor exp(-weight)."""

    lag: ClassVar[int] = 0
    reversal: Value = parameter(0.0, "rad", "phase at which a pulse has no effect")

    def advance(
        self, state: None, arrived: Value, voltage: Value, step: jax.Array, solver: Solver
    ) -> tuple[None, Received]:
        return None, Received(pulse=jnp.expm1(-arrived) * (voltage - self.reversal))


class PhaseOscillators(Model):
    """Noisy phase oscillators whose delayed pulses pull each other towards a reversal phase.

    d phase/dt = 2 pi drive(t) - coupling (phase - reversal) rate(t - delay) + sqrt(2 noise) xi(t)
    """

    n_neurons: int = size(1000, "number of oscillators")
    coupling: Value = parameter(5.0, "", "coupling strength K", at_least=0)
    noise: Value = parameter(0.02 * math.pi**2, "rad^2 per ms", "diffusion coefficient D", at_least=0)
    delay: Value = parameter(2.0, "ms", "delay of the pulses", above=0)
    reversal: Value = parameter(math.pi / 2, "rad", "phase at which a pulse has no effect", below=_TURN)

    drive: Value = parameter(170.0, "Hz", "firing rate of an uncoupled oscillator", at_least=0)
    baseline: Value = parameter(20.0, "Hz", "drive before and after the ramp", at_least=0)
    peak: Value = parameter(350.0, "Hz", "drive on the ramp's plateau", at_least=0)
    slope: Value = parameter(
        16.0, "Hz per ms", "steepness of the ramp's rise and fall", above=0, bounds=(5, 60)
    )
    plateau: Value = parameter(20.0, "ms", "length of the ramp's plateau", at_least=0, bounds=(0, 50))

    def network(self, key: jax.Array, drive: Drive | jax.Array) -> Network:
        return Network(
            populations={"I": Oscillators(n=self.n_neurons, noise=self.noise)},
            drives={"I": drive},
            inputs={"I": {"curve": PhaseResponse(reversal=self.reversal, transmitter="gaba")}},
            projections=(
                AllToAll(source="I", target="I", onto="curve", weight=self.coupling, delay=self.delay),
            ),
        )
