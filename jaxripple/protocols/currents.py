"""The field as the synaptic currents into the pyramidal cells, and how each population fires in it.

In the cell layer, inhibition at the somata and the return of the dendrites' excitation are both sources, so
the two currents add up by their size. The cells' own spikes are a sink (Schieferstein 2023, section 2.5.1).
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp

from jaxripple import analysis
from jaxripple._errors import InputError, require_known
from jaxripple._numerics import PyTree, as_float
from jaxripple._pytree import Spec, Value, static, struct
from jaxripple.analysis import locking
from jaxripple.analysis.bootstrap import bootstrap
from jaxripple.engine.clock import in_steps
from jaxripple.interventions import Anatomy, Drug, Intervention, drug_paths
from jaxripple.protocols._measure import Measure
from jaxripple.protocols._protocol import Protocol
from jaxripple.protocols.field import bin_width, coarse, field_of, ripple_measures, source_of
from jaxripple.protocols.measuring import Observation, Trials

FIELDS = ("rate", "currents")
PASSIVE = "E"
"""What paths call the passive cell of a model that has no pyramidal cells."""

# It has the synapses from I to E of Braun and Memmesheimer (2022), and is held 8 mV above their reversal.
_KERNEL, _DELAY = (0.4, 2.0), 1.0  # ms
_PEAK = 20 * 9.0 * 8.0  # pA, if all of its 20 interneurons fire at once
_SIGNS = {"ampa": 1.0, "gaba": -1.0, "other": 0.0}
_FIRING = {
    "ripple_rate_hz": ("Hz", "ripple_rate_ci95", "rate during the ripple"),
    "ripple_active_fraction": ("", "ripple_active_ci95", "share of cells active in it"),
    "ripple_phase_deg": ("deg", "ripple_phase_ci95", "phase after the field's trough"),
    "ripple_locking": ("", "ripple_locking_ci95", "locking to the field"),
}


@struct
class Electrode:
    """What the field of currents is made of.

    Attributes:
        anatomy: The model's populations and synapses.
        passive: The factors "gain", "decay" and "delay" that drugs put on a passive cell's synapse.
    """

    anatomy: Anatomy = static()
    passive: dict[str, Value]

    def field(self, protocol: Protocol, trial: PyTree) -> jax.Array:
        """Compute the field (pA per pyramidal cell) of a `Trial`, whose last axis is time."""
        anatomy, populations = self.anatomy, trial.populations or {trial.name: trial}
        if not anatomy.pyramidal:
            return self._of_passive_cell(protocol, source_of(protocol, trial).rate, trial.dt)
        cells = {name: count for name, count in anatomy.cells if name in anatomy.pyramidal}
        terms = [
            cells[name] * _SIGNS[transmitter] * populations[name].currents[onto]
            for name, onto, transmitter in anatomy.synapses
            if name in cells
        ]
        # A charge in pC times a rate in Hz is a current in pA.
        terms += [-cells[name] * (protocol.spike_weight or 0.0) * populations[name].rate for name in cells]
        return as_float(sum(terms)) / sum(cells.values())

    def _of_passive_cell(self, protocol: Protocol, rate: jax.Array, dt: float) -> jax.Array:
        rise, usual = protocol.kernel or _KERNEL
        decay = as_float(usual * self.passive["decay"])
        # The proxy's kernel has the area 1, whereas a drug that prolongs a synapse keeps its peak.
        fast, slow = jnp.minimum(rise, decay), jnp.maximum(rise, decay)
        excess = jnp.maximum(slow / jnp.maximum(fast, 1e-6) - 1, 1e-6)
        area = slow * jnp.exp(jnp.log1p(excess) / excess)
        current = analysis.field_proxy(jnp.nan_to_num(rate), dt, rise=rise, decay=decay)
        whole, fraction = in_steps(_DELAY * self.passive["delay"], dt)
        steps = jnp.arange(rate.shape[-1]) - whole
        newer, older = (jnp.take(current, jnp.maximum(steps - back, 0), axis=-1) for back in (0, 1))
        field = self.passive["gain"] * _PEAK * area / 1000 * (newer + fraction * (older - newer))
        return jnp.where(jnp.isnan(rate), jnp.nan, field)


def passive_paths(anatomy: Anatomy) -> dict[str, Spec]:
    """List the paths of the drugs that act on the passive cell alone, if the model gets one."""
    return {} if anatomy.pyramidal else drug_paths("gaba", PASSIVE)


def require_field(protocol: Protocol) -> None:
    if protocol.field is not None:
        require_known("field", protocol.field, FIELDS)
    if protocol.spike_weight is not None and protocol.field != "currents":
        raise InputError("spike_weight belongs to the field of currents; choose that field, or leave it out")


def with_currents(protocol: Protocol, anatomy: Anatomy, interventions: Sequence[Intervention]) -> Protocol:
    """Make a protocol take its field from the currents, and record and measure what goes with that."""
    _require_sources(protocol, anatomy)
    drugs = [
        each
        for each in interventions
        if isinstance(each, Drug) and each.family == "gaba" and each.population in ("", PASSIVE)
    ]
    passive: dict[str, Value] = dict(Drug.neutral)
    for drug in drugs:
        passive |= {
            name: passive[name] * vars(drug)[name] for name in passive if vars(drug)[name] is not None
        }
    largest = max(count for _, count in anatomy.cells)
    record = dataclasses.replace(
        protocol.record, spikes=largest, currents=protocol.record.currents or bool(anatomy.pyramidal)
    )
    electrode = Electrode(anatomy=anatomy, passive=passive)
    more = firing_measures() if ripple_measures()[0] in protocol.measures else ()
    return protocol.replace(record=record, _electrode=electrode).with_measures(*more)


def _require_sources(protocol: Protocol, anatomy: Anatomy) -> None:
    if (protocol.spike_weight or 0) < 0:
        raise InputError(f"spike_weight = {protocol.spike_weight:g} pC must be at least 0; raise it")
    if not anatomy.pyramidal and protocol.spike_weight:
        raise InputError(
            "this model has no pyramidal cells, and a passive one never fires; drop spike_weight"
        )
    if anatomy.pyramidal and protocol.kernel:
        raise InputError("the pyramidal cells' own synapses shape the field of currents; leave out kernel")
    for name in (name for name, count in anatomy.cells if name in anatomy.pyramidal and not count):
        raise InputError(f"{name} has no single cells whose currents could be recorded; use the field rate")
    for name, onto, transmitter in anatomy.synapses:
        if name in anatomy.pyramidal and transmitter not in _SIGNS:
            raise InputError(
                f"the field of currents needs one transmitter for the input {onto!r} of {name}; "
                'give it transmitter="gaba", "ampa" or "other"'
            )


def field_in(protocol: Protocol, trial: PyTree) -> jax.Array:
    """Compute the field that the protocol has chosen from a `Trial`, whose last axis is time."""
    if protocol._electrode:
        return protocol._electrode.field(protocol, trial)
    return field_of(source_of(protocol, trial).rate, trial.dt, protocol)


def recruited(trial: Observation) -> jax.Array | None:
    """Return `locking.recruitment` for a population, or None if it has no single cells."""
    window = trial.protocol.timing[0]
    return None if trial.spikes is None else locking.recruitment(trial.spikes, trial.dt, window)


@functools.cache
def firing_measures() -> tuple[Measure, ...]:
    """Make the measures of the ripple's amplitude, and of how each population fires during it."""

    def waves(trials: Trials) -> jax.Array:
        frequency = jnp.nan_to_num(trials.pooled("_ripple").event_frequency_hz, nan=1.0)
        return locking.rhythm_of(trials["_ripple"], bin_width(trials.dt), frequency)

    def amplitudes(trials: Trials) -> jax.Array:
        ripple = trials.pooled("_ripple")
        return locking.amplitudes(trials.pooled("_waves"), bin_width(trials.dt), ripple, trials.window)

    def amplitude_interval(trials: Trials) -> jax.Array:
        each = amplitudes(trials)
        return bootstrap(lambda drawn: jnp.nanmean(each[drawn]), jnp.isfinite(each), trials.key)

    def firing(trials: Trials) -> locking.Firing:
        whole = trials._whole or trials
        found = whole.pooled("_waves"), bin_width(trials.dt), whole.pooled("_ripple"), trials.window
        rates, table = trials.values
        return locking.firing(rates, table, *found)

    def intervals(trials: Trials) -> jax.Array:
        return firing_intervals(trials.pooled("_firing"), trials.key)

    def entry(index: int, of_interval: bool) -> Callable[[Trials], jax.Array]:
        if of_interval:
            return lambda trials: trials.pooled("_firing_intervals")[index]
        return lambda trials: trials.pooled("_firing").pooled()[index]

    def traces(trial: Observation) -> tuple[jax.Array, jax.Array | None]:
        return coarse(trial.rate, trial.dt), recruited(trial)

    ends: dict[str, PyTree] = {"dims": ("bound",), "label": "  95% interval"}
    measures = [
        Measure("_waves", pool=waves),
        Measure(
            "ripple_amplitude_pa",
            "pA",
            pool=lambda trials: jnp.nanmean(amplitudes(trials)),
            label="ripple amplitude",
            interval="ripple_amplitude_ci95",
        ),
        Measure("ripple_amplitude_ci95", "pA", pool=amplitude_interval, **ends),
        Measure("_firing", "", traces, firing, populations="each"),
        Measure("_firing_intervals", pool=intervals, populations="each"),
    ]
    for index, (name, (unit, interval, label)) in enumerate(_FIRING.items()):
        measures += [
            Measure(name, unit, pool=entry(index, False), label=label, populations="each", interval=interval),
            Measure(interval, unit, pool=entry(index, True), populations="each", **ends),
        ]
    return tuple(measures)


def firing_intervals(firing: locking.Firing, key: jax.Array) -> jax.Array:
    """Return the 95% intervals of what `Firing.pooled` gives, shape (4, 2)."""
    centre = firing.pooled()

    def deviations(drawn: jax.Array) -> jax.Array:
        found = firing.pooled(drawn) - centre
        return found.at[2].set((found[2] + 180) % 360 - 180)  # phases lie on a circle

    return centre[:, None] + bootstrap(deviations, jnp.isfinite(firing.rate), key)
