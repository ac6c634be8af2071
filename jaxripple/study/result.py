"""The result of a study: its means and contrasts, its tables, and the folder in which they are saved."""

import dataclasses
import json
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from jaxripple._errors import InputError, require_readable
from jaxripple.io.config import Plain
from jaxripple.io.results import FORMAT_VERSION, ResultFolder, plain, write_rows
from jaxripple.io.text import read_text
from jaxripple.study import kept
from jaxripple.study._statistics import Reading, Statistic, contrast_of, holm, mean_of, method_of, pooled
from jaxripple.study._table import Row

if TYPE_CHECKING:
    import xarray as xr

Columns = dict[str, np.ndarray]
Estimates = dict[str, dict[str, dict[str, Plain]]]

_TABLES = ("recordings", "subjects", "conditions", "contrasts")
OUTPUTS = ("events.csv", *(f"{name}.csv" for name in _TABLES), "checks", "study.png", "result.json")
"""What `Study.save` writes, with the summary last."""

_OF_A_ROW = ("line", "file", "subject", "condition")
_TEXTS = ("channel", "unit", "notes", "error", "check")


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Study:
    """The conditions of a study, compared with the subject as the unit. What is not defined is NaN.

    Attributes:
        control: The condition with which the others are compared.
        conditions: By condition and then by measure, the `mean` over subjects, its interval `ci95`, the
            number of `subjects`, and the `reason` if there is no interval.
        contrasts: The same for each other condition less the control. Each also has its `test`, which is
            "paired" or "unpaired", its `p`, and `p_holm`, which allows for the number of contrasts.
        contrasts_made: That number.
        method: The statistics in words that can go into a paper.
        units: Of each measure, by its key.
        labels: The name of each measure in tables and figures, by its key.
        subjects: Named columns, with a row for each subject in each of its conditions.
        recordings: Named columns, with a row for each row of the study's table.
        failed: The rows that could not be analysed, each with its `line`, `file`, `subject`, `condition`
            and `error`.
        notes: Reasons for caution, in sentences.
        computed: How many rows this call analysed. The others had been kept, or failed.
    """

    control: str
    conditions: Estimates
    contrasts: Estimates
    contrasts_made: int
    method: str
    units: dict[str, str]
    labels: dict[str, str]
    subjects: Columns
    recordings: Columns
    failed: tuple[dict[str, Plain], ...]
    notes: tuple[str, ...]
    computed: int
    _kept: dict[int, Path]

    @property
    def events(self) -> Columns:
        """Named columns, with a row for each event. They are read from disk each time that you ask."""
        parts = list(self._events_by_recording())
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def summary(self) -> dict[str, Plain]:
        """Give the result in plain values.

        Returns:
            The keys that `jaxripple study --json` prints, but for `computed` and `resumed`.
        """
        keys = ("control", "conditions", "contrasts", "contrasts_made", "method", "units", "failed", "notes")
        counts = {
            "subjects": len({*self.subjects["subject"]}),
            "recordings": len(self._kept),
            "events": int(self.subjects["events"].sum()),
        }
        return plain(counts | {key: getattr(self, key) for key in keys})

    def save(self, folder: str | Path) -> None:
        """Write what `jaxripple study --out` writes: the summary, the tables and the figures.

        Args:
            folder: A new or empty folder. Nothing is ever overwritten.
        """
        from jaxripple import plot  # Matplotlib is slow to import

        results = ResultFolder(Path(folder))
        for name, columns in self._tables().items():
            results.write_table(f"{name}.csv", columns)
        # One recording's events are in memory at a time, however long the study is.
        parts = self._events_by_recording
        texts = (column for part in parts() for column in part.values() if column.dtype.kind in "UO")
        write_rows(
            results.path / "events.csv",
            list(next(parts())),
            (row for part in parts() for row in zip(*map(_cells, part.values()), strict=True)),
            ascii_only=all("".join(column.tolist()).isascii() for column in texts),
        )
        for line, name in zip(self.recordings["line"], self.recordings["check"], strict=True):
            if name:
                (results.path / "checks").mkdir(exist_ok=True)
                (results.path / name).write_bytes(kept.figure_in(self._kept[line]))
        results.write_figure("study.png", plot.study(self))
        results.write_result("study", self.summary())

    def to_xarray(self) -> "xr.Dataset":
        """Convert the study to an xarray Dataset, as `load` gives it.

        Returns:
            Each measure's mean `KEY` and its contrast `KEY_contrast` along `condition`, with their
                intervals. The tables lie along `subject`, `recording` and `event`.
        """
        from jaxripple.io.loading import study_dataset  # it imports the models

        tables = {"subject": self.subjects, "recording": self.recordings, "event": self.events}
        return study_dataset(self.summary(), tables)

    def __repr__(self) -> str:
        counts = f"subjects={len({*self.subjects['subject']})}, recordings={len(self._kept)}"
        return f"Study(conditions={list(self.conditions)}, control={self.control!r}, {counts})"

    def _tables(self) -> dict[str, Columns]:
        def rows(estimates: Estimates, **more: str) -> Iterator[dict[str, Plain]]:
            for condition, measures in estimates.items():
                for key, each in measures.items():
                    low, high = each["ci95"]
                    yield (
                        {"condition": condition, **more, "measure": key, "unit": self.units[key]}
                        | {"mean": each["mean"], "ci95_low": low, "ci95_high": high}
                        | {name: value for name, value in each.items() if name != "ci95"}
                    )

        tables = {
            "recordings": self.recordings,
            "subjects": self.subjects,
            "conditions": _columns(list(rows(self.conditions))),
            "contrasts": _columns(list(rows(self.contrasts, control=self.control))),
        }
        return {name: columns for name, columns in tables.items() if columns}

    def _events_by_recording(self) -> Iterator[Columns]:
        """Yield each recording's events under the same columns, in which kinds of recording differ."""
        is_text: dict[str, bool] = {}
        for file in self._kept.values():
            for name, column in kept.events_in(file).items():
                is_text[name] = is_text.get(name, False) or column.dtype.kind == "U"
        for index, line in enumerate(self.recordings["line"]):
            if line in self._kept:
                own, count = kept.events_in(self._kept[line]), int(self.recordings["events"][index])
                yield {
                    name: np.repeat(self.recordings[name][index : index + 1], count) for name in _OF_A_ROW
                } | {
                    name: own.get(name, np.full(count, "")).astype(str)
                    if text
                    else own.get(name, np.full(count, np.nan))
                    for name, text in is_text.items()
                }


def study_of(
    rows: Sequence[Row],
    files: dict[int, Path],
    errors: Mapping[int, str],
    control: str,
    notes: Sequence[str],
    computed: int,
) -> Study:
    """Compare the subjects, given each row's kept file or its error by its line."""
    found = {line: kept.summary_in(file) for line, file in files.items()}
    units, mixed = _units(list(found.values()))
    names = list(dict.fromkeys([control, *(row.condition for row in rows)]))
    groups: dict[tuple[str, str], list[dict[str, Plain]]] = {}
    for row in rows:
        if row.line in found:
            groups.setdefault((row.subject, row.condition), []).append(found[row.line])

    subjects = []
    values: dict[str, dict[str, dict[str, float]]] = {name: {key: {} for key in units} for name in names}
    for (subject, condition), own in groups.items():
        for key in units:
            readings = [
                Reading(*np.array([each["values"][key], each["weights"][key]], float)) for each in own
            ]
            values[condition][key][subject] = (
                math.nan if key in mixed else pooled(readings, key in kept.SPREADS)
            )
        subjects.append(
            {"subject": subject, "condition": condition, "recordings": len(own)}
            | {"events": sum(each["facts"]["events"] for each in own)}
            | {key: values[condition][key][subject] for key in units}
        )
    means = {(name, key): mean_of(values[name][key]) for name in names for key in units}
    contrasts = {
        (name, key): contrast_of(values[name][key], values[control][key])
        for name in names[1:]
        for key in units
    }
    adjusted = dict(zip(contrasts, holm([each.p for each in contrasts.values()]).tolist(), strict=True))

    cautions = [
        *(
            f"{key} is not compared, since the recordings differ in its unit ({', '.join(mixed[key])})."
            for key in mixed
        ),
        *_about_the_recordings(rows, found),
        *_about_the_estimates(values, means, contrasts, control),
    ]
    return Study(
        control=control,
        conditions={
            name: {
                key: {
                    field: getattr(means[name, key], field)
                    for field in ("mean", "ci95", "subjects", "reason")
                }
                for key in units
            }
            for name in names
        },
        contrasts={
            name: {key: vars(contrasts[name, key]) | {"p_holm": adjusted[name, key]} for key in units}
            for name in names[1:]
        },
        contrasts_made=sum(not each.reason for each in contrasts.values()),
        method=method_of(list(contrasts.values()), control),
        units=units,
        labels=dict(kept.LABELS),
        subjects=_columns(subjects),
        recordings=_recordings(rows, files, found, errors),
        failed=tuple(
            {name: getattr(row, name) for name in _OF_A_ROW} | {"error": errors[row.line]}
            for row in rows
            if row.line in errors
        ),
        notes=(*notes, *cautions),
        computed=computed,
        _kept=files,
    )


def saved_summary(path: Path) -> dict[str, Plain] | None:
    """Return the summary of the study whose folder or `result.json` this is, and None for anything else."""
    file = path / "result.json" if path.is_dir() else path
    if file.suffix.lower() != ".json" or not file.is_file():
        return None
    try:
        summary = json.loads(read_text(file))
    except json.JSONDecodeError as error:
        raise InputError(f"{file} is truncated or not valid JSON ({error}); run its command again") from None
    if not isinstance(summary, dict) or "contrasts" not in summary:
        return None
    require_readable(file, summary.get("format_version", FORMAT_VERSION), FORMAT_VERSION)
    return summary


def _units(found: list[dict[str, Plain]]) -> tuple[dict[str, str], dict[str, list[str]]]:
    """Return each measure's unit, and all the units of those measures in which the recordings disagree."""
    seen = {
        key: sorted({each["units"][key] for each in found if each["values"][key] is not None})
        or [found[0]["units"][key]]
        for key in kept.LABELS
    }
    return {key: " or ".join(own) for key, own in seen.items()}, {
        key: own for key, own in seen.items() if len(own) > 1
    }


def _recordings(
    rows: Sequence[Row], files: Mapping[int, Path], found: Mapping[int, Plain], errors: Mapping[int, str]
) -> Columns:
    first, listed = next(iter(found.values())), []
    blank = {name: "" if name in _TEXTS else None for name in first["facts"] | first["values"]}
    for row in rows:
        own = found[row.line]["facts"] | found[row.line]["values"] if row.line in found else blank
        words = re.sub(r"[^A-Za-z0-9-]+", "_", f"{row.subject} {row.condition} {row.path.stem}")[:80]
        has_figure = row.line in files and kept.figure_in(files[row.line])
        cells = {name: getattr(row, name) for name in _OF_A_ROW} | own
        cells |= {"notes": cells.pop("notes"), "error": errors.get(row.line, "")}
        cells["check"] = f"checks/{row.line:03}_{words}.png" if has_figure else ""
        taken = (*cells, "format_version", "recording")
        listed.append(cells | {name + "_" * (name in taken): cell for name, cell in row.remarks.items()})
    return _columns(listed)


def _columns(rows: list[dict[str, Plain]]) -> Columns:
    def column(cells: list[Plain]) -> np.ndarray:
        return np.array(cells, object if isinstance(cells[0], str) else float if None in cells else None)

    return {name: column([row[name] for row in rows]) for name in (rows[0] if rows else ())}


def _cells(column: np.ndarray) -> list[Plain]:
    """Going through the shortest decimal keeps float32's 197.9 from becoming 197.89999389648438."""
    return (column.astype(str).astype(float) if column.dtype == np.float32 else column).tolist()


def _about_the_recordings(rows: Sequence[Row], found: Mapping[int, Plain]) -> Iterator[str]:
    keys = ("ripple_frequency_hz", "mean_frequency_hz")
    if empty := [line for line, each in found.items() if all(each["values"][key] is None for key in keys)]:
        yield f"No ripple stands out in these lines, which count only for the incidence: {_listed(empty)}."
    if noted := sum(bool(each["facts"]["notes"]) for each in found.values()):
        yield f"There are notes on {noted} of the {len(found)} recordings, in the table of recordings."
    for name in ("band", "threshold", "edge", "min_cycles", "max_duration", "signal"):
        if len({str(np.array(row.options.get(name), ndmin=1).tolist()) for row in rows}) > 1:
            yield f"The rows differ in {name}, which by itself can change what is measured."


def _about_the_estimates(
    values: Mapping[str, Mapping[str, Mapping[str, float]]],
    means: Mapping[tuple[str, str], Statistic],
    contrasts: Mapping[tuple[str, str], Statistic],
    control: str,
) -> Iterator[str]:
    """Say once for each condition and cause what has no interval, and whom a paired contrast leaves out."""
    measured = {key for (_, key), each in means.items() if each.subjects}
    causes: dict[str, list[str]] = {}
    for kind, estimates in (("mean", means), ("contrast", contrasts)):
        for (name, key), each in estimates.items():
            if key in measured and each.reason:
                causes.setdefault(f"The {kind} of {name} has no interval: {each.reason}.", []).append(key)
            one, other = (
                {s for s, value in values[c][key].items() if not math.isnan(value)} for c in (name, control)
            )
            if each.test == "paired" and (alone := sorted(one ^ other)):
                cause = f"The paired contrast of {name} leaves out the unpaired {_listed(alone)}."
                causes.setdefault(cause, []).append(key)
    for cause, keys in causes.items():
        yield cause if len(keys) == len(measured) else f"{cause} That holds for {_listed(keys)}."


def _listed(items: Sequence[object]) -> str:
    return ", ".join(map(str, items[:8])) + f" and {len(items) - 8} more" * (len(items) > 8)
