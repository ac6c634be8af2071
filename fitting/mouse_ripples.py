"""A worked study: which mechanisms can give the ripples of two mice?

    python fitting/mouse_ripples.py mouse_ripples.npy --out results/mouse

The file holds 900 ripples that were tagged in the laboratory of Liset de la Prida, a part of the file
`true_positives.npy` in github.com/pedrofurrix/LAVA_SNN_ripples. Each row is 62 ms at 4000 Hz, band-passed
from 100 to 250 Hz.

The targets are the ripples' frequency, slope and duration. The filter smears out a short ripple, and a row
cannot hold a long one. To see how much that changes the three measures, each fitted network's field is
filtered and cut in the same way, and is then analysed as the rows were.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from scipy import signal

import jaxripple as jr
from jaxripple import analysis, plot, recordings
from jaxripple.fit import FitResult, compare
from jaxripple.models import CA1Dendritic, Detailed, EscapeNoise, Reduced

RATE, BAND, SAMPLES = 4000, (100, 250), 248

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("file", nargs="?", type=Path, help="the recorded rows")
parser.add_argument("--out", type=Path, help="a folder for the figure; the same command resumes in it")
parser.add_argument("--quick", action="store_true", help="small sizes that only show that the script runs")
flags = parser.parse_args()
if not (flags.quick or flags.file):
    parser.error("name the file of recorded ripples")
out = flags.out or Path(tempfile.mkdtemp(prefix="mouse-", dir="."))


def as_rows(model: jr.Model, trials: int, **settings: object) -> np.ndarray:
    """The model's fields at the recording's rate, band-passed and cut around their largest swing."""
    ran = jr.Spiking(trials=trials, seed=1, traces=True, **settings)
    experiment = ran.experiment(model, "ifa", population="I")
    ran = ran.prepared(experiment)
    fields = np.asarray(analysis.field_proxy(ran.evaluate(experiment)["rate"], ran.dt))
    fields = signal.resample_poly(fields, round(RATE * ran.dt / 10), 100, axis=1, padtype="line")
    # The filter of the recording is not documented, so a common one stands in for it.
    fields = signal.sosfiltfilt(signal.butter(4, BAND, "bandpass", fs=RATE, output="sos"), fields)
    margin = SAMPLES // 2
    centres = margin + np.abs(signal.hilbert(fields))[:, margin:-margin].argmax(1)
    return np.stack([row[at - margin : at + margin] for row, at in zip(fields, centres, strict=True)])


def describe(name: str, result: FitResult) -> None:
    settings = {key: result.conditions[0].settings[key] for key in ("dt", "scheme")}
    rows = as_rows(result.model, 4 if flags.quick else 20, **settings)
    treated = recordings.analyze(rows, rate=RATE, events_in_rows=True)
    print(f"\n{name}: {'meets' if result.converged else 'misses'} the targets")
    print("  " + ", ".join(f"{key} {value:.3g}" for key, value in result.fitted.items()))
    for title, found in (("verified", result.verified), ("filtered and cut", vars(treated))):
        print(
            f"  {title}: {found['ripple_frequency_hz']:.1f} Hz, {found['ripple_slope_hz_per_ms']:.2f} Hz/ms, "
            f"{found['ripple_duration_ms']:.1f} ms"
        )
    print(*(f"  {note}" for note in result.notes), sep="\n")


models = {
    "reduced": Reduced(),
    "detailed": Detailed(),
    "escape-noise": EscapeNoise(),
    "ca1-dendritic": CA1Dendritic(),
}
options = {}
if flags.quick:
    models = {"reduced": Reduced(n_neurons=200)}
    options = {"theory": "spiking", "trials": 4, "steps": 1, "starts": 1}

mice = recordings.analyze(flags.file or as_rows(models["reduced"], 4), rate=RATE, events_in_rows=True)
target = recordings.to_target(mice, ripple=True)
print(f"{mice.events} ripples: " + ", ".join(f"{key} {value:.4g}" for key, value in target.measures.items()))

results = compare(target, models, journals=out, **options)
plot.comparison(results).savefig(out / "comparison.png", dpi=110)
for name, result in results.items():
    describe(name, result)
