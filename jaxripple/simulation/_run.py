"""`run` and `ifa`: a model under one of its protocols, or under yours."""

from typing import Any

from jaxripple.analysis.peaks import MIN_DISTANCE
from jaxripple.engine.batch import Progress
from jaxripple.models.base import Model
from jaxripple.protocols import Protocol
from jaxripple.simulation._results import IfaResult, RunResult, result_of
from jaxripple.simulation._spiking import Spiking


def run(
    model: Model,
    *,
    trials: int | None = None,
    seed: int = 0,
    duration: float | None = None,
    dt: float | None = None,
    scheme: str | None = None,
    generator: str = "hash",
    progress: Progress | None = None,
    drive: Any = None,
    protocol: Protocol | None = None,
    **choices: Any,
) -> RunResult:
    """Simulate a model, by default under its constant `drive`, and measure the oscillation.

    Array-valued parameters of the model and the drive broadcast to a grid of points.

    Args:
        model: The network's parameters.
        trials: At each point. Default: the published number, for most models 1.
        seed: Of the noise. Trial `i` has the same noise at every point.
        duration: Of a trial (ms). Default: the published one, for most models 5050, or what a drive's
            event needs.
        dt: The step (ms), as in `simulate`; so are `scheme` and `generator`.
        progress: Called with the trials done and their total.
        drive: In place of the published one: one of `jaxripple.drives`, a number, a function of time in ms,
            an array with a value per step, or "ramp", "gaussian", "step" or "sinusoid" for that shape at the
            published levels. The measures then keep to its event, if it has one.
        protocol: A `Protocol` in place of the published one.
        **choices: Changes to the protocol. `measures` adds `Measure`s and `record` what they need.
            `population`, `window`, `baseline` and `fixed_wiring` set those attributes of a `Protocol`.

    Returns:
        The measures, each in the shape of the points.

    Example:
        `run(Reduced(drive=[3, 4, 5]), duration=550).f_net_hz`
    """
    predictor = Spiking(
        trials=trials, seed=seed, duration=duration, dt=dt, scheme=scheme, generator=generator
    )
    experiment = predictor.experiment(model, protocol or "constant", drive=drive, **choices)
    return result_of(RunResult, predictor, experiment, progress)


def ifa(
    model: Model,
    *,
    trials: int | None = None,
    seed: int = 0,
    duration: float | None = None,
    dt: float | None = None,
    scheme: str | None = None,
    generator: str = "hash",
    min_distance: float = MIN_DISTANCE,
    progress: Progress | None = None,
    drive: Any = None,
    protocol: Protocol | None = None,
    lead_in: float | str | None = None,
    **choices: Any,
) -> IfaResult:
    """Evoke many events, by default with the model's `ramp`, and measure how their frequency changes.

    Args:
        model: The network's parameters.
        trials: At each point. Default: 100, or fewer for the largest networks.
        duration: Of a trial (ms). Default: a little more than the longest event needs.
        min_distance: Of two peaks that count as the thesis's cycles (ms).
        drive: As in `run`. The window and the baseline follow it, and `window=(start, end)` in ms serves a
            drive that does not say when its event is.
        lead_in: How much is simulated before the event: a time in ms, "short" for the model's
            `settling_time`, or "whole" for all of `duration`. Unless it is whole, a trial also ends soon
            after its own event. Times keep their origin. Default: short for a model that declares it, but
            whole if you add measures or records, or if the drive may change before its event.
        **choices: Those of `run`, and for the ripple's measures `kernel=(rise, decay)` in ms and
            `band=(low, high)` in Hz. The other arguments are those of `run` too.

    Returns:
        The measures, each in the shape of the points.

    Example:
        `ifa(Reduced(), drive=drives.Gaussian(baseline=0.74, peak=8.8, width=[10, 20])).to_xarray()`
    """
    predictor = Spiking(
        trials=trials,
        seed=seed,
        duration=duration,
        dt=dt,
        scheme=scheme,
        generator=generator,
        lead_in=lead_in,
    )
    # The default must not overrule a protocol's own distance.
    choices["min_distance"] = None if min_distance is MIN_DISTANCE else min_distance
    experiment = predictor.experiment(model, protocol or "ifa", drive=drive, **choices)
    return result_of(IfaResult, predictor, experiment, progress)
