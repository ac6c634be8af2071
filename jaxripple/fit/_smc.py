"""Drawing points of the cube by sequential Monte Carlo with BlackJAX.

A cloud of particles starts from the prior and is weighted by ever more of the likelihood. Unlike a single
chain, it finds all the separate ridges that a bumpy slope gives rise to.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxripple._numerics import seed_key
from jaxripple._pytree import struct
from jaxripple.engine.batch import interruptibly
from jaxripple.fit._surrogate import Surrogate

PARTICLES = 500
_MOVES = 16  # of each particle at each temperature
_KEPT = 0.5  # the share of the particles that a rise in temperature leaves effective
_SHORTEST_MOVE = 0.02  # of the cloud's own spread; moves of all lengths up to that spread are tried


@struct
class Likelihood:
    """Normal errors around a surrogate of the residuals, wherever the measures exist.

    Attributes:
        surrogate: Of the residuals.
        bias: What is added to it, shape (aimed,).
        target_sd: Of the targets, shape (aimed,).
        measured: All points that were measured, shape (points, free). Another point takes the next two from
            the nearest of them.
        error: The SD of the surrogate's error at each, shape (points, aimed).
        defined: Whether the measures exist at each, shape (points,).
    """

    surrogate: Surrogate
    bias: Any
    target_sd: Any
    measured: Any
    error: Any
    defined: Any

    def __call__(self, point: jax.Array) -> jax.Array:
        """The logarithm of the likelihood, up to a constant."""
        nearest = self.nearest(point)
        sd = jnp.hypot(self.target_sd, self.error[nearest])
        misses = (self.surrogate(point) + self.bias) / sd
        return jnp.where(self.defined[nearest], -0.5 * misses @ misses - jnp.log(sd).sum(), -1e6)

    def nearest(self, point: Any) -> Any:
        """The number of the measured point that is closest to one of shape (free,)."""
        return ((self.measured - point[None]) ** 2).sum(-1).argmin()


def draw(likelihood: Likelihood, seed: int) -> np.ndarray:
    """Equally weighted draws under a uniform prior on the cube, shape (particles, free)."""
    with jax.enable_x64(True):  # a surrogate is a sum of large terms that nearly cancel
        return interruptibly(lambda: np.asarray(_program()(likelihood, np.uint32(seed % 2**32))))


@functools.cache
def _program() -> Any:
    import blackjax  # only a posterior needs it
    from blackjax.mcmc import random_walk
    from blackjax.smc import resampling

    def log_prior(point: jax.Array) -> jax.Array:
        return jnp.where(((point >= 0) & (point <= 1)).all(), 0.0, -jnp.inf)

    def move(key: jax.Array, state: Any, log_density: Any, spread: jax.Array) -> Any:
        def jump(key: jax.Array, point: jax.Array) -> jax.Array:
            length, direction = jax.random.split(key)
            return (
                _SHORTEST_MOVE ** jax.random.uniform(length)
                * spread
                @ jax.random.normal(direction, point.shape)
            )

        return random_walk.build_additive_step()(key, state, log_density, jump)

    def sample(likelihood: Likelihood, seed: jax.Array) -> jax.Array:
        free = likelihood.measured.shape[1]
        first, later, last = jax.random.split(seed_key(seed), 3)

        def heat(carry: tuple[Any, jax.Array]) -> tuple[Any, jax.Array]:
            state, key = carry
            covariance = jnp.cov(state.particles.T).reshape(free, free) + 1e-12 * jnp.eye(free)
            sampler = blackjax.adaptive_tempered_smc(
                log_prior,
                likelihood,
                move,
                random_walk.init,
                {"spread": jnp.linalg.cholesky(covariance)[None]},
                resampling.systematic,
                _KEPT,
                num_mcmc_steps=_MOVES,
            )
            key, now = jax.random.split(key)
            return sampler.step(now, state)[0], key

        start = blackjax.adaptive_tempered_smc.init(jax.random.uniform(first, (PARTICLES, free)))
        start = start._replace(tempering_param=jnp.zeros(()))
        state, _ = jax.lax.while_loop(lambda carry: carry[0].tempering_param < 1, heat, (start, later))
        chosen = resampling.systematic(last, state.weights, PARTICLES)
        return state.particles[jax.random.permutation(first, chosen)]

    return jax.jit(sample)
