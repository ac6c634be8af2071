"""The networks of Schieferstein (2023), chapter 6: Eqs. 6.1 and 6.10, cell by cell and mesoscopic."""

import itertools
from collections.abc import Iterator
from typing import Any, ClassVar

import jax

from jaxripple.drives import Drive
from jaxripple.engine import (
    LIF,
    AllToAll,
    CurrentSynapse,
    EscapeLIF,
    Injection,
    MesoscopicLIF,
    Network,
    Rule,
    Value,
    option,
    parameter,
    size,
)
from jaxripple.models._rules import rises_first
from jaxripple.models.base import Model

_HAZARDS = ("chizhov-graham", "non-stationary", "exponential")
_HAZARD = "how the firing rate depends on the potential"


class _CentredSynapse(CurrentSynapse):
    """Samples its kernel from the middle of the spike's step to the middle of each later one.

    From end to start, as for cells with a threshold, the delay would be a step too long.
    """

    lag: ClassVar[int] = 0


class EscapeNoise(Model):
    """Basket cells that fire at random by a hazard function, coupled all-to-all by inhibitory currents.

    With `hazard="none"` it is the reference network of section 6.2: white noise and a hard threshold.
    """

    n_neurons: int = size(200, "number of interneurons in a population")
    hazard: str = option(_HAZARDS[0], f"{_HAZARD}; none is the LIF reference", *_HAZARDS[1:], "none")
    noise: Value = parameter(7.3, "mV", "SD of the free potential, for all but the exponential", above=0)
    escape_rate: Value = parameter(409.96, "Hz", "exponential hazard at threshold", above=0)
    softness: Value = parameter(3.45, "mV", "rise that multiplies the exponential hazard by e", above=0)

    capacitance: Value = parameter(100.0, "pF", "membrane capacitance", above=0)
    leak: Value = parameter(10.0, "nS", "leak conductance", above=0)
    v_rest: Value = parameter(-65.0, "mV", "resting potential")
    v_threshold: Value = parameter(-52.0, "mV", "spike threshold")
    v_reset: Value = parameter(-67.0, "mV", "potential after a spike")
    refractory: Value = parameter(1.0, "ms", "time held at the reset potential", at_least=0, bounds=(0, 3))

    coupling: Value = parameter(3320.0, "pA", "peak inhibition if all cells fire at once", at_least=0)
    delay: Value = parameter(1.0, "ms", "inhibitory delay", above=0, bounds=(0.5, 3))
    rise_inh: Value = parameter(0.45, "ms", "rise time of inhibition", above=0)
    decay_inh: Value = parameter(1.2, "ms", "decay time of inhibition", above=0)

    n_populations: int = size(1, "number of populations, named I, I2, I3 and so on")
    cross_coupling: Value = parameter(332.0, "pA", "coupling from each other population", at_least=0)
    cross_delay: Value = parameter(1.0, "ms", "delay between populations", above=0)
    drive_ratio: Value = parameter(1.0, "", "drive of a population over that of the one before", at_least=0)

    drive: Value = parameter(1000.0, "pA", "constant excitatory current", at_least=0)
    baseline: Value = parameter(270.0, "pA", "drive before and after the ramp", at_least=0)
    peak: Value = parameter(2000.0, "pA", "drive on the ramp's plateau", at_least=0)
    slope: Value = parameter(
        85.0, "pA per ms", "steepness of the ramp's rise and fall", above=0, bounds=(25, 300)
    )
    plateau: Value = parameter(20.0, "ms", "length of the ramp's plateau", at_least=0, bounds=(0, 50))

    def rules(self) -> Iterator[Rule]:
        yield rises_first(self, "rise_inh", "decay_inh")
        yield Rule(self.v_reset < self.v_threshold, "{v_reset} is not below {v_threshold}; lower it")

    def network(self, key: jax.Array, drive: Drive | jax.Array) -> Network:
        names = ["I", *(f"I{number + 1}" for number in range(1, self.n_populations))]
        return Network(
            populations=dict.fromkeys(names, self._population),
            inputs={
                name: {
                    "drive": Injection(drive=drive, gain=self.drive_ratio**index, transmitter="ampa"),
                    "gaba": self._synapse,
                }
                for index, name in enumerate(names)
            },
            projections=tuple(
                AllToAll(
                    source=source,
                    target=target,
                    onto="gaba",
                    weight=-(self.coupling if source == target else self.cross_coupling),
                    delay=self.delay if source == target else self.cross_delay,
                )
                for source, target in itertools.product(names, repeat=2)
            ),
        )

    @property
    def schemes(self) -> dict[str, float]:  # type: ignore[override]
        return {"euler": 0.01} if self.hazard == "none" else {"midpoint": 0.1}

    @property
    def settling_time(self) -> Value:
        return 2.5 * self.capacitance / self.leak

    @property
    def _population(self) -> Any:
        return self._cells

    @property
    def _cells(self) -> Any:
        membrane = {
            "n": self.n_neurons,
            "capacitance": self.capacitance,
            "leak": self.leak,
            "rest": self.v_rest,
            "threshold": self.v_threshold,
            "reset": self.v_reset,
            "refractory": self.refractory,
            "noise": self.noise,
        }
        if self.hazard == "none":
            return LIF(**membrane)
        return EscapeLIF(**membrane, hazard=self.hazard, escape_rate=self.escape_rate, softness=self.softness)

    @property
    def _synapse(self) -> CurrentSynapse:
        kind = CurrentSynapse if self.hazard == "none" else _CentredSynapse
        return kind(rise=self.rise_inh, decay=self.decay_inh, transmitter="gaba")


class Mesoscopic(EscapeNoise):
    """The escape-noise network as population activities, at a cost that does not grow with n_neurons.

    This is the scheme of Schwalger, Deger and Gerstner (2017), as Schieferstein (2023) uses it in chapter 6.
    It follows groups of cells that last fired at the same time, and so has no single cells to record.
    """

    hazard: str = option(_HAZARDS[0], _HAZARD, *_HAZARDS[1:])
    history: int = parameter(50, "ms", "time for which a spike is remembered", is_size=True)

    def rules(self) -> Iterator[Rule]:
        yield from super().rules()
        yield Rule(self.refractory < self.history, "{history} is not above {refractory}; raise it")

    @property
    def _population(self) -> MesoscopicLIF:
        return MesoscopicLIF(cells=self._cells, history=self.history)
