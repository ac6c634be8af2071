"""Poisson spike trains, drawn as events so that their cost follows the spikes and not the sources."""

import jax
import jax.numpy as jnp

from jaxripple._numerics import as_float
from jaxripple._pytree import static, struct
from jaxripple._status import Status, flag
from jaxripple.drives import Drive
from jaxripple.engine.clock import drive_during
from jaxripple.engine.noise import hash_words, pair_bits
from jaxripple.engine.solver import Solver

_MOST_PER_STEP = 2**24


@struct
class Volleys:
    """How many sources fire in each step, and the key that says which."""

    counts: jax.Array
    words: jax.Array
    status: jax.Array


@struct
class Poisson:
    """`n` independent sources that each fire at `gain` times `rate` (Hz), a drive or a value per step.

    Wired at random they are input that cells share, and wired one to one, independent input.
    """

    n: int = static()
    rate: Drive | jax.Array
    gain: float | jax.Array = 1.0

    def draw(self, key: jax.Array, steps: int, solver: Solver) -> Volleys:
        rate = drive_during(self.rate, jnp.arange(steps), solver.dt)
        expected = as_float(self.gain) * rate * (self.n * solver.dt / 1000)
        possible = (expected >= 0) & (expected < _MOST_PER_STEP)
        how_many, which = jax.random.split(key)
        return Volleys(
            counts=jax.random.poisson(how_many, jnp.where(possible, expected, 0.0), dtype=jnp.int32),
            words=hash_words(which),
            status=flag(~possible.all(), Status.INVALID_PARAMETER),
        )

    def sender(self, volleys: Volleys, step: jax.Array, ordinal: jax.Array) -> jax.Array:
        """The source of a step's `ordinal`-th spike."""
        return (pair_bits(volleys.words, step, ordinal) % jnp.uint32(self.n)).astype(jnp.int32)
