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
    """Simulate a model, by default under its constant `drive`, and measure its oscillation.

    Parameters of the model and of the drive may be arrays. They broadcast against each other to a set of
    parameter points, which are all simulated.

    Args:
        model: The parameters of the network.
        trials: The number of trials at each point. The default is the published number, which is 1 for most
            models.
        seed: The seed of the noise. Trial `i` has the same noise at every point.
        duration: The length of a trial (ms). The default is the published one, which is 5050 for most models,
            or what the drive's event needs.
        dt: The time step (ms), as in `simulate`.
        scheme: The integration scheme, as in `simulate`.
        generator: The generator of the noise, as in `simulate`.
        progress: A function that is called with the number of trials done and their total.
        drive: A drive in place of the published one, in the model's unit. It can be one of
            `jaxripple.drives`, a number, a function of time in ms, or an array with one value per step.
            "ramp", "gaussian", "step" and "sinusoid" give that shape at the published levels. If the drive
            has an event, the measures keep to it.
        protocol: A `Protocol` in place of the published one.
        **choices: Changes to the protocol. `measures` adds your own `Measure`s, and `record` adds what they
            need. `population`, `window` (ms) and `fixed_wiring` set those attributes of the `Protocol`.

    Returns:
        The network's frequency (Hz), the unit rate (Hz) and the other measures, each in the shape of the
            parameter points.

    Example:
        >>> import jaxripple as jr
        >>> result = jr.run(jr.Reduced(n_neurons=500, drive=[3.0, 6.0]), duration=300)
        >>> print(result.f_net_hz.round(-1))  # a stronger drive slows this network down
        [230. 180.]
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
