"""The accuracy of `analysis.ripple` on known chirps, on Poisson cells and on the density theory."""

import itertools

import _synthetic as synthetic
import jax
import numpy as np
from _common import report, start

import jaxripple as jr
from jaxripple import analysis, theory

RATE = 1250.0  # Hz
DT = 1000 / RATE
EVENTS = 30  # per recording
HALF_HEIGHT = np.sqrt(8 * np.log(2))

quick, out = start(__doc__)


@jax.jit
def each_run(runs: np.ndarray) -> analysis.Ripple:
    """Measure runs of shape (runs, events, samples) one by one."""
    return jax.lax.map(lambda events: analysis.ripple(events, DT), runs)


def chirps() -> None:
    """Recordings of 30 events, cut to 160 ms; the shorter the events, the more recordings."""
    shapes = [(110, 5), (110, 8), (110, 20), (180, 4), (180, 8), (180, 20), (250, 4), (250, 8), (250, 20)]
    cases = [(f, slope, width) for (f, width), slope in itertools.product(shapes, (-3, 0, 2))]
    cases = [(180, -2, 5), (150, -2, 4), *cases]
    rows = []
    for number, (frequency, slope, width) in enumerate(cases[:1] if quick else cases):
        batches = []
        for batch in range(1 if quick else 6 if width <= 5 else 2):
            count = 2 if quick else 50
            trace, centres = synthetic.ripples(
                count * EVENTS, RATE, seed=10 * number + batch, frequency=frequency, slope=slope, width=width
            )
            cuts = trace[np.round(centres * RATE).astype(int)[:, None] + np.arange(-100, 100)]
            batches.append(each_run(cuts.reshape(count, EVENTS, -1)))
        result = jax.tree.map(lambda *values: np.concatenate(values), *batches)
        row = [f"{frequency}, {slope}", width, len(result.found), f"{result.found.mean():.0%}"]
        covered = []
        for values, intervals, true, scale in (
            (result.ripple_frequency_hz, result.ripple_frequency_ci95, frequency, 100 / frequency),
            (result.ripple_slope_hz_per_ms, result.ripple_slope_ci95, slope, 1),
            (result.ripple_duration_ms, result.ripple_duration_ci95, HALF_HEIGHT * width, None),
        ):
            errors = (values[result.found] - true) * (scale or 100 / true)
            row.append(f"{errors.mean():+.2f} ({errors.std() / np.sqrt(len(errors)):.2f})")
            low, high = intervals[result.found].T
            covered.append(f"{np.mean((low <= true) & (true <= high)):.0%}")
        rows.append([*row, ", ".join(covered)])
    header = ["Chirp (Hz, Hz/ms)", "SD (ms)", "Recordings", "Found", "Frequency bias, % (SE)"]
    report(out, [*header, "Slope bias, Hz/ms (SE)", "Duration bias, % (SE)", "Coverage"], rows)


def poisson_cells() -> None:
    """Independent cells whose rate rises from 5 to 155 Hz under a Gaussian."""
    random, time, rows = np.random.default_rng(0), DT * np.arange(200), []
    sizes = [(EVENTS, 2)] if quick else [(1, 200), (10, 40), (100, 4)]
    for cells, width in [(30, 20)] if quick else itertools.product((3, 30, 300, 10_000), (5, 20)):
        spikes = cells * DT / 1000 * (5 + 150 * np.exp(-0.5 * ((time - 80) / width) ** 2))
        row = [cells, width]
        for trials, runs in sizes:
            field = analysis.field_proxy(random.poisson(spikes, (runs, trials, len(time))), DT)
            row.append(f"{int(each_run(field).found.sum())} of {runs}")
        rows.append(row)
    report(out, ["Cells", "SD of the wave (ms)", *(f"Ripples, {trials} trials" for trials, _ in sizes)], rows)


def density() -> None:
    """One noise-free trace of the theory beside the spiking network, and beside both without inhibition."""
    rows, duration, trials = [], 400.0, 8

    @jax.jit
    def spiking(model: jr.Reduced) -> jax.Array:
        def rate(key: jax.Array) -> jax.Array:
            return jr.simulate(model, key, drive=model.ramp, duration=duration, dt=0.1).rate

        return jax.lax.map(rate, jax.random.split(jax.random.key(0), trials))

    def measured(rate: jax.Array, dt: float, model: jr.Reduced) -> str:
        result = analysis.ripple(analysis.field_proxy(rate, dt), dt, window=model.ramp.window)
        values = result.ripple_frequency_hz, result.ripple_slope_hz_per_ms, result.ripple_duration_ms
        return "{:.1f}, {:.2f}, {:.1f}".format(*values) if result.found else "no ripple"

    for slope, coupling in itertools.product((0.1, 0.2, 0.4), (5, 0)):
        model = jr.Reduced(slope=slope, coupling=coupling)
        trace = theory.density_trace(model, drive=model.ramp, duration=duration)
        rows.append(
            [slope, coupling, measured(spiking(model), 0.1, model), measured(trace.rate, trace.dt, model)]
        )
    report(out, ["Ramp slope", "Coupling", "Spiking (Hz, Hz/ms, ms)", "Density"], rows)


chirps()
poisson_cells()
if not quick:  # its compilations alone take longer than a quick run may
    density()
