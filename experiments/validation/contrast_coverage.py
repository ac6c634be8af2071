"""How often the 95% interval of a contrast holds the change that a long run finds."""

import numpy as np
from _common import report, start

import jaxripple as jr

quick, out = start(__doc__)
SEEDS, TRIALS, LONG = (3, 4, 8) if quick else (100, 10, 1000)
MODEL, DRUG = jr.Reduced(n_neurons=300), {"gaba.gain": 1.5}
KEYS = "ripple_frequency_hz", "ripple_slope_hz_per_ms", "ripple_duration_ms", "ifa_slope_hz_per_ms"
KEYS += "mean_frequency_hz", "f_unit_hz"

treated, control = (jr.ifa(MODEL, trials=LONG, seed=SEEDS, **{"gaba.gain": gain}) for gain in (1.5, 1.0))
changes = [jr.ifa(MODEL, trials=TRIALS, seed=seed, contrast=True, **DRUG).change for seed in range(SEEDS)]
rows = []
for key in KEYS:
    truth = treated.measures[key] - control.measures[key]
    low, high = np.array([change[key].ci95 for change in changes]).T
    rows.append(
        [key, f"{truth:.3g}", f"{np.mean(high - low) / 2:.2g}", ((low <= truth) & (truth <= high)).sum()]
    )
report(
    out, ["measure", f"change in {LONG} trials", f"half-width with {TRIALS}", f"covered, of {SEEDS}"], rows
)
