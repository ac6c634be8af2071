"""A predictor for your own optimiser, whose derivative follows the trend and not the bumps."""

from collections.abc import Callable, Mapping, Sequence

import jax
import jax.numpy as jnp
import numpy as np

from jaxripple import theory
from jaxripple._errors import InputError, require_positive
from jaxripple._numerics import PyTree, as_float, at_least
from jaxripple._pytree import batch_shape
from jaxripple.fit._evaluators import prepared_within
from jaxripple.fit._problem import acting, checked_free
from jaxripple.fit._space import Space
from jaxripple.models.base import Model
from jaxripple.protocols import Predictor, Protocol
from jaxripple.simulation import Spiking

_OFFSETS = np.array([-1, -0.5, 0.5, 1])  # along each axis, as shares of the neighbourhood


def trend_predictor(
    model: Model,
    free: Sequence[str],
    protocol: str | Protocol = "ifa",
    *,
    neighbourhood: float = 0.1,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    predictor: Predictor | None = None,
    **choices: PyTree,
) -> Callable[[Mapping[str, PyTree]], dict[str, jax.Array]]:
    """Make a function from parameters to measures that gradient descent can follow.

    A ripple's slope is bumpy in the parameters, so its exact derivative often points away from the trend,
    and spikes have no derivative at all. This function has the predictor's own values, but its derivative by
    each parameter is the slope of a straight line through five points that span the neighbourhood. All five
    share their noise. A gradient therefore costs four further predictions for each free parameter.

    Args:
        model: PyTree model, at the values of the fixed parameters.
        free: The paths of the parameters that the function takes, such as `delay` or `drive.width`.
        protocol: "ifa", "constant", or a `Protocol`.
        neighbourhood: How far the line reaches to either side, as a share of the range between the bounds.
            That range is logarithmic if both bounds are positive. For the reduced model's `slope`, the
            default reaches from 0.78 to 1.29 times its value.
        bounds: `(low, high)` by name, in place of the declared ones. The trials are made long enough for all
            values within them.
        predictor: What gives the values, such as `Spiking(trials=20)`. Default: the density theory where it
            describes the model and the protocol, and otherwise `Spiking()`.
        **choices: Changes to the protocol as `ifa` takes them, such as `drive`.

    Returns:
        A function of a dictionary with a number for each free parameter. It gives each measure that is one
        number, and the `status`, by name. It works under `jit`, `grad` and `vmap`. Where the status tells of
        a failure, as it may outside the bounds, the measures are NaN.
    """
    if (neighbourhood := require_positive("neighbourhood", neighbourhood, "")) > 0.5:
        raise InputError(f"neighbourhood = {neighbourhood:g} is a share of the bounds; give at most 0.5")
    experiment = (predictor or Spiking()).experiment(model, protocol, **choices)
    if shape := batch_shape(experiment):
        raise InputError(f"the parameters have shape {shape}; give single values, and use vmap for several")
    space = Space.of(experiment, checked_free(free, [], [experiment], acting([experiment])), bounds or {})
    try:
        chosen = predictor or theory.predictor("density", model, experiment.name)._without_derivative()
        prepared = prepared_within(chosen, [experiment], space)
    except InputError:
        if predictor:
            raise
        prepared = prepared_within(Spiking(), [experiment], space)
    at_one_point = prepared.at_one_point(experiment)
    offsets = neighbourhood * _OFFSETS

    def measures(point: jax.Array) -> dict[str, jax.Array]:
        values = dict(zip(space.names, space.to_values(point), strict=True))
        found = at_one_point(experiment.replace(**values))
        return {key: as_float(value) for key, value in found.items() if not jnp.ndim(value)}

    following_trend = jax.custom_jvp(measures)

    @following_trend.defjvp
    def derivative(primals: tuple[jax.Array], tangents: tuple[jax.Array]) -> tuple[PyTree, PyTree]:
        (point,), (direction,) = primals, tangents
        steps = np.vstack([np.zeros((1, len(point))), np.kron(np.eye(len(point)), offsets[:, None])])
        found = jax.lax.map(measures, point[None] + as_float(steps))
        slopes = {
            key: _slopes(values[0], values[1:].reshape(len(point), -1), offsets)
            for key, values in found.items()
        }
        return {key: values[0] for key, values in found.items()}, {
            key: (slope * direction).sum() for key, slope in slopes.items()
        }

    @jax.jit
    def predict(parameters: Mapping[str, PyTree]) -> dict[str, jax.Array]:
        if (
            not isinstance(parameters, Mapping)
            or set(parameters) != set(space.names)
            or batch_shape(parameters)
        ):
            raise InputError(f"give a dictionary with one number for each of: {', '.join(space.names)}")
        found = following_trend(
            space.to_point(jnp.stack([as_float(parameters[name]) for name in space.names]))
        )
        return found | {"status": found["status"].astype(jnp.int32)}

    return predict


def _slopes(centre: jax.Array, beside: jax.Array, offsets: np.ndarray) -> jax.Array:
    """The least-squares slope of each row of `beside` with the centre, leaving out undefined values."""
    values = jnp.concatenate([jnp.full((len(beside), 1), centre), beside], axis=1)
    places, known = as_float(np.append(0.0, offsets))[None], jnp.isfinite(values)
    lever = known * (
        places - (known * places).sum(1, keepdims=True) / at_least(known.sum(1, keepdims=True), 1)
    )
    return (lever * jnp.where(known, values, 0.0)).sum(1) / at_least((lever**2).sum(1), 1e-12)
