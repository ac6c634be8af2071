"""One network for all conditions of a study, and which change in it explains each effect.

The network is fitted to the control. Each candidate is then scanned with all else held fixed, and the change
that it makes in the ripple is held against the study's contrast. Comparing changes, and not means, cancels
what the subjects differ in, and what the control's fit has missed.
"""

import dataclasses
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, cast

import numpy as np
from scipy.special import chdtrc

from jaxripple._errors import InputError
from jaxripple._numerics import PyTree
from jaxripple._options import SearchOptions, TargetOptions, options_of
from jaxripple.fit._evaluators import Z95, NetworkEvaluator
from jaxripple.fit._evidence import Evidence
from jaxripple.fit._fit import prepare
from jaxripple.fit._problem import Problem
from jaxripple.fit._result import FitResult
from jaxripple.fit._search import StageProgress
from jaxripple.fit._space import spread_points
from jaxripple.io.config import Plain
from jaxripple.io.loading import fit_dataset
from jaxripple.io.results import ResultFolder, plain
from jaxripple.models.base import Model
from jaxripple.protocols.targets import SHORT_NAMES, Target
from jaxripple.simulation import Spiking
from jaxripple.study.result import Study, saved_summary

if TYPE_CHECKING:
    import xarray as xr

NO_CHANGE = "no change"
EXPLAINS, TIED, FAILS = "explains it", "cannot be told apart", "does not explain it"

_KEYS = ("ripple_frequency_hz", "ripple_slope_hz_per_ms", "ripple_duration_ms")
_LEVEL = 0.05
_SCANNED, _GRID = {1: 13, 2: 32}, {1: 801, 2: 101}  # by the number of paths; the grid's points are per axis
_REACHES = (0.05, 0.02)  # in the cube; how far to either side of the best point each round of refining looks
_VERIFYING_BLOCKS = 4  # at least


@dataclasses.dataclass(frozen=True, kw_only=True)
class Explanation:
    """The best that one change of the network can do for one condition.

    Attributes:
        values: The value in that condition of each path that differs from the control.
        ci95: Their 95% intervals, given the control's network. NaN if the change does not explain the effect.
        change: What it does to each ripple measure in the spiking network, on fresh seeds.
        misfit: The sum of the squared misses of the study's contrasts, each in its standard errors.
        p: The chance of so large a misfit if this change were the true one.
        verdict: "explains it", "cannot be told apart" from another one that does, or "does not explain it".
        at_bounds: The paths whose best value lies on a bound.
    """

    values: dict[str, float]
    ci95: dict[str, tuple[float, float]]
    change: dict[str, float]
    misfit: float
    p: float
    verdict: str = FAILS
    at_bounds: tuple[str, ...] = ()


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class StudyFit:
    """The network of a study's control, and what may have changed in it in the other conditions.

    Attributes:
        control: The fit to the control's means.
        control_name: The name of that condition.
        control_values: The value in the control of each path that may differ.
        effects: By condition and by measure, the study's contrast: its `mean` and `ci95`.
        candidates: By condition and by candidate, the best first. "no change" is always among them.
        units: Of the paths and the measures, by name.
    """

    control: FitResult
    control_name: str
    control_values: dict[str, float]
    effects: dict[str, dict[str, dict[str, Plain]]]
    candidates: dict[str, dict[str, Explanation]]
    units: dict[str, str]

    @property
    def converged(self) -> bool:
        """Whether the network meets the control, and some candidate explains each condition."""
        return self.control.converged and all(map(self._plausible, self.candidates))

    @property
    def conclusions(self) -> dict[str, str]:
        """What the candidates say about each condition, in a sentence."""
        return {condition: self._conclusion(condition) for condition in self.candidates}

    @property
    def notes(self) -> list[str]:
        """Reasons for caution, in sentences."""
        notes = [f"{self.control_name}: {note}" for note in self.control.notes]
        for condition, candidates in self.candidates.items():
            if stopped := dict.fromkeys(path for each in candidates.values() for path in each.at_bounds):
                notes.append(
                    f"{condition}: {', '.join(stopped)} ended on a bound; wider bounds may do better."
                )
        return notes

    def summary(self) -> dict[str, Plain]:
        """Give the result in plain values.

        Returns:
            The keys that `jaxripple fit --differ --json` prints: the control's, and `differences`.
        """
        differences = {
            condition: {
                "best": next(iter(self._plausible(condition)), None),
                "conclusion": self._conclusion(condition),
                "effect": self.effects[condition],
                "candidates": {name: vars(each) for name, each in candidates.items()},
            }
            for condition, candidates in self.candidates.items()
        }
        own = {
            "control": self.control_name,
            "control_values": self.control_values,
            "differences": differences,
        }
        summary = self.control.summary()
        summary |= {"converged": self.converged, "notes": self.notes, "units": summary["units"] | self.units}
        return summary | own

    def to_xarray(self) -> "xr.Dataset":
        """Label the result.

        Returns:
            The Dataset of the control's fit, with the table of candidates along `contrast` and `candidate`.
        """
        return fit_dataset(plain(self.summary()))

    def save(self, folder: str | Path) -> None:
        """Write the control's fit, the table of candidates, and each explained condition's network.

        Args:
            folder: A folder that is new or empty. Results are never overwritten.
        """
        from jaxripple.io.saving import write_config

        self.control._write(results := ResultFolder(Path(folder)), self.summary())
        rows = list(self._rows())
        results.write_table(
            "candidates.csv", {name: np.array([row[name] for row in rows]) for name in rows[0]}
        )
        assert self.control._problem
        network = self.control._problem.base.replace(**self.control.fitted)
        for number, (condition, candidates) in enumerate(self.candidates.items(), 1):
            for best in self._plausible(condition)[:1]:
                name = f"fitted_{number}_{re.sub(r'[^A-Za-z0-9-]+', '_', condition)[:60]}.toml"
                changed = network.replace(**candidates[best].values)
                write_config(results.path / name, changed, self.control.conditions[0].settings)

    def __repr__(self) -> str:
        return f"StudyFit(converged={self.converged}, conclusions={self.conclusions})"

    def _plausible(self, condition: str) -> list[str]:
        return [name for name, each in self.candidates[condition].items() if each.verdict != FAILS]

    def _conclusion(self, condition: str) -> str:
        if not (plausible := self._plausible(condition)):
            return f"No candidate explains the effect of {condition}; name others, or join two as A+B."
        best, *rivals = plausible
        if best == NO_CHANGE:
            return (
                f"The effect of {condition} is too small or too uncertain to need any change in the network."
            )
        values = self.candidates[condition][best].values
        change = " and ".join(
            f"{path} from {self.control_values[path]:.3g} to {value:.3g}" for path, value in values.items()
        )
        doubt = f", but cannot be told from one of {' or of '.join(rivals)}" if rivals else ""
        return f"A change of {change} explains the effect of {condition}{doubt}."

    def _rows(self) -> Iterator[dict[str, Plain]]:
        for condition, candidates in self.candidates.items():
            for name, each in candidates.items():
                for path in each.values or [""]:
                    low, high = each.ci95.get(path, (math.nan, math.nan))
                    yield (
                        {
                            "condition": condition,
                            "candidate": name,
                            "path": path,
                            "unit": self.units.get(path, ""),
                        }
                        | {"control": self.control_values.get(path, math.nan)}
                        | {"value": each.values.get(path, math.nan), "ci95_low": low, "ci95_high": high}
                        | {f"change_of_{key}": value for key, value in each.change.items()}
                        | {"misfit": each.misfit, "p": each.p, "verdict": each.verdict}
                    )


def fit_study(
    study: Study | str | Path,
    differ: str | Sequence[str],
    model: Model | None = None,
    *,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    journals: str | Path | None = None,
    progress: StageProgress | None = None,
    **options: PyTree,
) -> StudyFit:
    """Fit one network to a study's control, and find which change in it explains each other condition.

    Args:
        study: What `study.study` returned, or the folder that it wrote.
        differ: The candidates. Each is the path of a parameter, such as "gaba.gain", and is tried alone.
            "gaba.gain+drive.peak" is one candidate in which both differ.
        model: As in `fit`.
        bounds: `(low, high)` by path, for the candidates and for the control's free parameters.
        journals: A folder in which the fit saves as it goes, so that the same call resumes.
        progress: Called with a stage's name, the work done and its total.
        **options: Those of `fit_many`, where `free` names what is fitted to the control. `unit_rate`,
            `values` and `tolerance` add to the control's `Target`. A `tolerance` also says how far the
            network may miss that measure's contrast.

    Returns:
        The control's fit, and for each other condition the candidates with their values and verdicts.
    """
    summary = study.summary() if isinstance(study, Study) else saved_summary(Path(study))
    if summary is None:
        raise InputError(f"{study} is no result of `jaxripple study`; name the folder that its --out wrote")
    effects, candidates = _effects(summary), _candidates(differ)
    paths = list(dict.fromkeys(path for each in candidates.values() for path in each))
    aims = {
        name: options.pop(name)
        for name in options_of(TargetOptions)
        if name in options and name != "protocol"
    }
    target, allowed = _targets(summary["conditions"][summary["control"]], aims)
    if journals is not None:
        Path(journals).mkdir(parents=True, exist_ok=True)
    first, second = (journals and Path(journals, f"{name}.jsonl") for name in ("control", "candidates"))

    bounds, progress = dict(bounds or {}), progress or (lambda *_: None)
    own = {path: bounds.pop(path) for path in paths if path in bounds}
    bounds |= {path: span for path, span in own.items() if path in (options.get("free") or ())}
    (fit,) = prepare([target], model, bounds=bounds, progress=progress, journal=first or None, **options)
    problem = fit.problem
    # A mistake in the candidates must show before the control has been fitted.
    Problem.of([target], problem.base.model, paths, own, Spiking.of(**fit.network.settings), fit.choices)
    control = fit.run()
    if not all(math.isfinite(control.verified[key]) for key in _KEYS):
        raise InputError(f"no network with a ripple was found for the control. {control.notes[0]}")

    network = problem.base.replace(**control.fitted)
    values = {path: network.value(path) for path in paths}
    for path, value in values.items():
        if value is None:
            raise InputError(f"{path} has no value in the control; give it one with --set")
        if path in own and not own[path][0] <= value <= own[path][1]:
            raise InputError(f"the bounds of {path} leave out the control's value, {value:.4g}; widen them")
    # All candidates are axes of one problem, so that they share one compiled program.
    settings = {
        name: value
        for name, value in options.items()
        if name not in (*options_of(SearchOptions), "free", "optimizer") and "." not in name
    }
    (scan,) = prepare(
        [allowed],
        cast(Model, control.model),
        **settings | control.choices,
        free=paths,
        bounds=own,
        theory="spiking",
        journal=second or None,
        wide=True,
    )
    search = _Scan(scan.search.evidence, scan.network, effects)
    found = {}
    for done, (name, own_paths) in enumerate(candidates.items()):
        progress("candidates", done, len(candidates))
        found[name] = search.best_of(own_paths)
    progress("candidates", len(candidates), len(candidates))
    return StudyFit(
        control=control,
        control_name=summary["control"],
        control_values={path: float(value) for path, value in values.items()},
        effects=effects,
        candidates={
            condition: _judged(
                {NO_CHANGE: search.unchanged(condition)}
                | {name: found[name][condition] for name in candidates}
            )
            for condition in effects
        },
        units={path: network.specs[path].unit for path in paths}
        | {key: summary["units"][key] for key in _KEYS},
    )


def _effects(summary: dict[str, Plain]) -> dict[str, dict[str, dict[str, Plain]]]:
    if not summary["contrasts"]:
        raise InputError("the study has one condition, so nothing can differ; add the rows of another")
    for condition, contrasts in summary["contrasts"].items():
        for key in _KEYS:
            if reason := contrasts[key]["reason"]:
                raise InputError(
                    f"no candidate can be judged, as the contrast of {condition} in {key} has no interval: "
                    f"{reason}; add subjects with ripples, or leave that condition out of the table"
                )
    return {
        condition: {key: {name: contrasts[key][name] for name in ("mean", "ci95")} for key in _KEYS}
        for condition, contrasts in summary["contrasts"].items()
    }


def _candidates(differ: str | Sequence[str]) -> dict[str, list[str]]:
    candidates: dict[str, list[str]] = {}
    for entry in differ.split(",") if isinstance(differ, str) else differ:
        paths = list(dict.fromkeys(path.strip() for path in entry.split("+") if path.strip()))
        if len(paths) >= len(_KEYS):
            raise InputError(
                f"{entry} could meet almost any change of the three measures; join at most two paths"
            )
        if paths and sorted(paths) not in map(sorted, candidates.values()):
            candidates["+".join(paths)] = paths
    if not candidates:
        raise InputError("nothing is named to differ between the conditions; give a path such as gaba.gain")
    return candidates


def _targets(control: dict[str, Plain], aims: dict[str, Plain]) -> tuple[Target, Target]:
    """Return the control's target, and one whose tolerances are what a network may miss a contrast by."""
    if given := [name for name in aims if name in SHORT_NAMES and name != "unit_rate"]:
        raise InputError(f"a study sets the frequency, the slope and the duration; drop {', '.join(given)}")
    means = {name: control[key]["mean"] for name, key in SHORT_NAMES.items() if key in _KEYS}
    halves = {key: np.ptp(control[key]["ci95"]) / 2 for key in _KEYS if not control[key]["reason"]}
    target = Target(**means, **aims | {"uncertainty": halves | aims.get("uncertainty", {})})
    tolerance = {
        name: width for name, width in target.tolerance.items() if SHORT_NAMES.get(name, name) in _KEYS
    }
    return target, Target(**means, tolerance=tolerance)


class _Scan:
    """The network's measures around the control, which is the `home` of the cube. Arrays follow `_KEYS`."""

    def __init__(self, evidence: Evidence, network: NetworkEvaluator, effects: Mapping[str, Plain]) -> None:
        self._evidence, self._network, problem = evidence, network, evidence.problem
        self._space, self._columns = problem.space, [problem.columns.index((0, key)) for key in _KEYS]
        # No network is the tissue, and its slope has bumps that a mean over subjects lacks. So it may miss
        # each of the two conditions by a fit's tolerance, even where their contrast has no scatter.
        allowed = math.sqrt(2) * np.array([problem.targets[0].tolerances[key] for key in _KEYS])
        self._effects = {
            condition: (
                np.array([effect[key]["mean"] for key in _KEYS]),
                np.hypot([np.ptp(effect[key]["ci95"]) / 2 for key in _KEYS], allowed) / Z95,
            )
            for condition, effect in effects.items()
        }
        first = evidence.add(network, self._space.home[None], min(_VERIFYING_BLOCKS, network.most_blocks))
        noise = np.max(evidence.block_noise(first)[self._columns] / (allowed / Z95))
        # So many blocks leave the simulation's own noise at a third of what is allowed.
        self._blocks = int(min(max(_VERIFYING_BLOCKS, math.ceil((3 * noise) ** 2)), network.most_blocks))
        self._home = np.append(first, evidence.add(network, self._space.home[None], self._blocks))

    def unchanged(self, condition: str) -> Explanation:
        return self._candidate(condition, {}, {}, np.zeros(len(_KEYS)), np.zeros(len(_KEYS)))

    def best_of(self, paths: list[str]) -> dict[str, Explanation]:
        """Find the values of these paths that come nearest to each condition's effect, and verify them."""
        evidence, space, count = self._evidence, self._space, len(paths)
        axes = [space.names.index(path) for path in paths]

        def placed(coordinates: np.ndarray) -> np.ndarray:
            (points := np.tile(space.home, (len(coordinates), 1)))[:, axes] = coordinates
            return points

        line = np.linspace(0, 1, _SCANNED[1])[:, None]
        scanned = line if count == 1 else spread_points(_SCANNED[count], count, evidence.seed)
        few = math.ceil(self._blocks / _VERIFYING_BLOCKS)
        rows = np.append(self._home, evidence.add(self._network, placed(scanned), few))
        grid = placed(
            np.stack(np.meshgrid(*[np.linspace(0, 1, _GRID[count])] * count), -1).reshape(-1, count)
        )
        steps = np.vstack([sign * np.eye(len(space.home))[axes] for sign in (-1, 1)])
        for reach in _REACHES:
            centres = [grid[misfits.argmin()] for misfits in self._misfits(rows, grid).values()]
            around = np.vstack([[centre, *(centre + reach * steps)] for centre in centres])
            rows = np.append(rows, evidence.add(self._network, around, few))

        found = {}
        for condition, misfits in self._misfits(rows, grid).items():
            best, inside = grid[misfits.argmin()], grid[misfits <= misfits.min() + Z95**2]
            values, lows, highs = map(space.named, (best, inside.min(0), inside.max(0)))
            pair = np.append(self._home[-1], evidence.add(self._network, best[None], self._blocks))
            before, after = evidence.values[pair][:, self._columns]
            candidate = self._candidate(
                condition,
                {path: values[path] for path in paths},
                {path: (lows[path], highs[path]) for path in paths},
                after - before,
                np.hypot(*evidence.standard_errors(pair)[:, self._columns]),
            )
            ends = tuple(path for path, axis in zip(paths, axes, strict=True) if best[axis] in (0, 1))
            found[condition] = dataclasses.replace(candidate, at_bounds=ends)
        return found

    def _misfits(self, rows: np.ndarray, grid: np.ndarray) -> dict[str, np.ndarray]:
        """Predict each condition's misfit on the grid. It is infinite where the network has no ripple."""
        evidence, defined = self._evidence, self._evidence.defined[rows]
        if defined.sum() <= len(self._home):
            changes = np.zeros((len(grid), len(_KEYS)))
        else:
            surrogate = evidence.regression_of(rows[defined], self._columns).surrogate
            changes = np.stack([surrogate(point) for point in grid]) - surrogate(self._space.home)
        nearest = np.linalg.norm(grid[:, None] - evidence.points[rows], axis=-1).argmin(1)
        return {
            condition: np.where(defined[nearest], (((changes - effect) / error) ** 2).sum(1), np.inf)
            for condition, (effect, error) in self._effects.items()
        }

    def _candidate(
        self,
        condition: str,
        values: dict[str, float],
        intervals: dict[str, tuple[float, float]],
        change: np.ndarray,
        noise: np.ndarray,
    ) -> Explanation:
        effect, error = self._effects[condition]
        misfit = float(np.nan_to_num(((change - effect) ** 2 / (error**2 + noise**2)).sum(), nan=np.inf))
        return Explanation(
            values=values,
            ci95=intervals,
            change=dict(zip(_KEYS, change.tolist(), strict=True)),
            misfit=misfit,
            p=float(chdtrc(len(_KEYS) - len(values), misfit)),
        )


def _judged(candidates: dict[str, Explanation]) -> dict[str, Explanation]:
    """Give each candidate its verdict, and put them in order. Of those that explain, the simplest is best."""
    passed = [each for each in candidates.values() if each.p >= _LEVEL]
    best = min(passed, key=lambda each: (len(each.values), each.misfit), default=None)
    # One that fails narrowly is not ruled out by one that passes narrowly.
    plausible = [
        name
        for name, each in candidates.items()
        if best and (each.p >= _LEVEL or each.misfit < best.misfit + Z95**2)
    ]
    judged = {
        name: dataclasses.replace(each, verdict=TIED if len(plausible) > 1 else EXPLAINS)
        if name in plausible
        else dataclasses.replace(each, ci95=dict.fromkeys(each.values, (math.nan, math.nan)))
        for name, each in candidates.items()
    }
    order = sorted(
        candidates,
        key=lambda name: (candidates[name] is not best, name not in plausible, candidates[name].misfit),
    )
    return {name: judged[name] for name in order}
