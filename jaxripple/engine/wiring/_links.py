"""Projections: which population sends its spikes to which input of another."""

import dataclasses

import numpy as np

from jaxripple._errors import InputError, require_known
from jaxripple._pytree import Value, static
from jaxripple.engine.fields import checked_struct, number
from jaxripple.engine.parts import TRANSMITTERS
from jaxripple.engine.wiring._plasticity import ShortTermPlasticity
from jaxripple.engine.wiring._wiring import Wiring

Port = tuple[str, str]
"""A population and one of its inputs."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class _Link:
    source: str = static()
    target: str = static()
    onto: str = static(default="pulse")
    weight: Value
    delay: Value
    transmitter: str = static(default=TRANSMITTERS[0])

    def __post_init__(self) -> None:
        require_known("transmitter", self.transmitter, TRANSMITTERS)
        vars(self).update(
            weight=number("weight", self.weight, ""), delay=number("delay", self.delay, "ms", at_least=0)
        )
        if np.ndim(self.delay) or np.ndim(self.weight):
            raise InputError(
                f"{self._name} has several weights or delays; "
                "give one of each, and put the others into the wiring of a Projection"
            )
        if not isinstance(rule := vars(self)["plasticity"], ShortTermPlasticity | None):
            raise InputError(f"the plasticity of {self._name} is {rule!r}; give ShortTermPlasticity(...)")

    @property
    def _port(self) -> Port:
        return self.target, self.onto

    @property
    def _name(self) -> str:
        return f"the projection from {self.source} to {self.target}"


@checked_struct
class AllToAll(_Link):
    """A projection from every cell of `source` to every cell of `target`. It costs one number per step.

    Attributes:
        source: The name of the population that fires.
        target: The name of the population that receives.
        onto: The name of one of the target's inputs. By default the spikes make the voltage jump.
        weight: The effect of all cells of the source firing at once, as a plain number in the input's unit.
            That is mV for a jump, pA for a current and nS for a conductance.
        delay: The time (ms) from a spike to its arrival. It is interpolated between steps.
        plasticity: A `ShortTermPlasticity` that scales each cell's spikes, or None.
        transmitter: "gaba", "ampa" or "other", for drugs. By default it is that of the input `onto`.
    """

    plasticity: ShortTermPlasticity | None = None


@checked_struct
class Projection(_Link):
    """A projection that delivers the spikes of `source` one by one, through the synapses of `wiring`.

    Attributes:
        source: The name of the cells or sources that fire.
        target: The name of the cells that receive.
        onto: The name of one of the target's inputs. By default the spikes make the voltage jump.
        weight: The effect of one spike, as a plain number in the input's unit. That is mV for a jump, pA for
            a current and nS for a conductance. It multiplies the wiring's own weights.
        delay: The time (ms) from a spike to its arrival. It is added to the wiring's own delays, and the sum
            is rounded to whole steps.
        wiring: Which source reaches which target, from `random_wiring`, `fixed_in_degree`, `one_to_one` or
            `from_matrix`.
        plasticity: A `ShortTermPlasticity` that scales each source's spikes, or None.
        transmitter: "gaba", "ampa" or "other", for drugs. By default it is that of the input `onto`.
    """

    wiring: Wiring
    plasticity: ShortTermPlasticity | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not hasattr(self.wiring, "page"):
            raise InputError(
                f"the wiring of {self._name} is a {type(self.wiring).__name__}; "
                "give from_matrix(weights), random_wiring(...) or another wiring"
            )
