"""How often a study's 95% intervals hold the true effect, beside intervals that pool all events."""

import numpy as np
from _common import report, start
from _synthetic import drawn_study
from scipy import stats

from jaxripple.study._statistics import Reading, contrast_of, pooled

quick, out = start(__doc__)
studies, rows = 20 if quick else 2000, []
for seed, (paired, effect) in enumerate((paired, effect) for paired in (True, False) for effect in (0, -5)):
    random, held = np.random.default_rng(seed), []
    for _ in range(studies):
        conditions = drawn_study(random, effect, paired)
        control, drug = (
            {
                name: pooled([Reading(each.mean(), len(each)) for each in own])
                for name, own in subjects.items()
            }
            for subjects in conditions
        )
        events = [
            np.concatenate([each for own in subjects.values() for each in own]) for subjects in conditions
        ]
        naive = stats.ttest_ind(events[1], events[0], equal_var=False).confidence_interval()
        held.append([low < effect < high for low, high in (contrast_of(drug, control).ci95, naive)])
    ours, theirs = np.array(held).T
    low, high = stats.binomtest(int(ours.sum()), studies).proportion_ci()
    shares = (
        f"{ours[:200].mean():.1%}",
        f"{ours.mean():.1%} ({low:.1%} to {high:.1%})",
        f"{theirs.mean():.0%}",
    )
    rows.append(["paired" if paired else "unpaired", effect, *shares])
report(out, ["design", "effect (Hz)", "first 200 studies", f"all {studies}", "with events pooled"], rows)
