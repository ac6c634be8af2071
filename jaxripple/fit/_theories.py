"""The theories as a fit sees them: measures and their derivatives at many points."""

import dataclasses
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxripple import theory
from jaxripple._numerics import as_float, seed_key
from jaxripple._status import Status
from jaxripple.drives.timing import ONSET
from jaxripple.engine import Solver
from jaxripple.engine.batch import Plan, available_workers, map_members, plan_chunks
from jaxripple.fit._problem import Problems
from jaxripple.models import Reduced
from jaxripple.theory import _density

_STEADY_DURATION = 250.0  # ms; without noise, 40 cycles fix the frequency
_HEADROOM = 1.15  # on the length of a run and on the density's grid, which recompiles when it grows
_MEMBER_BYTES = 2**22
_MEAN_PERIOD = 3.0  # ms; sizes the drift theory's chain of cycles


@dataclasses.dataclass(frozen=True)
class DriftMeasures:
    """Without `max_cycles` the drive is constant."""

    max_cycles: int | None = None

    def __call__(self, model: Reduced, seed: jax.Array) -> tuple[jax.Array, jax.Array]:
        # It knows of no refractory period, but serves as a guide all the same: the network has the last word.
        model = model.replace(refractory=0.0)
        if self.max_cycles is None:
            return _stacked(theory.drift(model))
        return _stacked(theory.drift_ifa(model, max_cycles=self.max_cycles))


@dataclasses.dataclass(frozen=True)
class DensityMeasures:
    ramp: bool
    solver: Solver
    points: int

    def __call__(self, model: Reduced, seed: jax.Array) -> tuple[jax.Array, jax.Array]:
        if not self.ramp:
            return _stacked(_density.steady_prediction(model, self.solver, self.points))
        key = seed_key(seed)
        return _stacked(
            _density.ramp_prediction_of(
                (model, model.ifa_protocol()), key, self.solver, self.points, _density.SAMPLES, ripple=False
            )
        )


@dataclasses.dataclass(frozen=True)
class Linearised:
    """A theory with its derivatives by the parameters `along`. For so few, forward mode is the cheaper."""

    predict: DriftMeasures | DensityMeasures
    along: tuple[str, ...]

    def __call__(self, member: tuple[Reduced, jax.Array]) -> tuple[jax.Array, jax.Array, jax.Array]:
        model, seed = member
        if not self.along:
            return *self.predict(model, seed), jnp.zeros((3, 0))

        def measures(free: jax.Array) -> tuple[jax.Array, tuple[jax.Array, jax.Array]]:
            values, status = self.predict(model.replace(**dict(zip(self.along, free, strict=True))), seed)
            return values, (values, status)

        free = jnp.stack([getattr(model, name) for name in self.along])
        slopes, (values, status) = jax.jacfwd(measures, has_aux=True)(free)
        return values, status, slopes


class Evaluator:
    """Evaluates the drift or the density theory for a batch of problems."""

    def __init__(self, name: str, problems: Problems, seed: int) -> None:
        self.name, self.problems, self.seed = name, problems, np.uint32(seed)
        self._points = dict.fromkeys(problems.protocols, 0)
        self.solvers = {}
        for ramp, conditions in problems.protocols.items():
            # Sized once for the extremes of the bounds; the density skips the time it does not need.
            extremes = problems.extremes(conditions)
            duration = (
                ONSET + _HEADROOM * (extremes.ifa_protocol().duration_for() - ONSET)
                if ramp
                else _STEADY_DURATION
            )
            self.solvers[ramp] = Solver.checked(extremes.delay, duration=duration, dt=_density.DT)

    def evaluate(
        self,
        which: np.ndarray,
        points: np.ndarray,
        *,
        derivatives: bool = False,
        changed: dict[str, np.ndarray] | None = None,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Measures (M, C, 3), derivatives (M, C, 3, F) if asked for, and whether the theory applies (M,).

        `changed` overrides parameters with values of shape (M, C).
        """
        # The density always carries derivatives, which costs less than compiling it a second time.
        along = self.problems.space.names if derivatives or self.name == "density" else ()
        # Only the drift theory's descent keeps its batch size. The rest run singly, on one compilation.
        batched = derivatives and self.name == "drift"
        shape = (len(which), self.problems.wanted.shape[1], 3)
        values, slopes, applies = np.empty(shape), np.empty((*shape, len(along))), np.ones(len(which), bool)
        for ramp, conditions in self.problems.protocols.items():
            models = self.problems.models(which, points, conditions)
            models = models.replace(**{name: value[:, conditions] for name, value in (changed or {}).items()})
            count, flat = len(which) * len(conditions), jax.tree.map(np.ravel, models)
            (value, status, slope), _ = map_members(
                Linearised(self._predictor(ramp, models), along),
                (flat, np.full(count, self.seed)),
                plan_chunks(count, 64, _MEMBER_BYTES)
                if batched
                else Plan(size=1, workers=available_workers()),
            )
            values[:, conditions] = value.reshape(len(which), -1, 3)
            slopes[:, conditions] = slope.reshape(len(which), len(conditions), 3, len(along))
            applies &= (status.reshape(len(which), -1) == Status.OK).all(1)
        return values, slopes, applies

    def traceable(self, which: jax.Array, point: jax.Array) -> jax.Array:
        """The measures (C, 3) as a JAX function of the point, for optimisers that search along a line."""
        problems, space = self.problems, self.problems.space
        free = dict(zip(space.names, space.to_values(point), strict=True))

        def measures(condition: int, ramp: bool) -> jax.Array:
            fixed = {name: as_float(table)[which, condition] for name, table in problems._fixed.items()}
            return self._predictor(ramp)(problems.model.replace(**(fixed | free)), jnp.asarray(self.seed))[0]

        return jnp.stack([measures(index, target._ramp) for index, target in enumerate(problems.targets[0])])

    def _predictor(self, ramp: bool, models: Reduced | None = None) -> DriftMeasures | DensityMeasures:
        solver = self.solvers[ramp]
        if self.name == "drift":
            return DriftMeasures(math.ceil((solver.duration - ONSET) / _MEAN_PERIOD) if ramp else None)
        if models is not None:
            needed = _density.needed_points(models, models.peak if ramp else models.drive, solver.dt)
            if needed > self._points[ramp]:
                self._points[ramp] = _density.resolve_points(
                    models, None, solver, math.ceil(_HEADROOM * needed)
                )
        return DensityMeasures(
            ramp,
            _density.lead_in_solver(solver, ONSET) if ramp else solver.checkpointed(),
            self._points[ramp],
        )


def _stacked(prediction: Any) -> tuple[jax.Array, jax.Array]:
    if hasattr(prediction, "f_net_hz"):
        return jnp.stack([prediction.f_net_hz, as_float(jnp.nan), prediction.f_unit_hz]), prediction.status
    measures = prediction.mean_frequency_hz, prediction.ifa_slope_hz_per_ms, prediction.f_unit_hz
    return jnp.stack(measures), prediction.status
