"""The parameter points of a sweep."""

import copy
import hashlib
import warnings
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np
from jax.typing import ArrayLike
from scipy.stats import qmc

from jaxripple._errors import InputError, require_count, require_known
from jaxripple._pytree import specs
from jaxripple.engine.memory import host_bytes, require_room
from jaxripple.io.store import Region
from jaxripple.io.table import read_table
from jaxripple.models import Reduced
from jaxripple.models._model import Model


class _Points:
    _sampled = False

    def __init__(self, **values: ArrayLike | list[float]) -> None:
        if not values:
            raise InputError("nothing is varied; name at least one parameter")
        self._values: dict[str, np.ndarray] = {}
        for name, given in values.items():
            array = np.atleast_1d(given)
            if array.ndim != 1 or not array.size or array.dtype.kind not in "fiu":
                raise InputError(
                    f"the values of {name} are {given!r:.60}; give a list of at least one number"
                )
            self._values[name] = array.astype(float)

    def _for(self, model: Model) -> Self:
        """These points, checked as values of the model's parameters."""
        checked, known = copy.copy(self), specs(type(model))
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
            checked._values[name] = (
                array.astype(np.int64) if known[name].is_size else known[name].checked(name, array)
            )
        return checked

    def _digest(self) -> str:
        digest = hashlib.sha256(type(self).__name__.encode())
        for name, values in self._values.items():
            # Rounding lets a sweep resume on a machine whose exp and log differ in the last bit.
            digest.update(name.encode() + values.astype("<f4").tobytes())
        return digest.hexdigest()


class Grid(_Points):
    """Every combination of the values given by parameter name, with a dimension for each name."""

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
        """Points that include the most demanding ones for any check."""
        ends = Grid(**{name: np.unique([axis.min(), axis.max()]) for name, axis in self._values.items()})
        return ends._at((slice(None),) * len(self._values))


class Table(_Points):
    """Listed points: one column of equal length per parameter, along the dimension `point`."""

    def __init__(self, **values: ArrayLike | list[float]) -> None:
        super().__init__(**values)
        lengths = {name: len(column) for name, column in self._values.items()}
        if len(set(lengths.values())) > 1:
            raise InputError(f"the columns have the lengths {lengths}; make them equal")
        self._sizes = {"point": max(lengths.values())}

    @classmethod
    def from_csv(cls, path: str | Path, model: Model | None = None, *, decimal: str | None = None) -> Self:
        """The rows under a header of names of the model's parameters; by default, the reduced model's.

        `decimal` is "point" or "comma", for a file that leaves it open.
        """
        return cls(**read_table(Path(path), specs(Reduced if model is None else type(model)), decimal))

    @classmethod
    def sobol(
        cls,
        count: int,
        bounds: Mapping[str, tuple[float, float]],
        *,
        log: Collection[str] = (),
        seed: int = 0,
    ) -> Self:
        """A scrambled Sobol sample within `bounds`, logarithmic in the parameters named in `log`."""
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
        columns: dict[str, Any] = {}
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
