"""The course of a fit, its posterior, and several fits side by side."""

import typing
from collections.abc import Mapping

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from jaxripple._errors import InputError
from jaxripple._numerics import PyTree
from jaxripple.plot._axes import figure_of, prepare

_OF_A_THEORY = {"color": "C0", "lw": 1.2, "marker": "."}
_STYLES: dict[str, dict[str, PyTree]] = {
    "spiking": {"color": "C1", "lw": 1.2, "marker": "s", "ms": 4},
    "verified": {"color": "C3", "marker": "*", "ms": 12, "ls": ""},
}


class Fitted(typing.Protocol):
    """What the figures read of a `FitResult`. It saves them, so it lies above this package."""

    @property
    def history(self) -> tuple[tuple[str, np.ndarray], ...]: ...
    @property
    def conditions(self) -> tuple[PyTree, ...]: ...
    @property
    def posterior(self) -> PyTree: ...
    @property
    def fitted(self) -> dict[str, float]: ...
    @property
    def bounds(self) -> dict[str, tuple[float, float]]: ...
    @property
    def at_bounds(self) -> dict[str, str]: ...
    @property
    def units(self) -> dict[str, str]: ...


def fit_convergence(result: Fitted, ax: Axes | None = None) -> Figure:
    """Draw a fit's worst error in each round, through all stages. Below 1 it is within tolerance.

    Args:
        result: What `fit` returned.
        ax: The axes to draw in. By default a new figure is made.

    Returns:
        The figure that holds the axes.
    """
    ax, first, legend = prepare(ax), 1, {}
    for stage, errors in result.history:
        rounds = first + np.arange(len(errors))
        legend[stage] = ax.plot(rounds, errors, **_STYLES.get(stage, _OF_A_THEORY))[0]
        first += len(errors)
    ax.axhline(1, color="0.5", lw=1, ls="--")
    ax.set(xlabel="round", ylabel="worst error / tolerance", yscale="log")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend(legend.values(), legend.keys(), frameon=False)
    return figure_of(ax)


def posterior(result: Fitted) -> Figure:
    """Draw a pair plot of a posterior, with the fitted point in red.

    Args:
        result: What `fit` returned with `posterior=True`.

    Returns:
        A new figure, with each parameter's histogram on the diagonal and the draws of each pair below it.
    """
    if result.posterior is None:
        raise InputError("the fit has no posterior to draw; call fit with posterior=True")
    draws = {name: values.ravel() for name, values in result.posterior.draws.items()}
    count, fitted = len(draws), result.fitted
    side = max(4.0, 2.3 * count)
    figure, axes = plt.subplots(
        count, count, figsize=(side, side), sharex="col", squeeze=False, layout="constrained"
    )
    for row, upright in enumerate(draws):
        for column, level in enumerate(draws):
            ax = prepare(axes[row, column])
            if column > row:
                ax.set_axis_off()
            elif column == row:
                ax.hist(draws[level], bins=30, color="C0")
                ax.axvline(fitted[level], color="C3")
                ax.set(yticks=[], ylabel="draws" if row == 0 else "")
            else:
                ax.plot(draws[level], draws[upright], ".", color="C0", ms=2, alpha=0.3)
                ax.plot(fitted[level], fitted[upright], "+", color="C3", ms=11, mew=2)
                ax.set_ylabel(_with_unit(upright, result) if column == 0 else "")
        axes[-1, row].set_xlabel(_with_unit(upright, result))
    if not result.posterior.holds:
        figure.suptitle("The spiking network does not bear these draws out", color="C3")
    return figure


def comparison(results: Mapping[str, Fitted]) -> Figure:
    """Draw what each of several models reached, with one panel for each target.

    The band is the target with its tolerance. A dot is a verified value with its 95% interval, blue if it
    meets the target and red if not. The grey line spans the values that the search came across.

    Args:
        results: What `fit.compare` returned.

    Returns:
        A new figure.
    """
    first = next(iter(results.values()))
    panels = [(index, key) for index, each in enumerate(first.conditions) for key in each.met]
    size = 2.6 + 2.7 * len(panels), 1.4 + 0.62 * len(results)
    figure, axes = plt.subplots(
        1, len(panels), figsize=size, sharey=True, squeeze=False, layout="constrained"
    )
    for ax, (index, key) in zip(map(prepare, axes[0]), panels, strict=True):
        target = first.conditions[index].target
        wanted, width = target.measures[key], target.tolerances[key]
        ax.axvspan(wanted - width, wanted + width, color="C2", alpha=0.25, lw=0)
        for row, result in enumerate(results.values()):
            condition = result.conditions[index]
            color = "C0" if condition.met[key] else "C3"
            ax.plot(condition.seen[key], [row, row], color="0.8", lw=1)
            ax.plot(condition.verified_ci95[key], [row, row], color=color, lw=2.5)
            ax.plot(condition.verified[key], row, "o", color=color)
            if np.isnan(condition.verified[key]):
                ax.text(wanted, row, "undefined", color=color, ha="center", va="center")
        where = "".join(f"\n{name} = {value:g}" for name, value in target.condition.items())
        ax.set_xlabel(_with_unit(key, first) + where)
    labels = (
        f"{name}\n"
        + ", ".join(
            f"{key} {float(f'{value:.3g}'):g}{'*' * (key in result.at_bounds)}"
            for key, value in result.fitted.items()
        )
        for name, result in results.items()
    )
    axes[0, 0].set_yticks(range(len(results)), list(labels), fontsize="small")
    axes[0, 0].set_ylim(len(results) - 0.5, -0.5)
    figure.suptitle(
        "band: target; dot: verified value; grey: values seen in the search; *: at a bound", fontsize="small"
    )
    return figure


def _with_unit(name: str, result: Fitted) -> str:
    unit = result.units.get(name, "")
    words = name.removesuffix("_" + unit.lower().replace("/", "_per_")) if unit else name
    words = words if name in result.bounds else words.replace("_", " ")
    return f"{words} ({unit})" if unit else words
