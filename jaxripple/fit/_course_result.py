"""What a fit of the drive's time course returns, with the verdict of the spiking network."""

import dataclasses
import math
from pathlib import Path
from typing import TYPE_CHECKING

import jax.numpy as jnp
import numpy as np
from scipy import ndimage

from jaxripple._labels import short_repr
from jaxripple._numerics import as_float
from jaxripple._pytree import values_of
from jaxripple.analysis import pattern
from jaxripple.analysis.pattern import STRIDE
from jaxripple.drives import Recorded
from jaxripple.drives.timing import ONSET
from jaxripple.fit._course_problem import (
    BLOCK,
    OPTIONS,
    CourseProblem,
)
from jaxripple.io.config import Plain
from jaxripple.io.results import ResultFolder
from jaxripple.models.base import Model
from jaxripple.models.registry import name_of
from jaxripple.protocols.experiment import COURSE, Experiment
from jaxripple.protocols.field import field_of, ripple_keys
from jaxripple.simulation import IfaResult
from jaxripple.simulation.request import Request

if TYPE_CHECKING:  # every fit imports this module, and few of them read a recording
    from jaxripple.recordings.result import Analysis

_INFORMED = 0.25  # of the peak; where the band reaches further, the ripple says little
_FAINT = 0.25  # of the envelope's peak; under a fainter ripple the drive has no lower limit
_EXPLAINED, _FREQUENCY = 0.9, 0.03  # what the spiking network must explain, and its error in frequency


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


def course_result(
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
        wave -= np.nanmedian(wave[np.isfinite(wave)][: round(BLOCK / 2)])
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
        _settings={name: value for name, value in request.predictor.settings.items() if name in OPTIONS},
        _recipe=recipe,
    )
