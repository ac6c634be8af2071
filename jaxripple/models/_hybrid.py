"""The networks that compare current and conductance coupling in Schieferstein (2023), Table 4.4."""

from collections.abc import Iterator
from typing import ClassVar

import jax

from jaxripple.drives import Drive
from jaxripple.engine import AllToAll, ConductanceSynapse, Network, Rule, Value, option, parameter, size
from jaxripple.models._detailed import interneurons
from jaxripple.models._rules import rises_first
from jaxripple.models.base import Model


class Hybrid(Model):
    """Noisy interneurons coupled all-to-all, either by conductances or by pulses of current.

    These are the two networks of Table 4.4 of Schieferstein (2023), between which `inhibition` chooses. They
    show what a reversal potential does: it bounds the voltage from below and narrows its distribution.
    """

    n_neurons: int = size(1000, "number of interneurons")
    inhibition: str = option("conductance", "form of the inhibitory synapse", "current")

    capacitance: Value = parameter(100.0, "pF", "membrane capacitance", above=0)
    leak: Value = parameter(10.0, "nS", "leak conductance", above=0)
    v_rest: Value = parameter(-65.0, "mV", "resting potential")
    v_threshold: Value = parameter(-52.0, "mV", "spike threshold")
    v_reset: Value = parameter(-65.0, "mV", "potential after a spike")
    refractory: Value = parameter(0.0, "ms", "time held at the reset potential", at_least=0, bounds=(0, 3))
    noise: Value = parameter(3.9, "mV", "SD of the free membrane potential", at_least=0)

    delay: Value = parameter(
        None, "ms", "delay; 0.5 for conductance and 1.2 for current if unset", at_least=0, bounds=(0.25, 2.5)
    )
    coupling: Value = parameter(82.37, "mV", "current: the jump J when all cells fire", at_least=0)
    g_inh: Value = parameter(200.0, "nS", "conductance: its peak when all cells fire", at_least=0)
    rise_inh: Value = parameter(0.45, "ms", "conductance: rise time", above=0)
    decay_inh: Value = parameter(1.2, "ms", "conductance: decay time", above=0)
    e_inh: Value = parameter(-75.0, "mV", "conductance: reversal potential")

    drive: Value = parameter(600.0, "pA", "constant excitatory current")
    baseline: Value = parameter(90.0, "pA", "drive before and after the ramp")
    peak: Value = parameter(1500.0, "pA", "drive on the ramp's plateau")
    slope: Value = parameter(
        70.0, "pA per ms", "steepness of the ramp's rise and fall", above=0, bounds=(20, 250)
    )
    plateau: Value = parameter(20.0, "ms", "length of the ramp's plateau", at_least=0, bounds=(0, 50))

    schemes: ClassVar = {"euler": 0.01, "centred": 0.1}
    fast_scheme: ClassVar = "centred"

    @property
    def settling_time(self) -> Value:
        return 2.5 * self.capacitance / self.leak

    def rules(self) -> Iterator[Rule]:
        yield rises_first(self, "rise_inh", "decay_inh")
        yield Rule(self.v_reset < self.v_threshold, "{v_reset} is not below {v_threshold}; lower it")

    def network(self, key: jax.Array, drive: Drive | jax.Array) -> Network:
        gaba = ConductanceSynapse(rise=self.rise_inh, decay=self.decay_inh, reversal=self.e_inh)
        onto, weight, usual_delay = {
            "conductance": ("gaba", self.g_inh, 0.5),
            "current": ("pulse", -self.coupling, 1.2),
        }[self.inhibition]
        delay = usual_delay if self.delay is None else self.delay
        inhibition = AllToAll(
            source="I", target="I", onto=onto, weight=weight, delay=delay, transmitter="gaba"
        )
        return Network(
            populations={"I": interneurons(self, self.noise)},
            drives={"I": drive},
            inputs={"I": {"gaba": gaba} if onto == "gaba" else {}},
            projections=(inhibition,),
        )
