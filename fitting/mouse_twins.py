"""A worked study: which mechanism gives events that pass for the ripples of two mice?

    python fitting/mouse_twins.py mouse_ripples.npy mouse_background.npy --out results/twins

The files are parts of `true_positives.npy` and `true_negatives.npy` in
github.com/pedrofurrix/LAVA_SNN_ripples, as in `mouse_ripples.py`. Each model is fitted to the distribution of
the ripples. Its twin is then audited by another classifier than the fit's, on other features.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from scipy import signal
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.model_selection import StratifiedKFold, cross_val_score

from jaxripple import fit, models, recordings
from jaxripple.fit._twins import Split

RATE = 4000
MEASURES = ("ripple_frequency_hz", "ripple_frequency_sd_hz", "ripple_slope_hz_per_ms", "ripple_slowing_share")


def other_features(rows: np.ndarray) -> np.ndarray:
    """The envelope and the cycles' lengths around each row's peak, and its spectrum from 65 to 275 Hz."""
    wave = signal.hilbert(rows, 2 * rows.shape[1])[:, : rows.shape[1]]
    peak, phase = np.abs(wave).argmax(1)[:, None], np.unwrap(np.angle(wave))
    near = np.clip(peak + np.arange(-60, 61, 12), 0, rows.shape[1] - 1)
    envelope = np.log(np.take_along_axis(np.abs(wave), near, 1))
    power = np.abs(np.fft.rfft(rows * np.hanning(rows.shape[1])))[:, 4:18] ** 2
    turns = np.diff(np.take_along_axis(phase, near, 1))
    height = envelope[:, 5:6]
    return np.hstack([peak, height, envelope - height, turns, np.log(power / power.sum(1, keepdims=True))])


def audit(recorded: np.ndarray, twin: np.ndarray) -> float:
    """The AUC of boosted trees, cross-validated in five folds."""
    features = other_features(np.vstack([recorded, twin]))
    labels = np.repeat([1, 0], [len(recorded), len(twin)])
    trees = HistGradientBoostingClassifier(max_depth=3, class_weight="balanced")
    folds = StratifiedKFold(5, shuffle=True, random_state=0)
    return cross_val_score(trees, features, labels, cv=folds, scoring="roc_auc").mean()


def made_up() -> np.ndarray:
    random, time = np.random.default_rng(0), np.arange(248) / 4 - 31
    ripples = np.exp(-0.5 * (time / 9) ** 2) * np.cos(random.normal(1.0, 0.05, (90, 1)) * time)
    return np.stack([ripples, 0 * ripples]) + random.normal(0, 0.1, (2, 90, 248))


RIVALS = {
    "reduced": models.Reduced(n_neurons=200),
    "detailed": models.Detailed(),
    "perturbation": models.Perturbation(onset=200),
    "ca1-dendritic": models.CA1Dendritic(),
}
parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("files", nargs="*", type=Path, help="the recorded rows, and their background")
parser.add_argument("--models", nargs="+", choices=RIVALS, default=list(RIVALS), help="default: all")
parser.add_argument("--out", type=Path, help="a folder for the results; the same command resumes in it")
parser.add_argument("--quick", action="store_true", help="small sizes that only show that the script runs")
flags = parser.parse_args()
if not (flags.quick or len(flags.files) == 2):
    parser.error("name the file of recorded ripples and that of their background")
out = flags.out or Path(tempfile.mkdtemp(prefix="twins-", dir="."))

events, background = flags.files or made_up()
rig = recordings.Rig.of(events, rate=RATE, events_in_rows=True, background=background)
effort = {"starts": 2, "steps": 1, "trials": 32} if flags.quick else {}
rivals = {name: RIVALS[name] for name in (["reduced"] if flags.quick else flags.models)}
# An event of CA1 costs as much as 150 of the reduced model, so its search is half as long.
each = {name: {"steps": 6} for name in rivals if name == "ca1-dendritic"}
ranking = fit.compare_distributions(rig, rivals, each=each, journals=out, **effort)
ranking.save(out / "ranking")
held_out = rig._as_stored(Split.of(rig, 0).held_out.events)
for name, result in ranking.items():
    print(f"\n{name}: {result.resemblance}, audited {audit(held_out, result.twin):.2f}")
    print("  given away by", ", ".join(result.resemblance.giveaways))
    print("  " + ", ".join(f"{key} {value:.3g}" for key, value in result.fitted.items()))
    print("  " + ", ".join(f"{key} {getattr(result.analysis, key):.3g}" for key in MEASURES))
print("\nrecording:", ", ".join(f"{key} {getattr(rig.analysis, key):.3g}" for key in MEASURES))
print(*ranking.summary()["notes"], sep="\n")
