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
from jaxripple._numerics import as_float
from jaxripple._pytree import batch_shape
from jaxripple._status import Status, flag, worst
from jaxripple.drives import Drive
from jaxripple.engine import Network
from jaxripple.engine.parts import Population
from jaxripple.models._inputs import input_status
from jaxripple.models._model import Model

M = TypeVar("M", bound=Model)
P = ParamSpec("P")
R = TypeVar("R")
Scalar = Callable[[jax.Array], jax.Array]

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


def described(function: Callable[Concatenate[M, P], R]) -> Callable[Concatenate[M, P], R]:
    """Refuse a model that is not of the class with which `function` annotates it."""
    kind = function.__annotations__["model"]

    @functools.wraps(function)
    def checked(model: M, *args: P.args, **options: P.kwargs) -> R:
        if not isinstance(model, kind):
            raise InputError(
                f"{function.__name__} describes {kind.__name__}, not {type(model).__name__}; "
                "give it that model, or simulate this one"
            )
        return function(model, *args, **options)

    return checked


def over_points(function: Callable[Concatenate[M, P], R]) -> Callable[Concatenate[M, P], R]:
    """Map a function of one parameter point over array-valued parameters, which share the other arguments."""

    @functools.wraps(function)
    def mapped(model: M, *args: P.args, **options: P.kwargs) -> R:
        model, shape = jax.tree.map(as_float, model), batch_shape(model)
        if not shape:
            return function(model, *args, **options)
        flat = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, shape).ravel(), model)
        results = jax.vmap(lambda point: function(point, *args, **options))(flat)
        return jax.tree.map(lambda leaf: leaf.reshape(shape + leaf.shape[1:]), results)

    return mapped


def pointwise(function: Callable[Concatenate[M, P], R]) -> Callable[Concatenate[M, P], R]:
    """`over_points`, compiled with the keyword-only arguments static."""
    parameters = inspect.signature(function).parameters
    static = [name for name, parameter in parameters.items() if parameter.kind is parameter.KEYWORD_ONLY]
    return jax.jit(described(over_points(function)), static_argnames=static)


def theory_status(model: Model, applies: jax.Array) -> jax.Array:
    return worst(flag(~applies, Status.OUTSIDE_THEORY), input_status(model))


def in_place_of_cells(model: Model, drive: Drive | jax.Array, population: Population) -> Network:
    """The model's network, with a theory's description of its population "I" in place of the cells."""
    return dataclasses.replace(model.network(jax.random.key(0), drive), populations={"I": population})
