"""How fast a device is, and whether it gives the statistics that a CPU does."""

import dataclasses
import functools
from collections.abc import Callable, Iterator

import jax
import numpy as np

from jaxripple import theory
from jaxripple.engine import Solver
from jaxripple.engine.batch import Plan, affordable_members, map_members
from jaxripple.engine.loop import Record
from jaxripple.models import Detailed, Reduced
from jaxripple.simulation._run import ifa, run
from jaxripple.simulation._settings import Outline, solver_for
from jaxripple.simulation._simulate import simulate_trial
from jaxripple.simulation._trials import trial_key

_DURATION = 100.0  # ms
_GROWTH = 8
_LONGEST = 0.4  # s; a batch that takes longer is the last

# From `statistics` on a CPU: the mean over seeds 100 to 111, and 5 SD of one seed, or room for rounding.
REFERENCE = {
    "reduced: network frequency (Hz)": (197.98, 1.2),
    "reduced: unit rate (Hz)": (68.70, 0.46),
    "reduced: CV of intervals": (0.353, 0.007),
    "reduced: IFA slope (Hz/ms)": (-3.08, 0.48),
    "detailed: unit rate (Hz)": (122.9, 5.1),
    "detailed: CV of intervals": (0.540, 0.032),
    "density theory: network frequency (Hz)": (196.987, 0.05),
}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Throughput:
    batch: int
    trials_per_second: float
    ns_per_cell_and_step: float


@dataclasses.dataclass(frozen=True, kw_only=True)
class Check:
    name: str
    measured: float
    reference: float
    tolerance: float
    passed: bool


def throughputs() -> Iterator[Throughput]:
    """Time 100 ms of the reduced model in ever larger batches, on each device or on one core of a CPU."""
    model, size = Reduced(), 1
    solver = solver_for(model, duration=_DURATION)
    largest = affordable_members(Outline.of(model).bytes(solver, Record()))
    while size <= largest:
        total = size * jax.local_device_count()
        members = jax.tree.map(functools.partial(np.full, total), model), np.arange(total, dtype=np.uint32)
        # The first run pays for loading the program.
        seconds = min(
            map_members(_Bare(solver), members, Plan(size=size, workers=1))[1].run_seconds for _ in range(2)
        )
        per_step = seconds / (total * model.n_neurons * solver.steps)
        yield Throughput(batch=total, trials_per_second=total / seconds, ns_per_cell_and_step=per_step * 1e9)
        if seconds > _LONGEST:
            return
        size *= _GROWTH


def statistics(
    seed: int, progress: Callable[[int, int], None] = lambda done, total: None
) -> dict[str, float]:
    """The values of `REFERENCE`. They pass through the noise, both kinds of delivery and every estimator."""
    steady = run(Reduced(), seed=seed, duration=550, trials=2)
    progress(1, 3)
    events = ifa(Reduced(), seed=seed, trials=40)
    progress(2, 3)
    sparse = run(Detailed(drive=6000), seed=seed, duration=300, trials=4)
    values = (
        steady.f_net_hz,
        steady.f_unit_hz,
        steady.cv_isi,
        events.ifa_slope_hz_per_ms,
        sparse.f_unit_hz,
        sparse.cv_isi,
    )
    return dict(zip(REFERENCE, np.array([*values, theory.density(Reduced()).f_net_hz]).tolist(), strict=True))


def checks(measured: dict[str, float]) -> list[Check]:
    return [
        Check(
            name=name,
            measured=measured[name],
            reference=value,
            tolerance=tolerance,
            passed=abs(measured[name] - value) <= tolerance,
        )
        for name, (value, tolerance) in REFERENCE.items()
    ]


@dataclasses.dataclass(frozen=True)
class _Bare:
    """A trial without its measures."""

    solver: Solver

    def __call__(self, member: tuple[Reduced, jax.Array]) -> jax.Array:
        model, trial = member
        return simulate_trial(model, trial_key(0, trial), model.stimulus, self.solver).rate.mean()
