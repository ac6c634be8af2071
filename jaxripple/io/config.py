"""TOML configuration files and fit recipes."""

import re
import tomllib
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from jaxripple._errors import InputError, require_count, require_known, require_readable
from jaxripple._options import (
    Form,
    ProtocolOptions,
    SearchOptions,
    SimulationOptions,
    TargetOptions,
    TheoryOptions,
    options_of,
)
from jaxripple.io.text import read_text

FORMAT_VERSION = 3
Plain = Any
"""What JSON and TOML hold: numbers, text, switches, and lists and tables of those."""

_NUMBER = (int, float)
_PARAMETER = (int, float, str, bool)
_CHANNEL = (int, str)
_MAINS = (str, int, float)
_FILES = (str, list)
_LEAD_IN = (float, int, str)
_VERBATIM = (str,)  # text whose letter case matters
# In the path of an intervention, such as light.I.strength, the population keeps its letter case.
_POPULATION = re.compile(r"\s*((?:scatter\.)?(?:gaba|ampa|gap|spread|light|silence))\.([^.]+)\.(.+)", re.I)
_NUMERAL = re.compile(r"\s*[+-]?[\d.,]+([eE][+-]?\d+)?\s*")
_BY_FORM = {
    Form.COUNT: _NUMBER,
    Form.NUMBER: _NUMBER,
    Form.POSITIVE: _NUMBER,
    Form.SWITCH: bool,
    Form.WORD: str,
    Form.NAME: _VERBATIM,
    Form.NUMBER_OR_WORD: _LEAD_IN,
    Form.PAIR: [_NUMBER],
    Form.SPAN: [_NUMBER],
    Form.BY_MEASURE: {"*": _NUMBER},
}
_SETTINGS = options_of(SimulationOptions, ProtocolOptions, TheoryOptions)
_TARGET = {name: _BY_FORM[option.form] for name, option in options_of(TargetOptions).items()}
# A table lists its keys, "*" stands for the path of any parameter, and a list holds the form of its items.
_SCHEMA = {
    "format_version": _NUMBER,
    "model": str,
    "contrast": bool,
    **{option.key or name: _BY_FORM[option.form] for name, option in _SETTINGS.items() if name != "traces"},
    "drive": {"kind": str, "file": _VERBATIM, "*": _NUMBER},
    "parameters": {"*": _PARAMETER},
    "fit": {
        **_TARGET,
        **{name: _BY_FORM[option.form] for name, option in options_of(SearchOptions).items()},
        "targets": [{**_TARGET, "condition": {"*": _NUMBER}}],
        "distribution": bool,
        "free": [_VERBATIM],
        "bounds": {"*": [_NUMBER]},
    },
    "analyze": {
        **dict.fromkeys(("rate", "threshold", "edge", "min_cycles", "max_duration", "min_distance"), _NUMBER),
        **dict.fromkeys(("signal", "time_unit", "decimal"), str),
        "channel": _CHANNEL,
        "events_in_rows": bool,
        "band": [_NUMBER],
        "pad_ms": [_NUMBER],
        "dtype": str,
        **dict.fromkeys(("channels", "noise_level"), _NUMBER),
        "mains": _MAINS,
        **dict.fromkeys(("reference", "sharp_wave_channel"), _CHANNEL),
        "prefilter": [_PARAMETER],  # an edge may be "inf"
        "prefilter_notch": [_NUMBER],
        **dict.fromkeys(("prefilter_order", "prefilter_quality"), _NUMBER),
        **dict.fromkeys(("keep_broadband", "subtract_reference", "prefilter_causal"), bool),
        **dict.fromkeys(("events", "include", "exclude", "background"), _FILES),
    },
    "sweep": {"vary": {"*": str}, "sobol": _NUMBER, "protocol": str, "theory": str, "traces": bool},
}
ANALYZE_KEYS: dict[str, Plain] = _SCHEMA["analyze"]  # type: ignore[assignment]
"""The options of `analyze`, each with the types that its value may have."""

_EXPECTED = {
    _NUMBER: "a number without quotes",
    _PARAMETER: "a number, a name in quotes, true or false",
    _CHANNEL: "an index, or a name in quotes",
    _MAINS: 'a frequency, "auto" or "off"',
    _LEAD_IN: 'a time in ms, "short" or "whole"',
    _FILES: "a file's name in quotes, or a list of them",
    str: "a name in quotes",
    _VERBATIM: "a name in quotes",
    bool: "true or false",
    dict: "a table",
    list: "a list in square brackets",
}


def read_config(path: Path, exact: Collection[str] = ()) -> dict[str, Plain]:
    """Read a file's settings, with their names in canonical form.

    Parameters that are named in `exact` keep their spelling. The values are checked where they are used.
    """
    try:
        config = _conform(tomllib.loads(read_text(path)), _SCHEMA, "", exact)
        version = require_count("format_version", config.pop("format_version", FORMAT_VERSION))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}; correct that line") from None
    except InputError as error:
        raise (error if str(path) in str(error) else InputError(f"{path}: {error}")) from None
    require_readable(path, version, FORMAT_VERSION)
    return config


def version_of(path: Path) -> int:
    """Return the format version of a file that `read_config` accepts. One that states none is current."""
    stated = {canonical(name): value for name, value in tomllib.loads(read_text(path)).items()}
    return int(stated.get("format_version", FORMAT_VERSION))


def canonical(name: str) -> str:
    """Spell a name in one way, so that `Tau-m`, `tau m` and `tau_m` are the same."""
    if found := _POPULATION.match(name):
        return f"{canonical(found[1])}.{found[2]}.{canonical(found[3])}"
    return "_".join(name.lower().replace("-", "_").split())


def by_path(tree: dict[str, Plain], prefix: str = "") -> Iterator[tuple[str, Plain]]:
    """Walk through tables within tables, which is how TOML reads an unquoted path such as `left.delay`."""
    for name, value in tree.items():
        yield from by_path(value, f"{prefix}{name}.") if isinstance(value, dict) else [(prefix + name, value)]


def _conform(value: Plain, schema: Plain, where: str, exact: Collection[str]) -> Plain:
    kind = type(schema) if isinstance(schema, dict | list) else schema
    if not isinstance(value, kind) or (isinstance(value, bool) and kind in (_NUMBER, _CHANNEL)):
        hint = "; a model's parameters go under [parameters]" if where == "drive" else ""
        raise InputError(f"{where} = {value!r}; give {_EXPECTED[kind]}{hint}")
    if kind is _PARAMETER and isinstance(value, str) and _NUMERAL.fullmatch(value):
        raise InputError(f"{where} = {value!r}; give {_EXPECTED[_NUMBER]}")
    if kind is _FILES:  # the letter case of a path matters
        if not all(isinstance(name, str) for name in value):
            raise InputError(f"{where} = {value!r}; give {_EXPECTED[kind]}")
        return value
    if isinstance(value, list):
        return [_conform(item, schema[0], where, exact) for item in value]
    if not isinstance(value, dict):
        return value.strip().lower() if isinstance(value, str) and kind is not _VERBATIM else value
    table = {}
    for written, item in by_path(value) if "*" in schema else value.items():
        keeps_case = written in exact or written.startswith("populations.")
        name = written if keeps_case and "*" in schema else canonical(written)
        if "*" not in schema:
            require_known(
                f"key in [{where}]" if where else "setting (model parameters go under [parameters])",
                name,
                schema,
            )
        if name in table:
            raise InputError(f"{name} is given twice; keep one")
        table[name] = _conform(item, schema.get(name, schema.get("*")), f"{where}.{name}".lstrip("."), exact)
    return table
