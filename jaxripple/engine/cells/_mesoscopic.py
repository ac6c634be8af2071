"""The mesoscopic scheme of Schwalger, Deger and Gerstner (2017); Schieferstein (2023), Eqs. 6.14-6.18."""

import dataclasses
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import erfc

from jaxripple._errors import InputError, require_positive
from jaxripple._numerics import as_float, at_least, is_traced
from jaxripple._pytree import batch_shape, static, struct
from jaxripple._status import Status, flag, worst
from jaxripple.engine.cells._escape import LONG_AGO, EscapeLIF
from jaxripple.engine.fields import checked_struct
from jaxripple.engine.noise import Noise
from jaxripple.engine.parts import Received
from jaxripple.engine.solver import Solver

_SMALL_MEAN, _COUNTS = 16.0, np.arange(1, 49)  # a count beyond the last has a probability below 1e-10
_LOG_FACTORIALS = np.cumsum(np.log(_COUNTS))


@struct
class Cohorts:
    """Cells by the step of their last spike, the latest first. The last cohort pools all older ones.

    Attributes:
        v: Their membrane potential.
        share: The fraction of the population that is expected not to have fired since, S A dt.
        variance: The variance function of Eq. 6.17, times dt.
    """

    v: jax.Array
    share: jax.Array
    variance: jax.Array
    noise: Noise


@checked_struct
class MesoscopicLIF:
    """The activity of a population with its finite-size noise, at a cost that does not depend on its size.

    This is the scheme of Schwalger, Deger and Gerstner (2017). It has no single cells, so it connects only
    through `AllToAll`, and only its rate can be recorded.

    Attributes:
        cells: The population that it describes, with one value for each parameter.
        history: For how long (ms) a spike is remembered. Five membrane time constants are ample.
    """

    cells: EscapeLIF
    history: float = static(default=50.0)

    def __post_init__(self) -> None:
        vars(self).update(history=require_positive("history", self.history, "ms"))

    def init(self, key: jax.Array, solver: Solver) -> Cohorts:
        self._check()
        if solver.generator == "fast":
            # One number per step decides the whole count, so its tails matter and its cost does not.
            solver = dataclasses.replace(solver, generator="hash")
        zeros = jnp.zeros(math.ceil(self.history / solver.dt) + 1)
        return Cohorts(
            v=(zeros + self.cells._start).at[0].set(self.cells.reset),
            share=zeros.at[-1].set(1.0),
            variance=zeros,
            noise=solver.noise(key, 1),
        )

    def advance(self, state: Cohorts, received: Received, step: jax.Array, solver: Solver) -> Cohorts:
        n, ages = float(self.cells.n), as_float(np.append(np.arange(1, len(state.v)), LONG_AGO))
        v, chance = self.cells._evolve(state.v, ages, received, solver.dt)
        leaving = chance * state.share
        terms = jnp.stack([leaving, state.share, chance * state.variance, state.variance])
        firing, present, weighted, variance = terms.sum(1)
        expected = firing + weighted / at_least(variance, 1e-30) * (1 - present)  # Eqs. 6.14 and 6.16
        count = poisson_quantile(n * at_least(expected, 0.0), state.noise.normal(step)[0])  # Eq. 6.18
        return Cohorts(
            v=jnp.concatenate([as_float(self.cells.reset)[None], v[:-2], v[-1:]]),
            share=_aged(state.share - leaving, count / n),
            variance=_aged((1 - chance) ** 2 * state.variance + leaving, as_float(0.0)),
            noise=state.noise,
        )

    def fired(self, state: Cohorts) -> jax.Array:
        return state.share[0]

    def voltages(self, state: Cohorts) -> jax.Array:
        return state.v

    def status(self, state: Cohorts) -> jax.Array:
        return worst(
            flag(~jnp.isfinite(state.v).all(), Status.NOT_FINITE),
            flag(self.cells.refractory >= self.history, Status.INVALID_PARAMETER),
        )

    def _check(self) -> None:
        if not isinstance(self.cells, EscapeLIF):
            raise InputError(
                f"cells is a {type(self.cells).__name__}, which has no hazard; give an EscapeLIF"
            )
        if shape := batch_shape(self.cells):
            raise InputError(
                f"the cells' parameters have shape {shape}, but those of a mesoscopic population are alike; "
                "give one value each, or use several populations"
            )
        history, refractory = self.history, self.cells.refractory
        if not is_traced(refractory) and refractory >= history:
            raise InputError(
                f"history = {history:g} ms is not above refractory = {refractory:g} ms; raise it"
            )


def poisson_quantile(mean: jax.Array, normal: jax.Array) -> jax.Array:
    """Return the Poisson count at the same quantile as a standard normal number.

    Unlike rejection sampling, this takes a fixed time and keeps its precision at any mean in float32.
    Large means use the Cornish-Fisher expansion.
    """
    small, root = jnp.clip(mean, 1e-30, _SMALL_MEAN), jnp.sqrt(at_least(mean, _SMALL_MEAN))
    masses = jnp.exp(as_float(_COUNTS) * jnp.log(small) - small - as_float(_LOG_FACTORIALS))
    tails = jnp.dot(masses, as_float(np.tri(len(_COUNTS))), precision="highest")
    expansion = mean + root * normal + (normal**2 + 2) * (1 / 6 - normal / (72 * root))
    return jnp.where(
        mean < _SMALL_MEAN,
        as_float(tails > erfc(normal / math.sqrt(2)) / 2).sum(),
        at_least(jnp.floor(expansion), 0.0),
    )


def _aged(cohorts: jax.Array, newest: jax.Array) -> jax.Array:
    """Move every cohort on by one step. The newest comes in front, and the last one pools the oldest two."""
    return jnp.concatenate([newest[None], cohorts[:-2], cohorts[-2:-1] + cohorts[-1:]])
