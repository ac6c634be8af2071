"""Schieferstein (2023), sections 4.4 and 7.2.1.2: IFA with unequal cells and under other drives."""

import dataclasses
import itertools
from statistics import NormalDist

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from _common import report, save_small, selection, start

import jaxripple as jr
from jaxripple.engine import Network, parameter
from jaxripple.sweep import Grid, sweep

chosen = selection(["heterogeneity", "delays", "drive-shapes"])
quick, out = start(__doc__)
QUANTILES = np.array([NormalDist().inv_cdf((k + 0.5) / 9) for k in range(9)])
QUANTILES /= QUANTILES.std()


class UnequalDelays(jr.Reduced):
    """The reduced model with lognormal delays. They belong to synapses, which `spread.*` does not reach."""

    delay_spread: float = parameter(0.0, "", "SD of the logarithm of the delay", at_least=0)

    def network(self, key: jax.Array, drive: jr.drives.Drive) -> Network:
        network = super().network(key, drive)
        # Every cell gets a ninth of its inhibition after each of nine equally likely delays.
        delays = [self.delay * np.e ** (self.delay_spread * z - self.delay_spread**2 / 2) for z in QUANTILES]
        ninth = dataclasses.replace(network.projections[0], weight=-self.coupling / 9)
        return dataclasses.replace(network, projections=[dataclasses.replace(ninth, delay=d) for d in delays])


class Wave(jr.drives.Drive):
    """A wave with the levels and the 60 ms of the published ramp, from 200 ms on."""

    rising: float = parameter(0.5, "", "share of the time that the rise takes", above=0, below=1)
    power: float = parameter(
        1.0, "", "1 for a triangle, less for a blunt wave and more for a sharp one", above=0
    )

    def __call__(self, time: jax.Array) -> jax.Array:
        elapsed = (time - 200) / 60
        triangle = jnp.minimum(elapsed / self.rising, (1 - elapsed) / (1 - self.rising))
        return 0.74 + 8.075 * jnp.maximum(triangle, 0) ** self.power

    @property
    def window(self) -> tuple[float, float]:
        return 200.0, 260.0


@dataclasses.dataclass(frozen=True)
class Question:
    """A grid over two parameters: the first runs along the x axis, and the second tells the lines apart."""

    model: jr.Model
    drive: jr.drives.Drive | None
    axes: dict[str, list[float]]
    labels: tuple[str, str]


cells, trials = (300, 4) if quick else (2000, 24)
QUESTIONS = {
    "heterogeneity": Question(
        jr.Reduced(n_neurons=cells),
        None,
        {"spread.I.drive": [0, 0.02, 0.05, 0.1, 0.2], "spread.I.tau_m": [0, 0.05, 0.1]},
        ("spread of the drive", "spread of tau_m"),
    ),
    "delays": Question(
        UnequalDelays(n_neurons=cells),
        None,
        {"delay_spread": [0, 0.15, 0.3, 0.45], "spread.I.drive": [0, 0.05]},
        ("spread of delays", "spread of the drive"),
    ),
    "drive-shapes": Question(
        jr.Reduced(n_neurons=cells),
        Wave(),
        {"drive.rising": [0.15, 0.3, 0.5, 0.7, 0.85], "drive.power": [0.5, 1, 2]},
        ("share of the wave that rises", "power"),
    ),
}
MEASURES = {
    "ifa_slope_hz_per_ms": ("ifa_slope_ci95", "slope of the cycles (Hz/ms)"),
    "ripple_slope_hz_per_ms": ("ripple_slope_ci95", "ripple slope (Hz/ms)"),
    "ripple_frequency_hz": ("ripple_frequency_ci95", "ripple frequency (Hz)"),
}


def answer(name: str, question: Question) -> xr.Dataset:
    grid = Grid(**{axis: values[::2] if quick else values for axis, values in question.axes.items()})
    return (
        sweep(question.model, grid, out / name, protocol="ifa", drive=question.drive, trials=trials)
        .to_xarray()
        .load()
    )


for name in chosen[: 1 if quick else None]:
    question = QUESTIONS[name]
    data, (along, between) = answer(name, question), question.axes
    figure, axes = plt.subplots(1, 3, sharex=True, figsize=(10, 3.2), layout="constrained")
    for ax, (measure, (interval, label)) in zip(axes, MEASURES.items(), strict=True):
        for level in data[between].values:
            # Without a ripple, the cycles are mostly peaks of noise.
            line = data.where(data.ripple_events > 0).sel({between: level})
            ax.plot(line[along], line[measure], "o-", label=f"{question.labels[1]} {level:g}")
            ax.fill_between(line[along], *line[interval].transpose(..., along).values, alpha=0.2)
        ax.set(xlabel=question.labels[0], ylabel=label)
    for ax in axes[:2]:
        ax.axhline(0, color="k", lw=0.8)
    axes[2].legend(frameon=False, fontsize="small")
    save_small(figure, out / f"{name}.png")
    rows = []
    for first, second in itertools.product(data[along].values, data[between].values):
        point = data.sel({along: first, between: second})
        estimates = (
            "{:.2f} ({:.2f} to {:.2f})".format(float(point[measure]), *point[interval].values)
            for measure, (interval, _) in MEASURES.items()
        )
        rows.append([f"{first:g}", f"{second:g}", int(point.ripple_events), *estimates])
    report(out, [along, between, "trials with a ripple", *(label for _, label in MEASURES.values())], rows)
