"""Infinitely many LIF cells as a density on a grid: the Fokker-Planck equation (Eq. 4.27) in steps.

A step is the spiking engine's bridge scheme applied to probability mass: the exact Gaussian transition
times the chance of not having touched the threshold on the way. Grid points are one step's SD apart,
counted down from threshold. Sums over such a grid equal the Gaussian integrals to about 1e-8, so the
grid adds no diffusion, and it follows `noise`, `tau_m` and the step by construction.
"""

import math
from typing import ClassVar

import jax
import jax.numpy as jnp

from jaxripple._numerics import as_float, at_least
from jaxripple._pytree import Value, static, struct
from jaxripple._status import Status, flag, worst
from jaxripple.engine import Received, Solver
from jaxripple.engine.cells import THRESHOLD, Membrane
from jaxripple.engine.noise import HashNoise
from jaxripple.engine.wiring import DelayLine

BLOCK = 32  # points; the grid is a whole number of blocks, and one more lies above threshold
_REACH = 5  # points to either side of the kernel's centre
_NEAR = 16  # points from which a path can touch the threshold and return within a step
_ROOT_2PI = math.sqrt(2 * math.pi)
_MAX_ERROR = 1e-3  # of the total probability, in any one step


@struct
class DensityState:
    """The probability on the grid, and the fractions that have just `fired` or are `waiting` to return.

    `error` is the most probability that any step has lost or gained.
    """

    mass: jax.Array
    fired: jax.Array
    waiting: jax.Array
    refractory: DelayLine
    error: jax.Array
    noise: HashNoise


@struct
class DensityCells:
    """A population that is described by the density of its potentials.

    Attributes:
        membrane: The parameters that all of its cells share.
        start: The drive in the first step, around which the potentials begin.
        fluctuation: 1 / sqrt(n_neurons) with finite-size noise, and 0 without.
        points: The size of the grid.
    """

    _fires_smoothly: ClassVar[bool] = True
    membrane: Membrane
    start: Value
    fluctuation: Value
    points: int = static()

    def spacing(self, dt: float) -> jax.Array:
        return at_least(self.membrane.exact_step(as_float(0.0), as_float(0.0), 1.0, dt)[2], 1e-9)

    def depths(self) -> jax.Array:
        """Return each point's distance below threshold in grid spacings, shape (blocks, BLOCK).

        A flat array would stop XLA from vectorising the step.
        """
        return as_float(jnp.arange(self.points)).reshape(-1, BLOCK) + 0.5

    def init(self, key: jax.Array, solver: Solver) -> DensityState:
        sd, spacing = jnp.sqrt(self.membrane.noise), self.spacing(solver.dt)
        centre = at_least(THRESHOLD - self.start, 2 * sd)
        mass = _normal_density(self.depths(), centre / spacing, sd / spacing) * jnp.tanh(
            self.depths() * spacing / sd
        )
        zero = as_float(0.0)
        return DensityState(
            mass=mass / mass.sum(),
            fired=zero,
            waiting=zero,
            refractory=DelayLine.filled(0.0, solver.max_delay + solver.dt, solver.dt),
            error=zero,
            noise=HashNoise.create(key, 1),
        )

    def advance(
        self, state: DensityState, received: Received, step: jax.Array, solver: Solver
    ) -> DensityState:
        membrane, dt, spacing = self.membrane, solver.dt, self.spacing(solver.dt)
        decay, shift, _ = membrane.exact_step(received.drive, received.pulse, 1.0, dt)
        sink = (THRESHOLD * (1 - decay) - shift) / spacing
        survivors, flux = self._transport(state.mass, decay, sink)
        surviving = survivors.sum()
        error = jnp.abs(surviving + flux + state.waiting - 1)

        # As in the spiking engine, cells fire mid-step and return with a step and a half behind them.
        released = state.refractory.read(step, membrane.refractory + dt)
        first_decay, first_shift, first_spread = membrane.exact_step(received.drive, received.pulse, 1.5, dt)
        centre = (THRESHOLD - first_decay * membrane.v_reset - first_shift) / spacing
        returned = _normal_density(self.depths(), centre, first_spread / spacing)

        scatter = self.fluctuation * jnp.sqrt(at_least(flux, 0.0) + 1e-10)
        fired = flux + scatter * state.noise.normal(step)[0]
        waiting = state.waiting + fired - released
        return DensityState(
            mass=survivors * ((1 - waiting - released) / at_least(surviving, 1e-9)) + released * returned,
            fired=fired,
            waiting=waiting,
            refractory=state.refractory.write(step, fired),
            error=jax.lax.stop_gradient(jnp.maximum(state.error, error)),
            noise=state.noise,
        )

    def fired(self, state: DensityState) -> jax.Array:
        return state.fired

    def status(self, state: DensityState) -> jax.Array:
        too_long = state.refractory.status(self.membrane.refractory + state.refractory.dt)
        return worst(flag(~(state.error < _MAX_ERROR), Status.OVERFLOW), too_long)

    def _transport(self, mass: jax.Array, decay: jax.Array, sink: jax.Array) -> tuple[jax.Array, jax.Array]:
        """Move the mass at depth x to N(decay x + sink, 1). Return what stays below, and how much fires."""
        below, above = (
            _spread(mass, target, decay, sink) for target in (self.depths(), self.depths()[:1] - BLOCK)
        )
        touched = _touching_mass(mass[0, :_NEAR], self.depths()[0, :_NEAR], decay, sink)
        return jax.lax.dynamic_update_slice(
            below, below[:1, :_NEAR] - touched[None], (0, 0)
        ), above.sum() + touched.sum()


def _touching_mass(mass: jax.Array, end: jax.Array, decay: jax.Array, sink: jax.Array) -> jax.Array:
    """Return the mass that touches the threshold within a step and then arrives at the depths `end`.

    `mass` starts at the same depths. The kernel exp(-(end - start - sink)^2 / 2 - 2 start end) is split into
    factors that cannot overflow. Only the factors with a single index change from step to step.
    """
    start, down = decay * end, at_least(sink, 0.0)
    up = sink - down
    leaving = mass * jnp.exp(-0.5 * (start + up) ** 2 - start * down)
    pairs = jnp.exp(-start[:, None] * end[None]) / _ROOT_2PI
    # On a CPU, XLA's reductions cost ten times this written-out sum.
    total = sum((leaving[k] * pairs[k] for k in range(1, len(end))), leaving[0] * pairs[0])
    return total * jnp.exp(-0.5 * (end - down) ** 2 + end * up)


def _spread(mass: jax.Array, target: jax.Array, decay: jax.Array, sink: jax.Array) -> jax.Array:
    """Take the Gaussian step as if there were no threshold, onto the blocks of `target` depths."""
    # Within a block, neighbouring targets have neighbouring sources, so slices replace a slow gather.
    width = BLOCK + 2 * _REACH
    first = jnp.floor(jax.lax.stop_gradient((target[:, 0] + BLOCK / 2 - sink) / decay)) - BLOCK / 2 - _REACH
    padded, starts = (
        jnp.pad(mass.ravel(), width),
        jnp.clip(first + width, 0, mass.size + width).astype(jnp.int32),
    )
    sources = jax.vmap(lambda start: jax.lax.dynamic_slice(padded, (start,), (width,)))(starts)

    # exp(-(d - k decay)^2 / 2) is a polynomial in exp(d decay), so two exponentials serve all k.
    distance = target - sink - decay * (first[:, None] + as_float(jnp.arange(BLOCK))[None] + 0.5)
    power, taper = (
        jnp.exp(decay * distance),
        jnp.exp(-0.5 * (decay * as_float(jnp.arange(2 * _REACH + 1))) ** 2),
    )
    total = jnp.zeros_like(target)
    for k in reversed(range(2 * _REACH + 1)):
        total = total * power + taper[k] * sources[:, k : k + BLOCK]
    return total * _normal_density(distance, 0.0, 1.0)


def _normal_density(x: jax.Array, centre: Value, sd: Value) -> jax.Array:
    # The constants are inverted first, which saves a division at every point.
    return jnp.exp((x - centre) ** 2 * (-0.5 / sd**2)) * (1 / (_ROOT_2PI * sd))
