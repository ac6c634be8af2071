"""Fitting a model to the whole distribution of a recording's events, and ranking models by that."""

import dataclasses
import math
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path

import jax
import numpy as np
import optax

from jaxripple._errors import InputError, require_count, require_known, require_seed
from jaxripple._numerics import PyTree
from jaxripple._options import TWIN_CELLS
from jaxripple._pytree import Spec, batch_shape
from jaxripple.analysis.features import FEATURES
from jaxripple.drives import Gaussian
from jaxripple.fit._fit import NamedProgress, silent
from jaxripple.fit._problem import acting
from jaxripple.fit._resemblance import resemblance, spectral_shares
from jaxripple.fit._search import StageProgress
from jaxripple.fit._space import Space, checked_bounds, default_bounds
from jaxripple.fit._twin_result import CHIRPS, DistributionComparison, DistributionFit, Side
from jaxripple.fit._twin_search import FEWEST_EVENTS, POPULATION, TwinSearch
from jaxripple.fit._twins import Maker, SpikingMaker, Split, Values, chirps, described
from jaxripple.io.resuming import Journal
from jaxripple.models import Reduced
from jaxripple.models.base import Model
from jaxripple.protocols import Protocol
from jaxripple.protocols.experiment import Experiment, require_model
from jaxripple.protocols.scatter import SCATTER
from jaxripple.recordings.rig import RIG, Amplifier, Rig
from jaxripple.simulation import Spiking
from jaxripple.simulation.fields import Fields
from jaxripple.simulation.request import Request, split, with_fast_scheme
from jaxripple.theory import predictor

Bounds = Mapping[str, tuple[float, float]]

_STARTS, _ROUNDS, _STEPS = 64, 12, 100
_EVENTS = 64, 256  # at each point, for the costliest networks and for cheap ones
_SEARCH_SECONDS = 600.0  # on one core, beyond which a point gets fewer events
_TWIN = 1000  # events at least
_AT_BOUND = 0.01  # of the range between the bounds
_REACH = 55.0  # ms beside an event beyond which a search takes the network to be quiet
_GRID = 384  # points of the density; half as many overflow beyond a delay of 2 ms
_CENTRE = 100.0  # ms; an earlier sharp wave has no room to scatter in width
_SHAPE = ("drive.width", "drive.skew", "drive.centre")
_STRENGTHS = ("coupling", "g_inh", "g_ii")
# Distributions ask for slower inhibition and a weaker drive than means do, so these reach further.
_OF_REDUCED = {
    "delay": (0.8, 4.0),
    "coupling": (0.7, 15.0),
    "peak": (1.0, 12.0),
    "noise": (0.01, 0.3),
    "tau_m": (3.0, 20.0),
}
_USUAL = {
    "drive.width": (3.0, 22.0),
    "scatter.drive.width": (0.0, 0.6),
    "scatter.coupling": (0.0, 0.8),
    "scatter.delay": (0.0, 0.25),
}


def fit_distribution(
    rig: Rig,
    model: Model | None = None,
    *,
    free: Sequence[str] | None = None,
    bounds: Bounds | None = None,
    theory: str | None = None,
    optimizer: optax.GradientTransformation | None = None,
    starts: int | None = None,
    steps: int | None = None,
    progress: StageProgress | None = None,
    journal: str | Path | None = None,
    **options: PyTree,
) -> DistributionFit:
    """Find a network whose events, seen through a recording's rig, are distributed as the recorded ones.

    The fit sees two thirds of the events. A classifier then tries to tell the rest from fresh ones of the
    spiking network. docs/distributions.md describes the method.

    Args:
        rig: The recording, from `recordings.Rig.of`.
        model: It gives the fixed parameters, and one of the starts. Default: `Reduced(n_neurons=200)`.
        free: The paths of the parameters to fit, such as `delay` and `scatter.peak`. Those of the rig are
            free as well, unless you set them. Default: the height, width and skew of a Gaussian drive, the
            delay and the strength of inhibition, the noise, and the scatter of most of these. If you name
            free parameters but none of a Gaussian's, the drive is the published one.
        bounds: `(low, high)` by path, in place of the default bounds.
        theory: "spiking", the default, searches on the network. "density" descends on that theory's gradient.
        optimizer: The Optax optimiser for "density". It sees each parameter scaled to run from 0 to 1 between
            its bounds. Default: Adam.
        starts: How many points all over the bounds are tried first. Default: 64.
        steps: The rounds of the refinement, 12 by default, which follow twice as many generations of the
            search. For "density" they are the optimiser's steps, 100 by default.
        progress: Called with a stage's name, the work done and its total.
        journal: A file in which every measurement is saved. If it exists, the same call resumes from it.
        **options: Those of `ifa`, such as `seed`, `drive`, `dt` and paths. `trials` is the number of events
            at each point of the search, by default 256, or down to 64 for a costly network.

    Returns:
        The fitted model, its twin of the recording, and the classifier's verdict.
    """
    keywords = {name: value for name, value in locals().items() if name not in ("rig", "model", "options")}
    return _prepared(_split(rig, options.get("seed")), model, **keywords, **options).run()


def compare_distributions(
    rig: Rig,
    models: Mapping[str, Model],
    *,
    each: Mapping[str, Mapping[str, PyTree]] | None = None,
    progress: StageProgress | None = None,
    journals: str | Path | None = None,
    **options: PyTree,
) -> DistributionComparison:
    """Fit several models to a recording's distribution, and rank them on the events that none of them saw.

    Random chirps with no network are fitted too, as "chirps". A mechanism that does no better explains
    nothing that a description of the ripples would not.

    Args:
        rig: The recording, from `recordings.Rig.of`.
        models: The models to start from, under the names by which you want to know them.
        each: By name, options for one model alone.
        progress: Called with the model's name and the stage, the work done and its total.
        journals: A folder in which each fit saves as it goes, so that the same call resumes.
        **options: Those of `fit_distribution`, for all models.

    Returns:
        The fits by name, the best first.
    """
    if not isinstance(models, Mapping) or not models or CHIRPS in models:
        raise InputError(f'give models by names other than "{CHIRPS}", as in {{"reduced": Reduced()}}')
    for name in (each := each or {}):
        require_known("model with options of its own", name, models)
    if len(seeds := {{**options, **each.get(name, {})}.get("seed") or 0 for name in models}) > 1:
        raise InputError("the seed decides which events are held out; give all models the same")
    if journals is not None:
        Path(journals).mkdir(parents=True, exist_ok=True)
    seed = require_seed(seeds.pop())
    recording, fits = _split(rig, seed), {}
    for index, (name, model) in enumerate(models.items()):
        own: dict[str, PyTree] = {**options, **each.get(name, {})}
        own |= {"progress": progress and NamedProgress(name, progress)}
        try:
            fits[name] = _prepared(
                recording, model, **own, journal=journals and Path(journals, f"{index}.jsonl")
            )
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    others = list(fits.values())
    fits[CHIRPS] = _of_chirps(recording, seed, NamedProgress(CHIRPS, progress or silent))
    # The baseline gets as long a search as the most thorough one of a model.
    steps = max((fit.steps for fit in others if fit.theory == "spiking"), default=_ROUNDS)
    fits[CHIRPS] = dataclasses.replace(fits[CHIRPS], starts=max(fit.starts for fit in others), steps=steps)
    results = {name: fit.run() for name, fit in fits.items()}
    return DistributionComparison(sorted(results.items(), key=lambda item: item[1].resemblance.auc))


@dataclasses.dataclass(frozen=True)
class _TwinFit:
    """A fit that has passed every check. Chirps have no `request`."""

    search: TwinSearch
    request: Request | None
    seed: int
    starts: int = _STARTS
    steps: int = _ROUNDS
    theory: str = "spiking"
    optimizer: optax.GradientTransformation | None = None

    def run(self) -> DistributionFit:
        search, request = self.search, self.request
        ranked = search.ranked_starts(self.starts)
        if self.theory == "density" and request:
            search.learn_selection(ranked[0])
            point = search.descended(ranked[0], request.experiment, _GRID, self.optimizer, self.steps)
        else:
            search.learn_selection(point := search.evolved(ranked, 2 * self.steps))
            point = search.refined(point, self.steps)
        fitted = search.space.named(point)
        own, of_rig = search.parted(fitted)
        experiment = request and request.experiment.replace(**own)
        if request and experiment:  # this warns if the step is too coarse for the fitted network
            request.predictor.prepared(experiment.without_scatter)
        return DistributionFit(
            fitted=fitted,
            bounds=search.space.bounds,
            at_bounds={
                name: "upper" if place > 0.5 else "lower"
                for name, place in zip(fitted, point, strict=True)
                if min(place, 1 - place) < _AT_BOUND and fitted[name] != 0
            },
            history=np.array(search.history),
            **self._verified(own, of_rig),
            _rig=search.split.rig,
            _of_rig=of_rig,
            _request=request,
            _recipe={"starts": self.starts, "steps": self.steps, "theory": self.theory},
        )

    def _verified(self, own: Values, of_rig: Values) -> dict[str, PyTree]:
        """Make the twin from whole trials, on a seed that the search did not use, and have it judged."""
        recording, lens = self.search.split, self.search.split.amplifier.lens
        parts, count = (recording.seen, recording.held_out), math.ceil(0.56 * _TWIN)
        sides: list[list[np.ndarray]] = [[], []]
        made = failed = 0
        for attempt in range(4):
            self.search.progress(
                "verification", min(sum(len(rows) for side in sides for rows in side), _TWIN), _TWIN
            )
            seeds = [(self.seed + 2 * attempt + side) % 2**32 for side in range(2)]
            fields, succeeded = self.search.maker([own] * 2, seeds, count, whole=True)
            made, failed = made + succeeded.size, failed + int((~succeeded).sum())
            for side, part, seed, field, good in zip(sides, parts, seeds, fields, succeeded, strict=True):
                rows, gain = jax.jit(Amplifier.rows)(
                    recording.amplifier, field, of_rig, part.draws(seed, count)
                )
                loud = described(lens, rows := np.asarray(rows))[0][:, 0] > recording.yardstick.threshold
                side.append(rows[good & loud & recording.rig._detected(rows)])
            if (kept := sum(len(rows) for side in sides for rows in side)) >= _TWIN:
                break
        self.search.progress("verification", _TWIN, _TWIN)
        twins = [np.vstack(side) for side in sides]
        if min(map(len, twins)) < 10:
            raise InputError(
                f"of {made} events at the best point that was found, {failed} failed and {kept} passed the "
                "recording's detector; start from a network that makes ripples, or change the bounds"
            )

        def features(rows: np.ndarray) -> dict[str, np.ndarray]:
            fitted = dict(zip(FEATURES, described(lens, rows)[0].T, strict=False))
            return fitted | spectral_shares(rows, lens.dt, lens.band)

        tables = [features(rows) for rows in (*(part.events for part in parts), *twins)]
        seen, held_out, *simulated = (np.column_stack(list(table.values())) for table in tables)
        rig = recording.rig
        twin = rig._as_stored(np.vstack(twins))
        return {
            "resemblance": resemblance(
                (seen, held_out), (simulated[0], simulated[1]), list(tables[0]), self.seed
            ),
            "twin": twin,
            "analysis": rig._measured(twin),
            "_counts": {"simulated": made, "failed": failed, "undetected": made - failed - kept},
            "_gain": float(gain) * rig._height,
            "_sides": tuple(
                Side(rows, *described(lens, rows))
                for rows in (np.vstack([part.events for part in parts]), np.vstack(twins))
            ),
        }


def _split(rig: Rig, seed: int | None) -> Split:
    if not isinstance(rig, Rig):
        raise InputError(
            f"{rig!r:.60} is no Rig; make one with recordings.Rig.of(file), which takes analyze's options"
        )
    return Split.of(rig, require_seed(seed or 0))


def _prepared(
    recording: Split,
    model: Model | None,
    *,
    free: Sequence[str] | None = None,
    bounds: Bounds | None = None,
    theory: str | None = None,
    optimizer: optax.GradientTransformation | None = None,
    starts: int | None = None,
    steps: int | None = None,
    progress: StageProgress | None = None,
    journal: str | Path | None = None,
    protocol: Protocol | None = None,
    **keywords: PyTree,
) -> _TwinFit:
    """Check the arguments of `fit_distribution`, so that no mistake shows only after minutes of work."""
    require_known("theory for a distribution", theory := theory or "spiking", ("spiking", "density"))
    if optimizer is not None and theory != "density":
        raise InputError('an optimizer needs a gradient, which spikes do not have; add theory="density"')
    require_model(model := Reduced(n_neurons=TWIN_CELLS) if model is None else model)
    set_rig = {name: RIG[name].checked(name, keywords.pop(name)) for name in RIG if name in keywords}
    settings, choices = split(keywords)
    if "traces" in settings:
        raise InputError("a fit keeps no traces; leave them out, and look at the twin")
    free = [free] if isinstance(free, str) else None if free is None else list(dict.fromkeys(free))
    is_shaped = free is None or any(name.removeprefix(SCATTER) in _SHAPE for name in [*free, *choices])
    if is_shaped and protocol is None:
        choices.setdefault("drive", "gaussian")
    network = Spiking.of(**with_fast_scheme(model, settings, protocol or choices.get("drive")))
    experiment = network.experiment(model, protocol or "ifa", **choices)
    if shape := batch_shape(experiment):
        raise InputError(
            f"a fit starts from one model, but the parameters have shape {shape}; give single values"
        )
    drive = experiment.protocol.drive
    if free is None and type(drive) is Gaussian and drive.centre < _CENTRE and "drive.centre" not in choices:
        experiment = experiment.replace(**{"drive.centre": _CENTRE})

    usable = acting([experiment])
    names = (
        [name for name in free or () if name not in RIG]
        if free is not None
        else _default_free(experiment, usable)
    )
    for name in names:
        require_known("continuous parameter that acts under this drive", name, [*usable, *RIG])
    of_rig = [
        name for name in RIG if name in (free or ()) or (name in recording.rig._free and name not in set_rig)
    ]
    if len(names) + len(of_rig) < 2:
        raise InputError("fewer than two parameters are free; name more")
    for name in (bounds := dict(bounds or {})).keys() - {*names, *of_rig}:
        raise InputError(
            f"{name} has bounds but is not free; add it to free, which is: {', '.join(names + of_rig)}"
        )
    specs, fixed = experiment.specs | RIG, _usual_rig() | set_rig
    spans = {name: checked_bounds(name, specs[name], span) for name, span in bounds.items()}
    spans = {name: spans.get(name) or _usual_bounds(experiment, name, specs[name]) for name in names + of_rig}
    home = {name: fixed[name] if name in RIG else experiment.value(name) for name in spans}
    # A network without any scatter is too far from a recording to be a start.
    home |= {
        name: 0.7 * low + 0.3 * high
        for name, (low, high) in spans.items()
        if name.startswith(SCATTER) and not home[name]
    }
    space = Space.between(spans, home)
    # Every free parameter is given a value, so that all points share one program.
    experiment = experiment.replace(
        **{name: value for name, value in space.named(space.home).items() if name not in RIG}
    )
    if theory == "density":
        if not isinstance(model, Reduced):
            raise InputError(
                "the density's gradient fits distributions only of the reduced model; drop the theory"
            )
        predictor("density", model, "ifa").prepared(experiment.without_scatter)
    with warnings.catch_warnings(action="ignore"):
        prepared = Request(network, experiment.without_scatter).prepared().with_edition()
    network = dataclasses.replace(network, _edition=prepared.predictor._edition)
    fields = Fields.of(
        network, experiment, min(_REACH, 0.65 * recording.seen.events.shape[1] * recording.amplifier.lens.dt)
    )

    starts = require_count("starts", _STARTS if starts is None else starts, maximum=2**16)
    steps = require_count("steps", (_STEPS if theory == "density" else _ROUNDS) if steps is None else steps)
    points = _STARTS / 2 + _ROUNDS * (POPULATION + 2 * len(spans) + 8)
    events = int(np.clip(_SEARCH_SECONDS / (points * fields.seconds), *_EVENTS))
    events = require_count(
        "trials", events if network.trials is None else network.trials, minimum=FEWEST_EVENTS
    )
    saved, seed = Journal(), network.seed
    if journal is not None:
        aims = {"recording": recording.rig._digest, "bounds": spans, "rig": fixed, "events": events}
        saved.keep_in(Path(journal), aims | {"protocol": experiment.choices}, [prepared.identity()])
    maker: Maker = SpikingMaker(experiment, fields)
    search = TwinSearch(recording, maker, space, fixed, events, seed + 2**31, saved, progress or silent)
    return _TwinFit(search, Request(network, experiment), seed, starts, steps, theory, optimizer)


def _of_chirps(recording: Split, seed: int, progress: StageProgress) -> _TwinFit:
    _, frequency, slope, duration = np.median(recording.seen.features[:, :4], axis=0).tolist()
    spread = float(recording.seen.features[:, 2].std())
    spans = {
        "frequency": (0.7 * frequency, 1.4 * frequency),
        "slope": (slope - 3 * spread, slope + 3 * spread),
        "duration": (duration / 2, 2 * duration),
        "scatter.frequency": (0.0, 0.25),
        "scatter.slope": (0.0, 2 * spread),
        "scatter.duration": (0.0, 0.7),
    }
    if recording.rig._has_slow_waves:  # a slow wave of the wrong width would make the baseline easy to beat
        spans |= {"wave_over_ripple": (0.5, 4.0), "scatter.wave_over_ripple": (0.0, 0.6)}
    home = dict.fromkeys(spans, math.nan) | _usual_rig()
    spans |= {name: RIG[name].bounds or (0.0, 1.0) for name in recording.rig._free}
    space = Space.between(spans, {name: home[name] for name in spans})
    search = TwinSearch(recording, chirps, space, _usual_rig(), _EVENTS[1], seed + 2**31, Journal(), progress)
    return _TwinFit(search, None, seed)


def _usual_rig() -> Values:
    return {name: spec.default for name, spec in RIG.items()}


def _default_free(experiment: Experiment, usable: list[str]) -> list[str]:
    """Choose what sets the frequency, the inhibition's strength and the drive's shape, with their scatter."""

    def first(*names: str) -> list[str]:
        return [name for name in names if name in usable][:1]

    varied = [name for lever in experiment.model.levers.get("frequency", ()) for name in first(lever)]
    varied += (
        first("peak", "drive", "drive.gain", "drive.peak")
        + first("drive.width", "plateau")
        + first(*_STRENGTHS)
    )
    steady = first("drive.skew", "slope") + first("noise")
    steady += first("baseline") + first("tau_m") if isinstance(experiment.model, Reduced) else []
    names = dict.fromkeys([*varied, *steady, *(SCATTER + name for name in varied)])
    # What the caller has set by its path stays as it was set.
    if not (free := [name for name in names if name not in experiment.values]):
        raise InputError(f"name the free parameters of this model, from: {', '.join(usable)}")
    return free


def _usual_bounds(experiment: Experiment, name: str, spec: Spec) -> tuple[float, float]:
    if name in RIG and spec.bounds:
        return spec.bounds
    usual = _USUAL | (_OF_REDUCED if isinstance(experiment.model, Reduced) else {})
    if name not in usual:
        return default_bounds(experiment, name)
    ends = (*usual[name], experiment.value(name))
    return float(min(ends)), float(max(ends))
