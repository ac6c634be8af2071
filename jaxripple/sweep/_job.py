"""A sweep cut into chunks, each of which is computed and stored as one piece."""

import dataclasses
import math
from typing import Any, Self

import jax
import numpy as np

from jaxripple._errors import InputError, require_seed
from jaxripple._pytree import batch_shape, specs
from jaxripple.engine.memory import bytes_of
from jaxripple.io.store import Layout, Region
from jaxripple.models._model import Model
from jaxripple.models.registry import name_of
from jaxripple.sweep._levels import MeanField, Spiking, choose_level
from jaxripple.sweep._points import Grid, Table

_CHUNK_SECONDS = 4.0
_CHUNK_BYTES = 2**23
# A short sweep is cut finer, or cores would idle while the last chunks finish.
_FEWEST_CHUNKS, _SHORTEST_CHUNK = 16, 0.5
_ACCELERATOR_SPEED = 200  # against one CPU core; a guess, which only sets how much work an interruption loses
_INNER_DIMENSIONS = {
    "rate": ("trial", "time"),
    "ifa_slope_ci95": ("bound",),
    "mean_frequency_ci95": ("bound",),
}


@dataclasses.dataclass(frozen=True)
class Task:
    """All that a worker needs to compute a chunk."""

    level: Spiking | MeanField
    model: Model
    values: dict[str, np.ndarray]
    region: Region
    capacity: int
    x64: bool


def compute(task: Task) -> tuple[Region, dict[str, np.ndarray]]:
    """The chunk's measures, flat over its points. Points of one size run together."""
    count = len(next(iter(task.values.values())))
    sizes = _sizes(task.model, task.values)
    # A column of any continuous parameter gives the model the chunk's shape even if only sizes vary.
    name, value = next((path[-1].name, leaf) for path, leaf in jax.tree.leaves_with_path(task.model))
    columns = {name: np.full(count, value)} | task.values
    keys = np.array([columns.pop(name) for name in sizes], int).reshape(len(sizes), count).T
    results: dict[str, np.ndarray] = {}
    with jax.enable_x64(task.x64):
        for key in np.unique(keys, axis=0) if sizes else keys[:1]:
            rows = np.flatnonzero((keys == key).all(1))
            shared = dict(zip(sizes, key, strict=True))
            models = task.model.replace(**shared, **{name: column[rows] for name, column in columns.items()})
            for name, part in task.level.compute(models, len(rows), task.capacity).items():
                results.setdefault(name, np.empty((count, *part.shape[1:]), part.dtype))[rows] = part
    return task.region, results


@dataclasses.dataclass(frozen=True)
class Job:
    """A checked request: `layout` describes its store, and `largest` is a model of the largest size."""

    model: Model
    largest: Model
    points: Grid | Table
    level: Spiking | MeanField
    layout: Layout

    @classmethod
    def checked(
        cls,
        model: Model,
        points: Grid | Table,
        protocol: str,
        theory: str | None,
        seed: int,
        options: dict[str, Any],
    ) -> Self:
        if not isinstance(points, Grid | Table):
            raise InputError(f"points is a {type(points).__name__}; give a Grid or a Table")
        if shape := batch_shape(model):
            raise InputError(
                f"the model's parameters have shape {shape}; give single values, and vary them in points"
            )
        points = points._for(model)
        extremes, sizes = dict(points._extremes()), _sizes(model, points._values)
        largest = model.replace(**{name: extremes.pop(name).max() for name in sizes})
        level = choose_level(largest.replace(**extremes), protocol, theory, require_seed(seed), options)
        shapes = level.shapes(largest)

        speed = jax.local_device_count() * _ACCELERATOR_SPEED if jax.default_backend() != "cpu" else 1
        seconds = level.seconds(largest) / speed
        share = max(math.prod(points._sizes.values()) / _FEWEST_CHUNKS, _SHORTEST_CHUNK / seconds)
        capacity = min(share, _CHUNK_SECONDS / seconds, _CHUNK_BYTES / (bytes_of(shapes) + 16))
        fixed = {name: value for name, value in vars(model).items() if name not in points._values}
        request: dict[str, Any] = {
            "model": name_of(model),
            "protocol": protocol,
            "theory": theory,
            "seed": require_seed(seed),
        }
        request |= level.settings | {
            "parameters": fixed,
            "points": points._digest(),
            "x64": jax.enable_x64.value,
        }
        layout = Layout(
            sizes=points._sizes,
            chunk=_chunk_shape(points._sizes, max(1, int(capacity)), sizes),
            coordinates={
                name: (name if isinstance(points, Grid) else "point", values, specs(type(model))[name].unit)
                for name, values in points._values.items()
            },
            variables={
                name: (
                    dict(zip(_INNER_DIMENSIONS.get(name, [f"{name}_index"]), leaf.shape, strict=False)),
                    leaf.dtype,
                )
                for name, leaf in shapes.items()
            },
            request=request,
        )
        return cls(model, largest, points, level, layout)

    def task(self, region: Region, chunk: tuple[int, ...]) -> Task:
        return Task(
            self.level, self.model, self.points._at(region), region, math.prod(chunk), jax.enable_x64.value
        )


def _sizes(model: Model, varied: dict[str, np.ndarray]) -> list[str]:
    return [name for name in varied if specs(type(model))[name].is_size]


def _chunk_shape(sizes: dict[str, int], capacity: int, singly: list[str]) -> tuple[int, ...]:
    """Up to `capacity` points, filling the last dimensions first and cutting them evenly."""
    shape = []
    for name, length in reversed(sizes.items()):
        extent = 1 if name in singly else math.ceil(length / math.ceil(length / capacity))
        shape.append(extent)
        capacity //= extent
    return tuple(reversed(shape))
