"""A sweep cut into chunks, each of which is computed and stored as one piece."""

import dataclasses
import functools
import math
import warnings
from typing import Self

import jax
import numpy as np

from jaxripple._errors import InputError
from jaxripple._pytree import batch_shape, paths
from jaxripple.engine.memory import bytes_of
from jaxripple.io.chunks import Region, even_block
from jaxripple.io.store import Layout, Variable
from jaxripple.protocols import Predictor
from jaxripple.protocols.experiment import Experiment
from jaxripple.simulation import Spiking
from jaxripple.simulation.request import Request
from jaxripple.sweep._points import Grid, Table

_CHUNK_SECONDS = 4.0
_CHUNK_BYTES = 2**23
# A short sweep is cut finer, or cores would idle while the last chunks finish.
_FEWEST_CHUNKS, _SHORTEST_CHUNK = 16, 0.5


@dataclasses.dataclass(frozen=True)
class Chunk:
    """The parameter values of some points, their place in the store, and the most points of any chunk."""

    values: dict[str, np.ndarray]
    region: Region
    capacity: int

    @property
    def points(self) -> int:
        return len(next(iter(self.values.values())))


@dataclasses.dataclass(frozen=True)
class Work:
    """All that a worker needs to compute any chunk.

    Attributes:
        largest: The point that takes the most time and memory.
        result_bytes: The size (bytes) of the measures of one point.
    """

    predictor: Predictor
    experiment: Experiment
    x64: bool
    largest: Experiment
    result_bytes: int

    @property
    def trials(self) -> int:
        """How many members of a batch one point is. A theory runs a point as one."""
        return (self.predictor.trials or 1) if isinstance(self.predictor, Spiking) else 1

    def __call__(self, chunk: Chunk) -> tuple[Region, dict[str, np.ndarray]]:
        return chunk.region, self.measures(chunk.values, chunk.capacity)

    def measures(
        self, varied: dict[str, np.ndarray], capacity: int, shrink: bool = False
    ) -> dict[str, np.ndarray]:
        """Compute the measures of up to `capacity` points, along one axis. Points of one size run together.

        With `shrink`, far fewer points than that get a smaller program in place of padding.
        """
        count, columns = len(next(iter(varied.values()))), dict(varied)
        sizes = _sizes(self.experiment, columns)
        keys = np.array([columns.pop(name) for name in sizes], int).reshape(len(sizes), count).T
        results: dict[str, np.ndarray] = {}
        with jax.enable_x64(self.x64):
            for key in np.unique(keys, axis=0) if sizes else keys[:1]:
                rows = np.flatnonzero((keys == key).all(1))
                values = dict(zip(sizes, key, strict=True)) | {
                    name: column[rows] for name, column in columns.items()
                }
                points = self.experiment.replace(**values)
                if not columns:  # only sizes vary, and the points still need their axis
                    points = jax.tree.map(functools.partial(np.full, len(rows)), points)
                room = min(capacity, 2 ** math.ceil(math.log2(len(rows)))) if shrink else capacity
                for name, part in self.predictor.evaluate(points, room).items():
                    results.setdefault(name, np.empty((count, *part.shape[1:]), part.dtype))[rows] = part
        return results


@dataclasses.dataclass(frozen=True)
class Job:
    """A checked request, the layout of its store, and the seconds and bytes that its largest point takes."""

    work: Work
    points: Grid | Table
    layout: Layout
    seconds: float
    working_bytes: int

    @classmethod
    def checked(cls, request: Request, points: Grid | Table, *, sort: bool = True) -> Self:
        experiment = request.experiment
        if not isinstance(points, Grid | Table):
            raise InputError(f"points is a {type(points).__name__}; give a Grid or a Table")
        if shape := batch_shape(experiment):
            raise InputError(
                f"the model's parameters have shape {shape}; give single values, and vary them in points"
            )
        points = points._for(experiment.specs, sort)
        extremes, sizes = dict(points._extremes()), _sizes(experiment, points._values)
        largest = experiment.replace(**{name: extremes.pop(name).max() for name in sizes})
        request = request.prepared(largest.replace(**extremes))
        # A parameter that is None by default becomes a leaf only through its value.
        example = largest.replace(**{name: column[0] for name, column in extremes.items()})
        if unused := example.unused(points._values):
            warnings.warn(f"{', '.join(unused)} has no effect under this protocol and drive", stacklevel=3)

        request = request.with_edition(example)
        predictor, identity = request.predictor, request.identity()
        identity["points"] = points._digest()
        for name in points._values:
            identity["parameters"].pop(name, None)
        shapes, labels = jax.eval_shape(predictor.at_one_point(example), example), predictor.labels(example)
        if taken := sorted(shapes.keys() & {*points._values, *points._notes}):
            raise InputError(f"{taken[0]} names both a measure and a column of the points; rename one")

        seconds, working_bytes = predictor.cost(example)
        share = max(math.prod(points._sizes.values()) / _FEWEST_CHUNKS, _SHORTEST_CHUNK / seconds)
        result_bytes = bytes_of(shapes) + 16
        capacity = min(share, _CHUNK_SECONDS / seconds, _CHUNK_BYTES / result_bytes)
        # Each size is a program of its own, so a chunk holds only one.
        lengths = [1 if name in sizes else length for name, length in points._sizes.items()]
        layout = Layout(
            sizes=points._sizes,
            chunk=even_block(lengths, max(1, int(capacity))),
            coordinates={
                name: (name if isinstance(points, Grid) else "point", values, experiment.specs[name].unit)
                for name, values in points._values.items()
            },
            notes=points._notes,
            variables={
                name: Variable(
                    dict(zip(labels[name].axes(name, leaf.ndim), leaf.shape, strict=True)),
                    leaf.dtype,
                    labels[name].unit,
                )
                for name, leaf in shapes.items()
            },
            request=identity,
        )
        work = Work(predictor, experiment, jax.enable_x64.value, example, result_bytes)
        return cls(work, points, layout, seconds, working_bytes)

    def chunk(self, region: Region, shape: tuple[int, ...]) -> Chunk:
        return Chunk(self.points._at(region), region, math.prod(shape))


def _sizes(experiment: Experiment, varied: dict[str, np.ndarray]) -> list[str]:
    known = paths(experiment.model)
    return [name for name in varied if name in known and known[name].is_size]
