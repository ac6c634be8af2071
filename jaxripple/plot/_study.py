"""The figure of a study: each subject's points, and the effects with their intervals."""

import math
import textwrap
from collections.abc import Mapping
from typing import Protocol

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from jaxripple.plot._axes import prepare

_WIDEST = 15.0  # inches
_LONGEST_NAME = 40  # characters
_Statistics = Mapping[str, Mapping[str, Mapping[str, ArrayLike]]]


class Compared(Protocol):
    """What is drawn of a `study.Study`, which lies above the figures in the order of the packages."""

    @property
    def control(self) -> str: ...
    @property
    def conditions(self) -> _Statistics: ...
    @property
    def contrasts(self) -> _Statistics: ...
    @property
    def units(self) -> Mapping[str, str]: ...
    @property
    def labels(self) -> Mapping[str, str]: ...
    @property
    def subjects(self) -> Mapping[str, np.ndarray]: ...


def study(result: Compared) -> Figure:
    """Draw each measure of a study: the subjects in each condition, and beside them the contrasts.

    Args:
        result: What `study.study` returned.

    Returns:
        A new figure. Grey lines join the points of one subject, and bars are 95% intervals.
    """
    names = list(result.conditions)
    keys = [key for key in result.units if np.isfinite(result.subjects[key]).any()]
    widths = [len(names) + 0.4, len(names) - 0.8][: 1 + bool(result.contrasts)]
    size = 0.5 * sum(widths) + 0.9 * len(widths)
    across = max(1, min(len(keys), int(_WIDEST / size)))
    down = max(1, math.ceil(len(keys) / across))
    figure = plt.figure(figsize=(max(across * size, 7), 2.7 * down + 0.4), layout="constrained")
    grid = figure.add_gridspec(down, across * len(widths), width_ratios=widths * across)
    for index, key in enumerate(keys):
        points = prepare(figure.add_subplot(grid[index * len(widths)]))
        _subjects(result, key, points)
        _estimates(result.conditions, key, names, points, shift=0.25)
        points.set_ylabel(f"{result.labels[key]}\n({result.units[key]})", parse_math=False, fontsize="small")
        if result.contrasts:
            effects = prepare(figure.add_subplot(grid[2 * index + 1]))
            effects.axhline(0, color="0.6", linewidth=0.8)
            _estimates(result.contrasts, key, names, effects)
            effects.set_title("effect", fontsize="small")
    title = "Subjects, with their means and 95% intervals" if keys else "Nothing could be measured"
    title += f". An effect is a condition less {result.control}" * bool(keys and result.contrasts)
    figure.suptitle(title, parse_math=False, wrap=False)
    return figure


def _subjects(result: Compared, key: str, ax: Axes) -> None:
    table, names = result.subjects, list(result.conditions)
    subjects = list(dict.fromkeys(table["subject"]))
    # Each subject keeps its own place within a column, so that equal values do not hide each other.
    offsets = np.linspace(-0.2, 0.05, len(subjects))[[subjects.index(name) for name in table["subject"]]]
    places = np.array([names.index(name) for name in table["condition"]])
    for subject in subjects:
        own = np.flatnonzero((table["subject"] == subject) & np.isfinite(table[key]))
        own = own[np.argsort(places[own])]
        ax.plot((places + offsets)[own], table[key][own], color="0.8", linewidth=0.8, zorder=1)
    ax.scatter(places + offsets, table[key], s=14, c=[f"C{place}" for place in places], zorder=2)


def _estimates(estimates: _Statistics, key: str, names: list[str], ax: Axes, shift: float = 0.0) -> None:
    for place, (name, measures) in enumerate(estimates.items()):
        color = "black" if shift else f"C{names.index(name)}"
        ax.plot([place + shift] * 2, measures[key]["ci95"], color=color)
        ax.plot(place + shift, measures[key]["mean"], "_" if shift else "o", color=color)
    # A name such as $5 or 10^-6 is text, and no formula.
    shown = [textwrap.fill(name, _LONGEST_NAME // 2, max_lines=2, placeholder="...") for name in estimates]
    slanted = max(map(len, estimates)) > 7
    ax.set_xticks(
        range(len(shown)), shown, parse_math=False, rotation=35 * slanted, ha="right" if slanted else "center"
    )
    ax.set_xlim(-0.5, len(shown) - 0.5)
    ax.tick_params(labelsize="small")
