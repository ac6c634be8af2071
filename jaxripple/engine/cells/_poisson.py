"""Poisson spike trains, drawn as events so that their cost follows the spikes and not the sources."""

import dataclasses
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxripple._errors import require_count
from jaxripple._numerics import as_float
from jaxripple._pytree import Value, static, struct
from jaxripple._status import Status, flag
from jaxripple.drives import Constant, Drive
from jaxripple.engine.clock import drive_during
from jaxripple.engine.fields import (
    Course,
    checked_struct,
    course,
    laid_out,
    level_during,
    level_shape,
    replaced,
)
from jaxripple.engine.memory import device_bytes, require_room
from jaxripple.engine.noise import hash_words, normal_from_bits, pair_bits
from jaxripple.engine.solver import Solver

_MOST_PER_STEP = 2**24
_TICKETS = 2**30  # shared out among sources of unequal rates; whole numbers add up without rounding
_REJECTION_FROM = 10.0  # the mean from which `jax.random.poisson` samples by rejection
_SUMMED_UP_TO, _TERMS = 30.0, 72  # the mean up to which probabilities are summed, and enough of them for it


@struct
class Volleys:
    """How many of `n` sources fire in each step from `first` on, and the key that says which.

    Sources of unequal rates hold tickets in proportion; `tickets` is their running sum, in one row for all
    steps or in a row for each. `skipped` steps of the trial lie before the one that is called 0.
    """

    counts: jax.Array
    words: jax.Array
    tickets: jax.Array | None
    status: jax.Array
    n: int = static()
    first: jax.Array
    skipped: jax.Array | None = None

    def sender(self, step: jax.Array, ordinal: jax.Array) -> jax.Array:
        """The source of a step's `ordinal`-th spike."""
        step = step if self.skipped is None else step + self.skipped
        bits = pair_bits(self.words, step, ordinal)
        if self.tickets is None:
            return (bits % jnp.uint32(self.n)).astype(jnp.int32)
        row = jnp.clip(step - self.first, 0, len(self.tickets) - 1)
        drawn = (bits >> 2).astype(jnp.int32) % jnp.maximum(self.tickets[row, self.n - 1], 1)
        source = jnp.zeros_like(drawn)
        for bit in reversed(range((self.n - 1).bit_length())):
            further = jnp.minimum(source + 2**bit, self.n - 1)
            source = jnp.where(self.tickets[row, further - 1] <= drawn, further, source)
        return source

    def skipping(self, steps: jax.Array) -> Self:
        """Drop the spikes of the first `steps` steps."""
        return dataclasses.replace(self, counts=jnp.roll(self.counts, -steps), skipped=steps)

    def last(self, steps: int) -> Self:
        """Keep only the spikes of the last `steps` steps."""
        return dataclasses.replace(
            self,
            counts=self.counts[-steps:],
            tickets=None if self.tickets is None else self.tickets[-steps:],
            first=self.first + max(len(self.counts) - steps, 0),
        )


@checked_struct
class Poisson:
    """Independent sources of Poisson spikes, which reach cells through a `Projection`.

    Wired at random they are input that cells share, and wired one to one, independent input.

    Attributes:
        n: The number of sources.
        rate: Of each source, in Hz. A drive, a number, or an array of shape (n,), (steps,) or (steps, n).
        gain: A factor on the rate: a number, or one per source.
    """

    n: int = static()
    rate: Course
    gain: Value = 1.0

    def __post_init__(self) -> None:
        vars(self).update(
            n=require_count("n", self.n),
            rate=course("rate", self.rate, "Hz", at_least=0),
            gain=course("gain", self.gain, "", at_least=0),
        )

    def _laid_out(self, name: str, steps: int) -> Self:
        rate = self.rate
        if type(rate) is Constant and np.ndim(rate.level) == 1:
            rate = rate.level[None]  # needs no table with a row per step
        # One gain per source is meant, even if there are as many steps.
        gain = self.gain[None] if np.shape(self.gain) == (self.n,) else self.gain
        return replaced(
            self,
            rate=laid_out(f"the rate of {name}", rate, self.n, steps),
            gain=laid_out(f"the gain of {name}", gain, self.n, steps),
        )

    def _expected(self, steps: int, solver: Solver) -> tuple[jax.Array, jax.Array | None, jax.Array]:
        """The mean count in each of `steps` steps, the tickets, and whether no share is negative."""
        numbers = solver.first + jnp.arange(steps, dtype=jnp.int32)
        factors = [self._factors(value, numbers, solver.dt) for value in (self.gain, self.rate)]
        (gain, gains), (rate, rates) = factors
        expected = jnp.broadcast_to(gain * rate * (self.n * solver.dt / 1000), (steps,))
        tickets, signs = None, jnp.bool_(True)
        if gains is not None or rates is not None:
            shares = (1.0 if gains is None else gains) * (1.0 if rates is None else rates)
            shares = jax.lax.optimization_barrier(shares)  # XLA takes long to fold a constant table
            total, signs = jnp.sum(shares, 1, keepdims=True), jnp.all(shares >= 0)
            held = jnp.round(shares / jnp.where(total > 0, total, 1.0) * _TICKETS).astype(jnp.int32)
            expected, tickets = expected * (total[:, 0] / self.n), jnp.cumsum(held, 1, dtype=jnp.int32)
        return expected, tickets, signs

    def draw(self, key: jax.Array, steps: int, solver: Solver, divisible: bool = False) -> Volleys:
        """The spikes of `steps` steps. If `divisible`, they do not depend on where the run starts or ends."""
        expected, tickets, signs = self._expected(steps, solver)
        possible = (expected >= 0) & (expected < _MOST_PER_STEP) & signs
        how_many, which = jax.random.split(key)
        expected = jnp.where(possible, expected, 0.0)
        if solver.centred:
            counts = _inverted_counts(how_many, expected, solver.first)
        elif divisible:
            counts = _divisible_counts(how_many, expected, solver.first)
        else:
            counts = jax.random.poisson(how_many, expected, dtype=jnp.int32)
        return Volleys(
            counts=counts,
            words=hash_words(which),
            tickets=tickets,
            status=flag(~possible.all(), Status.INVALID_PARAMETER),
            n=self.n,
            first=jnp.int32(solver.first),
        )

    def _factors(self, value: Course, steps: jax.Array, dt: float) -> tuple[Value, Value]:
        """Split `value` into a factor that all sources share, and one of shape (1 or steps, n) or None."""
        if not isinstance(value, Drive) and np.ndim(value) == 0:
            return as_float(value), None
        if not level_shape(value):
            return drive_during(value, steps, dt), None
        if not isinstance(value, Drive) and len(value) == 1:
            return 1.0, value
        what = f"a rate for each of {self.n:,} Poisson sources and {len(steps):,} steps"
        require_room(16 * self.n * len(steps), device_bytes(), what, "give one drive, and a gain per source")
        table = jax.vmap(lambda step: level_during(value, step, dt))(steps)
        return 1.0, jnp.broadcast_to(table, (len(steps), self.n))


def _inverted_counts(key: jax.Array, expected: jax.Array, first: int | jax.Array) -> jax.Array:
    """Draw Poisson counts as quantiles of one random number per step.

    A count then grows with its mean, so that nearby parameter points share their noise. Long steps have large
    means, for which `jax.random.poisson` does not give that.
    """
    bits = pair_bits(hash_words(key), first + jnp.arange(len(expected)), jnp.int32(0))
    z, mean = as_float(normal_from_bits(bits)), jnp.minimum(expected, _SUMMED_UP_TO)
    tail = (as_float((bits >> 1).astype(jnp.int32)) + 0.5) / 2.0**32
    uniform = jnp.where(bits & 1 == 1, 1 - tail, tail)  # the probability of a normal number below z

    def add_term(k: jax.Array, sums: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        count, term, total = sums
        # Rounding can keep the total just below the random number when nothing is left to add.
        further = (total < uniform) & ((term > 1e-8) | (as_float(k) < mean))
        term = term * mean / as_float(k + 1)
        return count + further.astype(jnp.int32), term, total + term

    start = jnp.zeros(len(expected), jnp.int32), jnp.exp(-mean), jnp.exp(-mean)
    few = jax.lax.fori_loop(0, _TERMS, add_term, start)[0]
    # The Cornish-Fisher expansion of the quantile, whose error falls as 1 / mean.
    sd = jnp.sqrt(jnp.maximum(expected, _SUMMED_UP_TO))
    many = expected + sd * z + (2 + z**2) / 6 - (2 * z + z**3) / (72 * sd)
    return jnp.where(expected > _SUMMED_UP_TO, jnp.maximum(many, 0).astype(jnp.int32), few)


def _divisible_counts(key: jax.Array, expected: jax.Array, first: int | jax.Array) -> jax.Array:
    """Poisson counts that depend on the key, the step and its own mean only.

    `jax.random.poisson` has that property for small means, and those counts are kept. Its rejection sampler
    goes on replacing every count until the last one is accepted, so large means take a key per step.
    """
    steps = (first + jnp.arange(len(expected))).astype(jnp.uint32)
    large = expected >= _REJECTION_FROM
    small = jnp.where(large, 0.0, expected).astype(jnp.float32)

    def uniform(key: jax.Array, step: jax.Array) -> jax.Array:
        """Return element `step` of `jax.random.uniform`, without the cost of all those before it."""
        words = jax.random.key_data(jax.random.fold_in(key, step))
        return ((words[0] ^ words[1]) >> 9).astype(jnp.float32) * 2.0**-23

    def multiply(state: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        """Knuth's method, as JAX has it: count the uniform factors until their product is exp(-mean)."""
        log_product, count, key = state
        key, own = jax.random.split(key)
        factors = jax.vmap(uniform, (None, 0))(own, steps)
        return log_product + jnp.log(factors), count + (log_product > -small), key

    start: tuple[jax.Array, ...] = jnp.zeros_like(small), jnp.full(len(steps), -1, jnp.int32), key
    few = jax.lax.while_loop(lambda state: (state[0] > -small).any(), multiply, start)[1]

    def many(step: jax.Array, mean: jax.Array) -> jax.Array:
        return jax.random.poisson(jax.random.fold_in(key, 2**30 + step), mean, dtype=jnp.int32)

    return jnp.where(large, jax.vmap(many)(steps, jnp.where(large, expected, 0.0)), jnp.maximum(few, 0))
