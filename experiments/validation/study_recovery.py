"""Six simulated animals with and without a GABA-A gain of 1.5, from noisy files to the candidates."""

import _synthetic as synthetic
import numpy as np
from _common import report, start

import jaxripple as jr
from jaxripple.fit import fit_study
from jaxripple.study import study

GAINS = {"control": 1.0, "drug": 1.5}
CANDIDATES = ["gaba.gain", "gaba.delay", "drive.peak", "noise"]
# The animals scatter about the published network, and about two others that the fit has to find first.
NETWORKS = {
    "the published one": {},
    "slower": {"delay": 1.4, "slope": 0.28, "peak": 8.0},
    "more strongly coupled": {"coupling": 6.5, "delay": 1.0, "plateau": 12.0},
}
SCATTER = {"delay": 0.05, "coupling": 0.08, "peak": 0.05, "slope": 0.1}  # SDs of the logarithms

quick, out = start(__doc__)
animals, cells, events = (3, 300, 8) if quick else (6, 2000, 30)
rows = []
for seed, (name, changes) in enumerate(list(NETWORKS.items())[: 1 if quick else None]):
    random, usual, table = np.random.default_rng(seed), jr.Reduced(n_neurons=cells, **changes), []
    hidden = usual.replace(
        **{path: getattr(usual, path) * random.lognormal(0, sd, animals) for path, sd in SCATTER.items()}
    )
    (folder := out / f"study_{seed}").mkdir()
    for number, (condition, gain) in enumerate(GAINS.items()):
        trials = jr.ifa(
            hidden,
            trials=events,
            traces=True,
            lead_in="whole",
            seed=100 + 2 * seed + number,
            **{"gaba.gain": gain},
        )
        for animal, fields in enumerate(
            np.asarray(jr.analysis.field_proxy(trials.measures["rate"], trials.dt))
        ):
            trace, rate = synthetic.as_recorded(fields, trials.dt, 0.1, seed=random.integers(2**31))
            np.savez(folder / (file := f"{animal}_{condition}.npz"), lfp=trace, fs=rate)
            table.append(f"{file},animal {animal},{condition}")
    (folder / "study.csv").write_text("\n".join(["file,subject,condition", *table]), "utf-8")

    measured = study(folder / "study.csv", out=folder / "measured", checks=False)
    small = {"theory": "spiking", "steps": 1, "starts": 1, "trials": 4} if quick else {}
    fitted = fit_study(measured, CANDIDATES[: 1 if quick else None], jr.Reduced(n_neurons=cells), **small)
    fitted.save(folder / "fitted")
    gain, others = fitted.candidates["drug"]["gaba.gain"], fitted.candidates["drug"].items()
    rivals = [other for other, each in others if each is not gain and each.verdict != "does not explain it"]
    low, high = gain.ci95["gaba.gain"]
    found = f"{gain.values['gaba.gain']:.2f} ({low:.2f} to {high:.2f})"
    rows.append([name, fitted.control.converged, found, gain.verdict, ", ".join(rivals) or "none"])
    print(fitted.conclusions["drug"], flush=True)
report(out, ["network", "control met", "gaba.gain", "verdict", "rivals"], rows)
