"""Which variables of a file are signals, and which rate, times and unit belong to each."""

import dataclasses
import math
import re
from collections.abc import Callable, Collection
from pathlib import Path

from jaxripple.io import cells as text_cells
from jaxripple.recordings.files._arrays import is_time, matrix_channels
from jaxripple.recordings.files._channels import (
    Channel,
    Sliceable,
    events_not_trace,
    is_signal,
    scaled,
    traces_of,
)
from jaxripple.recordings.files._containers import Variables

_RATE = re.compile(r"(fs|sr|s?rate|sfreq|fsample|samp(le|ling)?(rate|freq(uency)?))(hz|khz)?")
_TIME = re.compile(r"t|ts|times?|timestamps?")
_SETTINGS = re.compile(r"^pars?$|param|info|h(ea)?de?r|meta|c(on)?fi?g|setting|opt|acq")
_BOOKKEEPING = ("channels", "interval")  # what buzcode stores beside `data`
_LONG = 1000  # samples, from which a variable is likely to be a trace


def channels_of(path: Path, variables: Variables, in_rows: bool) -> list[Channel]:
    """Turn a file's variables into channels.

    A number with a name like `fs` is a rate, and a vector with a name like `time` is the time of each sample.
    """
    events = event_structs(variables)
    kept = {
        name: entry
        for name, entry in variables.items()
        if not any(name.startswith(f"{struct}." if struct else "") for struct in events)
    }
    arrays = {name: array for name, (array, dtype) in kept.items() if is_signal(array, dtype)}
    clocks = {
        name: traces_of(name, array)[0][1] for name, array in arrays.items() if _is_clock(name, array, arrays)
    }
    signals = {
        name: array
        for name, array in arrays.items()
        if name not in clocks and not (_leaf(name) in _BOOKKEEPING and _beside(name, "data") in arrays)
    }
    if events and not signals:
        raise events_not_trace(path)
    single = {name: array[:].item() for name, (array, _) in kept.items() if math.prod(array.shape) == 1}
    numbers = {name: value for name, value in single.items() if type(value) in (int, float)}
    texts = {name: value for name, value in single.items() if isinstance(value, str)}
    lengths = {name: max(array.shape) for name, array in signals.items()}

    channels = []
    for name, array in signals.items():
        if in_rows and _is_vector(array):
            continue
        rate, doubt = _rate(name, numbers, lengths)
        units = _describing(name, texts, lambda word: word in ("unit", "units"), lengths)
        gain = numbers.get(f"{name}.conversion", numbers.get(f"{name}.scale_factor"))
        for channel in matrix_channels(name, array, in_rows):
            fitting = [key for key, times in clocks.items() if times.shape[0] == channel.samples.shape[-1]]
            unit, samples = texts[units[0]] if units else "", channel.samples
            found = dataclasses.replace(
                channel,
                samples=samples if gain is None else scaled(samples, gain),
                unit=unit,
                rate=rate,
                doubt=doubt,
            )
            if own := _describing(name, fitting, _is_time_word, lengths):
                unit = text_cells.name_and_unit(_leaf(own[0]))[1] or texts.get(f"{own[0]}.units", "")
                time_unit = text_cells.time_unit_of(unit or texts.get(f"{own[0]}.unit", ""))
                found = dataclasses.replace(found, times=clocks[own[0]], time_unit=time_unit, doubt="")
            channels.append(found)
    return channels


def event_structs(variables: Variables) -> dict[str, str]:
    """Find the structs that hold events as buzcode saves them, each with its variable of starts and stops."""
    found = {}
    for name, (array, _) in variables.items():
        if _leaf(name) in ("timestamps", "times"):
            pairs = len(array.shape) == 2 and array.shape[1] == 2
            has_peaks = _beside(name, "peaks") in variables
            # Loading flattens the matrix of a single event, or of none.
            if (pairs and (has_peaks or _parent(name))) or (has_peaks and array.shape in ((0,), (2,))):
                found[_parent(name)] = name
    return found


def _rate(name: str, numbers: dict[str, float], lengths: dict[str, int]) -> tuple[float | None, str]:
    """Return the rate (Hz) of a signal, and a warning if it could just as well be another signal's."""
    stated = _describing(name, numbers, lambda word: bool(_RATE.fullmatch(word)), lengths)
    rates = {numbers[key] * (1000.0 if _bare_word(key).endswith("khz") else 1.0) for key in stated}
    if len(rates) != 1 or not 0 < (rate := rates.pop()) < math.inf:
        return None, ""
    home = _parent(stated[0])
    if home and not f"{name}.".startswith(f"{home}.") and not _SETTINGS.search(home.lower()):
        return (
            rate,
            f"{name} has no rate of its own, so {stated[0]} = {rate:g} Hz was used; "
            "give --rate if it is wrong",
        )
    shared = _RATE.fullmatch(_bare_word(stated[0])) and home != name and lengths[name] >= _LONG
    for other, length in lengths.items():
        if shared and _parent(other) == _parent(name) and _LONG <= length != lengths[name]:
            return rate, (
                f"{name} and {other} differ in length, and {stated[0]} = {rate:g} Hz "
                "may be the rate of either; give --rate if it is wrong"
            )
    return rate, ""


def _describing(
    signal: str, names: Collection[str], fits: Callable[[str], bool], lengths: dict[str, int]
) -> list[str]:
    """Pick those of `names` that describe the signal. They are the nearest to it, and never another's."""

    def within(scope: str) -> list[str]:
        return [name for name in names if _parent(name) == scope and fits(_bare_word(name))]

    traces = [other for other, length in lengths.items() if length >= min(_LONG, lengths[signal])]
    if attributes := within(signal):
        return attributes
    level = signal
    while level:
        scope, own = _parent(level), _bare_word(level)
        if named := [n for n in names if _parent(n) == scope and _is_named_after(_bare_word(n), own, fits)]:
            return named
        neighbours = [n for other, n in lengths.items() if _parent(other) == scope and n >= _LONG]
        if level != signal and neighbours and lengths[signal] not in neighbours:
            return []  # what stands here describes these neighbours
        if plain := within(scope):
            return plain
        # A struct of settings, such as `params`, holds no signal of its own.
        inside = [n for n in names if n.startswith(f"{scope}." if scope else "") and fits(_bare_word(n))]
        settings = [n for n in inside if not any(f"{t}.".startswith(f"{_child(scope, n)}.") for t in traces)]
        if settings and all(_parent(trace) == _parent(signal) for trace in traces if trace.startswith(scope)):
            return settings
        level = scope
    return []


def _is_named_after(word: str, own: str, fits: Callable[[str], bool]) -> bool:
    """Tell whether a name is made from a signal's own, as `lfp_fs` and `fsLFP` are from `lfp`."""
    return any(rest != word and fits(rest) for rest in (word.removeprefix(own), word.removesuffix(own)))


def _is_clock(name: str, array: Sliceable, arrays: Collection[str]) -> bool:
    if not _is_vector(array):
        return False
    siblings = (_bare_word(other) for other in arrays if _parent(other) == _parent(name))
    return is_time(*text_cells.name_and_unit(_leaf(name))) or any(
        _is_named_after(_bare_word(name), own, lambda word: bool(_TIME.fullmatch(word)))
        and max(array.shape) > 2
        and re.search(r"_|[a-z][A-Z]", _leaf(name))
        for own in siblings
    )


def _is_time_word(word: str) -> bool:
    """Tell whether a name stands for time in general, and not for the times of one particular signal."""
    return is_time(word, "") or bool(re.fullmatch(r"(t|times?|timestamps?)(in)?(s|sec|seconds|ms|us)", word))


def _is_vector(array: Sliceable) -> bool:
    return math.prod(array.shape) in array.shape


def _parent(name: str) -> str:
    return name.rpartition(".")[0]


def _leaf(name: str) -> str:
    return name.rpartition(".")[2]


def _beside(name: str, leaf: str) -> str:
    return f"{_parent(name)}.{leaf}".lstrip(".")


def _child(scope: str, name: str) -> str:
    """Return the field of `scope` that is `name` or holds it."""
    return ".".join(name.split(".")[: scope.count(".") + 1 + bool(scope)])


def _bare_word(name: str) -> str:
    return re.sub(r"[\W_]", "", _leaf(name).lower())
