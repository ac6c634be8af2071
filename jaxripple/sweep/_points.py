"""The parameter points of a sweep."""

import copy
import hashlib
import math
import re
import warnings
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Self

import numpy as np
from jax.typing import ArrayLike
from scipy.stats import qmc

from jaxripple._errors import InputError, require_count, require_known
from jaxripple._numerics import PyTree
from jaxripple._pytree import Spec, paths, specs
from jaxripple.drives import Drive
from jaxripple.engine.memory import host_bytes, require_room
from jaxripple.io.chunks import Region
from jaxripple.io.config import canonical
from jaxripple.io.table import read_table
from jaxripple.models import Reduced
from jaxripple.models.base import Model
from jaxripple.protocols.experiment import DRIVE
from jaxripple.protocols.treatment import paths_for

_MOST_CHECKED = 10**6  # points


class _Points:
    _sampled = False

    def __init__(self, **values: PyTree) -> None:
        self._notes: dict[str, np.ndarray] = {}
        if not values:
            raise InputError("nothing is varied; name at least one parameter")
        self._given, self._values = values, dict[str, np.ndarray]()
        for name, given in values.items():
            array = np.asarray(getattr(given, "magnitude", given)).reshape(np.shape(given) or 1)
            if array.ndim != 1 or not array.size or array.dtype.kind not in "fiu":
                raise InputError(
                    f"the values of {name} are {given!r:.60}; give a list of at least one number"
                )
            if np.ma.is_masked(given):
                raise InputError(f"{name} has masked values; leave those points out, as `compressed()` does")
            self._values[name] = array.astype(float)

    def _for(self, known: dict[str, Spec], sort: bool) -> Self:
        """Check these points as values of the `known` parameters, and sort a grid's axes if asked to."""
        checked = copy.copy(self)
        if taken := [
            name
            for name in self._notes
            if name in known or not re.fullmatch(r"\w[\w.()#%?]*", name) or name == "point"
        ]:
            raise InputError(
                f"the column {taken[0]} holds text; give numbers, or another name if they are notes"
            )
        checked._values = {}
        for name, array in self._values.items():
            require_known("parameter", name, known)
            if known[name].choices:
                raise InputError(f"{name} is an option and has no range; run one sweep for each choice")
            if known[name].is_size:
                if self._sampled:
                    raise InputError(
                        f"sampling {name} would compile once per point; vary it in a grid or a table"
                    )
                for size in np.unique(array):
                    known[name].checked(name, size.item())
            else:  # from the values as given, which may carry a unit
                array = np.array(known[name].checked(name, self._given[name]), ndmin=1)
            array = array.astype(np.int64) if known[name].is_size else array
            checked._values[name] = np.sort(array) if sort and isinstance(self, Grid) else array
        return checked

    def _digest(self) -> str:
        digest = hashlib.sha256(type(self).__name__.encode())
        for name, values in self._values.items():
            # Rounding lets a sweep resume on a machine whose exp and log differ in the last bit.
            digest.update(name.encode() + values.astype("<f4").tobytes())
        for name, column in self._notes.items():
            digest.update(repr((name, column.tolist())).encode())
        return digest.hexdigest()


class Grid(_Points):
    """Every combination of the given values of some parameters. Each parameter becomes a sorted dimension.

    The path of a drive's or a nested part's parameter has a dot, so it needs a dictionary, as in
    `Grid(coupling=[4, 5], **{"drive.width": [5, 10]})`.

    Args:
        **values: For each parameter's name, a list of different values in that parameter's unit.
    """

    def __init__(self, **values: ArrayLike | list[float]) -> None:
        super().__init__(**values)
        for name, axis in self._values.items():
            if len(np.unique(axis)) < len(axis):
                raise InputError(f"the values of {name} repeat; give each once")
        self._sizes = {name: len(axis) for name, axis in self._values.items()}

    def _at(self, region: Region) -> dict[str, np.ndarray]:
        axes = (axis[part] for axis, part in zip(self._values.values(), region, strict=True))
        return {
            name: mesh.ravel()
            for name, mesh in zip(self._values, np.meshgrid(*axes, indexing="ij"), strict=True)
        }

    def _extremes(self) -> dict[str, np.ndarray]:
        """Return a few points that include the most demanding ones for any check."""
        axes = {name: np.unique([axis.min(), axis.max()]) for name, axis in self._values.items()}
        # An event need not grow or move steadily with a drive's parameter, such as a sinusoid's phase.
        whole = axes | {name: axis for name, axis in self._values.items() if name.startswith(DRIVE)}
        ends = Grid(**(whole if math.prod(map(len, whole.values())) <= _MOST_CHECKED else axes))
        return ends._at((slice(None),) * len(self._values))


class Table(_Points):
    """A list of parameter points, which lie along the one dimension `point`.

    Args:
        **values: For each parameter's name, its value at every point, shape (points,), in that parameter's
            unit. A column of text that names no parameter is carried along into the store, as notes on the
            points.
    """

    def __init__(self, **values: PyTree) -> None:
        notes = {
            name: np.array(given, str)
            for name, given in values.items()
            if np.ndim(given) == 1 and len(given) and all(isinstance(item, str) for item in given)
        }
        super().__init__(**{name: given for name, given in values.items() if name not in notes})
        self._notes = notes
        lengths = {name: len(column) for name, column in (self._values | notes).items()}
        if len(set(lengths.values())) > 1:
            raise InputError(f"the columns have the lengths {lengths}; make them equal")
        self._sizes = {"point": max(lengths.values())}

    @classmethod
    def from_csv(cls, path: str | Path, model: Model | None = None, *, decimal: str | None = None) -> Self:
        """Read the points from a text table, with one row per point under a header of parameter names.

        Args:
            path: The file. Its values are in the units of the parameters.
            model: The model whose parameters the header names. The default is the reduced model.
            decimal: "point" or "comma", for a file that leaves its decimal mark in doubt.

        Returns:
            The points in the order of the rows.
        """
        names = [*paths(model or Reduced), *_drive_parameters(Drive), *paths_for(model or Reduced())]
        names = list(dict.fromkeys(names))
        spelled = {canonical(name): name for name in names}
        columns = read_table(Path(path), spelled, decimal)
        for name in columns:
            if len({other for other in names if canonical(other) == name}) > 1:
                raise InputError(
                    f"the column {name} could be two parameters that differ only in case; rename one"
                )
        return cls(**{spelled.get(name, name): column for name, column in columns.items()})

    @classmethod
    def sobol(
        cls,
        count: int,
        bounds: Mapping[str, tuple[float, float]],
        *,
        log: Collection[str] = (),
        seed: int = 0,
    ) -> Self:
        """Spread points evenly through a box of parameters, as a scrambled Sobol sample.

        Args:
            count: The number of points. A power of 2 spreads best.
            bounds: For each parameter's name, its lowest and highest value, in that parameter's unit.
            log: The names of the parameters whose logarithm is to be spread evenly.
            seed: The seed of the scrambling.

        Returns:
            The `count` points.
        """
        count = require_count("count", count, maximum=2**30)
        require_room(
            32 * count * len(bounds), host_bytes(), f"a sample of {count:,} points", "use fewer, or a grid"
        )
        ends = cls(**{name: list(span) for name, span in bounds.items()})._values
        for name in log:
            require_known("sampled parameter", name, ends)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The balance properties")
            unit = qmc.Sobol(len(ends), rng=require_count("seed", seed, 0, 2**32 - 1)).random(count)
        columns: dict[str, PyTree] = {}
        for (name, span), column in zip(ends.items(), unit.T, strict=True):
            if len(span) != 2 or not (0 if name in log else -np.inf) < span[0] < span[1] < np.inf:
                raise InputError(
                    f"the bounds of {name} are {span.tolist()}; give low < high, above 0 if logarithmic"
                )
            low, high = span
            columns[name] = low * (high / low) ** column if name in log else low + (high - low) * column
        sample = cls(**columns)
        sample._sampled = True
        return sample

    def _at(self, region: Region) -> dict[str, np.ndarray]:
        return {name: column[region] for name, column in self._values.items()}

    def _extremes(self) -> dict[str, np.ndarray]:
        return self._values


def _drive_parameters(kind: type[object]) -> Iterator[str]:
    """Yield `drive.NAME` for the parameters of every drive, since it is not yet known which is meant."""
    for subclass in kind.__subclasses__():
        yield from (DRIVE + name for name, spec in specs(subclass).items() if not spec.is_static)
        yield from _drive_parameters(subclass)
