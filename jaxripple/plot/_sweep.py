"""Curves and heat maps of a sweep."""

import math
from typing import TYPE_CHECKING

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxripple._errors import require_known
from jaxripple.plot._axes import RIPPLE_BAND, figure_of, prepare

if TYPE_CHECKING:
    import xarray as xr

_FREQUENCIES = ("ripple_frequency_hz", "f_net_hz", "mean_frequency_hz")
_PREFERRED = ("ripple_slope_hz_per_ms", "ifa_slope_hz_per_ms", "f_net_hz", "f_unit_hz")
_MOST_PANELS = 9
_MOST_CURVES = 6
_MOST_PIXELS = 1000


def sweep(data: "xr.Dataset", ax: Axes | None = None, *, measure: str | None = None) -> Figure:
    """Draw one measure of a sweep over the varied parameters, with the ripple band marked.

    One varied parameter gives a curve, and two give a few curves or a heat map. A table of points gives a
    scatter plot. With more parameters, up to 9 evenly chosen panels are drawn. Points that are missing are
    left blank.

    Args:
        data: The sweep's results, from `SweepResult.to_xarray`, `sweep.open_store` or `load`.
        ax: The axes to draw in, which then show only the first panel. By default a new figure is made.
        measure: The name of a variable that has one value per point. The default is the slope if the sweep
            has one, and else the network's frequency.

    Returns:
        The figure that holds the panels.
    """
    scalars = [str(name) for name in data.data_vars if data[name].dims == data["status"].dims]
    measure = measure or next(name for name in (*_PREFERRED, *scalars) if name in scalars)
    require_known("measure", measure, scalars)
    data = data[scalars].squeeze([name for name in data["status"].dims[:-1] if data.sizes[name] == 1])
    data = data.thin(
        {name: math.ceil(length / _MOST_PIXELS) for name, length in data.sizes.items() if name != "point"}
        or 1
    )
    outer = dict(list(data["status"].sizes.items())[:-2])
    count = math.prod(outer.values())
    chosen = np.linspace(0, count - 1, 1 if ax else min(count, _MOST_PANELS)).round().astype(int)
    if ax is None and len(chosen) > 1:
        columns = min(3, len(chosen))
        rows = math.ceil(len(chosen) / columns)
        figure = plt.figure(figsize=(4.4 * columns, 3.2 * rows), layout="constrained")
        axes = [prepare(figure.add_subplot(rows, columns, index + 1)) for index in range(len(chosen))]
    else:
        axes = [prepare(ax)]
    panels = [
        data.isel(dict(zip(outer, np.unravel_index(index, tuple(outer.values())), strict=True))).load()
        for index in chosen
    ]
    values = np.concatenate([panel[measure].values.ravel() for panel in panels])
    limits = (np.nanmin(values), np.nanmax(values)) if np.isfinite(values).any() else (0, 1)
    for panel, ax in zip(panels, axes, strict=True):
        _panel(ax, panel, measure, limits)
        place = (f"{name} = {float(panel[name]):.3g} {panel[name].attrs.get('units', '')}" for name in outer)
        ax.set_title(", ".join(map(str.strip, place)), fontsize="medium")
    return figure_of(axes[0])


def _panel(ax: Axes, data: "xr.Dataset", measure: str, limits: tuple[float, float]) -> None:
    listed = "point" in data.dims
    names = data.attrs["varied"][:2][::-1] if listed else list(data["status"].dims)
    data = data if listed else data.sortby(names)
    x, values, (low, high) = data[names[-1]], data[measure], limits
    frequency = next((data[name] for name in _FREQUENCIES if name in data), None)
    ax.set_xlabel(_label(x))
    if len(names) == 1 or (not listed and len(values) <= _MOST_CURVES):
        lines = ax.plot(x, values.T, "." if listed else ".-")
        ax.set_ylabel(_label(values))
        if measure in _FREQUENCIES:
            ax.axhspan(*RIPPLE_BAND, color="0.92", zorder=0)
        if len(names) == 2:
            levels = data[names[0]]
            ax.legend(lines, [f"{value:.3g}" for value in levels.values], title=_label(levels), frameon=False)
        return
    y = data[names[0]]
    ax.set_ylabel(_label(y))
    if listed:
        inside = False if frequency is None else (frequency >= RIPPLE_BAND[0]) & (frequency <= RIPPLE_BAND[1])
        image = ax.scatter(
            x, y, c=values, s=14, vmin=low, vmax=high, edgecolors="r", linewidths=0.7 * np.asarray(inside)
        )
    else:
        image = ax.pcolormesh(x, y, values, vmin=low, vmax=high)  # type: ignore[assignment]
        if frequency is not None and min(values.shape) > 1 and np.isfinite(frequency).any():
            ax.clabel(
                ax.contour(x, y, frequency, RIPPLE_BAND, colors="r", linewidths=1),
                fmt="%g Hz",
                fontsize="small",
            )
    ax.figure.colorbar(image, ax=ax, label=_label(values))


def _label(values: "xr.DataArray") -> str:
    unit = values.attrs.get("units")
    return f"{values.name} ({unit})" if unit else str(values.name)
