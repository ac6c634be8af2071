"""Frozen dataclasses that are JAX pytrees: plain results, and parameters that check themselves."""

import contextvars
import dataclasses
import functools
import inspect
import math
import operator
import re
import textwrap
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, Self, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np

from jaxripple._errors import InputError, require_count, require_known, without_unit
from jaxripple._labels import Coordinates, Labelled
from jaxripple._numerics import PyTree, as_float, is_traced

T = TypeVar("T")
P = TypeVar("P", bound="Parameters")
Value = Any
"""A continuous parameter: a float, an array with one value per batch member, or a tracer."""

NESTING = contextvars.ContextVar("NESTING", default=False)
"""Whether a nested part is being built, whose arrays have a value per parameter point and not per cell."""


def static(**options: Any) -> Any:
    """Declare a field that is part of the compiled program, and not a leaf of the pytree."""
    return dataclasses.field(metadata={"static": True}, **options)


@dataclass_transform(frozen_default=True, kw_only_default=True, field_specifiers=(static,))
def struct(cls: type[T]) -> type[T]:
    """Make a frozen, keyword-only dataclass that JAX can trace."""
    has_repr = issubclass(cls, Labelled)
    return jax.tree_util.register_dataclass(
        dataclasses.dataclass(frozen=True, kw_only=True, repr=not has_repr)(cls)
    )


def register_unchecked(cls: type) -> None:
    """Make a dataclass a pytree that JAX rebuilds without its constructor, and so without its checks."""

    # A class that is unpickled on a cluster's worker gets its fields later, so they are read on use.
    def flatten(self: object) -> tuple[list[PyTree], tuple[object, ...]]:
        constants, leaves = _constants_and_leaves(cls)
        children = [(jax.tree_util.GetAttrKey(name), getattr(self, name)) for name in leaves]
        return children, tuple(getattr(self, name) for name in constants)

    def unflatten(values: tuple[object, ...], children: PyTree) -> object:
        self: object = object.__new__(cls)
        constants, leaves = _constants_and_leaves(cls)
        vars(self).update(zip(constants + leaves, (*values, *children), strict=True))
        return self

    jax.tree_util.register_pytree_with_keys(cls, flatten, unflatten)


@dataclasses.dataclass(frozen=True)
class Spec:
    """The meaning, unit and allowed values of one parameter."""

    default: Value
    unit: str
    meaning: str
    above: float = -math.inf
    at_least: float = -math.inf
    below: float = math.inf
    at_most: float = math.inf
    is_size: bool = False
    choices: tuple[str, ...] | tuple[bool, ...] = ()
    is_fixed: bool = False
    is_nested: bool = False
    bounds: tuple[float, float] | None = None

    @property
    def is_static(self) -> bool:
        return self.is_size or bool(self.choices) or self.is_fixed

    @property
    def description(self) -> str:
        """The meaning, the unit and the limits, in whole sentences."""
        unit = f" ({self.unit})" if self.unit else ""
        sentences = [f"{self.meaning[:1].upper()}{self.meaning[1:]}{unit}."]
        limits = {
            "above": self.above,
            "at least": self.at_least,
            "below": self.below,
            "at most": self.at_most,
        }
        if finite := [f"{words} {limit:g}" for words, limit in limits.items() if math.isfinite(limit)]:
            sentences.append(f"It must be {' and '.join(finite)}.")
        if self.choices and not isinstance(self.default, bool):
            sentences.append(f"It is one of {', '.join(map(repr, self.choices))}.")
        if self.is_static:
            sentences.append("Changing it compiles anew.")
        return " ".join(sentences)

    def allows(self, value: Value) -> Value:
        return (
            (value > self.above) & (value >= self.at_least) & (value < self.below) & (value <= self.at_most)
        )

    def checked(self, name: str, value: Value) -> Value:
        """Check `value` and return it in a canonical form, so that 5 and 5.0 share a compilation."""
        if self.is_nested and not isinstance(value, Parameters):
            raise InputError(
                f"{name} = {value!r:.60} is no part; give one such as {type(self.default).__name__}(), "
                f"or set one of its parameters as {name}.NAME"
            )
        if self.is_fixed or self.is_nested:
            return value
        value = without_unit(name, value, self.unit)
        if self.is_size:
            return require_count(name, value, maximum=2**62)
        if isinstance(self.default, bool):
            if np.ndim(value) or value not in (False, True):
                raise InputError(f"{name} = {value!r} is a switch; give true or false")
            return bool(value)
        if self.choices:
            require_known(name, value, self.choices)  # type: ignore[arg-type]
            return value
        if is_traced(value) or (value is None and self.default is None):
            return value
        if np.ma.is_masked(value):
            raise InputError(f"{name} has masked values; leave those points out, as `compressed()` does")
        array = np.asarray(value)
        if array.dtype.kind not in "fiu" or array.size == 0:
            raise InputError(f"{name} = {value!r} is not a number; give the {self.meaning} as one")
        for bad in array[~self.allows(array)]:
            shown = f"{name} = {bad:g} {self.unit}".rstrip()
            if not math.isfinite(bad):
                raise InputError(f"{shown} is not finite; give the {self.meaning} as a finite number")
            if bad >= self.below:
                raise InputError(f"{shown} must be below {self.below:g}; lower it")
            if bad > self.at_most:
                raise InputError(f"{shown} must be at most {self.at_most:g}; lower it")
            limit = f"above {self.above:g}" if bad <= self.above else f"at least {self.at_least:g}"
            raise InputError(f"{shown} must be {limit}; raise it")
        if array.ndim and (dims := getattr(value, "dims", None)):
            (named := array.astype(float).view(_NamedAxes)).dims = tuple(dims)
            return named
        return array.astype(float) if array.ndim else float(array)


class _NamedAxes(np.ndarray):
    """The values of an xarray DataArray, with the dimensions that `batch_shape` checks."""

    dims: tuple[str, ...] = ()


class Rule(NamedTuple):
    """A condition on several parameters, which a model or a part yields from its method `rules`.

    Attributes:
        holds: Whether the condition is met, as a boolean or an array of them. It may be traced.
        message: The error to raise if it is not. In it, `{name}` stands for that parameter's name and value.
    """

    holds: Value
    message: str


def parameter(default: float | None, unit: str, meaning: str, **limits: Value) -> Value:
    """Declare a continuous parameter of a model, a drive or a part.

    Its value can be traced, or be an array with one value per parameter point. Changing it needs no new
    compilation.

    Args:
        default: The value that it has unless another is given. With None, it may be left without a value.
        unit: Its unit, such as "ms", or "" if it has none.
        meaning: A few words that say what it is. They appear in the class's documentation and in errors.
        **limits: Any of `above`, `at_least`, `below` and `at_most`, in that unit. A value outside them raises
            an `InputError`. With `bounds=(low, high)` you also say what range a fit searches by default,
            which is otherwise from half to double the model's value.

    Returns:
        A dataclass field, to be assigned in the body of the class.
    """
    return dataclasses.field(default=default, metadata={"spec": Spec(default, unit, meaning, **limits)})


def size(default: int, meaning: str) -> int:
    """Declare a whole-number parameter that fixes the shapes of arrays. Changing it compiles anew.

    Args:
        default: The value that it has unless another is given. It must be at least 1.
        meaning: A few words that say what it counts.

    Returns:
        A dataclass field, to be assigned in the body of the class.
    """
    return parameter(default, "", meaning, is_size=True)


def option(default: str | bool, meaning: str, *others: str) -> Any:
    """Declare a switch, or a choice between names. Changing it compiles anew.

    Args:
        default: True or False for a switch. For a choice, the name that holds unless another is given.
        meaning: A few words that say what it decides.
        *others: The other names that may be chosen.

    Returns:
        A dataclass field, to be assigned in the body of the class.
    """
    choices = (False, True) if isinstance(default, bool) else (default, *others)
    return dataclasses.field(default=default, metadata={"spec": Spec(default, "", meaning, choices=choices)})


def fixed(meaning: str) -> Any:
    """Declare a hashable value that is not a number, such as a function. Changing it compiles anew."""
    return dataclasses.field(metadata={"spec": Spec(None, "", meaning, is_fixed=True)})


def nested(default: P, meaning: str) -> P:
    """Declare a field that holds a part with parameters of its own, such as cells, a synapse or a model.

    Each of those parameters gets the path `FIELD.NAME`, to any depth. A path works wherever the name of a
    parameter does: in `replace`, in sweeps and fits, on the command line and in configuration files. As
    everywhere in a model, an array then holds one value per parameter point, and not one per cell.

    Args:
        default: The part that the field holds unless another is given, such as `LIF(n=200)`.
        meaning: A few words that say what the part is.

    Returns:
        A dataclass field, to be assigned in the body of the class.

    Example:
        >>> from jaxripple import Reduced, engine
        >>> class WithTargets(Reduced):
        ...     targets: engine.LIF = engine.nested(engine.LIF(n=50), "cells that the network inhibits")
        >>> WithTargets().replace(**{"targets.leak": 25}).targets.leak
        25.0
    """
    if not isinstance(default, Parameters):
        raise InputError(
            f"the default of a nested field is {default!r:.60}; write nested(LIF(n=100), 'what it is'), "
            "with cells, a synapse, a drive or a model in the first place"
        )
    if batch_shape(default):
        raise InputError(
            f"the nested part ({meaning}) holds an array, which would count as parameter points; "
            "give it single values, and make the differences between cells in the method network"
        )
    return dataclasses.field(default=default, metadata={"spec": Spec(default, "", meaning, is_nested=True)})


@dataclass_transform(frozen_default=True, kw_only_default=True)
class Parameters:
    """The base class of models, drives and parts. Each subclass becomes a frozen dataclass and a pytree.

    Concrete values are checked on construction. JAX also rebuilds pytrees around placeholders, such as
    `in_axes`, gradients and shapes, so those copies skip the checks.
    """

    def __init_subclass__(cls) -> None:
        _declare_plain_defaults(cls)
        register_unchecked(dataclasses.dataclass(frozen=True, kw_only=True)(cls))
        cls.__doc__ = _with_arguments(cls)

    def __new__(cls, *positional: object, **values: Value) -> Self:
        for name in values:
            require_known("parameter", name, specs(cls))
        return super().__new__(cls)

    def __post_init__(self) -> None:
        for name, spec in specs(type(self)).items():
            object.__setattr__(self, name, spec.checked(name, getattr(self, name)))
        shape = batch_shape(self)
        for holds, message in self.rules():
            if not is_traced(holds) and not np.all(holds):
                first = np.argmin(np.broadcast_to(holds, shape))
                values = _MessageValues(self, shape, int(first))
                raise InputError(re.sub(r"\{([\w.]+)\}", values.shown, message))

    def rules(self) -> Iterator[Rule]:
        """State the conditions that must hold beyond each parameter's own limits.

        Yields:
            One `Rule` for each condition. The base class has none.
        """
        yield from ()

    def replace(self, **values: Value) -> Self:
        """Make a copy with some parameters changed. The original stays as it is.

        Args:
            **values: The new values by parameter name, each in that parameter's unit. A parameter of a
                nested part goes by its path, as in `replace(**{"cells.leak": 12})`.

        Returns:
            The copy, which is checked like a newly made one.
        """
        return built(type(self), vars(self) | values)


@dataclasses.dataclass(frozen=True)
class _MessageValues:
    """The parameters at one point of their batch, in the form in which a rule's message prints them."""

    parameters: Parameters
    shape: tuple[int, ...]
    index: int

    def shown(self, field: re.Match[str]) -> str:
        name = field[1]
        value = np.broadcast_to(value_at(self.parameters, name), self.shape).flat[self.index]
        shown = value if isinstance(value, str) else format(value, "g")
        return f"{name} = {shown} {paths(self.parameters)[name].unit}".rstrip()


def specs(cls: type) -> dict[str, Spec]:
    """Return the `Spec` of each parameter of a class, by name."""
    return {field.name: field.metadata["spec"] for field in dataclasses.fields(cls)}


def paths(owner: Parameters | type[Parameters]) -> dict[str, Spec]:
    """Return the `Spec` of each parameter by its path, which leads through nested parts as `PART.NAME`."""
    found: dict[str, Spec] = {}
    for name, spec in specs(owner if isinstance(owner, type) else type(owner)).items():
        if spec.is_nested:
            found |= {f"{name}.{path}": inner for path, inner in paths(getattr(owner, name)).items()}
        else:
            found[name] = spec
    return found


def value_at(parameters: Parameters | type[Parameters], path: str) -> Value:
    return operator.attrgetter(path)(parameters)


def values_of(parameters: Parameters | type[Parameters]) -> dict[str, Value]:
    """Return the value of each parameter by its path. For a class, these are the defaults."""
    return {path: value_at(parameters, path) for path in paths(parameters)}


def built(kind: type[P], values: Mapping[str, Value]) -> P:
    """Make parameters of a class from values by path. A part is built once, so its rules see them all."""
    own = {name: value for name, value in values.items() if "." not in name}
    inner: dict[str, dict[str, Value]] = {}
    for path in [path for path in values if "." in path]:
        name, _, rest = path.partition(".")
        if name not in specs(kind) or not specs(kind)[name].is_nested:
            require_known("parameter", path, paths(kind))
        inner.setdefault(name, {})[rest] = values[path]
    for name, changes in inner.items():
        spec, outside = specs(kind)[name], NESTING.set(True)
        try:
            own[name] = spec.checked(name, own.get(name, spec.default)).replace(**changes)
        except InputError as error:
            raise InputError(f"in {name}: {error}") from None
        finally:
            NESTING.reset(outside)
    return kind(**own)


def coordinates_of(parameters: Parameters, prefix: str = "") -> Coordinates:
    """Return the continuous parameters that have a value by their paths, each with its unit."""
    return {
        prefix + path: (value, spec.unit)
        for path, spec in paths(parameters).items()
        if not spec.is_static and (value := value_at(parameters, path)) is not None
    }


def is_valid(parameters: Parameters) -> jax.Array:
    """Repeat the constructor's checks as a boolean that can be traced."""
    checks = [rule.holds for rule in parameters.rules()]
    for name, spec in specs(type(parameters)).items():
        if spec.is_nested:
            checks.append(is_valid(getattr(parameters, name)))
        elif not spec.is_static and getattr(parameters, name) is not None:
            checks.append(spec.allows(as_float(getattr(parameters, name))))
    return functools.reduce(operator.and_, checks, jnp.bool_(True))


def all_valid(tree: PyTree) -> jax.Array:
    """Tell whether all values of all `Parameters` within a tree are valid."""
    valid = jnp.bool_(True)
    for node in jax.tree.leaves(tree, is_leaf=lambda node: isinstance(node, Parameters)):
        valid = valid & is_valid(node).all() if isinstance(node, Parameters) else valid
    return valid


def batch_shape(tree: PyTree) -> tuple[int, ...]:
    """Return the shape to which the leaves broadcast, which is the shape of the parameter points."""
    arrays = [(path, leaf) for path, leaf in jax.tree.leaves_with_path(tree) if np.ndim(leaf)]
    named = [(_name_at(path), leaf.dims) for path, leaf in arrays if isinstance(leaf, _NamedAxes)]
    longest = max((dims for _, dims in named), key=len, default=())
    if any(dims != longest[len(longest) - len(dims) :] for _, dims in named):
        listed = ", ".join(f"{name} {dims}" for name, dims in named)
        raise InputError(
            f"the parameters lie along different dimensions: {listed}; arrays are matched by position here, "
            "so pass them through xarray.broadcast first"
        )
    try:
        return np.broadcast_shapes(*(np.shape(leaf) for _, leaf in arrays))
    except ValueError:
        listed = ", ".join(f"{_name_at(path)} {np.shape(leaf)}" for path, leaf in arrays)
        raise InputError(
            f"the parameter shapes do not broadcast: {listed}; use equal lengths, or [:, None] for a grid"
        ) from None


def _name_at(path: jax.tree_util.KeyPath) -> str:
    return (
        jax.tree_util.keystr(path, simple=True, separator=".").removeprefix("model.").removeprefix("values.")
    )


def _with_arguments(cls: type) -> str:
    """Return a class's docstring with a section `Args` that describes each parameter, unless it has one."""
    text = inspect.cleandoc(cls.__doc__ or "")
    if not specs(cls) or "\nArgs:\n" in text:
        return text
    entries = (
        textwrap.fill(f"{name}: {spec.description}", 100, initial_indent=" " * 4, subsequent_indent=" " * 8)
        for name, spec in specs(cls).items()
    )
    before, heading, example = text.partition("\n\nExample:\n")
    return "\n".join([before, "", "Args:", *entries]) + heading + example


@functools.cache
def _constants_and_leaves(cls: type) -> tuple[list[str], list[str]]:
    fields = {field.name: field.metadata for field in dataclasses.fields(cls)}
    constants = [
        name
        for name, notes in fields.items()
        if notes.get("static") or ("spec" in notes and notes["spec"].is_static)
    ]
    return constants, [name for name in fields if name not in constants]


def _declare_plain_defaults(cls: type) -> None:
    """Turn `coupling = 8.0` in a subclass into a parameter with the inherited unit and limits.

    A dataclass would pass over it without an annotation, and forget the unit with one.
    """
    inherited: dict[str, Spec] = {}
    for base in reversed(cls.__mro__[1:]):
        inherited |= specs(base) if issubclass(base, Parameters) and base is not Parameters else {}
    annotations = inspect.get_annotations(cls)
    for name in {**vars(cls), **inherited, **annotations}:
        owner = next((base for base in cls.__mro__ if name in vars(base)), None)
        value = vars(owner)[name] if owner else dataclasses.MISSING
        if isinstance(value, dataclasses.Field):
            if "spec" in value.metadata:
                annotations.setdefault(name, Value)
                continue
            value = value.default
        if name in inherited:
            if name not in annotations and (
                not owner or (owner is not cls and issubclass(owner, Parameters))
            ):
                continue
            spec = inherited[name]
            spec = dataclasses.replace(spec, default=spec.checked(name, value))
        elif name in annotations and "ClassVar" not in str(annotations[name]):
            if isinstance(value, bool) or not isinstance(value, int | float):
                raise InputError(
                    f"{cls.__name__}.{name} has no number as its default; declare it with parameter, size or "
                    "option, or with nested if it is a part, or annotate it as a ClassVar"
                )
            spec = Spec(value, "", name, is_size=annotations[name] in (int, "int"))
        else:
            continue
        if np.ndim(spec.default):
            raise InputError(
                f"the default of {cls.__name__}.{name} is an array; give it when you call the class"
            )
        setattr(cls, name, dataclasses.field(default=spec.default, metadata={"spec": spec}))
        annotations.setdefault(name, Value)
    cls.__annotations__ = annotations
