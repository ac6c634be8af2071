"""`run` and `ifa`: a model under one of its protocols, or under yours."""

from jaxripple.engine.batch import Progress
from jaxripple.models.base import Model
from jaxripple.protocols import Protocol
from jaxripple.simulation._results import IfaResult, RunResult, contrast_of, result_of
from jaxripple.simulation.request import Request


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
    drive: object = None,
    protocol: Protocol | None = None,
    contrast: bool = False,
    **choices: object,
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
        contrast: Whether to run the same trials without the interventions too. The result then has a
            `control`, and each measure's `change` with its interval.
        **choices: Changes to the protocol. `measures` adds your own `Measure`s, and `record` adds what they
            need. `population`, `window` (ms) and `fixed_wiring` set those attributes of the `Protocol`.
            A path such as `**{"drive.width": 5}` sets that parameter, and one such as
            `**{"gaba.gain": 2}` or `**{"light.I.strength": 3}` applies a drug or light.

    Returns:
        The network's frequency (Hz), the unit rate (Hz) and the other measures, each in the shape of the
            parameter points.

    Example:
        >>> import jaxripple as jr
        >>> result = jr.run(jr.Reduced(n_neurons=500, drive=[3.0, 6.0]), duration=300)
        >>> print(result.f_net_hz.round(-1))  # a stronger drive slows this network down
        [230. 180.]
    """
    choices |= {"trials": trials, "duration": duration, "dt": dt, "scheme": scheme, "generator": generator}
    request = Request.of(model, protocol or "constant", seed=seed, drive=drive, **choices)
    return (contrast_of if contrast else result_of)(RunResult, request, progress)


def ifa(
    model: Model,
    *,
    trials: int | None = None,
    seed: int = 0,
    duration: float | None = None,
    dt: float | None = None,
    scheme: str | None = None,
    generator: str = "hash",
    min_distance: float | None = None,
    progress: Progress | None = None,
    drive: object = None,
    protocol: Protocol | None = None,
    lead_in: float | str | None = None,
    contrast: bool = False,
    **choices: object,
) -> IfaResult:
    """Evoke many ripple events, by default with the model's `ramp`, and measure how their frequency changes.

    The name stands for intra-ripple frequency accommodation, which is the fall of the frequency during an
    event. Parameters of the model and of the drive may be arrays. They broadcast against each other to a set
    of parameter points, which are all simulated.

    Args:
        model: The parameters of the network.
        trials: The number of events at each point. The default is 100, or fewer for the largest networks.
        seed: The seed of the noise. Trial `i` has the same noise at every point.
        duration: The length of a trial (ms). The default is a little more than the longest event needs.
        dt: The time step (ms), as in `simulate`.
        scheme: The integration scheme, as in `simulate`.
        generator: The generator of the noise, as in `simulate`.
        min_distance: The shortest time (ms) between two peaks of the rate that count as a cycle. The
            default is the protocol's, which is 2.5 in the published ones.
        progress: A function that is called with the number of trials done and their total.
        drive: A drive in place of the published one, in any of the forms that `run` takes. The window and the
            baseline follow its event. If it does not say when its event is, give `window=(start, end)` in ms.
        protocol: A `Protocol` in place of the published one.
        lead_in: How much is simulated before the event. It is a time in ms, "short" for the model's
            `settling_time`, or "whole" for all of `duration`. Unless it is whole, a trial also ends soon
            after its own event. Times keep their origin in any case. The default is short for a model that
            declares a settling time. It is whole if you add measures, records or parts of your own, or if the
            drive may change before its event. "short" is checked at each point, and gives way to the whole
            baseline where the network is slower than that or rings. A time in ms is taken on trust.
        contrast: Whether to run the same trials without the interventions too. The result then has a
            `control`, and each measure's `change` with its interval.
        **choices: Changes to the protocol. They are those of `run`, and also `baseline=(start, end)` in ms,
            and for the ripple's measures `kernel=(rise, decay)` in ms and `band=(low, high)` in Hz.
            `field="currents"` takes the ripple from the currents into the pyramidal cells, to which their
            spikes add `spike_weight` pC each, and measures how each population fires during it.

    Returns:
        The ripple's frequency (Hz), slope (Hz/ms) and duration (ms), and the measures of its single cycles,
            each in the shape of the parameter points.

    Example:
        >>> import jaxripple as jr
        >>> events = jr.ifa(jr.Reduced(n_neurons=1000), trials=8)
        >>> print(f"about {events.ripple_frequency_hz.round(-1):.0f} Hz")
        about 170 Hz
        >>> print(events.ripple_slope_hz_per_ms < 0)  # the ripple slows down
        True
    """
    choices |= {"trials": trials, "duration": duration, "dt": dt, "scheme": scheme, "generator": generator}
    choices |= {"min_distance": min_distance, "lead_in": lead_in}
    request = Request.of(model, protocol or "ifa", seed=seed, drive=drive, **choices)
    return (contrast_of if contrast else result_of)(IfaResult, request, progress)
