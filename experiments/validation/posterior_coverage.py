"""Do the posterior's 90% intervals hold the true parameters nine times in ten?

Hidden spiking networks are drawn from the prior. The ripple of each is measured, and is then disturbed by as
much noise as its target admits to, as if it came from a recording. The posterior does not depend on the
fitted point, so the search for that is cut short.
"""

import warnings

import numpy as np
from _common import report, start

import jaxripple as jr
from jaxripple.fit import Target, fit_many

quick, out = start(__doc__)
warnings.simplefilter("ignore", jr.AccuracyWarning)
base, count = (jr.Reduced(n_neurons=1000), 3) if quick else (jr.Reduced(n_neurons=2000), 40)
effort = {"theory": "spiking", "trials": 4} if quick else {"trials": 100}
bounds = {"delay": (0.9, 1.8), "slope": (0.15, 0.7), "peak": (5.0, 10.0)}
bounds = {"delay": bounds["delay"]} if quick else bounds
KEYS = ("ripple_frequency_hz", "ripple_slope_hz_per_ms", "ripple_duration_ms")
SD = np.array([1.0, 0.05, 1.0])

random = np.random.default_rng(1)
hidden = {name: np.exp(random.uniform(*np.log(ends), count)) for name, ends in bounds.items()}
events = jr.ifa(base.replace(**hidden), trials=25 if quick else 50, seed=1000)
seen = np.stack([events.measures[key] for key in KEYS], axis=1) + SD * random.normal(size=(count, len(KEYS)))
uncertainty = dict(zip(KEYS, 1.96 * SD, strict=True))
targets = [Target(values=dict(zip(KEYS, row, strict=True)), uncertainty=uncertainty) for row in seen]
fits = fit_many(targets, base, free=list(bounds), bounds=bounds, posterior=True, starts=1, steps=1, **effort)

rows = []
for name, truths in hidden.items():
    low, high = np.array([fit.posterior.interval(0.9)[name] for fit in fits]).T
    width = np.median(np.log(high / low)) / np.log(bounds[name][1] / bounds[name][0])
    rows.append([name, f"{((low <= truths) & (truths <= high)).sum()} of {count}", f"{width:.0%}"])
report(out, ["parameter", "90% interval holds the truth", "its median share of the bounds"], rows)
report(out, ["posteriors", "borne out by the network"], [[count, sum(fit.posterior.holds for fit in fits)]])
print(*(note for fit in fits for note in fit.posterior.notes), sep="\n")
