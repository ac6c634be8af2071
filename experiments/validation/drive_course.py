"""Hidden drives of five shapes, found again from the noisy field of the spiking network.

Use --only with any of the shapes, with single for one event, or with rival for a search without gradients.
"""

import time
from collections.abc import Callable

import jax
import numpy as np
from _common import report, selection, start
from scipy import optimize

import jaxripple as jr
from jaxripple import analysis
from jaxripple.fit._course_problem import CourseProblem
from jaxripple.protocols.experiment import Experiment

TIME = np.arange(100.0, 401.0)
Shape = Callable[[np.ndarray], np.ndarray]


def bell(time: np.ndarray, centre: float, sd: float) -> np.ndarray:
    return np.exp(-0.5 * ((time - centre) / sd) ** 2)


SHAPES: dict[str, Shape] = {
    "bell": lambda t: 6.5 * bell(t, 250, 14),
    "steep": lambda t: 7.0 * (lag := np.maximum(t - 225, 0) / 9) * np.exp(1 - lag),
    "humps": lambda t: 5.0 * bell(t, 234, 8) + 7.0 * bell(t, 262, 8),
    "plateau": lambda t: 5.0 * np.clip((28 - np.abs(t - 250)) / 10, 0, 1),
    "rising": lambda t: 7.5 * bell(t, 265, np.where(t < 265, 20, 5)),
}
PARTS = selection([*SHAPES, "single", "rival"])
QUICK, OUT = start(__doc__)
MODEL = jr.Reduced(n_neurons=1000 if QUICK else 10_000)
EVENTS, STEPS = (4, 3) if QUICK else (20, None)
ONSET_OF_OSCILLATION = 1.48
NOISE = 0.25  # of the field's SD within the ripple's band, at the height of the ripple


@jax.jit
def simulated(drive: jax.Array) -> jax.Array:
    """Return the fields of `EVENTS` trials from 100 ms on, under a drive with one value per 0.1 ms."""
    keys = jax.random.split(jax.random.key(1), EVENTS)
    return jax.lax.map(lambda key: analysis.field_proxy(jr.simulate(MODEL, key, drive=drive).rate, 0.1), keys)


def recording(shape: str, events: int) -> jr.recordings.Analysis:
    """Analyse the field of some events at 2 kHz, each at its own place in a row and under white noise."""
    fields = np.asarray(simulated(MODEL.baseline + SHAPES[shape](100 + 0.1 * np.arange(3000))))[:events]
    random = np.random.default_rng(0)
    rows = np.stack([field[(first := random.integers(300, 600)) : first + 2400 : 5] for field in fields])
    # White noise has a fifth of its power in a band of 200 Hz.
    rows += NOISE * np.sqrt(5) * np.ptp(rows, axis=1).mean() / 2 / np.sqrt(2) * random.normal(size=rows.shape)
    return jr.recordings.analyze(rows, rate=2000, events_in_rows=True)


def error(shape: str, time: np.ndarray, course: np.ndarray) -> tuple[float, float]:
    """Return the RMS error over the peak where the network oscillates, and the shift that makes it least."""
    hidden = MODEL.baseline + SHAPES[shape](TIME)
    on, shifts = hidden > ONSET_OF_OSCILLATION, np.arange(-60, 60, 0.5)
    errors = [np.sqrt(np.mean((np.interp(TIME + s, time, course) - hidden)[on] ** 2)) for s in shifts]
    return min(errors) / hidden.max(), shifts[np.argmin(errors)]


def fitted(label: str, shape: str, events: int) -> list[object]:
    found, began = recording(shape, events), time.process_time()
    result = jr.fit.fit(found, MODEL, free=["drive.course"], steps=STEPS)
    seconds, (miss, shift) = time.process_time() - began, error(shape, result.time, result.course)
    result.save(OUT / label)
    hidden = MODEL.baseline + SHAPES[shape](result.time - shift)
    held = np.mean(((result.low <= hidden) & (hidden <= result.high))[result.informed])
    row = [label, result.events, f"{miss:.1%}", f"{held:.0%}", f"{result.explained:.1%}", result.converged]
    print(*row, f"{seconds:.0f}", flush=True)
    return [*row, f"{seconds:.0f}"]


def rival(shape: str, seconds: float) -> list[object]:
    """SciPy's COBYQA on the same loss, from the same start and with noise that stays the same."""
    found, began = recording(shape, EVENTS), time.process_time()
    problem, key = CourseProblem.of(found, Experiment.of(MODEL, "ifa"), {}), jax.random.key(0)
    tried: list[tuple[float, np.ndarray]] = []

    def loss(heights: np.ndarray) -> float:
        if tried and time.process_time() > began + seconds:
            raise TimeoutError
        tried.append((np.nan_to_num(problem.loss(heights, key), nan=10.0), heights.copy()))
        return tried[-1][0]

    try:
        first = min(map(problem.first_guess, (0.25, 0.35, 0.5, 0.65, 0.8, 1.0, 1.25)), key=loss)
        bounds = [problem.limits] * len(first)
        optimize.minimize(loss, first, method="COBYQA", bounds=bounds, options={"initial_tr_radius": 0.15})
    except TimeoutError:
        pass
    best = min(tried, key=lambda each: each[0])[1]
    miss = error(shape, problem.time, problem.levels(best, problem.time))[0]
    return [
        f"{shape}, without gradients ({len(tried)} runs)",
        EVENTS,
        f"{miss:.1%}",
        "",
        "",
        "",
        f"{time.process_time() - began:.0f}",
    ]


rows = [fitted(shape, shape, EVENTS) for shape in SHAPES if shape in PARTS]
if "rival" in PARTS:
    rows += [rival(row[0], float(row[-1])) for row in rows if row[0] == "humps"]
if "single" in PARTS:
    rows.append(fitted("single", "humps", 1))
report(OUT, ["Drive", "Events", "RMS error", "In the band", "Explained", "Converged", "Processor s"], rows)
