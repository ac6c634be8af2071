"""What `run` and `ifa` return."""

import dataclasses
from collections.abc import Iterator
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from jaxripple import analysis
from jaxripple._labels import Coordinates, Label, Savable, Variables, dataset, expanded, per_trial, short_repr
from jaxripple._numerics import PyTree
from jaxripple._status import Status
from jaxripple.engine.batch import Progress
from jaxripple.protocols.field import COURSE, of_each_event
from jaxripple.protocols.measuring import reported
from jaxripple.simulation._contrast import Change, both_sides, changes
from jaxripple.simulation._plan import Measurements
from jaxripple.simulation.request import Request

if TYPE_CHECKING:
    import xarray as xr

R = TypeVar("R", "RunResult", "IfaResult")
NO_RIPPLE = (
    "there is no ripple above the noise within the band, and the thesis's cycles may be peaks of noise"
)
_UNCERTAIN = 0.1  # the width of a frequency's interval, as a share of it, that is worth a note


class _Simulated(Savable):
    """What both kinds of result share. Every measure is also an attribute, and can be labelled."""

    measures: dict[str, np.ndarray]
    per_trial: dict[str, np.ndarray]
    control: "_Simulated | None"
    change: dict[str, Change] | None
    _request: Request | None
    _whole_points: int

    def __getattr__(self, name: str) -> PyTree:
        if name not in vars(self).get("measures", ()):
            raise AttributeError(f"{type(self).__name__} has no attribute or measure {name!r}")
        return self.measures[name]

    def __repr__(self) -> str:
        return short_repr(
            self,
            {
                key: value
                for key, value in self.measures.items()
                if "." not in key and not key.endswith("_ci95")
            },
        )

    def to_xarray(self) -> "xr.Dataset":
        """Convert the result to an xarray Dataset with units and named dimensions.

        A measure's values in single trials are `NAME_per_trial`, along the dimension `trial`. Those of
        several populations are `NAME_by_population`, along `population`.

        Returns:
            A Dataset with one variable per measure, whose unit is in `attrs["units"]`. It has one dimension
                for each array-valued parameter, named after that parameter. Its attributes hold the seed, the
                other settings and the fixed parameters.
        """
        status, request = self.per_trial["status"], self._request
        labels = request.labels if request else {}
        variables = {key: (value, labels.get(key, Label())) for key, value in self.measures.items()}
        for key, values in self.per_trial.items():
            variables |= per_trial(key, values, labels.get(key, Label()), values.ndim - status.ndim)
        variables |= self._further()
        variables |= {key: (value, self._label_of(key)) for key, value in self._contrast.items()}
        coordinates: Coordinates = {"trial": (np.arange(status.shape[-1]), "")}
        if ripple := getattr(self, "ripple", None):
            coordinates["course_time"] = ripple.course_time_ms[(0,) * (status.ndim - 1)], "ms"
        if request is None:
            return dataset(variables, status.shape[:-1], coordinates=coordinates)
        attributes = request.description()
        return dataset(variables, status.shape[:-1], request.experiment.parameters, coordinates, attributes)

    @property
    def _contrast(self) -> dict[str, np.ndarray]:
        """The control's measures and the changes, by the flat keys under which they are printed and saved."""
        found = (
            {f"control.{key}": each for key, each in self.control.measures.items()} if self.control else {}
        )
        for key, change in (self.change or {}).items():
            found |= {f"change.{key}.mean": change.mean, f"change.{key}.ci95": change.ci95}
        return found

    def _label_of(self, key: str) -> Label:
        """Label a key of `_contrast`."""
        assert self._request
        side, _, measure = key.partition(".")
        if side == "control":
            return self._request.labels[measure]
        measure, _, statistic = measure.rpartition(".")
        return Label(self._request.labels[measure].unit, ("bound",) * (statistic == "ci95"))

    @property
    def rhythm(self) -> np.ndarray | None:
        """What the interventions of a contrast do to the ripple, or in `run` to the oscillation.

        At each point it "persists", "vanishes", "appears" or is "absent". Without a contrast this is None.
        """
        if self.control is None:
            return None
        key = next((key for key in ("ripple_frequency_hz", "f_net_hz") if key in self.measures), None)
        before, after = (
            np.isfinite(each.measures[key]) if key else each.measures["status"] == Status.OK
            for each in (self.control, self)
        )
        failed = np.maximum(self.measures["status"], self.control.measures["status"]) > Status.NO_OSCILLATION
        words = np.array(["absent", "appears", "vanishes", "persists", "unknown"])
        return words[np.where(failed, 4, 2 * before + after)]

    @property
    def notes(self) -> list[str]:
        """What to know before you use the measures, in sentences."""
        return list(self._notes()) if self._request else []

    def _notes(self) -> Iterator[str]:
        assert self._request
        protocol, measures = self._request.experiment.protocol, self.measures
        status, statuses = Status(np.max(measures["status"])), self.per_trial["status"]
        if protocol.caveat:
            yield protocol.caveat
        for word, side in (("vanishes", "with"), ("appears", "without")):
            if np.any(self.rhythm == word):
                what = "ripple" if protocol.name == "ifa" else "oscillation"
                yield f"the {what} {word}: there is none {side} the interventions, so its change is undefined"
        if self.control and np.max(self.control.measures["status"]) > Status.NO_OSCILLATION:
            yield "a trial of the control failed; its status says how"
        if self.control and statuses.shape[-1] < 2:
            yield "the interval of a change needs at least two trials"
        if self._whole_points:
            where = f" at {self._whole_points} of the points" if statuses.ndim > 1 else ""
            yield f"the baseline settles slowly or rings{where}, so all of it was simulated"
        if np.any(measures.get("ripple_status") == Status.NO_OSCILLATION):
            yield NO_RIPPLE
        if status > Status.NO_OSCILLATION:
            yield f"a trial ended with the status {status.name.lower()}; check the parameters, or lower dt"
        elif silent := (statuses == Status.NO_OSCILLATION).sum():
            yield (
                f"{silent} of {statuses.size} trials have no significant spectral peak in this duration; "
                "the run may be too short for a faint or broad one"
            )
        elif status == Status.NO_OSCILLATION:
            yield f"there are too few cycles for a {'slope' if protocol.name == 'ifa' else 'frequency'}"
        elif np.isnan(measures.get("ifa_slope_ci95", 0)).any():
            yield "an interval needs cycles in at least two trials"
        if "f_net_ci95" in measures:
            width = np.diff(measures["f_net_ci95"])[..., 0] / measures["f_net_hz"]
            if np.any(width > _UNCERTAIN):
                yield (
                    f"the run is too short to place its spectral peak within {np.nanmax(width) / 2:.0%}; "
                    "see f_net_ci95, and raise duration or trials"
                )

    def _further(self) -> Variables:
        return {}


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class RunResult(_Simulated):
    """The measures of an ongoing rhythm, as `run` returns them.

    Each measure is a mean over the trials, and has the shape of the parameter points, written `...` here.
    Every entry of `measures` can also be read as an attribute. A measure that the protocol lacks is None.

    Attributes:
        f_net_hz: The frequency of the network (Hz), over the trials that oscillate. It is NaN if none does.
        f_unit_hz: The mean firing rate of a cell (Hz).
        saturation: The fraction of the cells that fires in one cycle.
        cv_isi: The coefficient of variation of the interspike intervals.
        status: The worst `Status` among the trials.
        measures: All measures by name, which are the five above, the model's own and yours. Those of one
            among several populations have names such as "populations.E.f_net_hz".
        per_trial: The measures of the single trials by name, shape (..., trials).
        duration: The length of a trial (ms).
        dt: The time step (ms).
        scheme: The name of the integration scheme.
        compile_seconds: How long the trials took to compile (s).
        run_seconds: How long they took to run (s).
        device: The kind of device on which they ran.
        control: With `contrast=True`, the result of the same trials without the interventions.
        change: With `contrast=True`, for each measure's name the `mean` of its change from the control and
            the 95% interval `ci95`, shape (..., 2).
    """

    f_net_hz: np.ndarray
    f_unit_hz: np.ndarray
    saturation: np.ndarray
    cv_isi: np.ndarray
    status: np.ndarray
    measures: dict[str, np.ndarray]
    per_trial: dict[str, np.ndarray]
    duration: float
    dt: float
    scheme: str
    compile_seconds: float
    run_seconds: float
    device: str
    control: "RunResult | None" = None
    change: dict[str, Change] | None = None
    _request: Request | None = dataclasses.field(default=None, compare=False)
    _whole_points: int = 0


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class IfaResult(_Simulated):
    """The measures of evoked ripple events, as `ifa` returns them.

    The ripple as an electrode sees it is in the attributes `ripple_frequency_hz`, `ripple_slope_hz_per_ms`
    and `ripple_duration_ms`. Their 95% intervals are `ripple_frequency_ci95`, `ripple_slope_ci95` and
    `ripple_duration_ci95`. `ripple_status` is OK if there is a ripple, and NO_OSCILLATION if not. The
    first measures below instead count single cycles, as Schieferstein (2023)
    does.

    Each measure has the shape of the parameter points, written `...` here. Every entry of `measures` can also
    be read as an attribute. A measure that the protocol lacks is None.

    Attributes:
        ifa_slope_hz_per_ms: The slope of frequency over time, for the cycles of all trials together (Hz/ms).
        ifa_slope_ci95: Its 95% bootstrap interval (Hz/ms), shape (..., 2).
        mean_frequency_hz: The mean frequency of the same cycles (Hz).
        mean_frequency_ci95: Its 95% bootstrap interval (Hz), shape (..., 2).
        f_unit_hz: The mean firing rate of a cell during the stimulus (Hz).
        cycles: How many cycles were pooled.
        status: The worst `Status` among the trials, or NO_OSCILLATION if there is no slope.
        measures: All measures by name, including yours. With several populations, the unit rate of each has a
            name such as "populations.E.f_unit_hz".
        trial_cycles: Every cycle, with arrays of shape (..., trials, cycles).
        per_trial: The measures of the single trials by name, shape (..., trials). They include each trial's
            own ripple, `ifa_slope_hz_per_ms`, `f_unit_hz` and `status`.
        trials: The number of trials at each point.
        duration: The length of a trial (ms).
        dt: The time step (ms).
        scheme: The name of the integration scheme.
        compile_seconds: How long the trials took to compile (s).
        run_seconds: How long they took to run (s).
        device: The kind of device on which they ran.
        ripple: All that `analysis.ripple` found, including the course of the frequency.
        control: With `contrast=True`, the result of the same trials without the interventions.
        change: With `contrast=True`, for each measure's name the `mean` of its change from the control and
            the 95% interval `ci95`, shape (..., 2).
    """

    ifa_slope_hz_per_ms: np.ndarray
    ifa_slope_ci95: np.ndarray
    mean_frequency_hz: np.ndarray
    mean_frequency_ci95: np.ndarray
    f_unit_hz: np.ndarray
    cycles: np.ndarray
    status: np.ndarray
    measures: dict[str, np.ndarray]
    trial_cycles: analysis.Cycles
    per_trial: dict[str, np.ndarray]
    trials: int
    duration: float
    dt: float
    scheme: str
    compile_seconds: float
    run_seconds: float
    device: str
    ripple: analysis.Ripple | None = None
    control: "IfaResult | None" = None
    change: dict[str, Change] | None = None
    _request: Request | None = dataclasses.field(default=None, compare=False)
    _whole_points: int = 0

    def _further(self) -> Variables:
        course = (
            {} if self.ripple is None else {"ripple_course_hz": (self.ripple.course_frequency_hz, COURSE)}
        )
        if self.trial_cycles is None:
            return course
        # The cycles of an average over trials have an axis of length 1 in place of the trials.
        of_each = self.trial_cycles.time.shape[-2] == self.trials
        return course | expanded(
            "trial_cycles", self.trial_cycles, Label("", ("trial" if of_each else "average",))
        )


def result_of(
    kind: type[R], request: Request, progress: Progress | None = None, found: Measurements | None = None
) -> R:
    """Simulate a request, unless it was `found` already, and fill a result with what it has fields for."""
    request = request.prepared()
    found = found or request.spiking.simulate(request.experiment, progress)
    values: dict[str, PyTree] = reported(found.pooled) | request.predictor.settings | vars(found.timing)
    values |= {
        "measures": reported(found.pooled),
        "per_trial": of_each_event(found.pooled.get("_ripple")) | reported(found.per_trial),
        "ripple": found.pooled.get("_ripple"),
        "trial_cycles": found.pooled.get("_cycles"),
        "_request": request,
        "_whole_points": found.whole_points,
    }
    return kind(**{field.name: values.get(field.name) for field in dataclasses.fields(kind)})  # type: ignore[arg-type]


def contrast_of(kind: type[R], request: Request, progress: Progress | None = None) -> R:
    """Simulate a request and its control, and fill a result with both and with their difference."""
    treated, control = both_sides(request)
    found, usual = (
        side.spiking.simulate(side.experiment, progress and _half(progress, second))
        for second, side in enumerate((treated, control))
    )
    return dataclasses.replace(
        result_of(kind, treated, found=found),
        control=result_of(kind, control, found=usual),
        change=changes(treated, control, found, usual),
    )


def _half(progress: Progress, second: int) -> Progress:
    return lambda done, total: progress(second * total + done, 2 * total)
