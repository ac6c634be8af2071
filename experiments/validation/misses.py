"""The figures that differ from their reference, beside literal implementations of the same models in C.

It needs a C compiler, and about 20 processor minutes; `--only chains,waxing` runs some of the parts. The
quick mode runs the literal side alone.
"""

from collections.abc import Callable, Iterator

import _literal as literal
import numpy as np
from _common import report, selection, start
from scipy import stats

import jaxripple as jr
from jaxripple import models

Rows = Iterator[list[str]]


def mean(values: np.ndarray, digits: int) -> str:
    """With its standard error."""
    return f"{np.nanmean(values):.{digits}f} ± {stats.sem(values, nan_policy='omit'):.{digits}f}"


def resampled(estimate: Callable[[np.ndarray], float], count: int) -> str:
    """An estimate from so many networks, with its 95% interval."""
    draws = np.random.default_rng(0).integers(count, size=(200, count))
    return interval(
        estimate(np.arange(count)), np.percentile([estimate(draw) for draw in draws], [2.5, 97.5])
    )


def interval(value: float, ends: np.ndarray) -> str:
    return f"{value:.2f} ({ends[0]:.2f} to {ends[1]:.2f})"


def detailed(quick: bool) -> Rows:
    networks, model = 4 if quick else 1000, models.Detailed()
    end = model.ramp.window[1]
    spikes = literal.simulate("detailed", networks, model.baseline, model.peak, model.slope)
    cycles = [literal.ramp_cycles(times, end) for _, times in spikes]
    slope = resampled(lambda drawn: np.polyfit(*np.hstack([cycles[i] for i in drawn]), 1)[0], networks)
    for lead_in in ("whole", "short"):  # the literal program has the whole one
        ours = None if quick else jr.ifa(model, trials=networks, lead_in=lead_in)
        yield [
            f"detailed: IFA slope (Hz/ms), ours with the {lead_in} lead-in",
            slope,
            ours and interval(ours.ifa_slope_hz_per_ms, ours.ifa_slope_ci95),
        ]


def hybrid(quick: bool) -> Rows:
    for drive in [300] if quick else [100, 200, 300, 600, 1200, 1400, 1600, 1800]:
        sides = [literal.simulate("hybrid", 1, drive)[0][1]]
        if not quick:
            model = models.Hybrid(inhibition="current", drive=drive)
            trial = jr.simulate(model, 0, duration=150, record=jr.Record(voltages=model.n_neurons))
            sides.append(np.asarray(trial.voltages)[5000:].mean(1).reshape(10, -1).min(1))
        yield [f"hybrid: lowest mean potential at {drive} pA (mV)", *(mean(side, 1) for side in sides)]


def perturbation(quick: bool) -> Rows:
    networks = 20 if quick else 1000
    for adapts in (1,) if quick else (1, 0):
        rates = np.array(
            [literal.counts(t, 100, 0.1, 0.3) for _, t in literal.simulate("perturbation", networks, adapts)]
        )
        cycles = [" ".join(f"{hz:.1f}" for hz in literal.ringing_cycles(rates.mean(0))[1]), None]

        def slope(drawn: np.ndarray, rates: np.ndarray = rates) -> float:
            return np.polyfit(*literal.ringing_cycles(rates[drawn].mean(0)), 1)[0]

        slopes = [resampled(slope, networks), None]
        if not quick:
            model = models.Perturbation(
                onset=300, autapses=False, adaptation=2 * adapts, adaptation_jump=10 * adapts
            )
            ours = jr.ifa(model, trials=networks if adapts else 300)
            cycles[1] = " ".join(
                f"{hz:.1f}" for hz in ours.trial_cycles.frequency[ours.trial_cycles.weight > 0]
            )
            slopes[1] = interval(ours.ifa_slope_hz_per_ms, ours.ifa_slope_ci95)
        name = "perturbation" if adapts else "perturbation without adaptation"
        yield from ([f"{name}: cycles (Hz)", *cycles], [f"{name}: IFA slope (Hz/ms)", *slopes])


def ca1(quick: bool) -> Rows:
    networks = 4 if quick else 200
    driven = [cells[cells < 190] for cells, _ in literal.simulate("ca1", networks)]
    sides = [np.array([len(cells) / len(set(cells)) for cells in driven])]
    if not quick:
        result = jr.run(models.CA1Broad.preset("feed-forward", n_e=190), trials=networks)
        sides.append(result.per_trial["populations.E.spikes_per_active_cell"])
    yield ["ca1-broad with drive to I: spikes per active E cell", *(mean(side, 2) for side in sides)]
    yield ["its SD between networks", *(f"{side.std(ddof=1):.2f}" for side in sides)]
    yield ["share of networks that round to 1.6 or less", *(f"{np.mean(side < 1.65):.2f}" for side in sides)]


def chains(quick: bool) -> Rows:
    sides = [np.array([sizes for _, sizes in literal.simulate("chains", 4 if quick else 1000)])]
    if not quick:
        model = models.SupralinearPulse(onset=160, n_pulses=6)
        sides.append(jr.run(model, trials=400, duration=190, seed=2).per_trial["pulse_sizes"])
    for pulse in range(1, 6):
        yield [f"supralinear-pulse: pulse {pulse}", *(mean(side[:, pulse], 1) for side in sides)]


def dendrites(quick: bool) -> Rows:
    """`supralinear_conductance.py` gives our frequency at an extent of 1000 um."""
    networks, duration = (1, 2000) if quick else (16, 10_000)
    spikes = literal.simulate("dendrites", networks, duration, 350)
    background = np.mean([np.sum(cells >= 900) for cells, _ in spikes]) * 10 / duration
    yield ["supralinear-conductance: rate of I cells (Hz)", f"{background:.1f}", None]
    if quick:
        return
    ours = jr.run(models.SupralinearConductance(), trials=networks, duration=duration).per_trial
    for factor in (3, 4):
        # Like `run`, this averages over the events of each network first. `run` has the factor 3.
        found = [np.reshape(literal.events(*each, duration, factor), (-1, 2)) for each in spikes]
        share, per_cell = np.transpose([events.mean(0) for events in found if len(events)])
        per_second = [1000 * len(events) / duration for events in found]
        for name, values, key, digits in [
            (f"surges above {factor} medians per second", per_second, "events_per_second", 2),
            ("their share of E cells", share, "populations.E.active_fraction", 3),
            ("their spikes per I cell", per_cell, "populations.I.spikes_per_active_cell", 2),
        ]:
            yield [name, mean(values, digits), mean(ours[key], digits) if factor == 3 else None]
    for extent, runs in ((350, spikes), (1000, literal.simulate("dendrites", 8, duration, 1000))):
        hz = [literal.leading_frequency(times[cells < 900], duration) for cells, times in runs]
        our_hz = mean(ours["f_net_hz"], 1) if extent == 350 else None
        yield [f"frequency at an extent of {extent} um (Hz)", mean(hz, 1), our_hz]


def waxing(quick: bool) -> Rows:
    networks, duration, randomness = (2, 1000, [1]) if quick else (20, 8000, [0.2, 0.6, 1])
    found = [
        [literal.episodes(*each, duration) for each in literal.simulate("waxing", networks, duration, r)]
        for r in randomness
    ]
    sides = [np.moveaxis(found, -1, 0)]
    if not quick:
        ours = jr.run(
            models.WaxingWaning(randomness=randomness), trials=networks, duration=duration
        ).per_trial
        sides.append((ours["hae_fraction"], ours["mean_hae_ms"]))
    for index, (name, digits) in enumerate([("share of time in high episodes", 2), ("their length (ms)", 0)]):
        values = [side[index][-1] for side in sides]
        spans = (
            f"{mean(v, digits)} ({np.nanmin(v):.{digits}f} to {np.nanmax(v):.{digits}f})" for v in values
        )
        yield [f"waxing-waning: {name}", *spans]
    # Networks differ far more than the randomness matters, so each one is compared with itself.
    for index, level in enumerate(randomness[:-1]):
        ratios = (mean(np.log2(lengths[index] / lengths[-1]), 2) for _, lengths in sides)
        yield [f"log2 of their length at randomness {level} over that at 1", *ratios]


if __name__ == "__main__":
    parts = {f.__name__: f for f in (detailed, hybrid, perturbation, ca1, chains, dendrites, waxing)}
    chosen = selection(list(parts))
    quick, out = start(__doc__)
    for name in chosen:
        rows = ([*(cell or "" for cell in row), ""][:3] for row in parts[name](quick))
        report(out, ["quantity", "literal", "ours"], rows)
