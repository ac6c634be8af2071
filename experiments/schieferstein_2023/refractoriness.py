"""Schieferstein (2023), Figs. 4.13 and 4.14: what a refractory period does to the reduced model."""

import jax
import numpy as np
from _common import report, start
from _curves import against_drive

import jaxripple as jr
from jaxripple import plot

quick, out = start(__doc__)
n, duration = (500, 150) if quick else (10_000, 1050)

model = jr.Reduced(n_neurons=n, refractory=1)
model = model.replace(drive=model.from_picoamps(790))
trial = jr.simulate(model, jax.random.key(0), duration=150, record=jr.Record(histogram=(-5, 1, 120)))
plot.event(trial, window=(110, 150)).savefig(out / "figure_4_13.png", dpi=150)

drives = np.arange(2, 11.0)
model = jr.Reduced(n_neurons=n, delay=1.5, noise=0.09, drive=drives)
results = {
    f"refractory {ms} ms": jr.run(model.replace(refractory=ms), duration=duration) for ms in (0, 0.5, 1)
}
against_drive(drives, "", results).savefig(out / "figure_4_14.png", dpi=150)
report(
    out,
    ["network (Hz)", *drives],
    ([name, *(f"{hz:.0f}" for hz in r.f_net_hz)] for name, r in results.items()),
)
