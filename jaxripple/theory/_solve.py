"""Scalar root finding with implicit gradients, and evaluation over arrays of parameters."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Concatenate, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxripple._errors import InputError
from jaxripple._labels import Origin, with_parameters
from jaxripple._numerics import PyTree, as_float
from jaxripple._pytree import batch_shape, coordinates_of, values_of
from jaxripple._status import Status, flag, worst
from jaxripple.drives import Drive
from jaxripple.engine import Network
from jaxripple.engine.parts import Population
from jaxripple.models import Reduced
from jaxripple.models.base import Model
from jaxripple.models.registry import MODELS, name_of
from jaxripple.protocols.inputs import input_status

M = TypeVar("M", bound=Model)
T = TypeVar("T")
P = ParamSpec("P")
R = TypeVar("R")
Scalar = Callable[[jax.Array], jax.Array]

# The theories that follow a model's `stimulus`, or that do not depend on it.
_WITHOUT_STIMULUS = (
    "dde_trace", "density_trace", "dde_ifa", "density_ifa", "drift_ifa", "drift_range", "drift_steps",
    "phase_drift_steps", "hopf", "escape_hopf", "chain_frequency", "brunel_wang",
)  # fmt: skip

_LEGENDRE = np.polynomial.legendre.leggauss(96)
NODES, WEIGHTS = (_LEGENDRE[0] + 1) / 2, _LEGENDRE[1] / 2  # Gauss-Legendre quadrature from 0 to 1


def newton(function: Scalar, start: jax.Array, *, steps: int, max_step: jax.Array) -> jax.Array:
    """A root of an increasing function. The caller checks the residual."""

    def solve(function: Scalar, start: jax.Array) -> jax.Array:
        def improve(_: int, x: jax.Array) -> jax.Array:
            value, slope = jax.jvp(function, (x,), (jnp.ones_like(x),))
            return x - jnp.clip(value / jnp.maximum(slope, 1e-12), -max_step, max_step)

        return jax.lax.fori_loop(0, steps, improve, start)

    return jax.lax.custom_root(function, start, solve, _divide)


def bisect(function: Scalar, negative: jax.Array, positive: jax.Array) -> jax.Array:
    """A root between a point where the function is negative and one where it is positive."""

    def solve(function: Scalar, _: jax.Array) -> jax.Array:
        def halve(_: int, ends: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
            middle = (ends[0] + ends[1]) / 2
            below = function(middle) < 0
            return jnp.where(below, middle, ends[0]), jnp.where(below, ends[1], middle)

        ends = jax.lax.fori_loop(0, jnp.finfo(negative.dtype).nmant + 4, halve, (negative, positive))
        return (ends[0] + ends[1]) / 2

    return jax.lax.custom_root(function, negative, solve, _divide)


def _divide(linear: Scalar, value: jax.Array) -> jax.Array:
    slope = linear(jnp.ones_like(value))
    return value / jnp.where(jnp.abs(slope) > 1e-12, slope, 1.0)


def of_model(function: Callable[Concatenate[M, P], R]) -> Callable[Concatenate[M, P], R]:
    """Refuse a model that `function` does not describe, and label the result with the model's parameters.

    The class that it describes is the one with which it annotates `model`.
    """
    kind = function.__annotations__["model"]

    @functools.wraps(function)
    def checked(model: M, *args: P.args, **options: P.kwargs) -> R:
        require_described(function.__name__, kind, model)
        if function.__name__ not in _WITHOUT_STIMULUS and type(model).stimulus is not kind.stimulus:
            raise InputError(
                f"{function.__name__} takes the drive to be constant at `drive`, but "
                f"{type(model).__name__} has its own `stimulus`; simulate it, or change only parameters"
            )
        result, call = (
            function(model, *args, **options),
            inspect.signature(function).bind(model, *args, **options),
        )
        call.apply_defaults()
        settings = {name: value for name, value in call.arguments.items() if name != "model"}
        origin = Origin(function.__name__, name_of(model), values_of(model), settings)
        return with_parameters(result, coordinates_of(model), origin)

    return checked


def require_described(theory: str, kind: type, model: object) -> None:
    """Most theories read a model's parameters, so a subclass must not assemble another network."""
    if not isinstance(model, kind):
        name = f"the class {model.__name__} itself" if isinstance(model, type) else type(model).__name__
        raise InputError(
            f"{theory} describes {kind.__name__}, not {name}; give it that model, or simulate this one"
        )
    if kind is Model:  # this theory reads the network
        return
    published = next(base for base in type(model).__mro__ if base in MODELS.values())
    assembly = [
        "network",
        *(name for name in vars(published) if name[0] == "_" and name[1] != "_" and name != "_abc_impl"),
    ]
    if changed := [name for name in assembly if getattr(type(model), name) is not getattr(published, name)]:
        raise InputError(
            f"{theory} describes the network of {published.__name__}, but {type(model).__name__} has its own "
            f"`{changed[0]}`; simulate it, or change only parameters"
        )


def over_points(function: Callable[Concatenate[T, P], R]) -> Callable[Concatenate[T, P], R]:
    """Map a function of one parameter point over all points. Its other arguments are the same for each."""

    @functools.wraps(function)
    def mapped(model: T, *args: P.args, **options: P.kwargs) -> R:
        model, shape = jax.tree.map(as_float, model), batch_shape(model)

        def at(point: T) -> R:
            return _without_gradient_if_failed(function(point, *args, **options), point)

        if not shape:
            return at(model)
        flat = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, shape).ravel(), model)
        results = jax.vmap(at)(flat)
        return jax.tree.map(lambda leaf: leaf.reshape(shape + leaf.shape[1:]), results)

    return mapped


def _without_gradient_if_failed(result: PyTree, point: PyTree) -> PyTree:
    """Make the measures and their gradients NaN after a failure, since 0 would look like an optimum."""
    if not hasattr(result, "status"):
        return result
    nan_if_failed = jnp.where(result.status.max() >= Status.OVERFLOW, jnp.nan, 0.0) * sum(
        jnp.where(jnp.isinf(leaf), 0.0, leaf) for leaf in jax.tree.leaves(point)
    )
    floats = {
        name: value + nan_if_failed
        for name, value in vars(result).items()
        if isinstance(value, jax.Array) and jnp.issubdtype(value.dtype, jnp.floating)
    }
    return dataclasses.replace(result, **floats)


def pointwise(function: Callable[Concatenate[M, P], R]) -> Callable[Concatenate[M, P], R]:
    """Apply `of_model` and `over_points`, and compile the function with its keyword-only arguments static."""
    parameters = inspect.signature(function).parameters
    static = [name for name, parameter in parameters.items() if parameter.kind is parameter.KEYWORD_ONLY]
    return of_model(jax.jit(over_points(function), static_argnames=static))


def drift_status(model: Reduced, applies: jax.Array) -> jax.Array:
    """Like `theory_status`, for the drift theory and its delay equation, which have no refractory period."""
    return theory_status(model, applies & (model.refractory == 0))


def theory_status(model: Model, applies: jax.Array) -> jax.Array:
    """Return OUTSIDE_THEORY unless the theory `applies`, or a worse status for invalid parameters."""
    return worst(flag(~applies, Status.OUTSIDE_THEORY), input_status(model))


def in_place_of_cells(model: Model, drive: Drive | jax.Array, population: Population) -> Network:
    """Build the model's network, with a theory's description of the population "I" in place of its cells."""
    return dataclasses.replace(model.network(jax.random.key(0), drive), populations={"I": population})
