"""What the figures share."""

from typing import cast

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxripple._numerics import PyTree

Analysis = Overview = Example = PyTree
"""The results of `recordings`. They save these figures, so this package lies below and cannot import them."""

RIPPLE_BAND = (140.0, 220.0)  # Hz


def prepare(ax: Axes | None) -> Axes:
    if ax is None:
        _, ax = plt.subplots(figsize=(5.5, 3.6), layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def figure_of(ax: Axes) -> Figure:
    return cast(Figure, ax.figure.figure)
