"""Round numbers of steps and trials for a program to have room for, so that similar requests share one.

A CPU skips the room that a request does not use. The rungs are fixed, so that a result never depends on what
was compiled before it. Only the usual measures know about padding, and a user's own see exact shapes.
"""

import dataclasses

import numpy as np

from jaxripple.analysis.spectra import SHORTEST_PADDED
from jaxripple.drives import Constant
from jaxripple.engine import Solver
from jaxripple.engine.batch import Plan, affordable_members
from jaxripple.engine.loop import Record
from jaxripple.engine.programs import is_published
from jaxripple.protocols.experiment import Experiment
from jaxripple.simulation._lead_in import has_usual_measures
from jaxripple.simulation._settings import Outline

# An event's measures work on the whole room, so its rungs are closer than those of an ongoing rhythm.
_EVENTS = (125.0, 400.0, 800.0, 1600.0)  # ms; the CA1 models are on the first, and the ramps on the second
_RHYTHMS = (2500.0, 12_500.0, 50_000.0)  # ms
_MOST_STEPS = 2**21  # beyond this, compiling anew costs less than the room
_TRIALS = (64, 256, 1024, 4096)
_REJECTION_FROM = 10.0  # the mean count from which JAX's Poisson draws depend on how many there are


def steps_to_allow(experiment: Experiment, solver: Solver, outline: Outline) -> int | None:
    """Return the number of steps to compile for, or None if the trials must have exactly their own."""
    protocol, drive = experiment.protocol, experiment.protocol.drive
    if not has_usual_measures(protocol) or dataclasses.replace(protocol.record, isi=0) != Record():
        return None
    rungs: tuple[float, ...]
    if protocol.name == "ifa":
        rungs = _EVENTS if is_published(drive) and not hasattr(drive, "length") else ()
    else:
        is_steady = type(drive) is Constant and protocol.window is None
        rungs = _RHYTHMS if is_steady and solver.duration >= SHORTEST_PADDED else ()
    steps = next((round(rung / solver.dt) for rung in rungs if rung >= solver.duration), None)
    if steps is None or steps > _MOST_STEPS or solver.steps in outline.lengths:
        return None  # an array in the network may hold one value for each step
    if outline.poisson_sources and not solver.centred:
        most = outline.poisson_sources * max(map(np.max, drive.levels)) * solver.dt / 1000
        if not most < _REJECTION_FROM:
            return None
    while steps in outline.lengths:  # the engine would take that array for one along time
        steps += 1
    return steps


def trials_to_allow(experiment: Experiment, trials: int) -> int | None:
    """Return the number of trials to compile the pooled measures for, or None for exactly `trials`."""
    rungs = _TRIALS if trials > 1 and has_usual_measures(experiment.protocol) else ()
    return next((rung for rung in rungs if rung >= trials), None)


def with_round_size(plan: Plan) -> Plan:
    """Give a CPU's chunks 1, 4 or 16 trials. Four gain most of what `vmap` gains in a small network."""
    if plan.request is None:
        return plan
    total, cells, member_bytes = plan.request
    each, affordable = total / plan.workers, affordable_members(member_bytes) / plan.workers
    size = 16 if each > 128 and cells <= 2048 else 4 if each > 2 and cells <= 4096 else 1
    return dataclasses.replace(plan, size=size if size <= affordable else 1)
