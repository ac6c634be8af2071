"""Chains of synchronous pulses as a Markov process, and their frequency (Memmesheimer 2010)."""

import functools
import math
from typing import Self

import jax
import jax.numpy as jnp
from jax.scipy.stats import binom
from jax.typing import ArrayLike

from jaxripple._errors import InputError, require_count
from jaxripple._labels import Labelled, labelled
from jaxripple._numerics import as_float, nan_unless
from jaxripple._pytree import Spec, struct
from jaxripple._status import Status, flag, worst
from jaxripple.models import Reduced, SupralinearConductance, SupralinearPulse
from jaxripple.protocols.inputs import input_status
from jaxripple.theory._solve import NODES, WEIGHTS, bisect, of_model, over_points
from jaxripple.theory._stationary import log_rate, stationary_density

_RATES = (1e-6, 1.0)  # per ms; the background is sought between these
_GRID = 1024
_PULSE_WIDTH = Spec(None, "ms", "SD of a pulse in time", above=0)
# The mean distance between two random points of the unit square.
_MEAN_DISTANCE = (2 + math.sqrt(2) + 5 * math.asinh(1)) / 15
_DENDRITIC_RISE = 0.9  # ms from the onset of a dendritic spike's current to the somatic peak


@struct
class Transitions(Labelled):
    """How the size of one synchronous pulse decides the size of the next. Sizes are numbers of spikes.

    The leading axes `...` are those of the parameter points.

    Attributes:
        sizes: The sizes of the first pulse in ascending order, shape (..., sizes).
        matrix: For each size, the probabilities of a response of 0 to `n_neurons` spikes, shape
            (..., sizes, n_neurons + 1).
        mean: For each size, the mean size of the response, shape (..., sizes).
        g1: The size from which pulses grow on average, shape (...). If they never grow, it is NaN, and so are
            `g2` and `g3`.
        g2: The size from which pulses shrink again, shape (...).
        g3: The size from which the mean response falls below `g1`, so that the chain ends, shape (...).
        status: The `Status` of each point, shape (...).
    """

    sizes: jax.Array = labelled("", "size")
    matrix: jax.Array = labelled("", "size", "response")
    mean: jax.Array = labelled("", "size")
    g1: jax.Array = labelled("")
    g2: jax.Array = labelled("")
    g3: jax.Array = labelled("")
    status: jax.Array

    @classmethod
    def of(cls, sizes: jax.Array, matrix: jax.Array, status: jax.Array) -> Self:
        """Derive the mean response and the critical sizes from the transition matrix of one parameter point.

        Args:
            sizes: The sizes of the first pulse in ascending order, shape (sizes,).
            matrix: The probability of each response, shape (sizes, n_neurons + 1).
            status: The `Status` of the computation. Unless it is OK, the results are NaN.

        Returns:
            The transitions with all of their attributes.
        """
        matrix = nan_unless(status == Status.OK, matrix)
        mean = jnp.matmul(matrix, as_float(jnp.arange(matrix.shape[-1])), precision="highest")

        def first_rise(excess: jax.Array, beyond: ArrayLike) -> jax.Array:
            rises = (excess[:-1] < 0) & (excess[1:] >= 0) & (sizes[1:] > beyond)
            i = jnp.argmax(rises)
            share = excess[i] / jnp.where(rises[i], excess[i] - excess[i + 1], 1.0)
            return nan_unless(rises[i], sizes[i] + share * (sizes[i + 1] - sizes[i]))

        g1 = first_rise(mean - sizes, 0.0)
        g2 = first_rise(sizes - mean, g1)
        return cls(
            sizes=sizes, matrix=matrix, mean=mean, g1=g1, g2=g2, g3=first_rise(g1 - mean, g2), status=status
        )


@of_model
def chain_transitions(
    model: SupralinearPulse, voltages: ArrayLike | None = None, *, largest: int = 350
) -> Transitions:
    """Predict how large a pulse of synchronous spikes follows a pulse of each size (Memmesheimer 2010).

    A cell responds if the pulse lifts it from its background potential to the threshold, unless it fired in
    that pulse itself.

    Args:
        model: The parameters of the network, which may be arrays of parameter points.
        voltages: A sample of the cells' background potentials (mV), in any shape. By default the potentials
            follow the diffusion approximation.
        largest: The largest first pulse, in spikes. No pulse is larger than `n_neurons`.

    Returns:
        The transition matrix for pulses of 0 to `largest` spikes, with the sizes at which chains grow and
            end.
    """
    if voltages is not None and not jnp.size(voltages := as_float(voltages)):
        raise InputError("voltages is empty; give a sample of the background's potentials, or leave it out")
    return _transitions(model, voltages, min(require_count("largest", largest), model.n_neurons))


@of_model
def chain_frequency(model: SupralinearConductance, pulse_width: ArrayLike | None = None) -> jax.Array:
    """Predict the ripple frequency if each pulse causes the next one through dendritic spikes.

    These are Eqs. S1 and S2 of Memmesheimer (2010). The period is the sum of the mean axonal delay, the
    synaptic delay, and the time that a dendritic spike takes to fire the soma.

    Args:
        model: The parameters of the network, which may be arrays of parameter points.
        pulse_width: The SD (ms) of the times at which a pulse's spikes arrive. Without it, pulses are
            infinitely sharp. With it, the dendrite gathers sparse Poisson input over `coincidence_window`,
            and so answers later. A pulse that is much broader than that window gives the lowest frequency.

    Returns:
        The frequency (Hz), in the shape to which the parameters that enter it and `pulse_width` broadcast.
    """
    axon = _MEAN_DISTANCE * model.extent / model.velocity
    period = as_float(axon + model.delay_ee + model.dendritic_latency + _DENDRITIC_RISE)
    if pulse_width is None:
        return 1000 / period
    inputs = jnp.floor(as_float(model.dendritic_threshold) / model.g_ee) + 1
    values = (period, _PULSE_WIDTH.checked("pulse_width", pulse_width), model.coincidence_window, inputs)
    period, *others = jnp.broadcast_arrays(*map(as_float, values))
    return 1000 / (period + jnp.vectorize(_gathering_time)(*others))


def _gathering_time(width: jax.Array, window: jax.Array, inputs: jax.Array) -> jax.Array:
    """How long (ms) after the peak of a Gaussian pulse of arrivals the dendritic spikes peak.

    A spike that arrives at the rate r(t) triggers the dendrite if `inputs` - 1 others came within the window
    before it. For sparse input that happens at a rate proportional to r(t) R(t)^(inputs - 1), where R is the
    integral of r over the window. This peaks where t is 1 - 1 / `inputs` times the others' mean age.
    """
    ages = window * as_float(NODES)

    def excess(time: jax.Array) -> jax.Array:
        weights = jax.nn.softmax(jnp.log(as_float(WEIGHTS)) - ((time - ages) / width) ** 2 / 2)
        return time - (1 - 1 / inputs) * jnp.sum(weights * ages)

    return bisect(excess, 0 * window, window / 2)


@functools.partial(jax.jit, static_argnums=2)
@over_points
def _transitions(model: SupralinearPulse, voltages: jax.Array | None, largest: int) -> Transitions:
    sizes = as_float(jnp.arange(largest + 1))
    jumps = model._modulation(model.w_exc * sizes)[:, None] - model.w_inh * sizes[None]
    if voltages is None:
        fires, status = _diffusive_share(model, jumps)
    else:
        gaps = jnp.sort(model.v_threshold - voltages, axis=None)
        fires = as_float(jnp.searchsorted(gaps, jumps, side="right")) / len(gaps)
        status = flag(~jnp.isfinite(gaps).all(), Status.NOT_FINITE)

    def one_more_sender(inputs: jax.Array, _: None) -> tuple[jax.Array, jax.Array]:
        """`inputs[e, i]` is the probability that a cell gets e excitatory and i inhibitory spikes."""
        excited, inhibited = jnp.roll(inputs, 1, 0), jnp.roll(inputs, 1, 1)
        reached = inhibited + model.excitatory_share * (excited - inhibited)
        return inputs + model.p_connect * (reached - inputs), jnp.sum(inputs * fires)

    _, chance = jax.lax.scan(one_more_sender, jnp.zeros_like(fires).at[0, 0].set(1), length=largest + 1)
    chance = jnp.clip(chance, 1e-30, 1 - jnp.finfo(chance.dtype).eps)
    responses = as_float(jnp.arange(model.n_neurons + 1))
    matrix = binom.pmf(responses[None], model.n_neurons - sizes[:, None], chance[:, None])
    return Transitions.of(sizes, matrix / matrix.sum(1, keepdims=True), worst(status, input_status(model)))


def _diffusive_share(model: SupralinearPulse, jumps: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Return the share of cells that lie within `jumps` mV of the threshold, and a status.

    The potentials are those of the self-consistent asynchronous state (Brunel 2000).
    """
    excite, up, down = model.excitatory_share, model.w_exc, model.w_inh

    def cell(rate: jax.Array) -> Reduced:
        inputs, unit = (model.n_neurons - 1) * model.p_connect * model.tau_m * rate, model.v_threshold
        return Reduced(
            coupling=0.0,
            drive=(model.drive + inputs * (excite * up - (1 - excite) * down)) / unit,
            noise=inputs * (excite * up**2 + (1 - excite) * down**2) / (2 * unit**2),
            tau_m=model.tau_m,
            v_reset=model.v_reset / unit,
        )

    def surplus(log: jax.Array) -> jax.Array:
        driven = cell(jnp.exp(log))
        return log - log_rate(driven, driven.drive)

    low, high = (jnp.log(as_float(rate)) for rate in _RATES)
    steady = cell(jnp.exp(bisect(surplus, low, high)))
    depth = 1 - jnp.minimum(steady.v_reset, steady.drive) + 6 * jnp.sqrt(steady.noise)
    edges = jnp.linspace(0, depth, _GRID + 1)
    within = jnp.cumsum(stationary_density(steady, 1 - (edges[1:] + edges[:-1]) / 2))
    share = jnp.interp(jumps / model.v_threshold, edges, jnp.append(0.0, within / within[-1]))
    return share, flag(
        ~((surplus(low) < 0) & (surplus(high) > 0) & (steady.noise > 0)), Status.OUTSIDE_THEORY
    )
