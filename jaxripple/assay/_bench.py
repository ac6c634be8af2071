"""The virtual experiments: a `Bench` simulates each condition once, and a `View` reads them in one field.

All conditions under the sharp wave differ only in values, and so do all under light alone. An assay
therefore compiles two programs, and every condition has the same noise and wiring.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxripple import analysis
from jaxripple._errors import InputError
from jaxripple._numerics import PyTree
from jaxripple._status import Status
from jaxripple.analysis import locking
from jaxripple.drives import Constant
from jaxripple.drives.timing import Window, duration_holding
from jaxripple.interventions import Opsin
from jaxripple.protocols import Measure, Observation, currents
from jaxripple.protocols.experiment import DRIVE, Experiment
from jaxripple.protocols.field import bin_width, coarse, field_of, source_of
from jaxripple.protocols.treatment import anatomy_of, require_effect
from jaxripple.simulation import Spiking

# Like the findings' ranges, these doses and thresholds were fixed before any model was run against them.
_STRENGTHS = (0.5, 1.0, 2.0, 4.0)  # of light alone, in leaks, among which an experimenter would titrate
_PULSE = 50.0  # ms of light alone
_SHARES = {"interneurons": 1.0, "pyramidal": 0.1}  # that light excites; a tenth of the latter join a ripple
_DURING = {"light": 1.0, "silence": 10.0}  # the strength of an opsin that comes on within a ripple
_OVERTIME = 30.0  # ms for which it stays on after the sharp wave
_VISIBLE = 0.25  # of the control's amplitude, below which a rhythm is not taken for a ripple
_TYPICAL = 200.0  # Hz
_RUNAWAY = 100.0, 20.0  # the mean rate (Hz) of the pyramidal cells, and for how long (ms)

_DRUGS = ("gaba.gain", "gaba.decay", "gaba.delay", "ampa.gain")
CONDITIONS = 10 + 3 * len(_STRENGTHS)
"""The most conditions that an assay simulates."""


class Readout(NamedTuple):
    """A value with its 95% interval, the status of its trials, and what else there is to say of them."""

    value: float
    ci95: tuple[float, float] = (np.nan, np.nan)
    status: str = "ok"
    details: dict[str, float] | None = None


class NotApplicableError(Exception):
    """The experiment cannot be done on this model. The message says why."""


def _traces(trial: Observation) -> dict[str, PyTree]:
    protocol, dt = trial.protocol, trial.dt
    fields = {"rate": field_of(source_of(protocol, trial).rate, dt, protocol)}
    if protocol.field == "currents":
        fields["currents"] = currents.field_in(protocol, trial)
    found = {"fields": fields, "drive": trial.drive} | {
        kind: {name: getattr(each, attribute) for name, each in trial.populations.items()}
        for kind, attribute in (
            ("rates", "rate"),
            ("currents", "currents"),
            ("conductances", "_conductances"),
        )
    }
    recruited = {name: currents.recruited(each) for name, each in trial.populations.items()}
    return jax.tree.map(lambda trace: coarse(trace, dt), found) | {"recruited": recruited}


class Bench:
    """A model that is set up for the experiments.

    Attributes:
        anatomy: Its populations and synapses.
        fields: The fields that can be read, of which the first is the better one.
        window: When (ms) the sharp wave comes.
        dt: The time (ms) between the samples of all traces.
    """

    def __init__(self, network: Spiking, experiment: Experiment, progress: Callable[[int], None]) -> None:
        if any(isinstance(each, Opsin) for each in experiment.interventions):
            raise InputError("an assay brings its own light; leave out light.* and silence.*")
        self.anatomy, self._progress, protocol = anatomy_of(experiment.model), progress, experiment.protocol
        self.window = start, stop = tuple(map(float, protocol.timing[0]))
        self.fields: tuple[str, ...] = ("currents", "rate")
        try:
            currents.with_currents(protocol, self.anatomy, ())
        except InputError:
            self.fields = ("rate",)
        record = dataclasses.replace(
            protocol.record,
            spikes=max(count for _, count in self.anatomy.cells),
            currents=any(count for name, count in self.anatomy.cells if name in self.anatomy.pyramidal),
        )
        base = protocol.replace(
            measures=(Measure("_traces", "", _traces),),
            record=record,
            field=self.fields[0],
            window=self.window,
        )
        values = {path: value for path, value in experiment.values.items() if not path.startswith(DRIVE)}
        event = Experiment.of(experiment.model, base, **values)
        # Without the sharp wave, the drive stays at its first level.
        quiet = base.replace(
            drive=Constant(level=float(base.drive.levels[0])), window=(start, start + _PULSE)
        )
        duration = duration_holding(max(stop + _OVERTIME, start + _PULSE))
        self._network = dataclasses.replace(network, duration=duration, lead_in="whole")
        self.dt = bin_width(self._network.prepared(event).dt or 0.0)
        self._refusals: dict[str, str] = {}
        self._neutral = {
            False: self._equipped(event, _DRUGS, ("light", "silence"), duration),
            True: self._equipped(
                Experiment.of(experiment.model, quiet, **values), _DRUGS[-1:], ("light",), duration
            ),
        }
        self._done: dict[PyTree, dict[str, PyTree]] = {}

    def _equipped(
        self, experiment: Experiment, drugs: tuple[str, ...], opsins: tuple[str, ...], duration: float
    ) -> Experiment:
        """Add every intervention that the model allows, at its neutral value, and note why others fail."""
        wanted = {path: {path: experiment.values.get(path, 1.0)} for path in drugs}
        for family in opsins:
            for kind, share in _SHARES.items():
                for name in getattr(self.anatomy, kind):
                    own = {"strength": 0.0, "onset": self.window[0], "duration": _PULSE}
                    own |= {"share": share} if family == "light" and share < 1 else {}
                    wanted[f"{family}.{name}.strength"] = {f"{family}.{name}.{key}": own[key] for key in own}
        for path, values in wanted.items():
            try:
                require_effect((equipped := experiment.replace(**values)).circuit, duration)
                experiment = equipped
            except InputError as error:
                self._refusals[path] = str(error)
        return experiment

    def populations(self, kind: str) -> tuple[str, ...]:
        if not (names := getattr(self.anatomy, kind)):
            raise NotApplicableError(f"the model has no {kind.replace('pyramidal', 'pyramidal cells')}")
        return names

    def trials(self, values: dict[str, float], alone: bool = False) -> dict[str, PyTree]:
        """Simulate a condition, or recall it. With `alone` there is no sharp wave.

        Returns:
            Its `_traces` with a first axis of trials, its `window` (ms), and its `status` in words.
        """
        for path in values.keys() & self._refusals.keys():
            raise NotApplicableError(self._refusals[path])
        if (condition := (alone, *sorted(values.items()))) not in self._done:
            neutral = self._neutral[alone]
            # A drug comes on top of any that the network was fitted with.
            factors = {path: neutral.values[path] * values[path] for path in values if path in _DRUGS}
            experiment = neutral.replace(**values | factors)
            found = self._network.simulate(experiment).per_trial
            status = Status(found["status"].max()).name.lower()
            status = "runaway" if status == "ok" and self._ran_away(found["_traces"]["rates"]) else status
            self._done[condition] = found["_traces"] | {
                "status": status,
                "window": experiment.protocol.window,
            }
            self._progress(len(self._done))
        return self._done[condition]

    def _ran_away(self, rates: dict[str, np.ndarray]) -> bool:
        level, bins = _RUNAWAY[0], round(_RUNAWAY[1] / self.dt)
        totals = [np.cumsum(rates[name], axis=1) for name in self.anatomy.pyramidal]
        return any(np.max(total[:, bins:] - total[:, :-bins]) > level * bins for total in totals)

    @property
    def band(self) -> dict[str, PyTree]:
        band = self._neutral[False].protocol.band
        return {"band": band} if band else {}


class _Seen(NamedTuple):
    """One condition as a field shows it. The arrays have a first axis of trials."""

    traces: dict[str, PyTree]
    ripple: analysis.Ripple
    envelopes: np.ndarray
    amplitudes: np.ndarray
    firing: dict[str, locking.Firing]


@functools.partial(jax.jit, static_argnames="dt")
def _within_ripples(
    fields: jax.Array,
    traces: dict[str, PyTree],
    ripple: analysis.Ripple,
    window: Window,
    usual: float,
    dt: float,
) -> tuple[jax.Array, jax.Array, dict[str, locking.Firing]]:
    """A trial without a ripple of its own is filtered around the `usual` frequency (Hz)."""
    frequency = ripple.event_frequency_hz
    waves = locking.rhythm_of(fields, dt, jnp.where(jnp.isnan(frequency), usual, frequency))
    firing = {
        name: locking.firing(rates, traces["recruited"][name], waves, dt, ripple, window)
        for name, rates in traces["rates"].items()
    }
    return abs(waves), locking.amplitudes(waves, dt, ripple, window), firing


class View:
    """The experiments on a bench, as one field shows them. Each public method gives one `Readout`."""

    def __init__(self, bench: Bench, field: str) -> None:
        self.bench, self.field = bench, field

    @functools.cached_property
    def of_spikes(self) -> "View":
        """The view of the interneurons' spikes, which is what the field "rate" is made of."""
        return self if self.field == "rate" else View(self.bench, "rate")

    def _ripples(self, values: dict[str, float], alone: bool = False) -> _Seen:
        traces, dt = self.bench.trials(values, alone), self.bench.dt
        usual = self._control.ripple.ripple_frequency_hz if values or alone else np.float32(_TYPICAL)
        fields, window = np.nan_to_num(traces["fields"][self.field], posinf=0, neginf=0), traces["window"]
        ripple = analysis.ripple(fields, dt, window=window, **self.bench.band)
        spikes = {name: traces[name] for name in ("rates", "recruited")}
        found = ripple, *_within_ripples(fields, spikes, ripple, window, usual, dt)
        return _Seen(traces, *jax.device_get(found))

    @functools.cached_property
    def _untreated(self) -> _Seen:
        return self._ripples({})

    @property
    def _control(self) -> _Seen:
        if not self._untreated.ripple.found:
            raise NotApplicableError("there is no ripple to begin with")
        return self._untreated

    def frequency(self) -> Readout:
        ripple = self._untreated.ripple
        ends = tuple(ripple.ripple_frequency_ci95)
        return Readout(
            float(ripple.ripple_frequency_hz), ends, self._untreated.traces["status"], _details(ripple)
        )

    def fall(self) -> Readout:
        ripple, (start, stop) = self._control.ripple, self.bench.window
        return self._mean(
            -ripple.event_slope_hz_per_ms * np.nan_to_num(ripple.event_duration_ms, nan=stop - start)
        )

    def slowing(self) -> Readout:
        slopes = np.asarray(self._control.ripple.event_slope_hz_per_ms)
        return _share(slopes[np.isfinite(slopes)] < 0, self._control.traces["status"])

    def lead(self) -> Readout:
        """Excitation is the pyramidal cells' AMPA current, or else the drive. A plateau peaks at once."""
        ripple, traces, dt = self._control.ripple, self._control.traces, self.bench.dt
        excitation = self._summed("currents", "ampa")
        excitation = (traces["drive"] if excitation is None else excitation).mean(0)
        first, last = (round(edge / dt) for edge in self.bench.window)
        excitation = np.asarray(analysis.smooth(excitation, dt, sd=2.0))[first:last]
        if np.ptp(excitation) <= 1e-3 * np.abs(excitation).max():
            raise NotApplicableError("the excitation has no peak")
        peak = (first + np.argmax(excitation >= excitation.max() - 0.01 * np.ptp(excitation))) * dt
        highest = ripple.course_time_ms[np.nanargmax(ripple.course_frequency_hz)]
        return Readout(float(peak - np.nanmean(ripple.event_time_ms) - highest), status=traces["status"])

    def rate(self, kind: str) -> Readout:
        return self._mean(self._firing(kind).rate)

    def active(self, kind: str) -> Readout:
        return self._mean(self._firing(kind).active)

    def lag(self) -> Readout:
        first, second = (np.nan_to_num(self._firing(kind).vector) for kind in ("pyramidal", "interneurons"))
        period = 1000 / self._control.ripple.ripple_frequency_hz

        def lag(rows: np.ndarray) -> float:
            # A phase is known only up to whole cycles, so a lead beyond a quarter counts as a lag.
            turns = np.angle(second[rows].sum() * first[rows].sum().conj()) / (2 * np.pi)
            return ((turns + 0.25) % 1 - 0.25) * period

        return _estimate(lag, np.flatnonzero(first * second != 0), self._control.traces["status"])

    def balance(self) -> Readout:
        self.bench.populations("pyramidal")
        inhibition, excitation = (self._summed("conductances", each) for each in ("gaba", "ampa"))
        if inhibition is None or excitation is None or not (inhibition.any() and excitation.any()):
            raise NotApplicableError("the pyramidal cells lack a declared GABA or AMPA conductance")
        first, last = (round(edge / self.bench.dt) for edge in self.bench.window)
        return self._mean(inhibition[:, first:last].max(1) / excitation[:, first:last].max(1))

    def shift(self, path: str, factor: float) -> Readout:
        """The change of the frequency under a drug, trial by trial. It is NaN if the ripple is lost."""
        before, after = self._control, self._ripples({path: factor})
        visible = self._visible(after)
        changes = after.ripple.event_frequency_hz - before.ripple.event_frequency_hz
        reading = self._mean(np.where(visible & (visible.mean() >= 0.5), changes, np.nan))
        return reading._replace(status=after.traces["status"], details=_details(after.ripple))

    def blocked(self, path: str) -> Readout:
        return self._presence(self._control and self._ripples({path: 0.0}))

    def evoked(self, kind: str, without_ampa: bool = False) -> Readout:
        """Light alone, at the strength that gives most ripples, or of several the most typical frequency."""
        names, block = self.bench.populations(kind), {"ampa.gain": 0.0} if without_ampa else {}
        if self._visible(self._ripples({}, alone=True)).mean() >= 0.5:
            raise NotApplicableError("the model has ripples without its drive's event, and so without light")
        readings = []
        for strength in _STRENGTHS:
            light = {f"light.{name}.strength": strength for name in names}
            reading = self._presence(self._ripples(light | block, alone=True))
            readings.append(reading._replace(details={"strength": strength} | (reading.details or {})))

        def merit(reading: Readout) -> tuple[bool, float, float]:
            frequency = np.nan_to_num((reading.details or {})["frequency_hz"])
            return reading.status == "ok" and reading.value > 0, reading.value, -abs(frequency - _TYPICAL)

        return max(readings, key=merit)

    def remaining(self, family: str, kind: str) -> Readout:
        """For how long the envelope stays above half the control's peak, once an opsin has come on."""
        control, names = self._control, self.bench.populations(kind)
        # The time is taken from the spikes if they allow it, so that both fields see the same trials.
        timing = (
            self.of_spikes._untreated.ripple if self.of_spikes._untreated.ripple.found else control.ripple
        )
        start, stop = self.bench.window
        length = np.nan_to_num(timing.ripple_duration_ms, nan=stop - start)
        onset = round(float(np.nanmean(timing.event_time_ms) - length / 4), 1)
        own = {"strength": _DURING[family], "onset": onset, "duration": stop + _OVERTIME - onset}
        treated = self._ripples({f"{family}.{name}.{key}": own[key] for name in names for key in own})
        first, switched, last = (round(time / self.bench.dt) for time in (start, onset, stop + _OVERTIME))

        def left(rows: np.ndarray) -> float:
            before, after = (each.envelopes[rows].mean(0) for each in (control, treated))
            level = before[first : round(stop / self.bench.dt)].max() / 2
            return (after[switched:last] > level).sum() / max((before[switched:last] > level).sum(), 1)

        reading = _estimate(left, np.arange(len(control.envelopes)), treated.traces["status"])
        return reading._replace(details={"onset_ms": onset})

    def _visible(self, found: _Seen) -> np.ndarray:
        return found.amplitudes >= _VISIBLE * np.nanmean(self._control.amplitudes)

    def _presence(self, found: _Seen) -> Readout:
        amplitude = np.nan_to_num(found.amplitudes).sum() / max(found.ripple.events, 1)
        details = _details(found.ripple) | {"amplitude": amplitude / np.nanmean(self._control.amplitudes)}
        return _share(self._visible(found), found.traces["status"])._replace(details=details)

    def _firing(self, kind: str) -> locking.Firing:
        """Of the first population of that kind."""
        return self._control.firing[self.bench.populations(kind)[0]]

    def _summed(self, what: str, transmitter: str) -> np.ndarray | None:
        """Add up the control's currents or conductances in the first pyramidal population, if it has any."""
        recorded, anatomy = self._control.traces[what], self.bench.anatomy
        found = [
            recorded[name][onto]
            for name, onto, own in anatomy.synapses
            if name in anatomy.pyramidal[:1] and own == transmitter and recorded[name]
        ]
        return np.sum(found, axis=0) if found else None

    def _mean(self, values: np.ndarray | jax.Array) -> Readout:
        rows = np.flatnonzero(np.isfinite(values))
        return _estimate(lambda rows: float(values[rows].mean()), rows, self._control.traces["status"])


def _details(ripple: analysis.Ripple) -> dict[str, float]:
    return {
        "frequency_hz": float(ripple.ripple_frequency_hz),
        "duration_ms": float(ripple.ripple_duration_ms),
    }


def _estimate(statistic: Callable[[np.ndarray], float], rows: np.ndarray, status: str) -> Readout:
    """Compute a statistic of the trials in `rows`, with Student's interval by the jackknife."""
    from scipy.special import stdtrit

    if (count := len(rows)) < 2:
        return Readout(statistic(rows) if count else np.nan, status=status)
    value, others = statistic(rows), [statistic(np.delete(rows, index)) for index in range(count)]
    reach = stdtrit(count - 1, 0.975) * np.std(others) * np.sqrt(count - 1)
    return Readout(value, (value - reach, value + reach), status)


def _share(holds: np.ndarray, status: str) -> Readout:
    """Wilson's interval does not shrink to nothing when all trials are alike."""
    share, pull = holds.mean(), 1.96**2 / len(holds)
    reach = np.sqrt(pull * share * (1 - share) + pull**2 / 4)
    return Readout(
        share, ((share + pull / 2 - reach) / (1 + pull), (share + pull / 2 + reach) / (1 + pull)), status
    )
