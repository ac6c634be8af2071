"""Short-term depression and facilitation (Tsodyks and Markram 1997; Markram, Wang and Tsodyks 1998)."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxripple._numerics import as_float
from jaxripple._pytree import Parameters, Value, parameter, struct
from jaxripple.engine.wiring._spikes import T, with_entries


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


def release_one(
    rule: ShortTermPlasticity, terminals: Terminals, sender: jax.Array, step: jax.Array, dt: float
) -> tuple[Terminals, jax.Array]:
    """Do as `release_all` does, for a single spike."""
    after, efficacy = _spike(*_of_senders((rule, terminals), sender), step, dt)
    return jax.tree.map(lambda leaf, new: with_entries(leaf, sender, new), terminals, after), efficacy


def release_each(
    rule: ShortTermPlasticity,
    terminals: Terminals,
    senders: jax.Array,
    steps: jax.Array,
    real: jax.Array,
    dt: float,
) -> tuple[Terminals, jax.Array]:
    """Do as `release_all` does, for a list of spikes sorted by step. Those not `real` are padding."""
    n = len(terminals.step)
    senders = jnp.clip(senders, 0, n - 1)
    # A source can be in the list several times. Sorted by source, its spikes are neighbours, and what each
    # leaves behind is a linear function of what the one before it left. No loop is needed to chain those.
    senders = jnp.where(real, senders, n)
    order = jnp.argsort(senders, stable=True)
    senders, steps = senders[order], steps[order]
    is_first, is_last = jnp.diff(senders, prepend=-1) != 0, jnp.diff(senders, append=-1) != 0
    rule, before = _of_senders((rule, terminals), senders)
    interval = as_float(jnp.maximum(steps - jnp.where(is_first, before.step, jnp.roll(steps, 1)), 0)) * dt

    def chained(start: jax.Array, factor: jax.Array, term: Value) -> jax.Array:
        """Each value is `factor` times the one before it, or times `start` for a first spike, plus `term`."""
        maps = jnp.where(is_first, 0.0, factor), term + jnp.where(is_first, factor * start, 0.0)
        return lax.associative_scan(lambda a, b: (a[0] * b[0], a[1] * b[0] + b[1]), maps)[1]

    share = chained(
        before.share, (1 - rule.release) * _remains(interval, rule.tau_facilitation), rule.release
    )
    missing = _remains(interval, rule.tau_recovery)
    left = chained(before.left, (1 - share) * missing, (1 - share) * (1 - missing))
    resources = 1 - (1 - jnp.where(is_first, before.left, jnp.roll(left, 1))) * missing
    after = Terminals(step=jnp.maximum(steps, before.step), left=left, share=share)
    places = jnp.where(is_last, senders, n)
    terminals = jax.tree.map(lambda leaf, new: leaf.at[places].set(new, mode="drop"), terminals, after)
    return terminals, jnp.zeros_like(share).at[order].set(share * resources)


def _of_senders(tree: T, senders: jax.Array) -> T:
    """The senders' own values of each array that has one per source."""
    return jax.tree.map(lambda leaf: leaf.at[senders].get(mode="clip") if np.ndim(leaf) else leaf, tree)


def _remains(interval: jax.Array, tau: Value) -> jax.Array:
    return jnp.where(tau > 0, jnp.exp(-interval / jnp.where(tau > 0, tau, 1.0)), 0.0)


def _spike(
    rule: ShortTermPlasticity, before: Terminals, step: jax.Array, dt: float
) -> tuple[Terminals, jax.Array]:
    interval = as_float(jnp.maximum(step - before.step, 0)) * dt
    share = rule.release + (1 - rule.release) * before.share * _remains(interval, rule.tau_facilitation)
    resources = 1 - (1 - before.left) * _remains(interval, rule.tau_recovery)
    after = Terminals(step=jnp.maximum(step, before.step), left=resources * (1 - share), share=share)
    return after, share * resources
