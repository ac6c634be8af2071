"""A model under interventions, and when their light is on during a protocol."""

import dataclasses
import functools
import math
from collections.abc import Mapping, Sequence

import jax
import jax.numpy as jnp
import numpy as np

from jaxripple._errors import InputError
from jaxripple._numerics import PyTree, array_module
from jaxripple._pytree import Spec, Value
from jaxripple.drives import Drive
from jaxripple.drives.timing import EARLIEST_START, ONSET
from jaxripple.engine import Network, Solver
from jaxripple.interventions import Anatomy, Intervention, Opsin, interventions_in, offered
from jaxripple.protocols._protocol import Circuit, Protocol

_PULSE = 50.0  # ms of light that is an event of its own, which is about as long as a sharp wave
_PART = {"spec": Spec(None, "", "part", is_nested=True)}


class Treated(Circuit):
    """A model, or a `Treated` one, with one more intervention. Whatever simulates a model can take this."""

    model: Circuit = dataclasses.field(metadata=_PART)
    by: Intervention = dataclasses.field(metadata=_PART)

    @property
    def schemes(self) -> dict[str, float]:  # type: ignore[override]
        return self.model.schemes

    @property
    def stimulus(self) -> Drive:
        return self.model.stimulus

    def network(self, key: jax.Array, drive: Drive | jax.Array) -> Network:
        return self.by.applied(network_of(self.model, key, drive), key)

    def check_step(self, solver: Solver) -> None:
        self.model.check_step(solver)


def network_of(model: Circuit, key: jax.Array, drive: Drive | jax.Array | None = None) -> Network:
    """Assemble and check a model's network, under `drive` or its own. Every network is made here."""
    network = model.network(key, model.stimulus if drive is None else drive)
    if not isinstance(network, Network):
        raise InputError(
            f"{type(model).__name__}.network returns a {type(network).__name__}; return an engine.Network"
        )
    network._check()
    return network


def treated(model: Circuit, interventions: Sequence[Intervention]) -> Circuit:
    """Apply interventions in their order. Without any, this is the model itself."""
    return functools.reduce(lambda model, by: Treated(model=model, by=by), interventions, model)


def timed(values: Mapping[str, Value], protocol: Protocol) -> list[Intervention]:
    """Make the interventions among `values`. By default, light is on during the drive's event.

    If there is no such event, it is a pulse for `ifa`, and stays on throughout for `run`.
    """
    onset, duration = (ONSET, _PULSE) if protocol.name == "ifa" else (0.0, None)
    if _has_event(protocol):
        start, stop = protocol.timing[0]
        arrays = array_module(start, stop)
        onset = arrays.maximum(start, 0.0)
        duration = arrays.minimum(stop, 1e9) - onset  # a step that never ends has an infinite window
    usual = {"onset": onset, "duration": duration}
    return [
        each.replace(**{name: usual[name] for name in usual if getattr(each, name) is None})
        if isinstance(each, Opsin)
        else each
        for each in interventions_in(values)
    ]


def with_light(protocol: Protocol, interventions: Sequence[Intervention]) -> Protocol:
    """Widen the window of `ifa` to hold each pulse of light, or make it of them if the drive has no event."""
    pulses = [each for each in interventions if isinstance(each, Opsin) and each.family == "light"]
    if protocol.name != "ifa" or not pulses:
        return protocol
    alone = not _has_event(protocol)
    start, stop = (math.inf, -math.inf) if alone else protocol.timing[0]
    for pulse in pulses:
        arrays = array_module(start, stop, pulse)
        # Light that comes on too early to leave a baseline is the background of the drive's event.
        counts = alone | (pulse.onset >= EARLIEST_START)
        start = arrays.where(counts, arrays.minimum(start, pulse.onset), start)
        stop = arrays.where(counts, arrays.maximum(stop, pulse.onset + pulse.duration), stop)
    return protocol.replace(window=(start, stop))


def _has_event(protocol: Protocol) -> bool:
    if protocol.window is not None:
        return True
    return protocol.drive.window is not None and (protocol.name == "ifa" or not protocol.drive.ongoing)


def paths_for(model: Circuit) -> dict[str, Spec]:
    """List the paths of the interventions for a model. Some of them may be refused when they are set."""
    return _survey(jax.tree.structure(model))[0]


def anatomy_of(model: Circuit) -> Anatomy:
    return _survey(jax.tree.structure(model))[1]


@functools.lru_cache(maxsize=64)
def _survey(structure: PyTree) -> tuple[dict[str, Spec], Anatomy]:
    found = []

    def look(model: Circuit) -> None:
        network = network_of(model, jax.random.key(0))
        found.append((offered(network), Anatomy.of(network)))

    jax.eval_shape(look, _any(structure))
    return found[0]


def require_applicable(circuit: Circuit, drive: Drive) -> None:
    """Raise if an intervention cannot act on this kind of network, whatever its values."""
    _require_applicable(jax.tree.structure((circuit, drive)))


@functools.lru_cache(maxsize=64)
def _require_applicable(structure: PyTree) -> None:
    jax.eval_shape(lambda both: network_of(both[0], jax.random.key(0), both[1]), _any(structure))


def _any(structure: PyTree) -> PyTree:
    """Make a single parameter point of unknown values."""
    leaf = jax.ShapeDtypeStruct((), jnp.result_type(float))
    return jax.tree.unflatten(structure, [leaf] * structure.num_leaves)


def require_effect(circuit: Circuit, duration: float) -> None:
    """Raise if an intervention does nothing at any parameter point, in trials of `duration` ms."""
    while isinstance(circuit, Treated):
        by, circuit = circuit.by, circuit.model
        if isinstance(by, Opsin) and (onset := np.min(by.onset)) >= duration:
            raise InputError(
                f"{by.path('onset')} = {onset:g} ms is after the trial's end at {duration:g} ms; "
                "lower it, or raise duration"
            )
        # What is 0 at the largest value of every parameter is 0 throughout. Other drugs may set it to 0.
        model = jax.tree.map(np.max, _untreated(circuit))
        jax.eval_shape(lambda by=by, model=model: by.check_values(network_of(model, jax.random.key(0))))


def _untreated(circuit: Circuit) -> Circuit:
    return _untreated(circuit.model) if isinstance(circuit, Treated) else circuit
