"""What a sweep computes at its points: the spiking network, or a theory.

A level is picklable and compares by value, so a cluster's worker compiles it once. Its `seconds` are
rough costs on one CPU core; they size the chunks, which must not depend on the machine's load.
"""

import dataclasses
from typing import Any

import jax
import numpy as np

from jaxripple import theory
from jaxripple._errors import InputError, require_count, require_known
from jaxripple._numerics import seed_key
from jaxripple.engine import Solver
from jaxripple.engine.batch import map_members, plan_chunks
from jaxripple.engine.loop import Record
from jaxripple.models._model import Model
from jaxripple.models._reduced import require_reduced
from jaxripple.simulation._constant import ConstantProtocol
from jaxripple.simulation._ramp import RampProtocol
from jaxripple.simulation._settings import Outline, ramp_solver, require_rising_ramp
from jaxripple.simulation._trials import map_trials, plan_trials, public, summarise_points
from jaxripple.theory import _dde, _density

# The settings that each theory takes, by protocol.
_THEORIES: dict[str, dict[str, tuple[str, ...]]] = {
    "drift": {"constant": ("reset",), "ifa": ("reset",)},
    "dde": {"constant": ("reset", "duration", "dt"), "ifa": ("reset", "duration", "dt")},
    "density": {"constant": ("duration", "dt"), "ifa": ("trials", "duration", "dt")},
    "stationary": {"constant": ()},
    "hopf": {"constant": ()},
}
_SPIKING = ("trials", "duration", "dt", "scheme", "generator", "traces")


@dataclasses.dataclass(frozen=True)
class Spiking:
    protocol: ConstantProtocol | RampProtocol
    trials: int
    seed: int

    @property
    def settings(self) -> dict[str, Any]:
        solver = self.protocol.solver
        settings = {name: getattr(solver, name) for name in ("duration", "dt", "scheme", "generator")}
        settings |= (
            {"min_distance": self.protocol.min_distance} if isinstance(self.protocol, RampProtocol) else {}
        )
        return settings | {"trials": self.trials}

    def seconds(self, model: Model) -> float:
        return self.trials * Outline.of(model).seconds(self.protocol.solver)

    def working_bytes(self, model: Model) -> int:
        return Outline.of(model).bytes(self.protocol.solver, Record())

    def shapes(self, model: Model) -> dict[str, Any]:
        def point(keys: jax.Array) -> dict[str, Any]:
            trials = jax.vmap(self.protocol, (None, 0))(model, keys)
            rate = {"rate": trials.pop("rate")} if self.protocol.keep_rate else {}
            return public(self.protocol.summary(trials, keys[0])) | rate

        return jax.eval_shape(lambda: point(jax.random.split(jax.random.key(0), self.trials)))

    def compute(self, models: Model, count: int, capacity: int) -> dict[str, np.ndarray]:
        """Measures at `count` points, by programs that serve any count up to `capacity`."""
        plan = plan_trials(models, self.protocol.solver, capacity * self.trials, workers=1)
        trials, _ = map_trials(self.protocol, models, self.trials, self.seed, plan=plan)
        rate = {"rate": trials.pop("rate")} if self.protocol.keep_rate else {}
        padded = jax.tree.map(lambda leaf: leaf[np.minimum(np.arange(capacity), count - 1)], trials)
        return {
            name: values[:count]
            for name, values in public(summarise_points(self.protocol, padded, self.seed)).items()
        } | rate


@dataclasses.dataclass(frozen=True)
class MeanField:
    name: str
    ramp: bool
    seed: int
    options: tuple[tuple[str, Any], ...]
    steps: int = 0
    points: int = 0

    @property
    def settings(self) -> dict[str, Any]:
        return dict(self.options)

    def __call__(self, model: Model) -> dict[str, jax.Array]:
        options, arguments = self.settings, ()
        if self.name == "density":
            options["points"] = self.points
            if self.ramp:
                options["samples"], arguments = options.pop("trials"), (seed_key(self.seed),)  # type: ignore[assignment]
        prediction = getattr(theory, self.name + "_ifa" * self.ramp)(model, *arguments, **options)
        return {name: value for name, value in vars(prediction).items() if name != "trial_cycles"}

    def seconds(self, model: Model) -> float:
        stepping = self.steps * self.settings.get("trials", 1) * (1e-6 + 2e-8 * self.points)
        return stepping + {"drift": 1e-2 if self.ramp else 2e-7, "stationary": 1e-4, "hopf": 5e-2}.get(
            self.name, 0
        )

    def working_bytes(self, model: Model) -> int:
        return 256 + self.settings.get("trials", 1) * 256 * (self.steps + self.points) + 2**17 * self.ramp

    def shapes(self, model: Model) -> dict[str, Any]:
        return jax.eval_shape(self, model)

    def compute(self, models: Model, count: int, capacity: int) -> dict[str, np.ndarray]:
        cells = max(1, self.points * self.settings.get("trials", 1))
        plan = plan_chunks(capacity, cells, self.working_bytes(models), workers=1)
        return map_members(self, jax.tree.map(lambda leaf: np.broadcast_to(leaf, count), models), plan)[0]


def choose_level(
    extremes: Model, protocol: str, name: str | None, seed: int, options: dict[str, Any]
) -> Spiking | MeanField:
    """The level with its settings resolved, after checking it against the most demanding points."""
    require_known("protocol", protocol, ("constant", "ifa"))
    ramp, options = protocol == "ifa", {key: value for key, value in options.items() if value is not None}
    if name is not None:
        require_known("theory", name, _THEORIES)
        require_known(f"protocol for the {name} theory", protocol, _THEORIES[name])
    taken = _SPIKING + ("min_distance",) * ramp if name is None else _THEORIES[name][protocol]
    if unused := [key for key in options if key not in taken]:
        raise InputError(
            f"this sweep has no use for {', '.join(unused)}; it takes: {', '.join(taken) or 'no settings'}"
        )
    if name is None:
        trials = require_count(
            "trials", options.pop("trials", extremes._EVENT_TRIALS if ramp else extremes._TRIALS)
        )
        keep_rate = bool(options.pop("traces", False))
        checked = (RampProtocol if ramp else ConstantProtocol).checked(extremes, **options)
        return Spiking(dataclasses.replace(checked, keep_rate=keep_rate), trials, seed)

    extremes = require_reduced(extremes, "a sweep of a theory")
    if ramp:
        require_rising_ramp(extremes)
    if "reset" in taken:
        options["reset"] = bool(options.get("reset", True))
    if "trials" in taken:
        options["trials"] = require_count("trials", options.get("trials", _density.SAMPLES))
    steps = points = 0
    if "dt" in taken:
        module = _density if name == "density" else _dde
        timing: dict[str, Any] = {"dt": module.DT} | ({} if ramp else {"duration": module.DURATION})
        timing |= {key: options[key] for key in ("dt", "duration") if key in options}
        solver = ramp_solver(extremes, **timing) if ramp else Solver.checked(extremes.delay, **timing)
        options, steps = options | {"duration": solver.duration, "dt": solver.dt}, solver.steps
        if name == "density":
            points = _density.resolve_points(
                extremes, extremes.peak if ramp else extremes.drive, solver, None
            )
    return MeanField(name, ramp, seed, tuple(sorted(options.items())), steps, points)
