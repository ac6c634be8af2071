"""Integrate-and-fire cells with noise in their output (Schieferstein 2023, section 6.3)."""

import math

import jax
import jax.numpy as jnp
from jax.scipy.special import erf

from jaxripple._numerics import as_float, at_least
from jaxripple._pytree import Value, option, parameter, struct
from jaxripple.engine.cells._lif import FIRED, LIF
from jaxripple.engine.noise import Noise
from jaxripple.engine.parts import Received
from jaxripple.engine.solver import Solver

HAZARDS = ("chizhov-graham", "non-stationary", "exponential")
LONG_AGO = 2.0**24  # steps; float32 counts no further

_DIFFUSION = (-0.0117, -0.072, -0.257, -1.12, 6.1e-3)  # log(tau_m A) of Eq. 6.8c, highest power first
# Below this range of T the fit of A falls again, which the true hazard does not; one cell in 10^6 gets there.
_DISTANCES = (-3.44, 8.0)
_STEEPEST = 30.0  # bound on the exponent of Eq. 6.7; a cell there fires at once in any case


@struct
class EscapeState:
    """The potential of each cell, and its `age`, which counts the steps since its last spike.

    A new spike shows in `v` first, and in `age` one step later.
    """

    v: jax.Array
    age: jax.Array
    noise: Noise


class EscapeLIF(LIF):
    """`LIF` cells whose potential has no noise, and that fire at random instead.

    Their hazard, which is their momentary rate of firing, depends on the potential. The "exponential" hazard
    is `escape_rate exp((V - threshold) / softness)`. The "chizhov-graham" hazard (Chizhov and Graham 2007)
    imitates white noise whose standard deviation (SD) is `noise`. The "non-stationary" hazard (Schwalger
    2021) lets that SD grow from 0 after each spike.
    """

    hazard: str = option(HAZARDS[0], "how the firing rate depends on the potential", *HAZARDS[1:])
    noise: Value = parameter(7.3, "mV", "SD that the Chizhov-Graham hazards imitate", above=0)
    escape_rate: Value = parameter(409.96, "Hz", "exponential hazard at threshold", above=0)
    softness: Value = parameter(3.45, "mV", "rise that multiplies the exponential hazard by e", above=0)
    refractory: Value = parameter(0.0, "ms", "time at the reset", at_least=0)
    start: Value = parameter(None, "mV", "initial potential, long after the last spike; rest if None")

    def init(self, key: jax.Array, solver: Solver) -> EscapeState:  # type: ignore[override]
        return EscapeState(
            v=jnp.broadcast_to(self._start, (self.n,)),
            age=jnp.full(self.n, as_float(LONG_AGO)),
            noise=solver.noise(key, self.n),
        )

    def advance(  # type: ignore[override]
        self, state: EscapeState, received: Received, step: jax.Array, solver: Solver
    ) -> EscapeState:
        fired = self.spikes(state)
        age = jnp.where(fired, 1.0, state.age + 1)
        v, chance = self._evolve(jnp.where(fired, self.reset, state.v), age, received, solver.dt)
        fires = jnp.exp(-state.noise.exponential(step)) < chance
        return EscapeState(v=jnp.where(fires, FIRED, v), age=age, noise=state.noise)

    @property
    def _start(self) -> jax.Array:
        return as_float(self.rest if self.start is None else self.start)

    def _evolve(
        self, v: jax.Array, age: jax.Array, received: Received, dt: float
    ) -> tuple[jax.Array, jax.Array]:
        """Return the potential after the `age`-th step since a spike, and the chance of firing in that step.

        Spikes count as fired in the middle of a step, so the first one after a spike is half a step longer.
        """
        free = at_least((age + 0.5) * dt - self.refractory, 0.0)
        span = jnp.minimum(free, jnp.where(age == 1, 1.5 * dt, dt))
        conductance = self.leak + received.conductance
        current = self.leak * (self.rest - v) + self.bias + received.drive
        after = v - current / conductance * jnp.expm1(-span * conductance / self.capacitance)
        after = after + jnp.where(span > 0, received.pulse, 0.0)
        return after, -jnp.expm1(-self._exposure(v, after, free, span))

    def _exposure(self, before: Value, after: Value, free: Value, span: Value) -> jax.Array:
        """Integrate the hazard over `span` ms that end `free` ms after the refractory period."""
        if self.hazard == "exponential":
            excess = ((before + after) / 2 - self.threshold) / self.softness
            return span * self.escape_rate / 1000 * jnp.exp(jnp.minimum(excess, _STEEPEST))
        first, last = self._distance(before, free - span), self._distance(after, free)
        middle = (first + last) / 2
        exponent: Value = _DIFFUSION[0]
        for coefficient in _DIFFUSION[1:]:
            exponent = exponent * middle + coefficient
        # B of Eq. 6.8d is the rate at which log(1 + erf T) falls, so its integral is exact even for a pulse.
        # erfc would be more precise, but keeps XLA from vectorising the step.
        drift = at_least(jnp.log((1 + erf(first)) / (1 + erf(last))), 0.0)
        return span * self.leak / self.capacitance * jnp.exp(exponent) + drift

    def _distance(self, v: Value, free: Value) -> jax.Array:
        """Return the distance to threshold in units of the noise, which is T of Eqs. 6.8b and 6.9b."""
        width = math.sqrt(2) * self.noise
        if self.hazard == "non-stationary":
            width = width * jnp.sqrt(at_least(-jnp.expm1(-2 * free * self.leak / self.capacitance), 1e-12))
        return jnp.clip((self.threshold - v) / width, *_DISTANCES)
