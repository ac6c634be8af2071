"""Short-term depression and facilitation (Tsodyks and Markram 1997; Markram, Wang and Tsodyks 1998)."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxripple._numerics import as_float
from jaxripple._pytree import Parameters, Value, parameter, struct


@struct
class Terminals:
    """For each source, just after its last spike: the step, the resources left, and the share it released."""

    step: jax.Array
    left: jax.Array
    share: jax.Array

    @classmethod
    def rested(cls, n: int) -> "Terminals":
        return cls(step=jnp.zeros(n, jnp.int32), left=jnp.ones(n), share=jnp.zeros(n))


class ShortTermPlasticity(Parameters):
    """Depression and facilitation in the model of Tsodyks and Markram, for a projection's `plasticity`.

    Each source has resources x, which start at 1, and a release probability u, which starts at 0. At a
    spike, u first rises by `release` (1 - u). The spike then acts with its weight times u x, and x falls
    by u x. Between spikes x returns to 1 and u to 0. The first spike after a rest so has `release` times
    its weight. Each parameter is one number, or one per source. A `tau_recovery` of 0 turns depression
    off, and a `tau_facilitation` of 0 turns facilitation off.
    """

    release: Value = parameter(0.5, "", "share of the resources that a first spike uses", above=0, at_most=1)
    tau_recovery: Value = parameter(100.0, "ms", "time constant of recovery from depression", at_least=0)
    tau_facilitation: Value = parameter(0.0, "ms", "time constant of facilitation", at_least=0)


def release_all(
    rule: ShortTermPlasticity, terminals: Terminals, spikes: jax.Array, step: jax.Array, dt: float
) -> tuple[Terminals, jax.Array]:
    """The terminals after a step in which `spikes` fired, and each source's efficacy u x, or 0 if silent."""
    after, efficacy = _spike(rule, terminals, step, dt)
    kept = jax.tree.map(lambda new, old: jnp.where(spikes, new, old), after, terminals)
    return kept, jnp.where(spikes, efficacy, 0.0)


def release_each(
    rule: ShortTermPlasticity,
    terminals: Terminals,
    senders: jax.Array,
    steps: jax.Array,
    real: jax.Array,
    dt: float,
) -> tuple[Terminals, jax.Array]:
    """The same for a list of spikes in the order of their `steps`. Those that are not `real` are padding."""
    n, lanes = len(terminals.step), jnp.arange(len(senders), dtype=jnp.int32)
    senders = jnp.clip(senders, 0, n - 1)
    rule = jax.tree.map(lambda leaf: leaf.at[senders].get(mode="clip") if np.ndim(leaf) else leaf, rule)

    def fire(terminals: Terminals) -> tuple[Terminals, Terminals, jax.Array]:
        before = jax.tree.map(lambda leaf: leaf[senders], terminals)
        return before, *_spike(rule, before, steps, dt)

    if len(senders) == 1:
        # Without a scatter, which cannot be part of a kernel.
        before, after, efficacy = fire(terminals)
        after = jax.tree.map(lambda new, old: jnp.where(real, new, old), after, before)
        updated = jax.tree.map(
            lambda leaf, new: lax.dynamic_update_slice(leaf, new, senders), terminals, after
        )
        return updated, efficacy

    def next_round(state: tuple[jax.Array, Terminals, jax.Array]) -> tuple[jax.Array, Terminals, jax.Array]:
        """A source can be in the list several times; a round serves the earliest spike of each."""
        waiting, terminals, efficacies = state
        earliest = (
            jnp.full(n, len(lanes), jnp.int32).at[jnp.where(waiting, senders, n)].min(lanes, mode="drop")
        )
        now = earliest[senders] == lanes
        _, after, efficacy = fire(terminals)
        places = jnp.where(now, senders, n)
        terminals = jax.tree.map(lambda leaf, new: leaf.at[places].set(new, mode="drop"), terminals, after)
        return waiting & ~now, terminals, jnp.where(now, efficacy, efficacies)

    return lax.while_loop(lambda state: state[0].any(), next_round, (real, terminals, jnp.zeros(len(lanes))))[
        1:
    ]


def _spike(
    rule: ShortTermPlasticity, before: Terminals, step: jax.Array, dt: float
) -> tuple[Terminals, jax.Array]:
    interval = as_float(jnp.maximum(step - before.step, 0)) * dt

    def remains(tau: Value) -> jax.Array:
        return jnp.where(tau > 0, jnp.exp(-interval / jnp.where(tau > 0, tau, 1.0)), 0.0)

    share = rule.release + (1 - rule.release) * before.share * remains(rule.tau_facilitation)
    resources = 1 - (1 - before.left) * remains(rule.tau_recovery)
    after = Terminals(step=jnp.maximum(step, before.step), left=resources * (1 - share), share=share)
    return after, share * resources
