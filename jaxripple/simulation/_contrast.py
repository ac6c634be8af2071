"""The same trials with and without the interventions, and by how much each measure changes.

Both sides share their noise and their wiring, so their errors are correlated, and two separate intervals
would be too wide. The jackknife leaves the same trials out of both, and so serves any way of pooling them.
"""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxripple import analysis
from jaxripple._errors import InputError
from jaxripple._numerics import PyTree, ratio, seed_key
from jaxripple._pytree import batch_shape, paths
from jaxripple._status import is_status
from jaxripple.engine.batch import interruptibly, quick_compilation
from jaxripple.engine.programs import compiled
from jaxripple.interventions import is_intervention
from jaxripple.protocols.experiment import Experiment
from jaxripple.protocols.field import ripple_keys
from jaxripple.protocols.measuring import Trials, pool_trials, reported
from jaxripple.protocols.scatter import SCATTER
from jaxripple.simulation._plan import Measurements
from jaxripple.simulation.request import Request

_FEWEST_TRIALS = 5  # by default, where a protocol has one trial, which gives no interval
_MOST_GROUPS = 50  # that are left out in turn; with more, the interval would be 2% narrower at most
_COUNTS = ("ripple_events", "cycles")  # sums over the trials, where all other measures are averages


class Change(NamedTuple):
    """A measure under the interventions less the control's: its `mean`, and its 95% interval `ci95`."""

    mean: np.ndarray
    ci95: np.ndarray


def both_sides(request: Request) -> tuple[Request, Request]:
    """Return the request and its control, prepared.

    The control has each intervention at its neutral value, which changes no spike. So it keeps the window
    that light has set, and shares the compiled program.
    """
    experiment, neutral = request.experiment, {}
    for path in experiment.values:
        if is_intervention(mean := path.removeprefix(SCATTER)) and mean not in paths(experiment.model):
            default = experiment.specs[mean].default
            # The times and the share of an opsin mean nothing once it has no strength.
            if default is not None and not mean.endswith(".share"):
                neutral[path] = np.full(np.shape(experiment.values[path]), default if path == mean else 0.0)
    if not neutral:
        raise InputError("a contrast needs an intervention; set one, such as gaba.gain or light.I.strength")
    if request.spiking.trials is None and experiment.protocol.trials == 1:
        request = Request(dataclasses.replace(request.spiking, trials=_FEWEST_TRIALS), experiment)
    treated = request.prepared()
    settings = dataclasses.replace(request.spiking, duration=treated.spiking.duration)
    return treated, Request(settings, experiment.replace(**neutral)).prepared()


def changes(
    treated: Request, control: Request, found: Measurements, usual: Measurements
) -> dict[str, Change]:
    """Compare every measure that is one number at each parameter point."""
    from scipy.special import stdtrit  # SciPy would slow the start of every command

    shape, trials = batch_shape(treated.experiment), found.per_trial["status"].shape[-1]
    keys = tuple(
        key
        for key, value in reported(found.pooled).items()
        if np.shape(value) == shape and not is_status(key)
    )
    groups, result = min(trials, _MOST_GROUPS), {}
    sides = [_left_out(*side, keys, groups) for side in ((treated, found), (control, usual)) if trials > 1]
    for key in keys:
        mean = np.asarray(found.pooled[key], float) - usual.pooled[key]
        deviations = (
            sides[0][key] - sides[1][key] - mean[..., None] if sides else np.full((*shape, 2), np.nan)
        )
        if treated.labels[key].unit == "deg":
            mean, deviations = ((angle + 180) % 360 - 180 for angle in (mean, deviations))
        # Leaving out d of n trials moves a mean by d / (n - d) times those trials' own deviation.
        size = trials // groups
        spread = np.std(deviations, axis=-1, ddof=1) * (trials if key in _COUNTS else trials - size)
        reach = stdtrit(max(groups - 1, 1), 0.975) * spread / np.sqrt(size * trials)
        result[key] = Change(mean[()], np.stack([mean - reach, mean + reach], axis=-1))
    return result


def _left_out(request: Request, found: Measurements, keys: tuple[str, ...], groups: int) -> dict[str, PyTree]:
    """Pool the trials without each of the `groups` in turn. The values have the shape (*points, groups)."""
    plan, _ = request.spiking._planned(request.experiment)
    program = _Jackknife(tuple(plan.outline.cells), plan.solver.dt, keys, groups, plan.edition)
    shape, per_trial = batch_shape(request.experiment), dict(found.per_trial)
    if (ripple := found.pooled.get("_ripple")) is not None:
        per_trial["_events"] = {
            name: each for name, each in vars(ripple).items() if name.startswith("event_")
        }
    points = jax.tree.map(lambda leaf: np.broadcast_to(leaf, shape), request.experiment), per_trial, ripple

    def at(index: tuple[int, ...]) -> dict[str, PyTree]:
        point = jax.tree.map(lambda leaf: np.asarray(leaf)[index], points)
        return jax.device_get(compiled(program, point, quick_compilation(runs_briefly=True))(point))

    values = interruptibly(lambda: [at(index) for index in np.ndindex(shape)])
    return {key: np.reshape([each[key] for each in values], (*shape, groups)).astype(float) for key in keys}


@dataclasses.dataclass(frozen=True)
class _Jackknife:
    """The pooled measures `keys` of one point, without each of `groups` equal groups of its trials."""

    populations: tuple[str, ...]
    dt: float
    keys: tuple[str, ...]
    groups: int
    edition: str

    def __call__(self, point: tuple[Experiment, dict[str, PyTree], analysis.Ripple | None]) -> PyTree:
        experiment, per_trial, ripple = point
        protocol, trials = experiment.protocol, len(per_trial["status"])
        if ripple is not None:
            measure = next(each for each in protocol.measures if each.name == "_ripple")
            measure = dataclasses.replace(measure, pool=lambda rest: _of_events(ripple, rest))
            protocol = protocol.with_measures(measure)
        size = trials // self.groups

        def without(group: jax.Array) -> dict[str, PyTree]:
            rows = jnp.arange(trials - size)
            rest = jax.tree.map(lambda leaf: leaf[rows + size * (rows >= group * size)], per_trial)
            pooled = pool_trials(protocol, rest, self.populations, seed_key(0), self.dt)
            return {key: pooled[key] for key in self.keys}

        return jax.lax.map(without, jnp.arange(self.groups))


def _of_events(ripple: analysis.Ripple, rest: Trials) -> analysis.Ripple:
    """Pool some of a ripple's events again, without fitting each of them anew."""
    events, means = rest["_events"], {}
    for key in ripple_keys():
        values = events[key.replace("ripple", "event")]
        weights = jnp.where(jnp.isnan(values), 0.0, events["event_weight"])
        means[key] = ratio((weights * jnp.nan_to_num(values)).sum(), weights.sum())
    return dataclasses.replace(ripple, **events, **means, events=(events["event_weight"] > 0).sum())
