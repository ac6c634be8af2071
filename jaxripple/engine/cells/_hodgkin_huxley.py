"""Single-compartment cells with sodium and potassium channels."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxripple._numerics import as_float
from jaxripple._pytree import Value, parameter, struct
from jaxripple.engine.parts import Cells, Received
from jaxripple.engine.solver import Solver

# Eq. 3 as one table, which XLA turns into one loop in place of a dozen. With x = (V - centre) / width,
# a rate (per ms) is scale / (offset + exp(-x)), times -x where the offset is -1.
_SCALE, _CENTRE, _WIDTH, _OFFSET = np.array(
    [
        (0.32 * 4, -54, 4, -1),  # alpha_m
        (0.128, -50, -1 / 0.056, 0),  # alpha_h
        (0.032 * 5, -52, 5, -1),  # alpha_n
        (0.28 * 5, -27, -5, -1),  # beta_m
        (4, -27, 5, 1),  # beta_h
        (0.5, -57, -1 / 0.025, 0),  # beta_n
    ]
).T[..., None]
_IS_SODIUM = np.array([[True], [True], [False]])


@struct
class GatedState:
    """The voltage after and before a step, and the gates m, h and n as rows."""

    v: jax.Array
    before: jax.Array
    gates: jax.Array


class HodgkinHuxley(Cells):
    """Hodgkin-Huxley cells with Traub and Miles's kinetics, as in Avella Gonzalez et al. (2012), Eqs. 1-3.

        capacitance dV/dt = leak (rest - V) + g_na m^3 h (e_na - V) + g_k n^4 (e_k - V) + current

    Any parameter but `n` can have one value per cell. First the gates and then the voltage take an
    exponential Euler step. That is stable at any `dt`, and it is of second order because the two alternate.
    """

    capacitance: Value = parameter(100.0, "pF", "membrane capacitance", above=0)
    leak: Value = parameter(10.0, "nS", "leak conductance", above=0)
    rest: Value = parameter(-67.0, "mV", "reversal potential of the leak")
    g_na: Value = parameter(10_000.0, "nS", "greatest sodium conductance", at_least=0)
    e_na: Value = parameter(50.0, "mV", "sodium reversal potential")
    g_k: Value = parameter(8000.0, "nS", "greatest potassium conductance", at_least=0)
    e_k: Value = parameter(-100.0, "mV", "potassium reversal potential")
    sodium_speed: Value = parameter(1.0, "", "factor on the rates of the gates m and h", above=0)
    threshold: Value = parameter(0.0, "mV", "potential whose upward crossing counts as a spike")
    bias: Value = parameter(0.0, "pA", "constant current")
    start: Value = parameter(None, "mV", "initial potential, with the gates settled there; rest if None")

    def init(self, key: jax.Array, solver: Solver) -> GatedState:
        v = jnp.broadcast_to(as_float(self.rest if self.start is None else self.start), (self.n,))
        opening, closing = _rates(v)
        return GatedState(v=v, before=v, gates=opening / (opening + closing))

    def advance(self, state: GatedState, received: Received, step: jax.Array, solver: Solver) -> GatedState:
        v, (opening, closing) = state.v, _rates(state.v)
        total = opening + closing
        span = solver.dt * jnp.where(_IS_SODIUM, jnp.atleast_2d(self.sodium_speed), 1.0)
        m, h, n = gates = state.gates + (opening / total - state.gates) * (1 - jnp.exp(-span * total))
        sodium, potassium = self.g_na * m**3 * h, self.g_k * n**4
        current = self.leak * (self.rest - v) + sodium * (self.e_na - v) + potassium * (self.e_k - v)
        conductance = self.leak + sodium + potassium + received.conductance
        share = -jnp.expm1(-conductance * solver.dt / self.capacitance)
        after = v + (current + self.bias + received.drive) / conductance * share + received.pulse
        return GatedState(v=after, before=v, gates=gates)

    def spikes(self, state: GatedState) -> jax.Array:
        return (state.before < self.threshold) & (state.v >= self.threshold)

    def voltages(self, state: GatedState) -> jax.Array:
        return state.v


def _rates(v: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Return the rates (per ms) at which the gates m, h and n open and close, each of shape (3, cells)."""
    x, linear = (v[None] - _CENTRE) * (1 / _WIDTH), _OFFSET == -1
    # Close to 0 / 0, a series takes over.
    near = linear & (jnp.abs(x) < 0.05)
    quotient = jnp.where(linear, -x, 1.0) / jnp.where(near, 1.0, _OFFSET + jnp.exp(-x))
    rates = _SCALE * jnp.where(near, 1 + x * (1 / 2 + x * (1 / 12)), quotient)
    return rates[:3], rates[3:]
