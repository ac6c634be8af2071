"""Infinitely many LIF cells as a density on a grid: the Fokker-Planck equation (Eq. 4.27) in steps.

A step is the spiking engine's bridge scheme applied to probability mass: the exact Gaussian transition
times the chance of not having touched the threshold on the way. Grid points are one step's SD apart,
counted down from threshold. Sums over such a grid equal the Gaussian integrals to about 1e-8, so the
grid adds no diffusion, and it follows `noise`, `tau_m` and the step by construction.
"""

import math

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
class Mass:
    """Probability on the grid, the fractions just `fired` and `waiting` to return, and the worst leak."""

    mass: jax.Array
    fired: jax.Array
    waiting: jax.Array
    refractory: DelayLine
    error: jax.Array
    noise: HashNoise


@struct
class DensityCells:
    """`fluctuation` is 1 / sqrt(n_neurons) with finite-size noise and 0 without."""

    membrane: Membrane
    start: Value
    fluctuation: Value
    points: int = static()

    def spacing(self, dt: float) -> jax.Array:
        return at_least(self.membrane.exact_step(as_float(0.0), as_float(0.0), 1.0, dt)[2], 1e-9)

    def depths(self) -> jax.Array:
        """Distance below threshold in spacings, by block; flat arrays would stop XLA from vectorising."""
        return as_float(jnp.arange(self.points)).reshape(-1, BLOCK) + 0.5

    def init(self, key: jax.Array, solver: Solver) -> Mass:
        sd, spacing = jnp.sqrt(self.membrane.noise), self.spacing(solver.dt)
        centre = at_least(THRESHOLD - self.start, 2 * sd)
        mass = _bell(self.depths(), centre / spacing, sd / spacing) * jnp.tanh(self.depths() * spacing / sd)
        zero = as_float(0.0)
        return Mass(
            mass=mass / mass.sum(),
            fired=zero,
            waiting=zero,
            refractory=DelayLine.filled(0.0, solver.max_delay + solver.dt, solver.dt),
            error=zero,
            noise=HashNoise.create(key, 1),
        )

    def advance(self, state: Mass, received: Received, step: jax.Array, solver: Solver) -> Mass:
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
        returned = _bell(self.depths(), centre, first_spread / spacing)

        scatter = self.fluctuation * jnp.sqrt(at_least(flux, 0.0) + 1e-10)
        fired = flux + scatter * state.noise.normal(step)[0]
        waiting = state.waiting + fired - released
        return Mass(
            mass=survivors * ((1 - waiting - released) / at_least(surviving, 1e-9)) + released * returned,
            fired=fired,
            waiting=waiting,
            refractory=state.refractory.write(step, fired),
            error=jax.lax.stop_gradient(jnp.maximum(state.error, error)),
            noise=state.noise,
        )

    def fired(self, state: Mass) -> jax.Array:
        return state.fired

    def status(self, state: Mass) -> jax.Array:
        too_long = state.refractory.status(self.membrane.refractory + state.refractory.dt)
        return worst(flag(~(state.error < _MAX_ERROR), Status.OVERFLOW), too_long)

    def _transport(self, mass: jax.Array, decay: jax.Array, sink: jax.Array) -> tuple[jax.Array, jax.Array]:
        """Move mass from depth x to N(decay x + sink, 1): what stays below threshold, and how much fires."""
        below, above = (
            _spread(mass, target, decay, sink) for target in (self.depths(), self.depths()[:1] - BLOCK)
        )
        touched = _touched(mass[0, :_NEAR], self.depths()[0, :_NEAR], decay, sink)
        return jax.lax.dynamic_update_slice(
            below, below[:1, :_NEAR] - touched[None], (0, 0)
        ), above.sum() + touched.sum()


def _touched(mass: jax.Array, end: jax.Array, decay: jax.Array, sink: jax.Array) -> jax.Array:
    """What arrives at the depths `end`, from `mass` at the same depths, after touching the threshold.

    The kernel exp(-(end - start - sink)^2 / 2 - 2 start end) is split into factors that cannot overflow.
    Only those of one index depend on the step.
    """
    start, down = decay * end, at_least(sink, 0.0)
    up = sink - down
    leaving = mass * jnp.exp(-0.5 * (start + up) ** 2 - start * down)
    pairs = jnp.exp(-start[:, None] * end[None]) / _ROOT_2PI
    # On a CPU, XLA's reductions cost ten times this written-out sum.
    total = sum((leaving[k] * pairs[k] for k in range(1, len(end))), leaving[0] * pairs[0])
    return total * jnp.exp(-0.5 * (end - down) ** 2 + end * up)


def _spread(mass: jax.Array, target: jax.Array, decay: jax.Array, sink: jax.Array) -> jax.Array:
    """The Gaussian step without a threshold, onto blocks of `target` depths."""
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
    return total * _bell(distance, 0.0, 1.0)


def _bell(x: jax.Array, centre: Value, sd: Value) -> jax.Array:
    return jnp.exp((x - centre) ** 2 * (-0.5 / sd**2)) * (1 / (_ROOT_2PI * sd))  # no division per point
