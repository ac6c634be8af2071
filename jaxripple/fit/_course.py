"""The drive behind a ripple: gradients through the density find the drive's whole time course."""

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Self

import jax
import jax.numpy as jnp
import numpy as np
import optax
from scipy import ndimage

from jaxripple._errors import InputError, require_count, require_seed
from jaxripple._labels import short_repr
from jaxripple._numerics import PyTree, as_float, seed_key
from jaxripple._pytree import Spec, batch_shape, struct, values_of
from jaxripple._status import Status
from jaxripple.analysis import pattern
from jaxripple.analysis.pattern import STRIDE, MeanRipple
from jaxripple.drives import Recorded
from jaxripple.drives.adapters import TimeFunction
from jaxripple.drives.timing import ONSET
from jaxripple.fit._search import StageProgress
from jaxripple.io.config import Plain
from jaxripple.io.results import ResultFolder
from jaxripple.models import Reduced
from jaxripple.models.base import Model
from jaxripple.models.registry import name_of
from jaxripple.protocols.experiment import COURSE, DRIVE, Experiment, require_model
from jaxripple.protocols.field import field_of, field_source, ripple_keys
from jaxripple.simulation import IfaResult, Spiking, result_of
from jaxripple.simulation.request import Request, split, with_fast_scheme
from jaxripple.theory.predictors import DensityPlan, density_run

if TYPE_CHECKING:  # every fit imports this module, and few of them read a recording
    from jaxripple.recordings.result import Analysis, EventTraces

_DT = 0.1  # ms, of the density
_KNOT = 4.0  # ms between the drive's free values, which is less than a cycle
_MARGIN, _BLOCK = 16.0, 20.0  # ms beyond the ripple; and ms to which that is rounded, to share compilations
_STEPS, _TRIALS, _LEARNING_RATE = 120, 32, 0.05
# The drive is counted in heights, from 0 at the baseline of the model's published event to 1 at its peak.
_HIGHEST = 1.5
_FIRST_HEIGHTS = (0.25, 0.35, 0.5, 0.65, 0.8, 1.0, 1.25)
_BENDING, _PULL = 3e-3, 1e-4  # the loss per height of a bend, and per height above the baseline
_LEAST_VISIBLE = 0.08  # a change in the ripple's amplitude, as a share of it, that the band takes as seen
_PROBE_SD, _BISECTIONS = 4.0, 4  # ms, of the bump by which the band is found; and its rounds
_INFORMED = 0.25  # of the peak; where the band reaches further, the ripple says little
_FAINT = 0.25  # of the envelope's peak; under a fainter ripple the drive has no lower limit
_EXPLAINED, _FREQUENCY = 0.9, 0.03  # what the spiking network must explain, and its error in frequency
_OPTIONS = ("dt", "scheme", "generator", "trials", "seed")
_CHOICES = ("drive", "kernel", "band", "population")


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class CourseFit:
    """The time course of the drive under which a network gives a recorded ripple.

    The arrays have the shape (times,). Levels are in the unit of the model's drive.

    Attributes:
        time: The times (ms) on a trial's clock, in steps of 1 ms.
        course: The fitted drive at those times.
        low: How far the drive can be lowered around each time before the ripple changes visibly.
        high: How far it can be raised.
        informed: Whether the ripple says something about the drive at that time.
        envelope: The recorded mean ripple's amplitude, with a peak of 1.
        sharp_wave: The recorded mean sharp wave in the recording's unit, or None if there is none.
        explained: The share of the recorded pattern of amplitudes that the spiking network gives.
        recorded: The ripple's frequency, slope and duration in the recording, by key.
        verified: The same in the spiking network under this drive, on a fresh seed.
        converged: Whether that network explains 90% of the pattern, and has its mean frequency within 3%.
        events: How many recorded events were averaged.
        model: The network that was assumed.
        simulation: What `ifa` gave in the verification.
        notes: Reasons for caution, in sentences.
    """

    time: np.ndarray
    course: np.ndarray
    low: np.ndarray
    high: np.ndarray
    informed: np.ndarray
    envelope: np.ndarray
    sharp_wave: np.ndarray | None
    explained: float
    recorded: dict[str, float]
    verified: dict[str, float]
    converged: bool
    events: int
    model: Model
    simulation: IfaResult
    notes: tuple[str, ...]
    _patterns: tuple[np.ndarray, np.ndarray]
    _band: tuple[float, float]
    _window: tuple[float, float]
    _asked: Experiment
    _verified: Experiment
    _settings: dict[str, Plain]
    _recipe: dict[str, Plain]

    @property
    def drive(self) -> Recorded:
        """The fitted course as a drive, for `ifa` or `simulate`."""
        return Recorded(values=self.course, time=self.time)

    def summary(self) -> dict[str, Plain]:
        """Collect what `fit --free drive.course --json` prints.

        Returns:
            The verification, the drive's peak and the times (ms) at which it is informed, as plain values.
        """
        known = self.time[self.informed]
        return {
            "model": name_of(self.model),
            "free": [COURSE],
            "converged": self.converged,
            "explained": self.explained,
            "events": self.events,
            "target": self.recorded,
            "verified": self.verified,
            "peak": self.course.max(),
            "peak_time_ms": self.time[self.course.argmax()],
            "informed_ms": [known[0], known[-1]] if len(known) else None,
            "parameters": values_of(self.model),
            "notes": list(self.notes),
        }

    def save(self, folder: str | Path) -> None:
        """Write what the command's `--out` writes: the result, `drive.csv`, configurations and a figure.

        Args:
            folder: A folder that is new or empty. Results are never overwritten.
        """
        self._write(ResultFolder(Path(folder)), self.summary())

    def _write(self, folder: ResultFolder, summary: dict[str, Plain]) -> None:
        from jaxripple.io.saving import write_config
        from jaxripple.plot.course import drive_course  # Matplotlib is slow to import

        folder.write_result("fit", summary)
        columns = {"time": self.time, "drive": self.course, "low": self.low, "high": self.high}
        columns |= {"informed": self.informed.astype(int), "envelope": self.envelope}
        columns |= {} if self.sharp_wave is None else {"sharp_wave": self.sharp_wave}
        folder.write_table("drive.csv", columns)
        write_config(folder.path / "fitted.toml", self._verified, self._settings)
        if not isinstance(self._asked.drive, Recorded):  # its copy would need the name drive.csv too
            write_config(folder.path / "config.toml", self._asked, self._settings, fit=self._recipe)
        unit = self._asked.specs["drive"].unit if "drive" in self._asked.specs else ""
        folder.write_figure(
            "drive.png", drive_course(columns, unit, self._patterns, self._band, self._window)
        )

    def __repr__(self) -> str:
        return short_repr(self, {"converged": self.converged, "explained": self.explained} | self.verified)


def frees_course(free: str | Sequence[str] | None) -> bool:
    """Tell whether the drive's time course is among the free parameters."""
    return free == COURSE if isinstance(free, str) else COURSE in (() if free is None else free)


def fit_course(
    recording: "Analysis",
    model: Model | None = None,
    *,
    free: Sequence[str] = (COURSE,),
    bounds: Mapping[str, tuple[float, float]] | None = None,
    optimizer: optax.GradientTransformation | None = None,
    steps: int | None = None,
    progress: StageProgress | None = None,
    **keywords: PyTree,
) -> CourseFit:
    """Find the drive's time course under which `model` gives a recording's mean ripple, or its one event."""
    require_model(model := Reduced() if model is None else model)
    steps = _STEPS if steps is None else require_count("steps", steps)
    progress = progress or (lambda stage, done, total: None)
    settings, choices = _checked_keywords(free, keywords)
    network = Spiking.of(**with_fast_scheme(model, {"trials": _TRIALS} | settings, None), traces=True)
    problem = CourseProblem.of(recording, Experiment.of(model, "ifa", **choices), bounds or {})
    problem.simulation(problem.first_guess(1.0), network)  # this checks the settings before the work

    # The verification takes the caller's seed, so the search takes another.
    key = seed_key(np.uint32(require_seed(network.seed) ^ 2**31))
    heights = _descend(problem, key, optimizer, steps, progress)
    low, high = _band(problem, heights, key, progress)
    request = problem.simulation(heights, network)
    simulation = result_of(IfaResult, request, lambda done, total: progress("verification", done, total))
    recipe = {"free": [COURSE], "steps": steps, "bounds": dict(bounds or {})}
    return _result(recording, problem, (heights, low, high), request, simulation, recipe)


def _checked_keywords(
    free: Sequence[str], keywords: Mapping[str, PyTree]
) -> tuple[dict[str, PyTree], dict[str, PyTree]]:
    if others := [name for name in ([free] if isinstance(free, str) else free) if name != COURSE]:
        raise InputError(
            f"{COURSE} cannot be free together with {others[0]}, since one ripple does not tell them apart; "
            "fit the network first, and then its drive"
        )
    settings, choices = split(keywords)
    unused = [name for name in choices if name not in _CHOICES and ("." not in name or "scatter." in name)]
    unused += [
        name
        for name, value in settings.items()
        if name not in _OPTIONS and (name, value) not in (("theory", "density"), ("posterior", False))
    ]
    if unused:
        raise InputError(f"a fit of {COURSE} has no use for {unused[0]}; leave it out")
    return {name: value for name, value in settings.items() if name in _OPTIONS}, choices


@struct
class _Aim:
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
    aim: _Aim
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
        length = _BLOCK * math.ceil(((stop - start) * mean.step + 2 * _MARGIN) / _BLOCK)
        # The ripple follows its drive, so more of the spare time goes before it.
        first = start - round(0.6 * (length / mean.step - (stop - start)))
        window, times = (ONSET, ONSET + length), round(length / mean.step)

        samples = round(length / traces.dt)
        passed = np.abs(traces.filters.response(np.fft.fftfreq(2 * samples, traces.dt / 1000)))
        power, weight = (_cut(values, first, times) for values in (mean.power, mean.coverage[None]))
        noise_share = mean.noise.sum() / mean.power.sum(0).max() / math.sqrt(len(traces.fields))
        aim = _Aim(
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
        return ONSET + np.arange(_KNOT, self.length, _KNOT)

    def recorded(self, values: np.ndarray, time: np.ndarray, dt: float) -> np.ndarray:
        """Read a course of the mean ripple, with samples `dt` ms apart, at times on the trial's clock."""
        own = ONSET - self.first * self.mean.step + (np.arange(len(values)) + 0.5) * dt
        return np.interp(time, own, values, np.nan, np.nan)

    def first_guess(self, height: float) -> np.ndarray:
        """A drive that follows the ripple's envelope, and is strong enough to oscillate all through it."""
        envelope = np.nan_to_num(self.recorded(self.mean.envelope, self.knots + _KNOT, self.mean.step))
        start, stop = (ONSET + (end - self.first) * self.mean.step for end in self.mean.extent)
        inside = (self.knots > start - _KNOT) & (self.knots < stop)
        return np.clip(height * (0.25 * inside + 0.75 * envelope * inside), *self.limits)

    def levels(self, heights: np.ndarray, time: np.ndarray) -> np.ndarray:
        """Turn heights at the knots into levels of the drive at any times."""
        knots = [ONSET, *self.knots, ONSET + self.length]
        return self.aim.baseline + self.aim.height * np.interp(time, knots, [0, *heights, 0])

    @property
    def time(self) -> np.ndarray:
        """The times (ms) at which the result is given."""
        return np.arange(ONSET - _BLOCK, ONSET + self.length + _BLOCK + 1)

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
        return _amplitude(as_float(heights), key, self.aim, self.plan, self.traces.dt)

    def loss(self, heights: np.ndarray, key: jax.Array) -> float:
        """Return what the search lowers, without its gradient."""
        return float(_loss_of(self.amplitude(heights, key), as_float(heights), self.aim))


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
        return 0.0, _HIGHEST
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
def _amplitude(heights: jax.Array, key: jax.Array, aim: _Aim, plan: DensityPlan, dt: float) -> jax.Array:
    knots = as_float(ONSET + _KNOT * np.arange(1, len(heights) + 1))

    def level(time: jax.Array) -> jax.Array:
        hats = jnp.maximum(1 - jnp.abs(time - knots) / _KNOT, 0)
        return aim.baseline + aim.height * jnp.sum(heights * hats)

    experiment = dataclasses.replace(aim.experiment, drive=TimeFunction(function=jnp.vectorize(level)))
    run = density_run(experiment, key, plan, ONSET - plan.lead_in)
    field = field_of(run.field_rate, _DT, experiment.protocol)[round(plan.lead_in / _DT) :]
    power = pattern.band_power(field.reshape(-1, round(dt / _DT)).mean(1), aim.bank)
    return jnp.where(run.status < Status.OVERFLOW, aim.amplitude_of(power), jnp.nan)


@jax.jit
def _loss_of(amplitude: jax.Array, heights: jax.Array, aim: _Aim) -> jax.Array:
    # Bends count by their size and not its square, which lets a drive have a steep onset.
    bends = jnp.sqrt(jnp.diff(jnp.pad(heights, 2), 2) ** 2 + 0.03**2).sum()
    return aim.distance(amplitude, jnp.sqrt(aim.power)) + aim.bending * bends + _PULL * jnp.abs(heights).sum()


@functools.partial(jax.jit, static_argnames=("plan", "dt"))
@jax.value_and_grad
def _loss_and_gradient(
    heights: jax.Array, key: jax.Array, aim: _Aim, plan: DensityPlan, dt: float
) -> jax.Array:
    return _loss_of(_amplitude(heights, key, aim, plan, dt), heights, aim)


def _descend(
    problem: CourseProblem,
    key: jax.Array,
    optimizer: optax.GradientTransformation | None,
    steps: int,
    progress: StageProgress,
) -> np.ndarray:
    """Return the heights at the knots. Each step has new finite-size noise, so the last ones are averaged."""
    guesses = [problem.first_guess(height) for height in _FIRST_HEIGHTS]
    losses = np.array([problem.loss(guess, key) for guess in guesses])
    if np.isnan(losses).all():
        raise InputError(
            "the density of this network fails under every drive; see `jaxripple theory density`"
        )
    # A gradient is clipped before Adam sees it, since an irregular run can have a gradient of any size.
    optimizer = optax.with_extra_args_support(
        optimizer
        or optax.chain(
            optax.clip_by_global_norm(0.3),
            optax.adam(optax.cosine_decay_schedule(_LEARNING_RATE, steps, 0.1), 0.8),
        )
    )
    heights, fixed = as_float(guesses[np.nanargmin(losses)]), (problem.aim, problem.plan, problem.traces.dt)
    state, path = optimizer.init(heights), [heights]

    @jax.jit
    def update(heights: jax.Array, state: PyTree, found: PyTree, key: jax.Array) -> tuple[jax.Array, PyTree]:
        def loss(heights: jax.Array) -> jax.Array:
            return _loss_of(_amplitude(heights, key, *fixed), heights, problem.aim)

        change, state = optimizer.update(
            found[1], state, heights, value=found[0], grad=found[1], value_fn=loss
        )
        return jnp.clip(heights + change, *problem.limits), state

    for step, own in enumerate(jax.random.split(key, steps)):
        found = _loss_and_gradient(heights, own, *fixed)
        if np.isfinite(found[0]) and np.isfinite(found[1]).all():
            path.append(heights)
            heights, state = update(heights, state, found, own)
        else:
            heights = (heights + path[-1]) / 2
        progress("density theory", step + 1, steps)
    return np.mean(path[-max(1, len(path) // 5) :], 0, dtype=float)


def _band(
    problem: CourseProblem, heights: np.ndarray, key: jax.Array, progress: StageProgress
) -> tuple[np.ndarray, np.ndarray]:
    """Find how far a brief bump can lower or raise the drive at each knot, before the ripple shows it.

    A derivative would not do: where the network does not oscillate it is 0, although enough drive would show.
    """
    aim, knots, fitted = problem.aim, problem.knots, problem.amplitude(heights, key)
    distance: Callable[[_Aim, jax.Array, jax.Array], jax.Array] = jax.jit(_Aim.distance)
    # What the fit itself misses is as good a measure as any of what the recording leaves open.
    visible = max(_LEAST_VISIBLE**2, float(distance(aim, fitted, jnp.sqrt(aim.power))) / 4)
    probed, rooms = knots[::2], []
    for done, centre in enumerate(probed):
        bump = np.exp(-0.5 * ((knots - centre) / _PROBE_SD) ** 2)
        for sign in (-1, 1):
            ends = [0.02, 2 * _HIGHEST]
            for _ in range(_BISECTIONS):
                size = math.sqrt(ends[0] * ends[1])
                changed = problem.amplitude(np.clip(heights + sign * size * bump, *problem.limits), key)
                ends[not distance(aim, changed, fitted) < visible] = size
            rooms.append(math.sqrt(ends[0] * ends[1]))
        progress("band", done + 1, len(probed))
    down, up = (np.exp(np.interp(knots, probed, np.log(rooms[side::2]))) for side in (0, 1))
    return np.clip(heights - down, *problem.limits), np.clip(heights + up, *problem.limits)


def _result(
    recording: "Analysis",
    problem: CourseProblem,
    heights: tuple[np.ndarray, np.ndarray, np.ndarray],
    request: Request,
    simulation: IfaResult,
    recipe: dict[str, Plain],
) -> CourseFit:
    aim, traces, time, protocol = problem.aim, problem.traces, problem.time, request.experiment.protocol
    fields = np.asarray(field_of(as_float(simulation.measures["rate"]), simulation.dt, protocol))
    inside = ONSET + (np.arange(round(problem.length / traces.dt)) + 0.5) * traces.dt
    own = (np.arange(fields.shape[1]) + 0.5) * simulation.dt
    smoothed = ndimage.uniform_filter1d(fields, max(1, round(traces.dt / simulation.dt)))
    rows = np.stack([np.interp(inside, own, field) for field in smoothed])
    amplitude = aim.amplitude_of(as_float(pattern.mean_power(rows, np.asarray(aim.bank), traces.dt)))
    explained = 1 - float(aim.distance(amplitude, jnp.sqrt(aim.power)))

    course = problem.levels(heights[0], time)
    # The drive is held at its baseline outside the window, which must not look like knowledge.
    low, high = (aim.baseline + aim.height * np.interp(time, problem.knots, each) for each in heights[1:])
    envelope = np.nan_to_num(problem.recorded(problem.mean.envelope, time, problem.mean.step))
    # Drive before the ripple sets the phase of its cycles, so the search may use it and a bump may show.
    # That is no evidence for it, since any other way to the same phase would do.
    lowest = aim.baseline + aim.height * problem.limits[0]
    low = np.where(envelope > _FAINT, np.minimum(low, course), lowest)
    informed = (np.maximum(course - low, high - course) < _INFORMED * course.max()) & (
        low > max(lowest, aim.baseline)
    )
    recorded = {key: float(getattr(recording, key)) for key in ripple_keys()}
    verified = {key: float(simulation.measures[key]) for key in ripple_keys()}
    # The measures above take a ripple for one chirp, and so jump about if it has two humps. These do not.
    centres = np.linspace(*problem.band, len(aim.power))[:, None]
    found, wanted = (
        float(np.sum(centres * excess) / np.sum(excess))
        for excess in (np.asarray(aim.weight * (power - aim.noise)) for power in (amplitude**2, aim.power))
    )
    converged = explained >= _EXPLAINED and abs(found / wanted - 1) <= _FREQUENCY

    notes = []
    if not converged:
        notes.append(
            f"Under the best drive, the spiking network explains {max(explained, 0):.0%} of the recorded "
            f"pattern, with its power at {found:.4g} Hz for a recorded {wanted:.4g} Hz. Fit the network "
            "first, and start from its fitted.toml; or the events are too faint or too unlike for one drive."
        )
    if math.isnan(recording.ripple_frequency_hz):
        notes.append("The events are too faint or brief to be sure that they are ripples, and not noise.")
    if heights[0].max() > problem.limits[1] - 0.02:
        notes.append(
            f"The drive reaches its upper bound, {course.max():.4g}; raise that, or choose a slower network."
        )
    if problem.plan.is_diffusive:
        notes.append(
            "The drive was found by the diffusion approximation, which is coarse; trust the verification."
        )
    wave = None
    if traces.waves is not None:
        aligned = pattern.moved(
            traces.waves - np.nanmedian(traces.waves, 1, keepdims=True), STRIDE * problem.mean.shifts
        )
        wave = np.nansum(aligned, 0) / np.maximum(np.isfinite(aligned).sum(0), 1)
        wave = problem.recorded(ndimage.gaussian_filter1d(wave, 3 / traces.dt), time, traces.dt)
        wave -= np.nanmedian(wave[np.isfinite(wave)][: round(_BLOCK / 2)])
    return CourseFit(
        time=time,
        course=course,
        low=low,
        high=high,
        informed=informed,
        envelope=envelope,
        sharp_wave=wave,
        explained=explained,
        recorded=recorded,
        verified=verified,
        converged=converged,
        events=len(traces.fields),
        model=request.experiment.model,  # type: ignore[arg-type]
        simulation=simulation,
        notes=tuple(notes),
        _patterns=(np.where(aim.weight > 0, np.sqrt(aim.power), np.nan), np.asarray(amplitude)),
        _band=problem.band,
        _window=(ONSET, ONSET + problem.length),
        _asked=problem.asked,
        _verified=request.experiment,
        _settings={name: value for name, value in request.predictor.settings.items() if name in _OPTIONS},
        _recipe=recipe,
    )
