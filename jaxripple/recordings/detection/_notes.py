"""What a user should know about the search of a recording, in sentences."""

from collections.abc import Iterator

import numpy as np

from jaxripple.recordings.detection._background import LONG_ROW
from jaxripple.recordings.detection._pieces import band_above
from jaxripple.recordings.detection._recording import THRESHOLD
from jaxripple.recordings.detection._search import Search

_NOTABLE_HUM = 0.5  # noise levels; a fainter hum is not worth a mention
_NEAR_EDGE = 1.2  # a ratio of frequencies
_UNSTEADY = 1.5  # the ratio of high to low noise levels that is worth a mention
_OTHER_SCALE = (100.0, 2.0)  # by how much a background may be quieter and louder than its rows
_MANY = 10  # candidates
_NOTABLE_SHARE = 0.1  # rejections are worth a mention from this share of the number of events


def hums(search: Search) -> tuple[float, ...]:
    """Return the frequencies (Hz) of the hums that a finished search subtracted."""
    return search.hum.frequencies(_NOTABLE_HUM * search.noise) if search.hum else ()


def notes(search: Search, frequencies: np.ndarray) -> Iterator[str]:
    """Yield the notes on a finished search, whose events have these mean frequencies (Hz)."""
    yield from _about_the_trace(search)
    yield from _about_the_noise(search)
    yield from _about_the_band(search, frequencies)
    yield from _about_losses(search, len(frequencies))


def _about_the_trace(search: Search) -> Iterator[str]:
    if search.gaps.count:
        yield f"Gaps were skipped: {search.gaps.count}, with {search.gaps.samples} samples."
    if invalid := search.left_out["invalid"]:
        yield f"The file marks {invalid:.4g} s as invalid; that was left out, as a gap is."
    if search.recording.marked_bad:
        yield "The file marks this channel as bad; choose another --channel unless you know better."
    if dead := search.left_out["dead"]:
        yield f"For {dead:.4g} s the trace is constant or faint white noise; that was skipped as dead."
    if found := hums(search):
        listed = ", ".join(f"{hz:g}" for hz in found)
        yield f"A steady hum at {listed} Hz was subtracted; --mains off would leave it in."
    if search.selection.exclude and not search.selection.exclude.touch(
        *np.quantile(search.survey.time, [0, 1])
    ):
        yield "No interval of --exclude lies within the recording; check that its times are in s."


def _about_the_noise(search: Search) -> Iterator[str]:
    if (
        search.selection.events is not None
        and search.detector.threshold != THRESHOLD
        and not search.selection.veto
    ):
        yield "Given events are measured however faint they are, so --threshold had no effect."
    if search.detector.noise_level:
        return
    if not (levels := search.levels):
        low, high = np.quantile(search.survey.noise[search.usable], [0.05, 0.95])
        if high > _UNSTEADY * low:
            yield f"The noise level varies from {low:.3g} to {high:.3g}, and the threshold with it."
    elif search.rows_noise:
        # Events that fill their rows make those seem noisier than they are, but never quieter.
        if not search.rows_noise / _OTHER_SCALE[0] < search.noise < _OTHER_SCALE[1] * search.rows_noise:
            yield (
                f"The noise level of the background ({search.noise:.3g}) is far from that of the rows "
                f"({search.rows_noise:.3g}); check that --background has their unit and scale."
            )
    elif levels.filled:
        yield (
            f"The rows ({levels.length:.3g} ms) are too short to tell ripples from noise, because the "
            f"events fill them. The faintest row was taken to be {THRESHOLD:g} noise levels high; give "
            "--background, --noise-level or longer rows to judge them."
        )
    elif levels.length < LONG_ROW:
        yield (
            f"The rows ({levels.length:.3g} ms) are too short to tell their noise levels one by one, so "
            f"they were judged against that of all together ({search.noise:.3g}); --background or "
            "--noise-level sets another."
        )


def _about_the_band(search: Search, frequencies: np.ndarray) -> Iterator[str]:
    (low, high), rate = search.detector.band, search.recording.rate
    if not len(frequencies):
        return
    # A narrow band has no frequency that is far from both edges, so its outer fifths count instead.
    typical, near = np.median(frequencies), min(_NEAR_EDGE, (high / low) ** 0.2)
    if typical < low * near or typical > high / near:
        wider = f"{0.7 * low:.0f}:{high:g}" if typical < low * near else f"{low:g}:{1.3 * high:.0f}"
        yield (
            f"The events ({typical:.0f} Hz) lie at the edge of the band, which cuts them off and pulls their "
            f"frequency inwards; try --band {wider}."
        )
    if search.from_electrode and not search.detector.keep_broadband and band_above((low, high), rate) is None:
        yield (
            f"A sampling rate of {rate:g} Hz shows too little above the band to tell ripples from bursts of "
            "broadband noise; lower the top of --band to have those rejected."
        )


def _about_losses(search: Search, events: int) -> Iterator[str]:
    rejected = search.rejected
    causes = ", ".join(f"{count} {cause.replace('_', ' ')}" for cause, count in rejected.items() if count)
    if search.selection.events is not None:
        if causes:
            advice = (
                "; check that their times are in s, on the recording's clock"
                if rejected["not_recorded"]
                else ""
            )
            yield f"Some of the given events were not measured ({causes}){advice}."
    elif not events:
        passed_over = f" (rejected: {causes})" if causes else ""
        yield f"No ripple was found{passed_over}; check --rate, --channel, --band and --threshold."
    elif search.in_rows:
        if causes:
            yield f"Some rows gave no event ({causes})."
    elif rejected["too_long"] + rejected["outside_band"] > _NOTABLE_SHARE * events:
        yield f"Many candidates were rejected ({causes}); check --band and --max-duration."
    unclear = rejected["no_oscillation"] + rejected["too_few_cycles"]
    if events and not search.in_rows and unclear > max(_MANY, events / 2):
        yield (
            f"{unclear} candidates had no clear cycles and were rejected. Strong gamma or a steep wave can "
            "hide the cycles of real ripples; look at check.png, and raise the low edge of --band if so."
        )
    if events and rejected["broadband"] > _NOTABLE_SHARE * events:
        yield (
            f"{rejected['broadband']} candidates came with broadband power, as from chewing or movement, "
            "and were rejected. Ripples at such times are less certain; --exclude leaves those times out."
        )
    if rejected["clipped"] > _NOTABLE_SHARE * events:
        yield f"{rejected['clipped']} candidates were rejected because the trace is clipped in them."
    if rejected["on_reference"] > events:
        yield "Most candidates are on the reference too; check that it lies away from the ripples' source."
