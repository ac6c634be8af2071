"""The units and dimensions of results, from which an xarray Dataset and a short repr are built."""

import dataclasses
import json
import numbers
import pkgutil
import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import jax
import numpy as np

from jaxripple._numerics import PyTree, is_traced
from jaxripple._status import Status, is_status

if TYPE_CHECKING:
    import xarray as xr

T = TypeVar("T")
Coordinates = dict[str, tuple[PyTree, str]]
"""Values and their unit, by name."""

_PER_POPULATION = re.compile(r"populations\.(.+)\.(\w+)")
_LONGEST_SHOWN = 4  # values of an array


class Label(NamedTuple):
    """The unit of a measure, and the names of the axes that it has at one parameter point."""

    unit: str = ""
    dims: tuple[str, ...] = ()

    def axes(self, name: str, count: int) -> tuple[str, ...]:
        """Return names for `count` axes. An axis that was not declared is named after the measure."""
        unnamed, name = count - len(self.dims), name.rpartition(".")[2]
        return *self.dims[:count], *(f"{name}_index{i + 1 if i else ''}" for i in range(unnamed))


Variables = dict[str, tuple[PyTree, Label]]
"""The values of measures with their labels, by name."""


def labelled(unit: str, *dims: str, **options: Any) -> Any:
    """Declare a field of a `Labelled` result, with its unit and the axes that follow those of the points."""
    return dataclasses.field(metadata={"label": Label(unit, dims)}, **options)


class Savable:
    """The base class of the results that lie below `io` in the order of the packages."""

    __slots__ = ()

    def save(self, folder: str | Path) -> None:
        """Write the result to a folder, as `--out` does on the command line. `jaxripple.load` reads it.

        Args:
            folder: A folder that is new or empty. Results are never overwritten.
        """
        # Files and figures depend on results, so the writer is looked up when it is needed, as a plug-in is.
        pkgutil.resolve_name("jaxripple.io.saving:save")(self, Path(folder))


class Labelled(Savable):
    """The base class of results that are dataclasses of `labelled` fields. Most also have a `status`."""

    # Slots keep what the result came from out of the fields, and so out of the pytree.
    __slots__ = ("_origin", "_parameters")

    def to_xarray(self) -> "xr.Dataset":
        """Convert the result to an xarray Dataset with units and named dimensions.

        A result that has passed through your own `jit` or `vmap` has forgotten its parameters. Its dimensions
        are then named `point`, `point2` and so on.

        Returns:
            A Dataset with one variable per measure, whose unit is in `attrs["units"]`. It has one dimension
                for each array-valued parameter, named after that parameter.
        """
        parameters = getattr(self, "_parameters", {})
        variables = self._variables()
        shape = np.shape(variables.get("status", next(iter(variables.values())))[0])
        if parameters:
            points = np.broadcast_shapes(*(np.shape(value) for value, _ in parameters.values()))
            # A theory that follows a staircase of drives adds an axis of cycles.
            further = ("cycle",) * (len(shape) - len(points))
            variables = {
                name: (value, Label(unit, further + dims))
                for name, (value, (unit, dims)) in variables.items()
            }
            shape = points
        origin = getattr(self, "_origin", None)
        return dataset(variables, shape, parameters, self._coordinates(), origin and origin.attributes)

    def _variables(self) -> Variables:
        variables: Variables = {}
        for name, label in labels_of(type(self)).items():
            variables |= expanded(name, getattr(self, name), label)
        return variables | ({"status": (vars(self)["status"], Label())} if "status" in vars(self) else {})

    def _coordinates(self) -> Coordinates:
        return {}

    def __repr__(self) -> str:
        return short_repr(self, {name: value for name, (value, _) in self._variables().items()})


def labels_of(kind: type) -> dict[str, Label]:
    """Return the label of each `labelled` field of a result class, by the field's name."""
    return {
        field.name: field.metadata["label"] for field in dataclasses.fields(kind) if "label" in field.metadata
    }


def expanded(name: str, value: PyTree, label: Label) -> Variables:
    """Return the variables that a value gives, which is one for an array and none for None.

    A dataclass gives one for each of its fields, so that `trial_cycles` becomes `cycle_time` and others.
    """
    if not dataclasses.is_dataclass(value):
        return {} if value is None else {name: (value, label)}
    prefix = name.removeprefix("trial_").removesuffix("s")
    return {
        f"{prefix}_{field}": (getattr(value, field), Label(own.unit, label.dims + own.dims))
        for field, own in labels_of(type(value)).items()
    }


def per_trial(name: str, values: PyTree, label: Label, axes: int) -> Variables:
    """Return the variable that holds a measure's value in each trial, where one value has so many `axes`."""
    return {f"{name}_per_trial": (values, Label(label.unit, ("trial", *label.axes(name, axes))))}


@dataclasses.dataclass(frozen=True)
class Origin:
    """The call that made a result.

    Attributes:
        function: The name of the function, such as "drift".
        model: The name of the model.
        parameters: The model's parameters by path.
        settings: The function's other arguments, by name.
    """

    function: str
    model: str
    parameters: Mapping[str, object]
    settings: Mapping[str, object]

    @property
    def attributes(self) -> dict[str, object]:
        """The same as attributes of a Dataset. Parameters that vary are its coordinates, and are left out."""
        parameters, settings = (
            {name: value for name, value in given.items() if isinstance(value, int | float | str)}
            for given in (self.parameters, self.settings)
        )
        return {"function": self.function, "model": self.model, "parameters": parameters, **settings}


def with_parameters(result: T, parameters: Coordinates, origin: Origin | None = None) -> T:
    """Give a `Labelled` result the parameters that name its points, and its origin. Return the result."""
    if isinstance(result, Labelled):
        object.__setattr__(result, "_parameters", parameters)
        object.__setattr__(result, "_origin", origin)
    return result


def dataset(
    variables: Variables,
    shape: tuple[int, ...] = (),
    parameters: Coordinates | None = None,
    coordinates: Coordinates | None = None,
    attributes: Mapping[str, object] | None = None,
) -> "xr.Dataset":
    """Build a Dataset from variables whose leading axes have the `shape` of the parameter points.

    `parameters` name those leading axes, and `coordinates` give the values along the other axes.
    """
    import xarray as xr  # This import takes a second, which most commands can save.

    points, labels = _point_coordinates(shape, parameters or {})
    data = xr.Dataset(coords=labels, attrs=storable(attributes or {}))
    for name, (values, label) in variables.items():
        dims = (*points, *label.axes(name, np.ndim(values) - len(points)))
        data[name] = (
            dims,
            np.asarray(values),
            status_attributes() if is_status(name) else {"units": label.unit},
        )
    for name, (values, unit) in ({"bound": (["low", "high"], "")} | (coordinates or {})).items():
        if name in data.dims:
            data.coords[name] = name, np.asarray(values), {"units": unit}
    return by_population(data)


def by_population(data: "xr.Dataset") -> "xr.Dataset":
    """Stack variables such as `populations.E.f_net_hz` into one `f_net_hz_by_population`."""
    import xarray as xr

    found = [match for name in data.data_vars if (match := _PER_POPULATION.fullmatch(str(name)))]
    for measure in dict.fromkeys(match[2] for match in found):
        parts = {match[1]: data[match[0]] for match in found if match[2] == measure}
        names = xr.DataArray(sorted(parts), dims="population")
        stacked = xr.concat(
            [parts[name] for name in sorted(parts)], names, coords="minimal", compat="override"
        )
        data = data.assign({f"{measure}_by_population": stacked.transpose(..., "population")})
    return data.drop_vars([match[0] for match in found])


class _AsJson:
    """An attribute that stays a dictionary or a list in Python, and goes into a netCDF file as JSON text.

    A netCDF file holds no nested values. Xarray lets any `Number` through, and its writers then ask NumPy for
    an array.
    """

    def __array__(self, dtype: object = None, copy: object = None) -> np.ndarray:
        return np.array(json.dumps(self).encode())


@numbers.Number.register
class _JsonDict(_AsJson, dict):
    pass


class _JsonList(_AsJson, list):
    pass


def storable(attributes: Mapping[str, object]) -> dict[str, object]:
    """Return the attributes of a Dataset in forms that `to_netcdf` can write. Those of None are left out."""

    def converted(value: object) -> object:
        if isinstance(value, dict | list | tuple):
            return _JsonDict(value) if isinstance(value, dict) else _JsonList(value)
        return int(value) if isinstance(value, bool) else value

    return {name: converted(value) for name, value in attributes.items() if value is not None}


def status_attributes(*others: tuple[int, str]) -> dict[str, Any]:
    """Return the attributes that explain the codes of a status, as the CF conventions lay them out."""
    codes = [*others, *((int(status), status.name.lower()) for status in Status)]
    return {
        "units": "",
        "flag_values": [code for code, _ in codes],
        "flag_meanings": " ".join(meaning for _, meaning in codes),
    }


def short_repr(result: object, values: Mapping[str, object]) -> str:
    """Show single numbers and short lists as they are, and larger arrays by their shape."""
    listed = ", ".join(f"{name}={_short(name, value)}" for name, value in values.items())
    return f"{type(result).__name__}({listed})"


def _short(name: str, value: object) -> str:
    if is_traced(value) or not isinstance(value, np.ndarray | np.generic | jax.Array | float | tuple):
        return repr(value)
    array = np.asarray(value)
    if array.ndim > 1 or array.size > _LONGEST_SHOWN:
        return f"<shape {array.shape}>"
    coded = is_status(name) and array.dtype.kind == "i"
    shown = ", ".join(Status(int(item)).name if coded else format(item, ".4g") for item in array.ravel())
    return f"[{shown}]" if array.ndim else shown


def _point_coordinates(
    shape: tuple[int, ...], parameters: Coordinates
) -> tuple[list[str], dict[str, PyTree]]:
    """Name each axis of the points after the first parameter that varies along that axis alone."""
    varying = {}
    for name, (value, _) in parameters.items():
        if np.ndim(value):
            whole = np.broadcast_to(value, shape)
            axes = [axis for axis in range(len(shape)) if np.ptp(whole, axis=axis).any()]
            # Values that are all alike still name the axis that they were given along.
            given = [len(shape) - np.ndim(value) + axis for axis, n in enumerate(np.shape(value)) if n > 1]
            axes = axes or given or [len(shape) - np.ndim(value)]
            varying[name] = (
                axes,
                whole[tuple(slice(None) if axis in axes else 0 for axis in range(len(shape)))],
            )
    dims = [
        next(
            (name for name, (axes, _) in varying.items() if axes == [axis]),
            f"point{axis + 1 if axis else ''}",
        )
        for axis in range(len(shape))
    ]
    return dims, {
        name: ([dims[axis] for axis in axes], values, {"units": parameters[name][1]})
        for name, (axes, values) in varying.items()
    }
