"""A recorded ripple as a loss over the heights of a drive, through the density."""

import dataclasses
import functools
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxripple._errors import InputError
from jaxripple._numerics import PyTree, as_float, seed_key
from jaxripple._pytree import Spec, batch_shape, struct
from jaxripple._status import Status
from jaxripple.analysis import pattern
from jaxripple.analysis.pattern import MeanRipple
from jaxripple.drives import Recorded
from jaxripple.drives.adapters import TimeFunction
from jaxripple.drives.timing import ONSET
from jaxripple.protocols.experiment import COURSE, DRIVE, Experiment
from jaxripple.protocols.field import field_of, field_source
from jaxripple.simulation import Spiking
from jaxripple.simulation.request import Request
from jaxripple.theory.predictors import DensityPlan, density_run

if TYPE_CHECKING:  # every fit imports this module, and few of them read a recording
    from jaxripple.recordings.result import Analysis, EventTraces

_DT = 0.1  # ms, of the density
KNOT = 4.0  # ms between the drive's free values, which is less than a cycle
_MARGIN, BLOCK = 16.0, 20.0  # ms beyond the ripple; and ms to which that is rounded, to share compilations
# The drive is counted in heights, from 0 at the baseline of the model's published event to 1 at its peak.
HIGHEST = 1.5
_BENDING, _PULL = 3e-3, 1e-4  # the loss per height of a bend, and per height above the baseline
OPTIONS = ("dt", "scheme", "generator", "trials", "seed")


@struct
class Aim:
    """All that the compiled loss reads: a network, its drive's scale, and the recorded pattern."""

    experiment: Experiment
    baseline: float
    height: float
    bank: jax.Array
    power: jax.Array
    noise: jax.Array
    weight: jax.Array
    bending: float

    def amplitude_of(self, power: jax.Array) -> jax.Array:
        return pattern.amplitude_beside(power, self.power, self.noise, self.weight)

    def distance(self, amplitude: jax.Array, other: jax.Array) -> jax.Array:
        """Return the squared difference of two patterns, as a share of the recorded ripple's own."""
        own = jnp.sum(self.weight * (jnp.sqrt(self.power) - jnp.sqrt(self.noise)) ** 2)
        return jnp.sum(self.weight * (amplitude - other) ** 2) / own


@dataclasses.dataclass(frozen=True)
class CourseProblem:
    """A recorded ripple, and the window from `ONSET` on in which the drive is free to give it.

    Attributes:
        asked: The model under the event whose levels the drive is counted from.
        first: The time of the `mean` at which the window starts, counted in its steps.
        limits: The lowest and the highest height.
    """

    asked: Experiment
    traces: "EventTraces"
    mean: MeanRipple
    band: tuple[float, float]
    first: int
    length: float
    limits: tuple[float, float]
    aim: Aim
    plan: DensityPlan

    @classmethod
    def of(
        cls, recording: "Analysis", experiment: Experiment, bounds: Mapping[str, tuple[float, float]]
    ) -> Self:
        traces = _traces_of(recording)
        if shape := batch_shape(experiment):
            raise InputError(
                f"a fit takes one model, but the parameters have shape {shape}; give single values"
            )
        baseline, peak = map(float, experiment.protocol.drive.levels)
        if not (height := peak - baseline) > 0:
            raise InputError(f"the drive's peak, {peak:g}, is not above its baseline; raise it")
        limits = _limits(bounds, baseline, height)
        band = experiment.protocol.band or (
            min(pattern.BAND[0], 0.7 * recording.wavelet_frequency_hz),
            min(max(pattern.BAND[1], 1.4 * recording.wavelet_frequency_hz), 0.4 * traces.filters.rate),
        )
        mean = MeanRipple.of(traces.fields, traces.dt, band)
        start, stop = mean.extent
        length = BLOCK * math.ceil(((stop - start) * mean.step + 2 * _MARGIN) / BLOCK)
        # The ripple follows its drive, so more of the spare time goes before it.
        first = start - round(0.6 * (length / mean.step - (stop - start)))
        window, times = (ONSET, ONSET + length), round(length / mean.step)

        samples = round(length / traces.dt)
        passed = np.abs(traces.filters.response(np.fft.fftfreq(2 * samples, traces.dt / 1000)))
        power, weight = (_cut(values, first, times) for values in (mean.power, mean.coverage[None]))
        noise_share = mean.noise.sum() / mean.power.sum(0).max() / math.sqrt(len(traces.fields))
        aim = Aim(
            experiment=_under(experiment, Recorded(values=[baseline, baseline], time=window), window),
            baseline=baseline,
            height=height,
            bank=as_float(pattern.filter_bank(samples, traces.dt, band) * passed),
            power=as_float(power),
            noise=as_float(mean.noise[:, None]),
            weight=as_float(weight),
            bending=_BENDING * (1 + 30 * noise_share),
        )
        extremes = Recorded(values=baseline + height * np.array([0, *limits]), time=ONSET + np.arange(3))
        plan = DensityPlan.of(_under(experiment, extremes, window), window[1], _DT)
        aim = dataclasses.replace(aim, experiment=dataclasses.replace(aim.experiment, drive=None))
        return cls(experiment, traces, mean, band, first, length, limits, aim, plan)

    @property
    def knots(self) -> np.ndarray:
        """The times (ms) at which the drive is free. At both ends of the window it is at its baseline."""
        return ONSET + np.arange(KNOT, self.length, KNOT)

    def recorded(self, values: np.ndarray, time: np.ndarray, dt: float) -> np.ndarray:
        """Read a course of the mean ripple, with samples `dt` ms apart, at times on the trial's clock."""
        own = ONSET - self.first * self.mean.step + (np.arange(len(values)) + 0.5) * dt
        return np.interp(time, own, values, np.nan, np.nan)

    def first_guess(self, height: float) -> np.ndarray:
        """A drive that follows the ripple's envelope, and is strong enough to oscillate all through it."""
        envelope = np.nan_to_num(self.recorded(self.mean.envelope, self.knots + KNOT, self.mean.step))
        start, stop = (ONSET + (end - self.first) * self.mean.step for end in self.mean.extent)
        inside = (self.knots > start - KNOT) & (self.knots < stop)
        return np.clip(height * (0.25 * inside + 0.75 * envelope * inside), *self.limits)

    def levels(self, heights: np.ndarray, time: np.ndarray) -> np.ndarray:
        """Turn heights at the knots into levels of the drive at any times."""
        knots = [ONSET, *self.knots, ONSET + self.length]
        return self.aim.baseline + self.aim.height * np.interp(time, knots, [0, *heights, 0])

    @property
    def time(self) -> np.ndarray:
        """The times (ms) at which the result is given."""
        return np.arange(ONSET - BLOCK, ONSET + self.length + BLOCK + 1)

    def simulation(self, heights: np.ndarray, network: Spiking) -> Request:
        """Prepare the spiking trials under a drive."""
        drive, window = (
            Recorded(values=self.levels(heights, self.time), time=self.time),
            (ONSET, ONSET + self.length),
        )
        experiment = _under(self.aim.experiment, drive, window)
        if (
            len(populations := experiment.network(seed_key(0))._stepped) > 1
        ):  # only one of them keeps its rate
            experiment = _under(
                experiment, drive, window, population=field_source(experiment.protocol, populations)
            )
        return Request(network, experiment).prepared()

    def amplitude(self, heights: np.ndarray, key: jax.Array) -> jax.Array:
        """Predict the pattern of amplitudes under a drive. It is NaN if the density fails."""
        return amplitude_under(as_float(heights), key, self.aim, self.plan, self.traces.dt)

    def loss(self, heights: np.ndarray, key: jax.Array) -> float:
        """Return what the search lowers, without its gradient."""
        return float(loss_of(self.amplitude(heights, key), as_float(heights), self.aim))


def _traces_of(recording: "Analysis") -> "EventTraces":
    if not hasattr(recording, "_traces"):
        raise InputError(
            f"a fit of {COURSE} needs a recording, and not a {type(recording).__name__}; "
            "give what recordings.analyze returns, or --from FILE"
        )
    if not recording.events:
        raise InputError("the recording holds no ripple to fit; look at it with `jaxripple analyze` first")
    if recording._traces is None:
        raise InputError(
            f"a fit of {COURSE} needs the events' traces, which a saved analysis or a table "
            "of cycles lacks; name the recording itself"
        )
    return recording._traces


def _limits(bounds: Mapping[str, tuple[float, float]], baseline: float, height: float) -> tuple[float, float]:
    if others := [name for name in bounds if name != COURSE]:
        raise InputError(f"{others[0]} has bounds but is not free; bound only {COURSE}")
    if COURSE not in bounds:
        return 0.0, HIGHEST
    span = Spec(0.0, "", "bounds").checked(f"the bounds of {COURSE}", bounds[COURSE])
    if np.shape(span) != (2,) or not span[0] <= baseline < span[1]:
        raise InputError(
            f"the bounds of {COURSE} are {bounds[COURSE]}; give two that hold the baseline, {baseline:g}"
        )
    return float(span[0] - baseline) / height, float(span[1] - baseline) / height


def _under(experiment: Experiment, drive: Recorded, window: tuple[float, float], **more: str) -> Experiment:
    """Put another drive in place of the one that gave the levels."""
    values = {path: value for path, value in experiment.values.items() if not path.startswith(DRIVE)}
    choices: dict[str, PyTree] = experiment.changes | values | more | {"window": window}
    return Experiment.of(experiment.model, "ifa", drive=drive, **choices)


def _cut(values: np.ndarray, first: int, count: int) -> np.ndarray:
    """Take `count` columns from `first` on, with zeros beyond the ends."""
    return np.pad(values, ((0, 0), (count, count)))[:, count + first : 2 * count + first]


@functools.partial(jax.jit, static_argnames=("plan", "dt"))
def amplitude_under(heights: jax.Array, key: jax.Array, aim: Aim, plan: DensityPlan, dt: float) -> jax.Array:
    knots = as_float(ONSET + KNOT * np.arange(1, len(heights) + 1))

    def level(time: jax.Array) -> jax.Array:
        hats = jnp.maximum(1 - jnp.abs(time - knots) / KNOT, 0)
        return aim.baseline + aim.height * jnp.sum(heights * hats)

    experiment = dataclasses.replace(aim.experiment, drive=TimeFunction(function=jnp.vectorize(level)))
    run = density_run(experiment, key, plan, ONSET - plan.lead_in)
    field = field_of(run.field_rate, _DT, experiment.protocol)[round(plan.lead_in / _DT) :]
    power = pattern.band_power(field.reshape(-1, round(dt / _DT)).mean(1), aim.bank)
    return jnp.where(run.status < Status.OVERFLOW, aim.amplitude_of(power), jnp.nan)


@jax.jit
def loss_of(amplitude: jax.Array, heights: jax.Array, aim: Aim) -> jax.Array:
    # Bends count by their size and not its square, which lets a drive have a steep onset.
    bends = jnp.sqrt(jnp.diff(jnp.pad(heights, 2), 2) ** 2 + 0.03**2).sum()
    return aim.distance(amplitude, jnp.sqrt(aim.power)) + aim.bending * bends + _PULL * jnp.abs(heights).sum()


@functools.partial(jax.jit, static_argnames=("plan", "dt"))
@jax.value_and_grad
def loss_and_gradient(
    heights: jax.Array, key: jax.Array, aim: Aim, plan: DensityPlan, dt: float
) -> jax.Array:
    return loss_of(amplitude_under(heights, key, aim, plan, dt), heights, aim)
