"""A recording beside its simulated twin, and the ranking of several twins."""

import math
from collections.abc import Mapping
from typing import Protocol

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxripple._numerics import PyTree
from jaxripple.analysis.features import FEATURES
from jaxripple.plot._axes import figure_of, prepare
from jaxripple.plot._ripple import ripple_course

_SIDES = {"recording": "k", "twin": "C3"}
_EXAMPLES, _COLUMNS = 6, 7


class Twinned(Protocol):
    """What is drawn of a `fit.DistributionFit`. It saves these figures, so it lies above this package."""

    @property
    def model(self) -> PyTree: ...
    @property
    def resemblance(self) -> PyTree: ...
    @property
    def analysis(self) -> PyTree: ...
    @property
    def _rig(self) -> PyTree: ...
    @property
    def _sides(self) -> tuple[PyTree, PyTree]: ...


def twin(result: Twinned) -> Figure:
    """Draw recorded and simulated events side by side: examples, their mean course, and each feature.

    Args:
        result: What `fit.fit_distribution` returned.

    Returns:
        A new figure. Its examples are the events at evenly spaced ranks of amplitude.
    """
    count = result._sides[0].features.shape[1]
    rows = math.ceil(count / _COLUMNS)
    figure = plt.figure(figsize=(14, 4.5 + 2 * rows), layout="constrained")
    grid = figure.add_gridspec(2, height_ratios=(4.5, 2 * rows))
    left, right, course = map(prepare, grid[0].subgridspec(1, 3).subplots(squeeze=False)[0])
    right.sharey(left)
    spacing = 1.3 * np.median(np.ptp(result._sides[0].rows, axis=1))
    analyses = result._rig.analysis, result.analysis
    for ax, side, analysis, (name, colour) in zip(
        (left, right), result._sides, analyses, _SIDES.items(), strict=True
    ):
        ranks = ((np.arange(_EXAMPLES) + 0.5) / _EXAMPLES * len(side.rows)).astype(int)
        for place, row in enumerate(side.rows[np.argsort(side.features[:, 0])[ranks]]):
            ax.plot(
                np.arange(len(row)) * 1000 / analysis.rate_hz,
                row - row.mean() + place * spacing,
                colour,
                lw=0.8,
            )
        ax.set(xlabel="time (ms)", yticks=[], title=f"{name}: {len(side.rows)} events")
        if analysis.ripple is not None:
            ripple_course(analysis.ripple, course, color=colour, label=name)
    course.set_title("The measured mean course")
    # The whole ripple band would flatten the two curves. The room above them is for the legend.
    if len(drawn := [value for line in course.lines for value in np.ravel(line.get_ydata())]):
        course.set_ylim(np.nanmin(drawn) - 5, np.nanmax(drawn) + 8)

    axes = grid[1].subgridspec(rows, _COLUMNS).subplots(squeeze=False).ravel()
    for column, (ax, (name, unit)) in enumerate(
        zip(map(prepare, axes[:count]), FEATURES.items(), strict=False)
    ):
        values = [side.features[:, column] for side in result._sides]
        edges = np.histogram_bin_edges([], 25, tuple(np.quantile(np.concatenate(values), [0.005, 0.995])))
        for each, colour in zip(values, _SIDES.values(), strict=True):
            ax.stairs(np.histogram(each, edges)[0] / len(each), edges, color=colour)
        ax.set(yticks=[], title=name.replace("_", " "))
        ax.set_xlabel(unit, fontsize="small")
    for ax in axes[count:]:
        ax.set_axis_off()
    verdict = result.resemblance
    telling = f"; it goes by {', '.join(list(verdict.giveaways)[:3])}" * bool(verdict.giveaways)
    low, high = verdict.auc_ci95
    figure.suptitle(f"A classifier's AUC is {verdict.auc:.2f} (95%: {low:.2f} to {high:.2f}){telling}")
    return figure


def ranking(comparison: Mapping[str, Twinned], ax: Axes | None = None) -> Figure:
    """Draw how well a classifier tells each model's twin from the recording, with 95% intervals.

    Args:
        comparison: What `fit.compare_distributions` returned.
        ax: The axes to draw in. By default a new figure is made.

    Returns:
        The figure that holds the axes.
    """
    ax = prepare(ax)
    for place, fit in enumerate(comparison.values()):
        colour = "0.5" if fit.model is None else "C0"
        ax.plot(fit.resemblance.auc_ci95, [place] * 2, color=colour)
        ax.plot(fit.resemblance.auc, place, "o", color=colour)
    ax.axvline(0.5, color="k", lw=0.8, ls=":")
    ax.set_yticks(range(len(comparison)), list(comparison))
    ax.set(
        ylim=(len(comparison) - 0.5, -0.5),
        xlabel="AUC on held-out events (0.5: cannot be told from real ones)",
    )
    return figure_of(ax)
