"""Schieferstein (2023), Fig. 4.11: the drift theory's IFA slopes, with the cycles that the authors count.

The slopes are those of the later table of Schieferstein, Schwalger, Lindner and Kempter. They chain the cycle
map along each flank of the ramp on a grid of drives, and leave the plateau empty. `theory.drift_ifa` follows
the network through the plateau instead, and so gives shallower slopes.
"""

from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from _common import report, start

import jaxripple as jr
from jaxripple import theory

_, out = start(__doc__)
MODEL = jr.Reduced(noise=0.040503, peak=1.146 / 0.13)  # The thesis rounds these to 0.04 and 8.815.
DRIVES = np.linspace(1, 8.85, 158)  # The drives at which a population spike may end, in steps of 0.05.
LOWEST_DRIVE = 2.86  # The theory does not apply below this.
TOLERANCE = 0.1  # A cycle must start within this of the drive at which the one before ended.
FIRST_POTENTIAL = 0.5
FIRST_DRIVES = {0.4: 1.0, 0.2: 1.3, 0.1: 1.5}  # By the ramp's slope, where the search for the rise begins.
PUBLISHED = {0.4: -2.59, 0.2: -1.45, 0.1: -0.51}


class Cycle(NamedTuple):
    """The drive at the end of a cycle's population spike, and the cycle's length (ms)."""

    drive: float
    period: float


def candidates(potential: float, slope: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each of `DRIVES`, the cycle from this mean potential: its first drive, length and trough."""
    cycles = theory.drift_cycle(MODEL.replace(drive=DRIVES), potential, slope, linearised=True)
    periods = 1000 / np.asarray(cycles.f_net_hz, float)
    return DRIVES - slope * (periods - MODEL.delay), periods, np.asarray(cycles.mu_min, float)


def chain(drive: float, potential: float, slope: float) -> list[Cycle]:
    """Successive cycles from this drive and mean potential, for as long as the grid holds a next one."""
    cycles = []
    while slope > 0 or drive > LOWEST_DRIVE:
        first_drives, periods, troughs = candidates(potential, slope)
        misses = np.where(periods > MODEL.delay, np.abs(first_drives - drive), np.inf)
        best = misses.argmin()
        if misses[best] > TOLERANCE:
            break
        cycles.append(Cycle(DRIVES[best], periods[best]))
        drive, potential = DRIVES[best] + slope * MODEL.delay, troughs[best]
    return cycles


def reaching_the_plateau(drive: float, slope: float) -> list[Cycle]:
    """The first chain that ends at the plateau, as its start is raised step by step."""
    for first_drive in np.arange(drive, MODEL.peak, 0.05):
        cycles = chain(first_drive, FIRST_POTENTIAL, slope)
        if cycles and abs(cycles[-1].drive + slope * MODEL.delay - MODEL.peak) <= TOLERANCE:
            return cycles
    raise RuntimeError(f"no chain of cycles reaches the plateau at the slope {slope}")


def ramp_cycles(slope: float) -> tuple[list[Cycle], list[Cycle]]:
    """The cycles of the rise and of the fall."""
    rise = reaching_the_plateau(FIRST_DRIVES[slope], slope)
    # The rise is run once more, so that its first valid cycle is the one that starts at FIRST_POTENTIAL.
    first_valid = next(cycle.drive for cycle in rise if cycle.drive >= LOWEST_DRIVE)
    restart = candidates(FIRST_POTENTIAL, slope)[0][np.searchsorted(DRIVES, first_valid)]
    trough = float(theory.drift(MODEL.replace(drive=MODEL.peak)).mu_min)
    return chain(restart, FIRST_POTENTIAL, slope), chain(MODEL.peak, trough, -slope)


def regression(times: np.ndarray, frequencies: np.ndarray) -> str:
    return f"{np.polyfit(times, frequencies, 1)[0]:.3f}"


figure, axes = plt.subplots(1, 3, sharey=True, figsize=(11, 3.4), layout="constrained")
slopes, listed = [], []
for ax, (slope, published) in zip(axes, PUBLISHED.items(), strict=True):
    rise, fall = ramp_cycles(slope)
    up, down = (np.cumsum([cycle.period for cycle in flank]) for flank in (rise, fall))
    # Time is 0 in the middle of the plateau. A cycle ends one delay after its population spike, and the
    # authors date it one delay before the end of that spike.
    times = np.r_[up - up[-1] - MODEL.plateau / 2, down + MODEL.plateau / 2] - 2 * MODEL.delay
    hz = np.array([1000 / cycle.period for cycle in rise + fall])
    parts = (slice(None), slice(1, None), slice(-1))
    slopes.append(
        [slope, f"{len(rise)} + {len(fall)}", published, *(regression(times[p], hz[p]) for p in parts)]
    )
    if slope == 0.4:
        listed = [
            [f"{c.drive:.2f}", f"{t:.2f}", f"{f:.1f}"] for c, t, f in zip(rise + fall, times, hz, strict=True)
        ]
    ax.axvspan(-MODEL.plateau / 2, MODEL.plateau / 2, color="0.93")
    ax.plot(times, hz, "C3o")
    ax.plot(times, np.polyval(np.polyfit(times, hz, 1), times), "k")
    ax.set(title=f"ramp slope {slope} per ms: {slopes[-1][3]} Hz/ms", xlabel="time from mid-plateau (ms)")
axes[0].set_ylabel("frequency of a cycle (Hz)")
figure.savefig(out / "figure_4_11.png", dpi=150)
report(
    out,
    ["ramp slope", "cycles", "published (Hz/ms)", "ours", "without the first", "without the last"],
    slopes,
)
report(out, ["drive at ramp slope 0.4", "time (ms)", "frequency (Hz)"], listed)
