"""The population density against spiking networks: its values, its gradients and the scatter of its runs.

Use --only with any of hybrid, circuit, detailed, gradients and scatter to run a part.
"""

import time

import jax
import numpy as np
from _common import report, selection, start

import jaxripple as jr
from jaxripple import engine, theory
from jaxripple.models import Detailed, Hybrid

PARTS = selection(["hybrid", "circuit", "detailed", "gradients", "scatter"])
QUICK, OUT = start(__doc__)
CELLS, POINTS, TRIALS = (500, 2, 2) if QUICK else (10_000, 20, 8)
FINE = {"scheme": "centred", "dt": 0.1 if QUICK else 0.05}
STEADY = 150.0 if QUICK else 300.0  # ms
KEYS = ("f_net_hz", "f_unit_hz", "ripple_frequency_hz", "ripple_slope_hz_per_ms", "ripple_duration_ms")


class Circuit(Hybrid):
    """The interneurons of `Hybrid`, and pyramidal cells that excite them and each other."""

    g_ei = engine.parameter(30.0, "nS", "excitation of an interneuron when all pyramidal cells fire")
    g_ie = engine.parameter(100.0, "nS", "inhibition of a pyramidal cell when all interneurons fire")
    g_ee = engine.parameter(10.0, "nS", "excitation of a pyramidal cell when all of them fire")
    share = engine.parameter(0.8, "", "share of the drive that the pyramidal cells get")

    def network(self, key: jax.Array, drive: jr.drives.Drive) -> engine.Network:
        own = Hybrid.network(self, key, drive)
        gaba, ampa = own.inputs["I"]["gaba"], engine.ConductanceSynapse(rise=0.5, decay=2.0, reversal=0.0)
        cells = engine.LIF(n=self.n_neurons, capacitance=200.0, reset=-60.0, refractory=2.0, noise=3.0)
        links = [("E", "I", "ampa", self.g_ei), ("I", "E", "gaba", self.g_ie), ("E", "E", "ampa", self.g_ee)]
        return engine.Network(
            populations=own.populations | {"E": cells},
            drives=own.drives,
            inputs={
                "I": {"gaba": gaba, "ampa": ampa},
                "E": {"gaba": gaba, "ampa": ampa, "wave": engine.Injection(drive=drive, gain=self.share)},
            },
            projections=[
                *own.projections,
                *(engine.AllToAll(source=a, target=b, onto=c, weight=w, delay=0.8) for a, b, c, w in links),
            ],
        )


def compared(model: jr.Model) -> list[dict]:
    """Return the measures of the density and of the spiking network, at constant drive and in events."""
    found = []
    for run, event in (
        (
            theory.predictor("density", model, duration=STEADY),
            theory.predictor("density", model, "ifa", trials=TRIALS),
        ),
        (jr.Spiking(duration=STEADY, **FINE), jr.Spiking(trials=TRIALS, lead_in=50.0, **FINE)),
    ):
        measures = event.predict(model, "ifa") | run.predict(model)
        found.append({key: np.asarray(measures[key], float) for key in KEYS})
    return found


def at_random_points(name: str, model: Hybrid, ranges: dict[str, tuple[float, float]]) -> None:
    random = np.random.default_rng(0)
    ranges |= {"delay": (0.4, 1.0), "g_inh": (120, 300), "decay_inh": (0.9, 2.0), "noise": (3.0, 5.0)}
    ranges |= {"drive": (500, 1000), "peak": (1000, 1800), "slope": (50, 100), "refractory": (0.0, 1.0)}
    ours, spiking = compared(
        model.replace(**{key: random.uniform(*span, POINTS) for key, span in ranges.items()})
    )
    rows = []
    np.savez(OUT / f"{name}.npz", **{key: np.stack([ours[key], spiking[key]]) for key in KEYS})
    for key in KEYS:
        is_slope, error = "slope" in key, np.abs(ours[key] - spiking[key])
        error = error if is_slope else 100 * error / spiking[key]
        unit, span = (
            " Hz/ms" if is_slope else "%",
            f"{np.nanmin(spiking[key]):.3g} to {np.nanmax(spiking[key]):.3g}",
        )
        errors = (f"{summary(error):.2g}{unit}" for summary in (np.nanmedian, np.nanmax))
        rows.append(
            [key, span, np.isfinite(error).sum(), np.isnan(ours[key] + 0 * spiking[key]).sum(), *errors]
        )
    report(OUT, [name, "Spiking", "Points", "Undefined", "Median error", "Largest"], rows)


def detailed() -> None:
    model = Detailed(drive=[3000.0, 6000.0, 12_000.0])
    both = theory.density(model), jr.run(model, duration=STEADY if QUICK else 2050, scheme="centred")
    columns = [model.drive, *(getattr(each, key) for key in KEYS[:2] for each in both)]
    header = ["Drive (Hz)", "Frequency: density", "spiking", "Unit rate: density", "spiking"]
    report(OUT, header, ([f"{value:.1f}" for value in row] for row in zip(*columns, strict=True)))


def gradients() -> None:
    """Differences of the spiking network span 5% to either side, and share their noise."""
    model, paths = Hybrid(n_neurons=CELLS), ("gaba.delay", "gaba.decay", "gaba.gain", "ampa.gain")

    def frequency(factors: jax.Array) -> jax.Array:
        return theory.density(
            model, duration=STEADY, points=128, **dict(zip(paths, factors, strict=True))
        ).f_net_hz

    evaluate, steps, rows = jax.jit(jax.value_and_grad(frequency)), np.eye(len(paths)), []
    for centre in (np.ones(4), np.array([1.27, 0.93, 1.11, 1.23])):
        differences = [(evaluate(centre + h)[0] - evaluate(centre - h)[0]) / 0.02 for h in 0.01 * steps]
        ends = dict(zip(paths, (centre + 0.05 * np.concatenate([steps, -steps])).T, strict=True))
        runs = jr.run(model, duration=STEADY if QUICK else 550, trials=2 if QUICK else 3, **FINE, **ends)
        each = np.subtract(*np.split(np.asarray(runs.per_trial["f_net_hz"]), 2)) / 0.1
        errors = each.std(1, ddof=1) / np.sqrt(each.shape[1])
        for row in zip(paths, centre, evaluate(centre)[1], differences, each.mean(1), errors, strict=True):
            rows.append([row[0], row[1], f"{row[2]:.2f}", f"{row[3]:.2f}", f"{row[4]:.1f} ± {row[5]:.1f}"])
    report(OUT, ["Hz per unit of", "At", "Gradient", "Differences", "Spiking, with its standard error"], rows)


def scatter() -> None:
    rows, trials = [], 4 if QUICK else 100
    for model in (jr.Reduced(n_neurons=CELLS), Hybrid(n_neurons=CELLS)):
        runs = {
            "density": lambda model=model: theory.density_ifa(model, 0, samples=trials).ripple,
            "spiking": lambda model=model: jr.ifa(model, trials=trials, scheme=model.fast_scheme).ripple,
        }
        for name, run in runs.items():
            jax.block_until_ready(run())
            began = time.process_time()
            ripple = jax.block_until_ready(run())
            seconds = time.process_time() - began
            values = (ripple.event_frequency_hz, ripple.event_slope_hz_per_ms, ripple.event_duration_ms)
            cells = [f"{np.nanmean(each):.4g} ± {np.nanstd(each, ddof=1):.2g}" for each in values]
            rows.append([f"{type(model).__name__}, {name}", *cells, f"{1000 * seconds / trials:.0f}"])
    report(OUT, ["Mean ± SD of events", "Hz", "Hz/ms", "ms", "Processor ms per event"], rows)


if "hybrid" in PARTS:
    at_random_points("hybrid", Hybrid(n_neurons=CELLS), {})
if "circuit" in PARTS:
    weights = {"g_ei": (10, 50), "g_ie": (60, 150), "g_ee": (0, 20), "share": (0.6, 1.0)}
    at_random_points("E-I circuit", Circuit(n_neurons=CELLS // 2), weights)
if "detailed" in PARTS:
    detailed()
if "gradients" in PARTS:
    gradients()
if "scatter" in PARTS:
    scatter()
