"""The drive behind a ripple: gradients through the density find the drive's whole time course."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
import optax

from jaxripple._errors import InputError, require_count, require_seed
from jaxripple._numerics import PyTree, as_float, seed_key
from jaxripple.fit._course_problem import (
    HIGHEST,
    OPTIONS,
    Aim,
    CourseProblem,
    amplitude_under,
    loss_and_gradient,
    loss_of,
)
from jaxripple.fit._course_result import CourseFit, course_result
from jaxripple.fit._search import StageProgress
from jaxripple.models import Reduced
from jaxripple.models.base import Model
from jaxripple.protocols.experiment import COURSE, Experiment, require_model
from jaxripple.simulation import IfaResult, Spiking, result_of
from jaxripple.simulation.request import split, with_fast_scheme

if TYPE_CHECKING:  # every fit imports this module, and few of them read a recording
    from jaxripple.recordings.result import Analysis

_STEPS, _TRIALS, _LEARNING_RATE = 120, 32, 0.05
_FIRST_HEIGHTS = (0.25, 0.35, 0.5, 0.65, 0.8, 1.0, 1.25)
_LEAST_VISIBLE = 0.08  # a change in the ripple's amplitude, as a share of it, that the band takes as seen
_PROBE_SD, _BISECTIONS = 4.0, 4  # ms, of the bump by which the band is found; and its rounds
_CHOICES = ("drive", "kernel", "band", "population")


def frees_course(free: str | Sequence[str] | None) -> bool:
    """Tell whether the drive's time course is among the free parameters."""
    return free == COURSE if isinstance(free, str) else COURSE in (() if free is None else free)


def fit_course(
    recording: "Analysis",
    model: Model | None = None,
    *,
    free: Sequence[str] = (COURSE,),
    bounds: Mapping[str, tuple[float, float]] | None = None,
    optimizer: optax.GradientTransformation | None = None,
    steps: int | None = None,
    progress: StageProgress | None = None,
    **keywords: PyTree,
) -> CourseFit:
    """Find the drive's time course under which `model` gives a recording's mean ripple, or its one event."""
    require_model(model := Reduced() if model is None else model)
    steps = _STEPS if steps is None else require_count("steps", steps)
    progress = progress or (lambda stage, done, total: None)
    settings, choices = _checked_keywords(free, keywords)
    network = Spiking.of(**with_fast_scheme(model, {"trials": _TRIALS} | settings, None), traces=True)
    problem = CourseProblem.of(recording, Experiment.of(model, "ifa", **choices), bounds or {})
    problem.simulation(problem.first_guess(1.0), network)  # this checks the settings before the work

    # The verification takes the caller's seed, so the search takes another.
    key = seed_key(np.uint32(require_seed(network.seed) ^ 2**31))
    heights = _descend(problem, key, optimizer, steps, progress)
    low, high = _band(problem, heights, key, progress)
    request = problem.simulation(heights, network)
    simulation = result_of(IfaResult, request, lambda done, total: progress("verification", done, total))
    recipe = {"free": [COURSE], "steps": steps, "bounds": dict(bounds or {})}
    return course_result(recording, problem, (heights, low, high), request, simulation, recipe)


def _checked_keywords(
    free: Sequence[str], keywords: Mapping[str, PyTree]
) -> tuple[dict[str, PyTree], dict[str, PyTree]]:
    if others := [name for name in ([free] if isinstance(free, str) else free) if name != COURSE]:
        raise InputError(
            f"{COURSE} cannot be free together with {others[0]}, since one ripple does not tell them apart; "
            "fit the network first, and then its drive"
        )
    settings, choices = split(keywords)
    unused = [name for name in choices if name not in _CHOICES and ("." not in name or "scatter." in name)]
    unused += [
        name
        for name, value in settings.items()
        if name not in OPTIONS and (name, value) not in (("theory", "density"), ("posterior", False))
    ]
    if unused:
        raise InputError(f"a fit of {COURSE} has no use for {unused[0]}; leave it out")
    return {name: value for name, value in settings.items() if name in OPTIONS}, choices


def _descend(
    problem: CourseProblem,
    key: jax.Array,
    optimizer: optax.GradientTransformation | None,
    steps: int,
    progress: StageProgress,
) -> np.ndarray:
    """Return the heights at the knots. Each step has new finite-size noise, so the last ones are averaged."""
    guesses = [problem.first_guess(height) for height in _FIRST_HEIGHTS]
    losses = np.array([problem.loss(guess, key) for guess in guesses])
    if np.isnan(losses).all():
        raise InputError(
            "the density of this network fails under every drive; see `jaxripple theory density`"
        )
    # A gradient is clipped before Adam sees it, since an irregular run can have a gradient of any size.
    optimizer = optax.with_extra_args_support(
        optimizer
        or optax.chain(
            optax.clip_by_global_norm(0.3),
            optax.adam(optax.cosine_decay_schedule(_LEARNING_RATE, steps, 0.1), 0.8),
        )
    )
    heights, fixed = as_float(guesses[np.nanargmin(losses)]), (problem.aim, problem.plan, problem.traces.dt)
    state, path = optimizer.init(heights), [heights]

    @jax.jit
    def update(heights: jax.Array, state: PyTree, found: PyTree, key: jax.Array) -> tuple[jax.Array, PyTree]:
        def loss(heights: jax.Array) -> jax.Array:
            return loss_of(amplitude_under(heights, key, *fixed), heights, problem.aim)

        change, state = optimizer.update(
            found[1], state, heights, value=found[0], grad=found[1], value_fn=loss
        )
        return jnp.clip(heights + change, *problem.limits), state

    for step, own in enumerate(jax.random.split(key, steps)):
        found = loss_and_gradient(heights, own, *fixed)
        if np.isfinite(found[0]) and np.isfinite(found[1]).all():
            path.append(heights)
            heights, state = update(heights, state, found, own)
        else:
            heights = (heights + path[-1]) / 2
        progress("density theory", step + 1, steps)
    return np.mean(path[-max(1, len(path) // 5) :], 0, dtype=float)


def _band(
    problem: CourseProblem, heights: np.ndarray, key: jax.Array, progress: StageProgress
) -> tuple[np.ndarray, np.ndarray]:
    """Find how far a brief bump can lower or raise the drive at each knot, before the ripple shows it.

    A derivative would not do: where the network does not oscillate it is 0, although enough drive would show.
    """
    aim, knots, fitted = problem.aim, problem.knots, problem.amplitude(heights, key)
    distance: Callable[[Aim, jax.Array, jax.Array], jax.Array] = jax.jit(Aim.distance)
    # What the fit itself misses is as good a measure as any of what the recording leaves open.
    visible = max(_LEAST_VISIBLE**2, float(distance(aim, fitted, jnp.sqrt(aim.power))) / 4)
    probed, rooms = knots[::2], []
    for done, centre in enumerate(probed):
        bump = np.exp(-0.5 * ((knots - centre) / _PROBE_SD) ** 2)
        for sign in (-1, 1):
            ends = [0.02, 2 * HIGHEST]
            for _ in range(_BISECTIONS):
                size = math.sqrt(ends[0] * ends[1])
                changed = problem.amplitude(np.clip(heights + sign * size * bump, *problem.limits), key)
                ends[not distance(aim, changed, fitted) < visible] = size
            rooms.append(math.sqrt(ends[0] * ends[1]))
        progress("band", done + 1, len(probed))
    down, up = (np.exp(np.interp(knots, probed, np.log(rooms[side::2]))) for side in (0, 1))
    return np.clip(heights - down, *problem.limits), np.clip(heights + up, *problem.limits)
