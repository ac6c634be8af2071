"""Projections: which population sends its spikes to which input of another."""

from jaxripple._pytree import Value, static, struct
from jaxripple.engine.wiring._wiring import Wiring

Port = tuple[str, str]
"""A population and one of its inputs."""


@struct
class _Link:
    source: str = static()
    target: str = static()
    onto: str = static(default="pulse")
    weight: Value
    delay: Value

    @property
    def _port(self) -> Port:
        return self.target, self.onto


@struct
class AllToAll(_Link):
    """Every cell of `source` onto every cell of `target`, at the cost of one number per step.

    Attributes:
        onto: The name of one of the target's inputs. Default: a jump of the voltage.
        weight: Of all cells of the source firing at once.
        delay: In ms, interpolated between steps.
    """


@struct
class Projection(_Link):
    """Spikes of `source`, delivered one by one through the synapses of `wiring`.

    Attributes:
        onto: The name of one of the target's inputs. Default: a jump of the voltage.
        weight: Of one spike; it multiplies the wiring's own weights.
        delay: In ms; it adds to the wiring's own delays, and the sum is rounded to whole steps.
    """

    wiring: Wiring
