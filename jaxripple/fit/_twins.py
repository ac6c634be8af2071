"""Where the events of a twin come from, and how far they are from the recorded ones."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol, Self, cast

import jax
import jax.numpy as jnp
import numpy as np

from jaxripple import theory
from jaxripple._numerics import PyTree, as_float, seed_key
from jaxripple._pytree import Value, struct
from jaxripple._status import Status
from jaxripple.analysis.features import Course, Lens
from jaxripple.drives.adapters import Delayed
from jaxripple.fit._problem import changed
from jaxripple.models import Reduced
from jaxripple.protocols.experiment import DRIVE, Experiment
from jaxripple.protocols.field import field_of
from jaxripple.recordings.rig import Amplifier, Draws, Rig
from jaxripple.simulation.fields import SAMPLES, STEP, Fields, cut_out

Values = dict[str, float]

_HELD_OUT = 1 / 3
_SCORES = np.linspace(-2.0, 2.0, 9)  # normal scores at whose quantiles a feature's scale is pinned
_RIDGE = 0.02  # of the variances, so that a feature that does not vary at all still has a finite distance
_SOFTNESS = 0.03  # of the threshold, over which events fade out of the selection
_FEWEST_KEPT = 0.5  # the share of the events that must be detected
_SURE = 10.0  # log odds
_FEWEST_CASES = 5  # of events that the detector keeps, and of those that it rejects, to learn its rule from
_BATCH = 128
_DENSITY_DT, _DENSITY_SPAN, _DENSITY_LEAD = 0.1, 160.0, 20.0  # ms


class Maker(Protocol):
    """Gives so many fields at each point, shape (points, events, SAMPLES), and whether each succeeded."""

    def __call__(
        self, points: Sequence[Values], seeds: Sequence[int], events: int, whole: bool = False
    ) -> tuple[np.ndarray, np.ndarray]: ...


@dataclasses.dataclass(frozen=True)
class SpikingMaker:
    """The events of the spiking network."""

    experiment: Experiment
    fields: Fields

    def __call__(
        self, points: Sequence[Values], seeds: Sequence[int], events: int, whole: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        found = [changed(self.experiment, values) for values in points]
        fields, succeeded = self.fields([each or self.experiment for each in found], seeds, events, whole)
        return fields, succeeded & np.array([each is not None for each in found])[:, None]


def chirps(
    points: Sequence[Values], seeds: Sequence[int], events: int, whole: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Make linear chirps under Gaussian envelopes, each on a slow wave as high as itself, with no network."""
    time, fields = np.float32((np.arange(SAMPLES) - SAMPLES / 2) * STEP), []
    for values, seed in zip(points, seeds, strict=True):
        random = np.random.default_rng(seed)
        normal, phase = random.normal(size=(3, events, 1)), random.random((events, 1))
        frequency = values["frequency"] * np.exp(values["scatter.frequency"] * normal[0])
        slope = values["slope"] + values["scatter.slope"] * normal[1]
        sd = values["duration"] * np.exp(values["scatter.duration"] * normal[2]) / math.sqrt(8 * math.log(2))
        turns = np.float32(time * (frequency + slope * time / 2) / 1000 + phase)
        wider = values.get("wave_over_ripple", 1.0) * np.exp(
            values.get("scatter.wave_over_ripple", 0.0) * random.normal(size=(events, 1))
        )
        envelope, wave = (np.exp(np.float32(-0.5 * (time / each) ** 2)) for each in (sd, wider * sd))
        fields.append(envelope * (1 + np.cos(2 * np.pi * turns)) + (wave - envelope))
    return np.stack(fields), np.ones((len(points), events), bool)


def density_fields(
    experiment: Experiment, normal: dict[str, np.ndarray], seed: Value, events: int, points: int
) -> tuple[jax.Array, jax.Array]:
    """Solve the density of a finite network for each event. For fixed draws the fields have a derivative."""

    def one(normal: dict[str, np.ndarray], key: jax.Array) -> tuple[jax.Array, jax.Array]:
        trial = experiment.drawn(normal)
        protocol, middle = trial.protocol, (_DENSITY_SPAN + _DENSITY_LEAD) / 2
        drive = Delayed(drive=protocol.drive, by=middle - sum(protocol.timing[0]) / 2)
        acting = {path: value for path, value in trial.values.items() if not path.startswith(DRIVE)}
        trace = theory.density_trace(
            cast(Reduced, trial.model),
            key,
            drive=drive,
            duration=_DENSITY_SPAN,
            dt=_DENSITY_DT,
            points=points,
            **acting,
        )
        solved = trace.status == Status.OK
        field = field_of(jnp.where(solved, trace.rate, 0.0), _DENSITY_DT, protocol)
        return cut_out(field, _DENSITY_DT, middle, _DENSITY_LEAD), solved

    return jax.vmap(one)(normal, jax.random.split(seed_key(seed), events))


@struct
class Yardstick:
    """Measures how far the features of simulated events are from those of the recorded ones.

    Each feature is first put on the scale on which the recorded events are normal, and the features are made
    independent of each other. The residuals are then the differences in mean, in covariance and in skew. They
    are weighted so that for near distributions their squares add up to the symmetric Kullback-Leibler
    divergence. Unlike one number for the distance, they tell a search in which way the events are wrong.

    Attributes:
        knots: The recorded features' quantiles, shape (features, scores).
        whitening: The matrix that makes them independent.
        wanted: Their moments.
        threshold: The logarithm of the least height that is detected.
        odds: The weights of the scores, and last a constant, in the log odds that an event is detected.
    """

    knots: PyTree
    whitening: PyTree
    wanted: PyTree
    threshold: PyTree
    odds: PyTree

    @classmethod
    def of(cls, features: np.ndarray, threshold: float) -> Self:
        from scipy.special import ndtr

        knots = np.quantile(features, ndtr(_SCORES), axis=0).T
        knots += (1e-3 * np.ptp(knots, axis=1, keepdims=True) + 1e-6) * _SCORES  # so that they rise
        odds = np.append(np.zeros(len(knots)), _SURE)
        first = cls(knots=knots, whitening=np.eye(len(knots)), wanted=0.0, threshold=threshold, odds=odds)
        covariance = np.cov(np.asarray(jax.jit(cls._scores)(first, features)).T)
        variances, axes = np.linalg.eigh(covariance)
        # Few events underrate the smallest variances.
        whitening = axes / np.sqrt(variances + len(knots) / len(features)) @ axes.T
        second = dataclasses.replace(first, whitening=whitening)
        wanted = jax.jit(cls._moments)(second, features, np.ones(len(features)))
        return dataclasses.replace(second, wanted=np.asarray(wanted))

    def odds_of(self, features: np.ndarray, detected: np.ndarray) -> np.ndarray:
        """Learn `odds` from simulated events. The detector is too slow for a search, and not smooth."""
        from sklearn.linear_model import LogisticRegression

        loud = features[:, 0] > self.threshold
        if min(detected[loud].sum(), (~detected[loud]).sum()) < _FEWEST_CASES:
            return self.odds
        scores = np.asarray(jax.jit(type(self)._scores)(self, features), float)
        learnt = LogisticRegression(max_iter=1000).fit(scores[loud], detected[loud])
        return np.append(learnt.coef_, learnt.intercept_)

    def residuals(self, features: jax.Array, succeeded: jax.Array) -> jax.Array:
        """Compare simulated features, shape (events, features), with the recorded ones."""
        kept = succeeded * jax.nn.sigmoid((features[:, 0] - self.threshold) / _SOFTNESS)
        kept *= jax.nn.sigmoid(self._scores(features) @ self.odds[:-1] + self.odds[-1])
        lost = jnp.stack(
            [10 * jax.nn.relu(_FEWEST_KEPT - kept.mean()), 20 * (1 - as_float(succeeded).mean())]
        )
        return jnp.concatenate([self._moments(features, kept + 1e-6) - self.wanted, lost])

    def _scores(self, features: jax.Array) -> jax.Array:
        def score(values: jax.Array, knots: jax.Array) -> jax.Array:
            beyond = (
                (values - jnp.clip(values, knots[0], knots[-1])) / (knots[-1] - knots[0]) * np.ptp(_SCORES)
            )
            return jnp.interp(values, knots, as_float(_SCORES)) + jnp.arcsinh(beyond)

        return jax.vmap(score, (1, 0), 1)(features, self.knots) @ self.whitening

    def _moments(self, features: jax.Array, weight: jax.Array) -> jax.Array:
        scores, weight = self._scores(features), weight / weight.sum()
        mean, count = weight @ scores, scores.shape[1]
        scores = scores - mean[None]
        covariance = (scores * weight[:, None]).T @ scores + _RIDGE * jnp.eye(count)
        root, skew = jnp.linalg.cholesky(covariance), weight @ scores**3 / jnp.diag(covariance) ** 1.5
        spread = math.sqrt(2) * jnp.log(jnp.diag(root))
        return jnp.concatenate(
            [mean, spread, root[np.tril_indices(count, -1)], jnp.arcsinh(skew) / math.sqrt(6)]
        )


class Portion(NamedTuple):
    """Some of a recording's `events`, `features`, `centres` (ms) and `background`, in ripples' heights."""

    events: np.ndarray
    features: np.ndarray
    centres: np.ndarray
    background: np.ndarray

    def draws(self, seed: int, events: int) -> Draws:
        """Give each of so many events a stretch of background, a place in it and a gain."""
        random = np.random.default_rng([seed, 1])
        # Each stretch is used once before any is used again, which is then upside down.
        order = np.resize(random.permutation(len(self.background)), events)
        signs = 1 - 2 * (np.arange(events) // len(self.background) % 2)
        background = (self.background[order] * signs[:, None]).astype(np.float32)
        return Draws(background, random.choice(self.centres, events), random.normal(size=events))


@dataclasses.dataclass(frozen=True)
class Split:
    """A recording, split into the part that a fit sees and the part on which it is judged."""

    rig: Rig
    amplifier: Amplifier
    seen: Portion
    held_out: Portion
    yardstick: Yardstick

    @classmethod
    def of(cls, rig: Rig, seed: int) -> Self:
        amplifier, random = rig._amplifier, np.random.default_rng([seed, 0])
        # An offset would use up single precision. The events' own is put back into the twin.
        events, background = (
            ((rows - np.median(rows)) / rig._height).astype(np.float32)
            for rows in (rig.events, rig.background)
        )
        features, course = described(amplifier.lens, events)
        own, quiet = (
            np.split(random.permutation(len(rows)), [round(_HELD_OUT * len(rows))])
            for rows in (events, background)
        )
        held_out, seen = (
            Portion(events[rows], features[rows], np.asarray(course.centre)[rows], background[others])
            for rows, others in zip(own, quiet, strict=True)
        )
        # The detector's second look keeps some events below its threshold, and given events need none.
        level = rig._detector.threshold * rig.analysis.noise_level / rig._height
        threshold = min(float(np.quantile(seen.features[:, 0], 0.005)), math.log(level))
        return cls(rig, amplifier, seen, held_out, Yardstick.of(seen.features, threshold))


@jax.jit
def residuals(
    amplifier: Amplifier, yardstick: Yardstick, found: PyTree, values: dict[str, Value], draws: Draws
) -> jax.Array:
    """Pass the `found` fields through the rig, measure them, and compare them with the recorded events."""
    fields, succeeded = found
    rows, _ = amplifier.rows(fields, values, draws)
    return yardstick.residuals(jax.vmap(amplifier.lens.features)(rows), succeeded)


def described(lens: Lens, rows: np.ndarray) -> tuple[np.ndarray, Course]:
    """Return the features and the course of any number of rows, by one compiled program."""
    padded = np.resize(np.float32(rows), (math.ceil(len(rows) / _BATCH), _BATCH, rows.shape[1]))
    found = [_described(lens, batch) for batch in padded]
    return jax.tree.map(lambda *parts: np.concatenate(parts, dtype=float)[: len(rows)], *found)


@functools.partial(jax.jit, static_argnums=0)
def _described(lens: Lens, rows: jax.Array) -> tuple[jax.Array, Course]:
    return jax.vmap(lens.features)(rows), jax.vmap(lens.course)(rows)
