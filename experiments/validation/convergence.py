"""The error of each scheme against its step, and where the default step holds.

The reference is the bridge scheme at 0.01 ms, which Euler approaches as its own step shrinks.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
from _common import report, start

import jaxripple as jr

quick, out = start(__doc__)
warnings.simplefilter("ignore", jr.AccuracyWarning)
size, duration = (100, 150) if quick else (20_000, 2050)

model = jr.Reduced(n_neurons=size, drive=np.array([2, 4.24, 7]))
steps = {"bridge": [0.01, 0.1], "euler": [0.01]}
if not quick:
    steps = {"bridge": [0.01, 0.05, 0.1, 0.2, 0.4], "euler": [0.0025, 0.01, 0.05, 0.1]}
runs = {
    (scheme, dt): jr.run(model, trials=2, duration=duration, scheme=scheme, dt=dt)
    for scheme in steps
    for dt in steps[scheme]
}


def errors(result: jr.RunResult, reference: jr.RunResult) -> np.ndarray:
    """Percent errors of the network frequency and the unit rate."""
    return 100 * (
        np.array([result.f_net_hz / reference.f_net_hz, result.f_unit_hz / reference.f_unit_hz]) - 1
    )


worst = {key: np.abs(errors(result, runs["bridge", 0.01])).max(1) for key, result in runs.items()}
report(
    out,
    [
        "scheme",
        "dt (ms)",
        "f_net at drives 2 / 4.24 / 7 (Hz)",
        "f_unit (Hz)",
        "worst error, f_net / f_unit (%)",
    ],
    (
        [
            *key,
            *(" / ".join(f"{x:.2f}" for x in row) for row in (result.f_net_hz, result.f_unit_hz, worst[key])),
        ]
        for key, result in runs.items()
    ),
)

figure, axes = plt.subplots(1, 2, figsize=(8, 3.2), layout="constrained", sharey=True)
for column, (ax, title) in enumerate(zip(axes, ["network frequency", "unit rate"], strict=True)):
    for scheme, dts in steps.items():
        shown = [dt for dt in dts if (scheme, dt) != ("bridge", 0.01)]
        ax.loglog(shown, [worst[scheme, dt][column] for dt in shown], "o-", label=scheme)
    ax.set(xlabel="dt (ms)", title=title)
axes[0].set_ylabel("worst error (%)")
axes[0].legend()
figure.savefig(out / "convergence.png", dpi=150)

# Drives a quarter, a half and three quarters of the way to full synchrony, across noise and coupling.
noise, coupling = np.meshgrid([0.0025, 0.01, 0.04, 0.09], [2, 5, 10, 20, 50], indexing="ij")
points = jr.Reduced(n_neurons=size // 4, noise=noise.reshape(-1, 1), coupling=coupling.reshape(-1, 1))
full = np.nan_to_num(jr.theory.drift_range(points)[1], nan=12.0)
points = points.replace(drive=1 + (full - 1) * np.array([0.25, 0.5, 0.75]))
coarse, fine = (jr.run(points, duration=duration / 2 + 25, dt=dt) for dt in (0.1, 0.02))
error = np.abs(errors(coarse, fine)[0]).max(1).reshape(noise.shape)
print("Worst error (%) of the network frequency at dt = 0.1 ms against 0.02 ms")
report(
    out,
    ["noise", *(f"coupling {k}" for k in coupling[0])],
    ([d, *(f"{e:.2f}" for e in row)] for d, row in zip(noise[:, 0], error, strict=True)),
)

delays = jr.Reduced(n_neurons=size // 4, delay=np.array([[0.5], [0.8], [1.2], [2.0]]))
delays = delays.replace(drive=1 + (jr.theory.drift_range(delays)[1] - 1) * np.array([0.25, 0.5, 0.75]))
coarse, fine = (jr.run(delays, duration=duration / 2 + 25, dt=dt) for dt in (0.1, 0.02))
report(
    out,
    [f"delay {delay:g} ms" for delay in delays.delay[:, 0]],
    [[f"{e:.2f}" for e in np.abs(errors(coarse, fine)[0]).max(1)]],
)
