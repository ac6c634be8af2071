"""Infinitely many LIF cells as a density on a grid: the Fokker-Planck equation (Eq. 4.27) in steps.

A step is the spiking engine's bridge scheme applied to probability mass: the exact Gaussian transition
times the chance of not having touched the threshold on the way. Grid points are one step's SD apart,
counted down from threshold. Sums over such a grid equal the Gaussian integrals to about 1e-8, so the
grid adds no diffusion. Where a conductance or scattered spikes change that SD, each step lands on a new grid.
"""

import dataclasses
import functools
import math
from typing import ClassVar

import jax
import jax.numpy as jnp

from jaxripple._numerics import PyTree, as_float, at_least
from jaxripple._pytree import Value, static, struct
from jaxripple._status import Status, flag, worst
from jaxripple.engine import Received, Solver
from jaxripple.engine.noise import HashNoise
from jaxripple.engine.parts import is_absent
from jaxripple.engine.wiring import DelayLine

BLOCK = 32  # points; the grid is a whole number of blocks, and one more lies above threshold
_REACH = 5  # points to either side of the kernel's centre
_WIDE_REACH = 12  # enough if a step shrinks or stretches the density by 30% against its grid
_FASTEST_CHANGE = 1.1  # of the grid's spacing from one step to the next
_NEAR = 16  # points from which a path can touch the threshold and return within a step
_ROOT_2PI = math.sqrt(2 * math.pi)
_MAX_ERROR = 1e-3  # of the total probability, in any one step


@struct
class Neurons:
    """The parameters of `LIF` cells, in its units. Each is one number, or has one value per class of cells.

    Attributes:
        rest: The potential without any input, with the cells' bias counted in.
        noise: The variance of the free potential under the cells' own white noise.
        least_noise: For cells that get scattered spikes, the least such variance in all. Otherwise None.
    """

    capacitance: Value
    leak: Value
    rest: Value
    threshold: Value
    reset: Value
    refractory: Value
    noise: Value
    least_noise: Value = None

    @property
    def tau_m(self) -> Value:
        return self.capacitance / self.leak

    @property
    def quiet_noise(self) -> Value:
        """The variance of the free potential while no spikes arrive."""
        return self.noise if self.least_noise is None else at_least(self.noise, self.least_noise)

    def spacing(self, dt: float) -> jax.Array:
        """Return the SD of one step without any input."""
        return at_least(jnp.sqrt(-self.quiet_noise * jnp.expm1(-2 * dt / self.tau_m)), 1e-9)


@struct
class DensityState:
    """The probability on a grid with some `spacing`, and the fractions just `fired` or `waiting` to return.

    `error` is the most probability that any step has lost or gained. With classes of cells, they are the
    first axis of every array.
    """

    mass: jax.Array
    spacing: jax.Array
    fired: jax.Array
    waiting: jax.Array
    refractory: DelayLine
    error: jax.Array


@struct
class DensityCells:
    """A population that is described by the density of its potentials, or by one for each class of cells.

    Attributes:
        neurons: The cells' parameters.
        start: The drive in the first step, around which the potentials begin.
        shares: The share of the cells in each class, shape (classes,), or None if all cells are alike.
        fluctuation: 1 / sqrt(number of cells) with finite-size noise, and 0 without.
        points: The size of the grid.
    """

    _fires_smoothly: ClassVar[bool] = True
    neurons: Neurons
    start: Value
    shares: jax.Array | None
    fluctuation: Value
    points: int = static()

    @property
    def _classes(self) -> int | None:
        return None if self.shares is None else len(self.shares)

    def depths(self) -> jax.Array:
        """Return each point's distance below threshold in grid spacings, shape (blocks, BLOCK).

        A flat array would stop XLA from vectorising the step.
        """
        return as_float(jnp.arange(self.points)).reshape(-1, BLOCK) + 0.5

    def init(self, key: jax.Array, solver: Solver) -> tuple[DensityState, HashNoise]:
        first = functools.partial(self._first_state, solver)
        if self._classes:
            first = jax.vmap(first)
        return first(*self._by_class((self.neurons, self.start))), HashNoise.create(key, self._classes or 1)

    def voltages(self, state: tuple[DensityState, HashNoise]) -> jax.Array:
        """Return the potential at which the inputs work out their currents, which are linear in it.

        Any would do for that. The size of scattered spikes needs the mean, which costs a sum.
        """
        threshold, density = as_float(self._by_class(self.neurons.threshold)), state[0]
        if self.neurons.least_noise is None:
            return threshold
        depth = (density.mass * self.depths()).sum((-2, -1)) / at_least(1 - density.waiting, 1e-3)
        return threshold - density.spacing * depth

    def advance(
        self, state: tuple[DensityState, HashNoise], received: Received, step: jax.Array, solver: Solver
    ) -> tuple[DensityState, HashNoise]:
        (density, noise), neurons, dt = state, self.neurons, solver.dt
        # The spikes behind a step's pulse are spread over the step, so the pulse acts as a current.
        current = neurons.leak * (neurons.rest - neurons.threshold) + received.drive
        current += received.pulse * neurons.capacitance / dt
        if neurons.least_noise is not None:
            current -= received.conductance * (neurons.threshold - self.voltages(state))
        inputs: PyTree = (
            current,
            *(None if is_absent(term) else term for term in (received.conductance, received._variance)),
        )
        take_step, kicks = functools.partial(self._step, step, dt), self.fluctuation * noise.normal(step)
        if self.shares is None:
            return take_step(density, kicks[0], neurons, *inputs), noise
        kicks /= jnp.sqrt(jnp.where(self.shares > 0, self.shares, 1.0))
        return jax.vmap(take_step)(density, kicks, *self._by_class((neurons, *inputs))), noise

    def fired(self, state: tuple[DensityState, HashNoise]) -> jax.Array:
        return state[0].fired if self.shares is None else jnp.sum(self.shares * state[0].fired)

    def status(self, state: tuple[DensityState, HashNoise]) -> jax.Array:
        line = state[0].refractory
        line = dataclasses.replace(line, slots=line.slots.T)  # its length comes first, then any classes
        too_long = line.status(jnp.max(self.neurons.refractory) + line.dt)
        return worst(flag(~(state[0].error < _MAX_ERROR).all(), Status.OVERFLOW), too_long)

    def grid(self, dt: float) -> jax.Array:
        """Return the potentials of the grid in the absence of input, shape (points,)."""
        return jnp.max(self.neurons.threshold) - self.depths().ravel() * jnp.max(self.neurons.spacing(dt))

    def on_grid(self, mass: jax.Array, spacing: jax.Array, dt: float) -> jax.Array:
        """Turn each step's `mass` and `spacing` into the density of all cells on the `grid`."""
        depths, voltages = self.depths().ravel(), self.grid(dt)
        shares = jnp.ones(1) if self.shares is None else self.shares

        def density(mass: jax.Array, spacing: jax.Array, threshold: jax.Array) -> jax.Array:
            depth = (threshold - voltages) / spacing
            return jnp.where(depth > 0, jnp.interp(depth, depths, mass, right=0.0), 0.0) / spacing

        each = jax.vmap(jax.vmap(density), (0, 0, None))(
            mass.reshape(len(mass), len(shares), -1),
            spacing.reshape(len(mass), -1),
            jnp.broadcast_to(self.neurons.threshold, shares.shape),
        )
        return (each * shares[None, :, None]).sum(1)

    def _by_class(self, values: Value) -> Value:
        if not self._classes:
            return values
        return jax.tree.map(lambda value: jnp.broadcast_to(value, (self._classes,)), values)

    def _first_state(self, solver: Solver, neurons: Neurons, start: Value) -> DensityState:
        sd, spacing = jnp.sqrt(neurons.quiet_noise), neurons.spacing(solver.dt)
        centre = at_least(neurons.threshold - neurons.rest - start / neurons.leak, 2 * sd)
        mass = _normal_density(self.depths(), centre / spacing, sd / spacing)
        mass *= jnp.tanh(self.depths() * spacing / sd)
        zero = as_float(0.0)
        return DensityState(
            mass=mass / mass.sum(),
            spacing=spacing,
            fired=zero,
            waiting=zero,
            refractory=DelayLine.filled(0.0, solver.max_delay + solver.dt, solver.dt),
            error=zero,
        )

    def _step(
        self,
        step: jax.Array,
        dt: float,
        state: DensityState,
        kick: jax.Array,
        neurons: Neurons,
        current: jax.Array,
        conductance: jax.Array | None,
        variance: jax.Array | None,
    ) -> DensityState:
        """Advance one class of cells, into which `current` flows when they are at their threshold."""
        total = neurons.leak if conductance is None else neurons.leak + conductance
        span = dt * total / neurons.capacitance
        decay, spacing, reach = jnp.exp(-span), neurons.spacing(dt), _REACH
        if conductance is not None or variance is not None:
            noise = neurons.noise
            if variance is not None:
                noise = at_least(noise + variance * neurons.tau_m / 2, neurons.least_noise)
            wanted = jnp.sqrt(-noise * neurons.leak / total * jnp.expm1(-2 * span))
            spacing = jnp.clip(wanted, state.spacing / _FASTEST_CHANGE, state.spacing * _FASTEST_CHANGE)
            decay, reach = decay * state.spacing / spacing, _WIDE_REACH
        equilibrium = -current / total / spacing  # as a depth
        survivors, flux = self._transport(state.mass, decay, -jnp.expm1(-span) * equilibrium, reach)
        surviving = survivors.sum()
        error = jnp.abs(surviving + flux + state.waiting - 1)

        # As in the spiking engine, cells fire mid-step and return with a step and a half behind them.
        released = state.refractory.read(step, neurons.refractory + dt)
        reset = (neurons.threshold - neurons.reset) / spacing
        centre = reset - jnp.expm1(-1.5 * span) * (equilibrium - reset)
        returned = _normal_density(
            self.depths(), centre, jnp.sqrt(jnp.expm1(-3 * span) / jnp.expm1(-2 * span))
        )

        # In full synchrony hardly a cell is left, which limits the noise. Rounding must not be scaled up.
        scatter, left = kick * jnp.sqrt(at_least(flux, 0.0) + 1e-10), at_least(surviving, 0.0)
        fired = flux - at_least(-at_least(scatter, -left), -left)
        waiting, any_left = state.waiting + fired - released, surviving > 1e-6
        scale = jnp.where(any_left, (1 - waiting - released) / jnp.where(any_left, surviving, 1.0), 1.0)
        return DensityState(
            mass=survivors * scale + released * returned,
            spacing=spacing,
            fired=fired,
            waiting=waiting,
            refractory=state.refractory.write(step, fired),
            error=jax.lax.stop_gradient(jnp.maximum(state.error, error)),
        )

    def _transport(
        self, mass: jax.Array, decay: jax.Array, sink: jax.Array, reach: int
    ) -> tuple[jax.Array, jax.Array]:
        """Move the mass at depth x to N(decay x + sink, 1). Return what stays below, and how much fires."""
        below, above = (
            _spread(mass, target, decay, sink, reach) for target in (self.depths(), self.depths()[:1] - BLOCK)
        )
        touched = _touching_mass(mass[0, :_NEAR], self.depths()[0, :_NEAR], decay, sink)
        below = jax.lax.dynamic_update_slice(below, below[:1, :_NEAR] - touched[None], (0, 0))
        return below, above.sum() + touched.sum()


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


def _spread(mass: jax.Array, target: jax.Array, decay: jax.Array, sink: jax.Array, reach: int) -> jax.Array:
    """Take the Gaussian step as if there were no threshold, onto the blocks of `target` depths."""
    # Within a block, neighbouring targets have neighbouring sources, so slices replace a slow gather.
    width = BLOCK + 2 * reach
    first = jnp.floor(jax.lax.stop_gradient((target[:, 0] + BLOCK / 2 - sink) / decay)) - BLOCK / 2 - reach
    padded, starts = (
        jnp.pad(mass.ravel(), width),
        jnp.clip(first + width, 0, mass.size + width).astype(jnp.int32),
    )
    sources = jax.vmap(lambda start: jax.lax.dynamic_slice(padded, (start,), (width,)))(starts)

    # exp(-(d - k decay)^2 / 2) is a polynomial in exp(d decay), so two exponentials serve all k. A long one
    # would overflow, and is summed from both ends towards its middle.
    middle = 0 if reach == _REACH else reach
    distance = target - sink - decay * (first[:, None] + as_float(jnp.arange(BLOCK))[None] + (middle + 0.5))
    power = jnp.exp(decay * distance)
    taper = jnp.exp(-0.5 * (decay * as_float(jnp.arange(2 * reach + 1) - middle)) ** 2)
    total = jnp.zeros_like(target)
    for k in reversed(range(middle, 2 * reach + 1)):
        total = total * power + taper[k] * sources[:, k : k + BLOCK]
    if middle:
        other, inverse = jnp.zeros_like(target), 1 / power
        for k in range(middle):
            other = (other + taper[k] * sources[:, k : k + BLOCK]) * inverse
        total += other
    return total * _normal_density(distance, 0.0, 1.0)


def _normal_density(x: jax.Array, centre: Value, sd: Value) -> jax.Array:
    # The constants are inverted first, which saves a division at every point.
    return jnp.exp((x - centre) ** 2 * (-0.5 / sd**2)) * (1 / (_ROOT_2PI * sd))
