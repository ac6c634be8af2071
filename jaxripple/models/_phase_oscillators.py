"""The pulse-coupled oscillators of Schieferstein (2023), section 4.B and Table 4.5."""

import math

import jax

from jaxripple._pytree import Value, parameter, size
from jaxripple.drives import Drive
from jaxripple.engine import AllToAll, Network
from jaxripple.engine._phase import TURN, Oscillators, PhaseResponse
from jaxripple.models._model import Model


class PhaseOscillators(Model):
    """Noisy phase oscillators whose delayed pulses pull each other towards a reversal phase.

    d phase/dt = 2 pi drive(t) - coupling (phase - reversal) rate(t - delay) + sqrt(2 noise) xi(t)
    """

    n_neurons: int = size(1000, "number of oscillators")
    coupling: Value = parameter(5.0, "", "coupling strength K", at_least=0)
    noise: Value = parameter(0.02 * math.pi**2, "rad^2 per ms", "diffusion coefficient D", at_least=0)
    delay: Value = parameter(2.0, "ms", "delay of the pulses", above=0)
    reversal: Value = parameter(math.pi / 2, "rad", "phase at which a pulse has no effect", below=TURN)

    drive: Value = parameter(170.0, "Hz", "firing rate of an uncoupled oscillator", at_least=0)
    baseline: Value = parameter(20.0, "Hz", "drive before and after the ramp", at_least=0)
    peak: Value = parameter(350.0, "Hz", "drive on the ramp's plateau", at_least=0)
    slope: Value = parameter(16.0, "Hz per ms", "steepness of the ramp's rise and fall", above=0)
    plateau: Value = parameter(20.0, "ms", "length of the ramp's plateau", at_least=0)

    def network(self, key: jax.Array, drive: Drive | jax.Array) -> Network:
        return Network(
            populations={"I": Oscillators(n=self.n_neurons, noise=self.noise)},
            drives={"I": drive},
            inputs={"I": {"curve": PhaseResponse(reversal=self.reversal)}},
            projections=(
                AllToAll(source="I", target="I", onto="curve", weight=self.coupling, delay=self.delay),
            ),
        )
