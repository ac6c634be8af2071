"""Reading any result folder as an xarray Dataset."""

import io
import json
import re
import tomllib
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from jaxripple._errors import InputError, require_readable
from jaxripple._labels import Coordinates, Label, Variables, by_population, dataset, per_trial, storable
from jaxripple._pytree import specs
from jaxripple._status import Status, is_status
from jaxripple.io.config import Plain, by_path
from jaxripple.io.results import FORMAT_VERSION
from jaxripple.io.text import read_text, unescape_formula
from jaxripple.models import Reduced
from jaxripple.protocols.field import COURSE
from jaxripple.protocols.targets import usual_measures

if TYPE_CHECKING:
    import xarray as xr

# Some folders of format versions 1 and 2 state no units. Each name that those can hold ends in its unit.
_UNIT_BY_ENDING = {
    "_hz_per_ms": "Hz/ms", "slope_ci95": "Hz/ms", "_hz": "Hz", "frequency_ci95": "Hz", "_ms": "ms",
    "duration_ci95": "ms", "_seconds": "s", "_s": "s", "_per_second": "1/s", "cycle_time": "ms",
    "cycle_frequency": "Hz",
}  # fmt: skip
_FACTS = (
    "format_version",
    "command",
    "versions",
    "device",
    "compile_seconds",
    "run_seconds",
    "trials",
    "notes",
)
_TABLES = ("event", "cycle", "channel", "file")
_TEXTS = (
    "channel",
    "unit",
    "remark",
    "clock_origin",
    "notes",
    "error",
    "check",
)  # empty in every row, they would pass for missing numbers
_FIT_MEASURES = ("target", "tolerance", "predicted", "verified", "verified_ci95", "met")


def load(folder: str | Path) -> "xr.Dataset":
    """Read what a command wrote with `--out`, in this release or an earlier one.

    Nothing in the folder is ever imported or run.

    Args:
        folder: The folder that `run`, `ifa`, `theory`, `analyze`, `study`, `fit`, `compare` or `sweep`
            wrote, or a result's method `save`.

    Returns:
        The Dataset that the result's `to_xarray()` gives, with each variable's unit in its `attrs["units"]`
            and the configuration in the Dataset's `attrs["config"]`. The values of a sweep are read only when
            they are used.
    """
    from jaxripple.io.store import is_store, open_store  # Zarr is slow to import

    folder = Path(folder)
    folder = folder.parent if folder.name == "result.json" else folder
    if is_store(folder):
        store = open_store(folder)
        data = by_population(store.assign_coords({"bound": ["low", "high"]} if "bound" in store.dims else {}))
    else:
        summary = _summary(folder / "result.json")
        if summary["command"] == "compare":
            return _comparison_dataset(summary)
        if summary["command"] == "study":
            rows = ("subject", "recording", "event")
            return study_dataset(summary, {name: _table(folder / f"{name}s.csv") for name in rows})
        if summary["command"].endswith("--distribution"):
            return _twin_dataset(folder, summary)
        if (folder / "data.nc").exists():
            return _whole_dataset(folder / "data.nc", summary)
        arrays = {}
        if (folder / "data.npz").exists():
            with np.load(folder / "data.npz", allow_pickle=False) as stored:
                arrays = {name: stored[name] for name in stored if name != "format_version"}
        tables = {name: _table(file) for name in _TABLES if (file := folder / f"{name}s.csv").exists()}
        data = (
            fit_dataset(summary) if summary["command"] == "fit" else result_dataset(summary, arrays, tables)
        )
    if (folder / "config.toml").exists():
        data.attrs |= storable({"config": tomllib.loads(read_text(folder / "config.toml"))})
    return data


def _whole_dataset(file: Path, summary: dict[str, Plain]) -> "xr.Dataset":
    """Read a result that no command gives, such as one of many points, which is stored as its Dataset."""
    import xarray as xr

    data = xr.load_dataset(file, engine="h5netcdf", decode_timedelta=False)
    data.attrs = storable(summary["request"] | {name: summary[name] for name in _FACTS if name in summary})
    return data


def result_dataset(
    summary: dict[str, Plain], arrays: dict[str, np.ndarray], tables: dict[str, dict[str, Plain]]
) -> "xr.Dataset":
    """Build a Dataset from one point's JSON keys, its arrays with an axis of trials, and its tables.

    The tables are keyed by what their rows are, such as "event".
    """
    declared = summary.get("labels", {})

    def label(name: str) -> Label:
        if name in declared:
            return Label(declared[name]["unit"], tuple(declared[name]["dims"]))
        if name in usual_measures():
            return usual_measures()[name]._label
        return Label(_unit(name), ("bound",) * name.endswith("_ci95"))

    attributes = summary.get("request", {}) | {name: summary[name] for name in _FACTS if name in summary}
    variables: Variables = {}
    elsewhere = (*_FACTS, "labels", "request", "channels", "files")
    for name, value in by_path({key: summary[key] for key in summary if key not in elsewhere}):
        if is_status(name):
            variables[name] = np.int32(Status[value.upper()]), Label()
        elif (numbers := _numbers(name, value)) is None:
            attributes[name] = value
        else:
            variables[name] = numbers, label(name)
    coordinates: Coordinates = {"trial": (np.arange(summary.get("trials", 0)), "")}
    if "course_time" in arrays:
        coordinates["course_time"] = arrays.pop("course_time"), "ms"
        variables["ripple_course_hz"] = arrays.pop("ripple_course_hz"), COURSE
    for name, values in arrays.items():
        if name.startswith("cycle_") and name not in variables:
            of_each = len(values) == summary["trials"]
            variables[name] = values, Label(label(name).unit, ("trial" if of_each else "average", "cycle"))
            continue
        variables |= per_trial(name, values, label(name), values.ndim - 1)
        # A list of whole numbers is printed without its padding of -1.
        if values.ndim == 2 and name in variables and (lacking := values.shape[1] - len(variables[name][0])):
            variables[name] = np.pad(variables[name][0], (0, lacking), constant_values=-1), label(name)
    for row, columns in tables.items():
        for name, values in columns.items():
            if name == row:
                coordinates[row] = values, ""
            else:
                variables[f"{name}_per_{row}"] = values, Label(_unit(name), (row,))
    return dataset(variables, coordinates=coordinates, attributes=attributes)


def fit_dataset(summary: dict[str, Plain]) -> "xr.Dataset":
    """Build a Dataset from the JSON keys of a fit. Each measure lies along the dimension `condition`."""
    conditions = summary["conditions"]
    # A fit that stored no units was one of the reduced model.
    units = summary.get("units") or {name: spec.unit for name, spec in specs(Reduced).items()}
    variables = {"converged": (summary["converged"], Label())}
    variables |= {
        name: (value, Label(units.get(name, "")))
        for name, value in summary["parameters"].items()
        if value is not None
    }
    variables |= {
        f"{name}_bounds": (span, Label(units.get(name, ""), ("bound",)))
        for name, span in summary["bounds"].items()
    }
    for name, statistics in summary.get("posterior", {}).items():
        variables |= {
            f"{name}_posterior_{statistic}": (value, Label(units[name], ("bound",) * np.ndim(value)))
            for statistic, value in statistics.items()
        }
    for measure in dict.fromkeys(name for condition in conditions for name in condition["verified"]):
        for role in _FIT_MEASURES:
            blank = [np.nan] * 2 if role.endswith("_ci95") else np.nan
            values = np.array([condition[role].get(measure, blank) for condition in conditions], float)
            variables[f"{measure}_{role}"] = (
                values,
                Label("" if role == "met" else units.get(measure, _unit(measure)), ("condition", "bound")),
            )
        slopes = [
            [each["sensitivity"].get(measure, {}).get(name) for name in summary["parameters"]]
            for each in conditions
        ]
        unit = f"{units.get(measure, _unit(measure))} per unit of the parameter"
        variables[f"{measure}_sensitivity"] = np.array(slopes, float), Label(unit, ("condition", "parameter"))
    attributes = {
        name: summary[name]
        for name in (
            *_FACTS,
            "theory",
            "at_bounds",
            "undetermined",
            "recording",
            "model",
            "posterior_check",
        )
        if name in summary
    }
    attributes["conditions"] = [condition["condition"] for condition in conditions]
    data = dataset(
        variables, coordinates={"parameter": (list(summary["parameters"]), "")}, attributes=attributes
    )
    return data.assign(_candidates_dataset(summary).data_vars) if "differences" in summary else data


def _candidates_dataset(summary: dict[str, Plain]) -> "xr.Dataset":
    """The table of candidates of a study's fit, along `contrast` and `candidate`."""
    differences, dims = summary["differences"], ("contrast", "candidate")
    names = list(next(iter(differences.values()))["candidates"])
    grid = [[each["candidates"][name] for name in names] for each in differences.values()]
    variables: Variables = {
        field: (np.array([[cell[field] for cell in row] for row in grid], kind), Label("", dims))
        for field, kind in (("verdict", object), ("misfit", float), ("p", float))
    }
    for field, ending, blank in (
        ("values", "value", None),
        ("ci95", "ci95", [None] * 2),
        ("change", "change", None),
    ):
        for name in dict.fromkeys(name for cell in grid[0] for name in cell[field]):
            values = np.array([[cell[field].get(name, blank) for cell in row] for row in grid], float)
            variables[f"{name}_{ending}"] = values, Label(summary["units"][name], (*dims, "bound"))
    return dataset(variables, coordinates={"contrast": (list(differences), ""), "candidate": (names, "")})


def study_dataset(summary: dict[str, Plain], tables: dict[str, dict[str, np.ndarray]]) -> "xr.Dataset":
    """Build a Dataset from the JSON keys of a study, and its tables of subjects, recordings and events."""
    conditions, of_subjects = list(summary["conditions"]), tables["subject"]
    subjects = list(dict.fromkeys(of_subjects["subject"]))
    places = (
        [subjects.index(name) for name in of_subjects["subject"]],
        [conditions.index(name) for name in of_subjects["condition"]],
    )
    variables: Variables = {}
    for key, unit in summary["units"].items():
        for kind, name, fields in (
            ("conditions", key, ()),
            ("contrasts", f"{key}_contrast", ("p", "p_holm")),
        ):
            estimates = [summary[kind].get(condition, {}).get(key, {}) for condition in conditions]
            for field in ("mean", "ci95", "subjects", *fields):
                values = [each.get(field, [None] * 2 if field == "ci95" else None) for each in estimates]
                label = Label(unit if field in ("mean", "ci95") else "", ("condition", "bound"))
                variables[f"{name}_{field}".removesuffix("_mean")] = np.array(values, float), label
    for name in (name for name in of_subjects if name not in ("subject", "condition")):
        (grid := np.full((len(subjects), len(conditions)), np.nan))[places] = of_subjects[name]
        variables[f"{name}_per_subject"] = (
            grid,
            Label(summary["units"].get(name, ""), ("subject", "condition")),
        )
    for row in ("recording", "event"):
        for name, column in tables[row].items():
            label = Label(summary["units"].get(name, _unit(name)), (row,))
            variables[f"{name}_per_{row}"] = (
                column.astype(object if column.dtype.kind == "U" else column.dtype),
                label,
            )
    facts = (*_FACTS, "control", "method", "contrasts_made", "failed")
    return dataset(
        variables,
        coordinates={"condition": (conditions, ""), "subject": (subjects, "")},
        attributes={name: summary[name] for name in facts if name in summary},
    )


def _comparison_dataset(summary: dict[str, Plain]) -> "xr.Dataset":
    """The measures of each model's fit along `model`. Its parameters are in the folder of that fit."""
    import xarray as xr

    fits = [fit_dataset(each) for each in summary["models"].values()]
    measures = [fit.drop_dims("parameter").drop_attrs(deep=False) for fit in fits]
    measures = [
        fit[["converged", *(name for name in fit if "condition" in fit[name].dims)]] for fit in measures
    ]
    data = xr.concat(measures, "model", data_vars="all").assign_coords(model=list(summary["models"]))
    return data.assign_attrs(storable({name: summary[name] for name in _FACTS if name in summary}))


def _twin_dataset(folder: Path, summary: dict[str, Plain]) -> "xr.Dataset":
    """The parameters, the verdict and the twin of a fit to a distribution, or a comparison's verdicts."""
    facts = {name: summary[name] for name in (*_FACTS, "model", "differences") if name in summary}
    if ranking := summary.get("ranking"):
        fits = [summary["models"].get(name, summary["baseline"]) for name in ranking]
        verdicts: Variables = {
            key: (np.array([fit["resemblance"][key] for fit in fits]), Label("", dims))
            for key, dims in (("auc", ("model",)), ("auc_ci95", ("model", "bound")))
        }
        return dataset(verdicts, coordinates={"model": (ranking, "")}, attributes=facts)
    variables: Variables = {
        name: (value, Label(summary["units"].get(name, "")))
        for name, value in summary["parameters"].items()
        if value is not None
    }
    variables |= {
        "converged": (summary["converged"], Label()),
        "auc": (summary["resemblance"]["auc"], Label()),
        "auc_ci95": (summary["resemblance"]["auc_ci95"], Label("", ("bound",))),
        "twin": (np.load(folder / "twin.npy"), Label(summary["recording"]["unit"], ("event", "sample"))),
    }
    return dataset(variables, attributes=facts | {"rate_hz": summary["twin"]["rate_hz"]})


def _summary(file: Path) -> dict[str, Plain]:
    if not file.exists():
        raise InputError(f"{file.parent} holds no result.json and no sweep; name a folder that --out wrote")
    try:
        summary = json.loads(read_text(file))
        version, _ = int(summary["format_version"]), summary["command"]
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{file} is truncated or no result of jaxripple; run the command again") from None
    require_readable(file, version, FORMAT_VERSION)
    return summary


def _table(file: Path) -> dict[str, np.ndarray]:
    import pandas as pd  # it comes with xarray

    # Text is in quotes. pandas would forget that and take the names NA and 007 for numbers, so it is marked.
    marked = re.sub(r'"((?:[^"]|"")*)"', lambda cell: cell[1] and f'":{cell[1]}"', read_text(file))
    rows = pd.read_csv(io.StringIO(marked)).drop(columns="format_version")
    columns = {}
    for name in rows:
        columns[name] = cells = rows[name].to_numpy()
        if any(isinstance(cell, str) for cell in cells) or (name in _TEXTS and pd.isna(cells).all()):
            texts = [
                unescape_formula(cell.removeprefix(":")) if isinstance(cell, str) else "" for cell in cells
            ]
            columns[name] = np.array(texts, object)
    return columns


def _numbers(name: str, value: Plain) -> np.ndarray | None:
    """Return the value as an array with NaN for null, or None if it is text or a list of other things."""
    array = np.array([None] * 2 if value is None and name.endswith("_ci95") else value)
    if array.dtype.kind in "biuf":
        return array
    return (
        array.astype(float)
        if all(item is None or isinstance(item, int | float) for item in array.flat)
        else None
    )


def _unit(name: str) -> str:
    name = re.sub(r"(?<=_ci95)_(low|high)$|(?<=_seconds)\..*", "", name)  # the parts of an interval or a sum
    return next((unit for ending, unit in _UNIT_BY_ENDING.items() if name.endswith(ending)), "")
