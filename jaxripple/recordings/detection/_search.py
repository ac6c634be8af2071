"""Going through a recording for candidates, and saying which of them are artefacts."""

import dataclasses
import math
from collections.abc import Iterator

import numpy as np

from jaxripple._errors import InputError
from jaxripple.recordings.detection._artefacts import is_broadband, is_clipped, is_hum
from jaxripple.recordings.detection._background import Background, RowLevels, rayleigh_scale
from jaxripple.recordings.detection._candidates import CLEARANCE, STEP, Candidate, cut
from jaxripple.recordings.detection._faint import FAINTEST_SHARE, STRONGEST_FAINT, matched_strength
from jaxripple.recordings.detection._filters import maxima
from jaxripple.recordings.detection._hum import SHORTEST_WITH_HUM, Hum
from jaxripple.recordings.detection._noise import Survey
from jaxripple.recordings.detection._pieces import SHORTEST, WORKING_RATE, Gaps, Piece, pieces, rows
from jaxripple.recordings.detection._recording import Detector, Recording, Selection, Spans
from jaxripple.recordings.detection._spectra import Spectra

CAUSES = (
    *("at_gap", "too_long", "too_few_cycles", "no_oscillation", "outside_band", "below_threshold"),
    *("broadband", "clipped", "hum", "dead", "excluded", "on_reference", "not_recorded", "repeated"),
)
_SURVEYED = 500_000  # the background is measured from about so many samples at most
_SIGNAL_OF_UNIT = {"hz": "rate", "1/s": "rate", "spikes/s": "rate", "a.u.": "field"}
_BOUT = 1000.0  # ms; a faint candidate as near as this to a broadband burst is rejected with it
_AROUND = 25.0  # ms; how far a given event may peak from a single time, or reach beyond its interval
QUIET_LENGTH = 300.0  # ms, of a stretch of background
_MOST_QUIET = 300  # stretches
_SECOND, _MOST_SECONDS = 1000.0, 80


class Search:
    """Iterates over a recording's candidates, each with the cause of its rejection or None.

    Attributes:
        rejected: How many candidates were passed over, by cause. The caller adds those that it is handed.
        signal: "field" or "rate".
        noise: The typical noise level.
        survey: The course of the noise, if the recording is a continuous trace.
        levels: The noise of each row, if the recording consists of pre-cut events.
        left_out: The seconds that were not searched, by cause.
        quiet: Stretches without events, each with its starting time (s) and its noise level. Those of a
            continuous trace are collected as the search goes on.
        seconds: Whole seconds of a continuous trace, events and all, in the same form.
        rows_noise: The noise level that pre-cut events gave by themselves, if they have a `background`.
    """

    def __init__(
        self,
        recording: Recording,
        detector: Detector,
        selection: Selection,
        background: Recording | None = None,
    ) -> None:
        detector._require_resolved(recording.rate)
        self.recording, self.detector, self.selection = recording, detector, selection
        self.gaps, self.spectra = Gaps(), Spectra()
        self.rejected = dict.fromkeys(CAUSES, 0)
        self.in_rows, self.size = len(recording.samples.shape) == 2, math.prod(recording.samples.shape)
        self._require_length(1000 * recording.samples.shape[-1] / recording.rate)
        self.signal = detector.signal
        if self.signal == "auto":
            self.signal = _SIGNAL_OF_UNIT.get(recording.unit.lower(), "auto")

        self.survey, self.levels, typical = Survey(), None, None
        if not self.in_rows:
            stride = math.ceil(self.size / recording.rate * WORKING_RATE / _SURVEYED)
            taken = self.survey.taking(pieces(recording, detector, self.gaps, self._new_hum()))
            typical = Background.of(taken, stride)
        elif levels := RowLevels.of(rows(recording, detector, self.gaps, self._new_hum())):
            self.levels, typical = levels, levels.typical
        if typical is None:
            raise InputError(
                f"the recording is constant or missing throughout, or has no {SHORTEST:g} ms without a gap; "
                "choose another --channel"
            )
        self.background = typical
        if self.signal == "auto":
            self.signal = "rate" if typical.pulsed else "field"
        # A firing rate has no electrode's artefacts: its pulses are broadband, and it rests at zero.
        self.from_electrode = self.signal == "field" and not typical.pulsed
        self.hum = self._new_hum()
        missing = self.gaps.samples / recording.rate
        invalid = min(missing, recording.invalid_seconds)
        self.left_out = {"gaps": missing - invalid, "invalid": invalid, "dead": 0.0, "excluded": 0.0}
        self.quiet: list[tuple[np.ndarray, float, float]] = []
        self.seconds: list[tuple[np.ndarray, float, float]] = []
        self.rows_noise: float | None = None
        if self.levels and background:
            self.rows_noise = float(np.median([own.noise for own in self.levels.own.values()]))
            self.levels = self.levels.against(self._take_background(background, self.levels.length))
        if self.levels:
            self.noise = detector.noise_level or float(np.median(list(self.levels.noise.values())))
        else:
            self._follow_noise()

    def __iter__(self) -> Iterator[tuple[Candidate, str | None]]:
        if self.levels:
            return self._one_per_row(self.levels)
        return self._detected() if self.selection.events is None else self._given(self.selection.events)

    def _require_length(self, length: float) -> None:
        what = f"{'each row' if self.in_rows else 'the trace'} lasts {length:.3g} ms"
        if length < SHORTEST:
            raise InputError(
                f"{what} at {self.recording.rate:g} Hz, less than the {SHORTEST:g} ms that "
                "a ripple needs; check --rate and --events-in-rows, and that the file is complete"
            )
        if length < SHORTEST_WITH_HUM and not isinstance(self.detector.mains, str):
            raise InputError(
                f"{what}, and a hum cannot be told from a ripple in less than {SHORTEST_WITH_HUM:g}; "
                "drop --mains, or give the continuous trace with --events"
            )

    def _new_hum(self) -> Hum | None:
        wanted = self.detector.mains != "off" and self.signal != "rate"
        return Hum(self.detector, self.recording.rate) if wanted else None

    def _follow_noise(self) -> None:
        survey, floor = self.survey, self.background.floor
        survey.close()
        if self.from_electrode:
            survey.find_dead(floor)
        wanted = self.selection.wants(survey.time)
        if not (usable := wanted & ~survey.dead).any():
            raise InputError(
                "--include and --exclude leave nothing of the recording, which runs from "
                f"{survey.time.min():.6g} to {survey.time.max():.6g} s; give their times in s, on that clock"
            )
        if self.detector.noise_level or not self.from_electrode:
            survey.noise[:] = self.detector.noise_level or self.background.noise
        else:
            survey.follow_noise(usable, floor)
        self.usable, self.noise = usable, float(np.median(survey.noise[usable]))
        seconds = (self.size - self.gaps.samples) / self.recording.rate
        self.left_out["dead"] = seconds * float((survey.dead & wanted).mean())
        self.left_out["excluded"] = seconds * float((~wanted).mean())

    def _take_background(self, background: Recording, row_length: float) -> float:
        """Cut the background of pre-cut events into quiet stretches, and return its noise level."""
        if len(background.samples.shape) == 2:
            parts = [part for _, part in rows(background, self.detector, Gaps(), self._new_hum()) if part]
        else:
            parts = list(pieces(background, self.detector, Gaps(), self._new_hum()))
        if not (parts := [part for part in parts if np.ptp(part.values) > 0]):
            raise InputError(
                "the background is constant or missing throughout; give --background another file"
            )
        noise = rayleigh_scale(np.concatenate([part.amplitude[part.own] for part in parts]))
        length = min(row_length, float(np.median([len(part.raw) * part.dt for part in parts])))
        bins = min(round(QUIET_LENGTH / STEP), int((length - parts[0].dt) / STEP))
        size = math.ceil(bins * STEP / parts[0].dt)
        starts = [
            (part, start) for part in parts for start in range(part.own.start, len(part.raw) - size, size)
        ]
        for part, start in starts[:: math.ceil(len(starts) / _MOST_QUIET) or 1]:
            self.quiet.append((cut(part, start, bins), math.nan, noise))
        return noise

    def _pieces(self) -> Iterator[Piece]:
        survey = self.survey
        quiet = survey.stretches(self.usable & ~survey.eventful(), QUIET_LENGTH, _MOST_QUIET)
        seconds = survey.stretches(self.usable, _SECOND, _MOST_SECONDS)
        for piece in pieces(self.recording, self.detector, Gaps(), self.hum):
            for kept, places, length in ((self.quiet, quiet, QUIET_LENGTH), (self.seconds, seconds, _SECOND)):
                starts = 1000 * (survey.position[places] - piece.position) / piece.dt
                own = (starts >= piece.own.start) & (starts < piece.own.stop)
                for start, at in zip(starts[own], places[own], strict=True):
                    if np.isfinite(samples := cut(piece, start, round(length / STEP))).all():
                        kept.append((samples, survey.time[at], survey.noise[at]))
            probes = self.spectra.probes(piece)
            index = self.survey.index(piece, probes)
            usable = self.usable[index]
            self.spectra.add_background(piece, probes[usable], self.survey.noise[index[usable]])
            yield piece

    def _detected(self) -> Iterator[tuple[Candidate, str | None]]:
        for piece in self._pieces():
            tops = maxima(piece.envelope)
            tops = tops[(tops >= piece.own.start) & (tops < piece.own.stop)]
            judged = []
            for top, noise, strength in self._standing_out(piece, tops):
                # The edge of a peak that only the second look found lies as far down as at the threshold.
                level = self.detector.edge * min(noise, piece.envelope[top] / self.detector.threshold)
                found = dataclasses.replace(self._candidate(piece, top, noise, level), matched=strength)
                # A peak that is not the highest within its own extent is the shoulder of another.
                if found.extent.start + np.argmax(piece.envelope[found.extent]) == top:
                    judged.append((found, self._placement_cause(found) or self._artefact_cause(found)))
            # The second look relies on steady noise, and a bout of bursts has faint ones too.
            bursts = np.array([found.top for found, cause in judged if cause == "broadband"])
            for found, cause in judged:
                faint = found.amplitude < self.detector.threshold * found.noise
                in_bout = faint and (np.abs(bursts - found.top) * piece.dt < _BOUT).any()
                yield found, cause or ("broadband" if in_bout else None)

    def _standing_out(self, piece: Piece, tops: np.ndarray) -> Iterator[tuple[int, float, float]]:
        """Return the peaks that reach the threshold, each with its noise level and its strength."""

        def noise_at(samples: np.ndarray) -> np.ndarray:
            return self.survey.noise[self.survey.index(piece, samples)]

        threshold, noises = self.detector.threshold, noise_at(tops)
        strengths = piece.envelope[tops] / noises
        if self.from_electrode and not self.detector.noise_level:
            faint = (strengths >= FAINTEST_SHARE * threshold) & (strengths < STRONGEST_FAINT)
            strengths[faint] = np.maximum(strengths[faint], matched_strength(piece, tops[faint], noise_at))
        high = strengths >= threshold
        return zip(tops[high].tolist(), noises[high].tolist(), strengths[high].tolist(), strict=True)

    def _given(self, events: np.ndarray) -> Iterator[tuple[Candidate, str | None]]:
        """Yield a candidate at the highest envelope within each of the events that the user gave."""
        middles, waiting, last_peak = events.mean(1), np.ones(len(events), bool), math.nan
        for piece in self._pieces():
            samples, around = 1000 * (events - piece.start) / piece.dt, _AROUND / piece.dt
            middle = samples.mean(1) + 0.5
            here = np.flatnonzero(waiting & (middle >= piece.own.start) & (middle < piece.own.stop))
            waiting[here] = False
            for label in here[np.argsort(middles[here], kind="stable")].tolist():
                start, stop = samples[label]
                if stop - start < 1:
                    start, stop = start - around, stop + around
                start, stop = max(0, math.floor(start)), math.ceil(stop) + 1
                top = start + int(np.argmax(piece.envelope[start:stop]))
                noise = float(self.survey.noise[self.survey.index(piece, top)])
                level = min(self.detector.edge * noise, piece.envelope[top] / 2)
                found = self._candidate(piece, top, noise, level, label, (start - around, stop + around))
                repeated = abs(found.time(found.peak) - last_peak) < CLEARANCE / 1000
                last_peak = found.time(found.peak)
                yield (
                    found,
                    "repeated" if repeated else self._placement_cause(found) or self._artefact_cause(found),
                )
        self.rejected["not_recorded"] = int(waiting.sum())

    def _one_per_row(self, levels: RowLevels) -> Iterator[tuple[Candidate, str | None]]:
        for row, piece in rows(self.recording, self.detector, Gaps(), self.hum):
            if piece is None or row not in levels.own:
                self.rejected["at_gap" if piece is None else "dead"] += 1
                continue
            top, noise = int(np.argmax(piece.envelope)), self.detector.noise_level or levels.noise[row]
            # A ripple that fills its row passes for noise, and would otherwise have no extent.
            level = min(self.detector.edge * levels.own[row].noise, piece.envelope[top] / 2)
            found = self._candidate(piece, top, noise, level, row)
            probes = self.spectra.probes(piece)
            self.spectra.add_background(piece, probes, np.full(len(probes), noise))
            yield (
                found,
                "below_threshold"
                if found.strength < self.detector.threshold
                else self._artefact_cause(found),
            )

    def _candidate(
        self,
        piece: Piece,
        top: int,
        noise: float,
        level: float,
        label: int | None = None,
        within: tuple[float, float] = (-math.inf, math.inf),
    ) -> Candidate:
        reach = math.ceil(self.detector.max_duration / piece.dt) + 1
        background = self.levels.own[label] if self.levels and label is not None else self.background
        return Candidate(
            piece=piece,
            top=top,
            label=label,
            signal=self.signal,
            noise=noise,
            level=min(level, piece.envelope[top]),
            bounds=(int(max(top - reach, within[0])), int(min(top + reach + 1, within[1]))),
            peak_threshold=background.peak_threshold,
        )

    def _placement_cause(self, found: Candidate) -> str | None:
        piece, core, veto = found.piece, found.core, self.selection.veto
        clearance = CLEARANCE / piece.dt
        if not self.selection.wants(found.time(found.peak)):
            return "excluded"
        if core.start < clearance or core.stop > len(piece.raw) - clearance:
            return "at_gap"
        if self.survey.dead[self.survey.index(piece, np.array([core.start, found.top, core.stop]))].any():
            return "dead"
        return "on_reference" if veto and veto.touch(found.time(core.start), found.time(core.stop)) else None

    def _artefact_cause(self, found: Candidate) -> str | None:
        piece = found.piece
        if (found.extent.stop - found.extent.start) * piece.dt > self.detector.max_duration:
            return "too_long"
        if not self.from_electrode:
            return None
        if is_clipped(piece, found.core):
            return "clipped"
        if is_hum(piece, found.top):
            return "hum"
        judged = not self.detector.keep_broadband
        return "broadband" if judged and is_broadband(piece, found.top, found.core, found.noise) else None


def loud_times(recording: Recording, detector: Detector) -> Spans:
    """Return the times at which the envelope of a continuous trace is above the detector's threshold."""
    # A reference may come from another amplifier, and a few ms of delay do not matter to it.
    undeclared = {name: getattr(Detector, name) for name in vars(detector) if name.startswith("prefilter")}
    detector = dataclasses.replace(detector, **undeclared)
    return Spans(Search(recording, detector, Selection()).survey.loud(detector.threshold))
