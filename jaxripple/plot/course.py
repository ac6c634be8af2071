"""The fitted drive behind a ripple."""

from collections.abc import Mapping

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from jaxripple.plot._axes import prepare


def drive_course(
    columns: Mapping[str, np.ndarray],
    unit: str,
    patterns: tuple[np.ndarray, np.ndarray],
    band: tuple[float, float],
    window: tuple[float, float],
) -> Figure:
    """Draw the columns of `drive.csv` under the recorded and simulated amplitudes, shape (bands, times)."""
    figure, axes = plt.subplots(3, sharex=True, figsize=(7, 7), height_ratios=(1, 1, 2), layout="constrained")
    half_band = (band[1] - band[0]) / (len(patterns[0]) - 1) / 2
    extent = (*window, band[0] - half_band, band[1] + half_band)
    for ax, amplitude, title in zip(axes, patterns, ("Recording", "Spiking network"), strict=False):
        prepare(ax).imshow(
            amplitude, origin="lower", aspect="auto", extent=extent, vmin=0, vmax=np.nanmax(patterns)
        )
        ax.set_title(f"{title}: mean amplitude", fontsize="medium")
        ax.set_ylabel("frequency (Hz)")

    ax, time, drive = prepare(axes[2]), columns["time"], columns["drive"]
    ax.fill_between(
        time, columns["low"], columns["high"], color="C3", alpha=0.2, lw=0, label="the ripple would not show"
    )
    ax.plot(time, drive, color="C3", ls=":", label="drive, where the ripple says little")
    ax.plot(time, np.where(columns["informed"], drive, np.nan), color="C3", lw=2, label="drive")
    if "sharp_wave" in columns:
        wave = columns["sharp_wave"]
        scaled = drive[0] + (drive.max() - drive[0]) * wave / wave[np.nanargmax(np.abs(wave))]
        ax.plot(time, scaled, color="k", lw=1, label="sharp wave, scaled to the drive")
    ax.set(xlabel="time (ms)", ylabel=f"drive ({unit})" if unit else "drive", xlim=(time[0], time[-1]))
    figure.legend(frameon=False, fontsize="small", loc="outside lower center", ncols=2)
    return figure
