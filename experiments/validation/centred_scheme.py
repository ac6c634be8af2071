"""The centred scheme at its default step beside the published scheme, Euler at 0.01 ms.

The first table follows both schemes as their steps shrink, in the model whose measures scatter least. The
second has each model's errors against the centred scheme at 0.02 ms. All steps get the same seeds, and with
them the same wirings. A standard error comes from the scatter of the error between the seeds.
"""

from collections.abc import Callable

import matplotlib.pyplot as plt
import numpy as np
from _common import report, start

import jaxripple as jr
from jaxripple import models

quick, out = start(__doc__)
SEEDS = 2 if quick else 8
RHYTHM = ("f_net_hz", "f_unit_hz")
RIPPLE = ("ripple_frequency_hz", "ripple_slope_hz_per_ms", "ripple_duration_ms", "f_unit_hz")
BOTH_POPULATIONS = (*RHYTHM, "populations.I.f_net_hz", "populations.I.f_unit_hz")


def measured(
    command: Callable, model: jr.Model, keys: tuple[str, ...], step: tuple[str, float], **options: float
) -> np.ndarray:
    """The measures at one scheme and step, shape (seeds, measures)."""
    results = (command(model, seed=seed, scheme=step[0], dt=step[1], **options) for seed in range(SEEDS))
    return np.array([[result.measures[key] for key in keys] for result in results])


def errors(values: np.ndarray, reference: np.ndarray) -> list[str]:
    """For each measure, its error in percent, and the standard error of that."""
    percent = 100 * (values - reference) / reference.mean(0)
    return [f"{one.mean():+.2f} ({one.std(ddof=1) / np.sqrt(SEEDS):.2f})" for one in percent.T]


model = models.Hybrid(n_neurons=50 if quick else 1000, drive=1500, delay=0.53, refractory=0.27)
steps = {"centred": [0.2, 0.1, 0.05, 0.01], "euler": [0.1, 0.01, 0.0025]}
if quick:
    steps = {"centred": [0.1, 0.01], "euler": [0.01]}
runs = {
    (scheme, dt): measured(jr.run, model, ("f_net_hz",), (scheme, dt), duration=350)
    for scheme in steps
    for dt in steps[scheme]
}
finest = runs.pop(("centred", 0.01))
report(
    out,
    ["scheme", "dt (ms)", "error of the frequency (%)"],
    ([*step, *errors(values, finest)] for step, values in runs.items()),
)
figure, ax = plt.subplots(figsize=(4.5, 3.2), layout="constrained")
for scheme in steps:
    dts = [dt for name, dt in runs if name == scheme]
    off = [100 * abs(runs[scheme, dt][:, 0].mean() / finest[:, 0].mean() - 1) for dt in dts]
    ax.loglog(dts, off, "o-", label=scheme)
ax.set(xlabel="dt (ms)", ylabel="error of the network frequency (%)")
ax.legend()
figure.savefig(out / "centred_scheme.png", dpi=150)

between_steps = models.Detailed(drive=9000, delay=1.03, refractory=0.77)
cases = {
    "detailed, ifa": (jr.ifa, models.Detailed(), RIPPLE, {"trials": 24}),
    "detailed, between steps": (jr.run, between_steps, RHYTHM, {"duration": 1050, "trials": 2}),
    "hybrid, current": (jr.run, models.Hybrid(inhibition="current", drive=1200), RHYTHM, {"duration": 1050}),
    "perturbation": (jr.run, models.Perturbation(onset=200), RHYTHM, {"duration": 300, "trials": 20}),
    "ca1-broad": (jr.run, models.CA1Broad(), BOTH_POPULATIONS, {"trials": 2}),
    "ca1-pulsed": (jr.run, models.CA1Pulsed(), BOTH_POPULATIONS, {"trials": 2}),
    "ca1-dendritic": (jr.run, models.CA1Dendritic(), BOTH_POPULATIONS, {"trials": 4}),
    "ca1-broad-replay": (jr.run, models.CA1BroadReplay(), BOTH_POPULATIONS, {"trials": 2}),
    "ca1-dendritic-replay": (jr.run, models.CA1DendriticReplay(), BOTH_POPULATIONS, {"trials": 2}),
}
for name, (command, model, keys, options) in ({} if quick else cases).items():
    reference, centred, euler = (
        measured(command, model, keys, step, **options)
        for step in (("centred", 0.02), ("centred", 0.1), ("euler", 0.01))
    )
    values = [f"{value:.4g}" for value in reference.mean(0)]
    report(
        out,
        [name, "reference", "centred at 0.1 ms, error (%)", "euler at 0.01 ms, error (%)"],
        zip(keys, values, errors(centred, reference), errors(euler, reference), strict=True),
    )
