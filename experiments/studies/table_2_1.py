"""Table 2.1 of Schieferstein (2023), computed: the assay of each mechanism's model, under both fields."""

import itertools
import time

import numpy as np
from _common import report, save_small, selection, start

import jaxripple as jr
from jaxripple import models
from jaxripple.assay import ScoredFinding, assay

MODELS = {
    "ca1-broad": models.CA1Broad(),
    "feed-forward": models.CA1Broad.preset("feed-forward"),
    "supralinear-conductance": models.SupralinearConductance(),
    "detailed": models.Detailed(),
    "perturbation": models.Perturbation(),
    "ca1-pulsed": models.CA1Pulsed(),
    "ca1-dendritic": models.CA1Dendritic(),
}
chosen = selection([*MODELS, "local-light"])
quick, out = start(__doc__)
TRIALS, FIELDS = 2 if quick else 8, ("currents", "rate")
if quick:
    MODELS, chosen = {"reduced": jr.Reduced(n_neurons=200)}, ["reduced"]


def shown(outcome: ScoredFinding) -> str:
    if outcome.reason and np.isnan(outcome.value):
        return "-"
    ends = " ({:.3g} to {:.3g})".format(*outcome.ci95) if np.isfinite(outcome.ci95[0]) else ""
    details = "".join(
        f", {name} {value:.3g}" for name, value in outcome.details.items() if np.isfinite(value)
    )
    return f"{outcome.value:.3g}{ends}{details}: {outcome.verdict}" + " (runaway)" * (
        outcome.status == "runaway"
    )


def in_range(outcome: ScoredFinding) -> bool:
    """An untested delay is held to the range of the other drugs."""
    low, high = outcome.expected or (-16, 16)
    return low <= outcome.value <= high


found = {}
for name in filter(MODELS.__contains__, chosen):
    began = time.process_time()
    first = assay(MODELS[name], trials=TRIALS)
    seconds = time.process_time() - began
    both = first, first.under(FIELDS[1])
    found[name] = both[1].findings  # not every model has a ripple in the field of currents
    rows = [[finding, *(shown(each.findings[finding]) for each in both)] for finding in first.findings]
    report(out, [f"{name}, {seconds:.0f} processor seconds", *FIELDS], rows)
    save_small(jr.plot.assay(first), out / f"{name}.png")

# An experiment tells two models apart if it can be done on both, and its outcome is in range in only one.
rows = []
for finding in next(iter(found.values()), ()):
    outcomes = [each[finding] for each in found.values()]
    sides = [in_range(each) for each in outcomes if np.isfinite(each.value) or not each.reason]
    rows.append([finding, len(sides), sum(a != b for a, b in itertools.combinations(sides, 2))])
report(out, ["finding", "models", "pairs told apart"], sorted(rows, key=lambda row: -row[2]))

if "local-light" in chosen:
    # The first point is the sharp wave. At the others AMPA is blocked, so that light is all the drive.
    shares = np.array([0, 1, 0.5, 0.25, 0.1])
    values = {"ampa.gain": 1.0 * (shares == 0), "light.I.strength": 2, "light.I.share": shares}
    result = jr.ifa(MODELS["detailed"], trials=TRIALS, scheme="centred", field="currents", **values)
    keys = ["ripple_events", "ripple_frequency_hz", "ripple_amplitude_pa", "ripple_amplitude_ci95"]
    keys += [f"ripple_{name}" for name in ("rate_hz", "locking", "locking_ci95")]
    columns = [np.round(result.measures[key].astype(float), 2).tolist() for key in keys]
    report(out, ["share of interneurons in the light", *keys], zip(shares, *columns, strict=True))
