"""IFA across mechanisms: every ripple model through one measure, at three speeds and without inhibition.

Each row is checked against the peak of the event's spectrum, and measured again with other kernels,
another band and the excitatory cells. The thesis's cycle measures stand beside it.
"""

import dataclasses
from typing import Any

import jax
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from _common import report, start

import jaxripple as jr
from jaxripple import analysis, models
from jaxripple.sweep import Table, sweep

BIN = 0.1  # ms, a whole number of every model's steps
KERNELS = [(0.0, 0.0), (0.5, 4.0)]  # the bare rate, and a slow current
NARROW_BAND = (110.0, 300.0)
EXPERIMENTS = (20, 60)  # Hz by which recorded ripples fall (Schieferstein 2023, section 2.5.2)


@dataclasses.dataclass
class Case:
    """`speeds` of a parameter from fast to slow, and the weights that are set to 0 at the middle one."""

    model: Any
    drive: str
    speeds: dict[str, list[float]]
    inhibition: list[str]
    trials: int = 50
    blocked_trials: int = 20


def ramped(model: Any, *inhibition: str) -> Case:
    return Case(model, "ramp", {"slope": [model.slope / slower for slower in (1, 2, 4)]}, list(inhibition))


def large(model: Any, drive: str, speeds: dict[str, list[float]], *inhibition: str) -> Case:
    """Without inhibition these run away, which is slow to simulate."""
    return Case(model, drive, speeds, list(inhibition or ("g_ie", "g_ii")), trials=20, blocked_trials=2)


def every_trial(name: str, source: Any) -> jr.Measure:
    """A measure that keeps one population's rate in every trial."""
    return jr.Measure(
        name,
        "Hz",
        lambda trial: analysis.binned(source(trial).rate, trial.dt, BIN)[0],
        lambda trials: trials.values,
        dims=("trial", "bin"),
    )


RATES = [
    every_trial("inhibitory", lambda trial: trial.populations.get("I", trial)),
    every_trial("first", lambda trial: trial),
]
quick, out = start(__doc__)
widths = {"width": [5.0, 10.0, 15.0]}
cases = {
    "reduced": ramped(jr.Reduced(), "coupling"),
    "detailed": ramped(models.Detailed(), "g_inh"),
    "hybrid": ramped(models.Hybrid(), "g_inh"),
    "phase-oscillators": ramped(models.PhaseOscillators(), "coupling"),
    "escape-noise": ramped(models.EscapeNoise(), "coupling"),
    "mesoscopic": ramped(models.Mesoscopic(), "coupling"),
    "perturbation": ramped(
        models.Perturbation(shape="symmetric", estimator="each", onset=300, slope=35, plateau=20), "coupling"
    ),
    "ca1-broad": large(models.CA1Broad(), "Gaussian", widths),
    "ca1-pulsed": large(models.CA1Pulsed(), "Gaussian", widths),
    "ca1-dendritic": large(models.CA1Dendritic(), "Gaussian", widths),
    "ca1-broad-replay": large(models.CA1BroadReplay(), "two Gaussians", {}),
    "ca1-dendritic-replay": large(models.CA1DendriticReplay(), "two steps", {}),
    "supralinear-pulse": large(models.SupralinearPulse(), "one volley", {}, "w_inh"),
    "supralinear-conductance": large(models.SupralinearConductance(), "one volley", {}),
}
if quick:
    cases = {"reduced": Case(jr.Reduced(n_neurons=300), "ramp", {}, ["coupling"], 4, 4)}


def simulated(
    name: str, model: Any, rows: list[dict[str, float]], trials: int, duration: float
) -> xr.Dataset:
    table = Table(**{key: [row[key] for row in rows] for key in rows[0]})
    # A sweep would otherwise take the model's scheme for long steps, where `ifa` takes the published one.
    settings = {"trials": trials, "duration": duration, "scheme": next(iter(model.schemes))}
    result = sweep(model, table, out / name, protocol="ifa", measures=RATES, **settings)
    return result.to_xarray().load()


def spectral_peak(fields: np.ndarray, window: tuple[float, float]) -> float:
    """The highest peak between 100 and 300 Hz of the event's spectrum, averaged over trials."""
    cut = fields[:, round(window[0] / BIN) : round(window[1] / BIN)]
    power = np.mean(
        np.abs(np.fft.rfft((cut - cut.mean(1, keepdims=True)) * np.hanning(cut.shape[1]), 10_000)) ** 2,
        axis=0,
    )
    hz = np.fft.rfftfreq(10_000, BIN / 1000)
    is_peak = (hz >= 100) & (hz <= 300) & (power > np.roll(power, 1)) & (power >= np.roll(power, -1))
    return hz[np.argmax(power * is_peak)] if is_peak.any() else np.nan


def slope_of(value: float, ends: Any) -> str:
    return "none" if np.isnan(value) else f"{float(value):.2f} ({float(ends[0]):.2f} to {float(ends[1]):.2f})"


def rounded(value: float, unit: str = "") -> str:
    return "none" if np.isnan(value) else f"{float(value):.0f}{unit}"


def pair(frequency: float, slope: float, ends: Any) -> str:
    return "none" if np.isnan(frequency) else f"{rounded(frequency, ' Hz')}, {slope_of(slope, ends)}"


figure, axes = plt.subplots(1, 4, sharey=True, figsize=(12.5, 1.5 + 0.4 * len(cases)), layout="constrained")
main, checks, blocked = [], [], []
for height, (name, case) in enumerate(cases.items()):
    intact = {key: getattr(case.model, key) for key in case.inhibition}
    speeds = [intact | {key: value} for key, values in case.speeds.items() for value in values] or [intact]
    # The trial goes on for 20 ms after the event, so that the noise can be seen on both sides.
    duration = case.model.replace(**speeds[-1]).protocol("ifa").timing[0][1] // 1 + 20.0
    data = simulated(name, case.model, speeds, case.trials, duration)
    for index, values in enumerate(speeds):
        point, window = data.isel(point=index), case.model.replace(**values).protocol("ifa").timing[0]
        fields = analysis.field_proxy(point.inhibitory.values, BIN)
        events = analysis.ripple(fields, BIN, window=window)
        own_slopes = np.asarray(events.event_slope_hz_per_ms)
        slowing = 100 * np.mean(own_slopes[np.isfinite(own_slopes)] < 0) if events.found else np.nan
        frequency, slope, length = (
            float(point[key])
            for key in ("ripple_frequency_hz", "ripple_slope_hz_per_ms", "ripple_duration_ms")
        )
        labels = [
            name * (index == 0),
            ", ".join([case.drive, *(f"{key} {values[key]:g}" for key in case.speeds)]),
        ]
        main.append(
            [
                *labels,
                rounded(frequency),
                slope_of(slope, point.ripple_slope_ci95),
                rounded(length),
                rounded(-slope * length),
                rounded(slowing, "%"),
                f"{int(point.ripple_events)} of {case.trials}",
            ]
        )

        others = [
            analysis.field_proxy(point.inhibitory.values, BIN, rise=rise, decay=decay)
            for rise, decay in KERNELS
        ]
        variants = [analysis.ripple(signal, BIN, window=window) for signal in others]
        variants += [] if quick else [analysis.ripple(fields, BIN, window=window, band=NARROW_BAND)]
        excitatory = ""
        if "population" in point.dims:
            found = analysis.ripple(analysis.field_proxy(point["first"].values, BIN), BIN, window=window)
            excitatory = pair(
                found.ripple_frequency_hz, found.ripple_slope_hz_per_ms, found.ripple_slope_ci95
            )
        checks.append(
            [
                *labels,
                rounded(spectral_peak(np.asarray(fields), window)),
                ", ".join(
                    f"{float(each.ripple_slope_hz_per_ms):.2f}".replace("nan", "none") for each in variants
                ),
                excitatory,
                pair(point.mean_frequency_hz, point.ifa_slope_hz_per_ms, point.ifa_slope_ci95),
            ]
        )

        colour = f"C{index if case.speeds else 4}"
        y = height + 0.25 * (index - 1) * bool(case.speeds)
        for ax, value in zip(axes, (frequency, slope, -slope * length, slowing), strict=True):
            ax.plot(value, y, "o", color=colour, ms=4)
        axes[1].plot(point.ripple_slope_ci95, [y, y], color=colour)

    values = speeds[len(speeds) // 2] | dict.fromkeys(intact, 0.0)
    point = simulated(f"{name}-blocked", case.model, [values], case.blocked_trials, duration).isel(point=0)
    window = case.model.replace(**values).protocol("ifa").timing[0]
    alone = jax.vmap(lambda field, window=window: analysis.ripple(field, BIN, window=window).found)
    found = int(alone(analysis.field_proxy(point.inhibitory.values, BIN)).sum())
    blocked.append(
        [
            name,
            rounded(point.ripple_frequency_hz, " Hz"),
            f"{found} of {case.blocked_trials}",
            rounded(point.f_unit_hz),
        ]
    )
    for ax in axes:
        ax.axhspan(height - 0.5, height + 0.5, color="0.95" if height % 2 else "w", zorder=0)
    print(f"{name} is done", flush=True)

axes[0].set(yticks=range(len(cases)), yticklabels=cases, ylim=(len(cases) - 0.5, -0.5))
for ax, label in zip(
    axes,
    (
        "ripple frequency (Hz)",
        "ripple slope (Hz/ms)",
        "fall over its duration (Hz)",
        "events that slow down (%)",
    ),
    strict=True,
):
    ax.set_xlabel(label)
for ax in axes[1:3]:
    ax.axvline(0, color="k", lw=0.7)
axes[2].axvspan(*EXPERIMENTS, color="C8", alpha=0.25, lw=0, label="experiments")
axes[3].axvline(75, color="C8", alpha=0.5, lw=4)
for label, colour in {"fast": "C0", "medium": "C1", "slow": "C2", "own stimulus": "C4"}.items():
    axes[0].plot([], [], "o", color=colour, label=label)
figure.legend(loc="outside upper center", ncols=5, frameon=False)
figure.savefig(out / "mechanisms.png", dpi=100)
report(
    out,
    [
        "Model",
        "Drive",
        "Frequency (Hz)",
        "Slope in Hz/ms (95%)",
        "Duration (ms)",
        "Fall (Hz)",
        "Slowing",
        "Trials with a ripple",
    ],
    main,
)
report(
    out,
    [
        "Model",
        "Drive",
        "Spectral peak (Hz)",
        "Slope: bare rate, slow kernel, narrow band",
        "E cells",
        "The thesis's cycles",
    ],
    checks,
)
report(
    out,
    ["Model without inhibition", "Ripple, trials pooled", "Single trials with a ripple", "Unit rate (Hz)"],
    blocked,
)
