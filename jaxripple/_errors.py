"""The error and the warning that users meet, and the checks that raise them."""

import difflib
import math
import numbers
import re
import sys
from collections.abc import Collection
from pathlib import Path
from typing import Any


class InputError(ValueError):
    """An argument, a parameter or a file cannot be used. The message names the cause and what to change."""


class AccuracyWarning(UserWarning):
    """The result is computed as asked, but with settings at which it is known to be less accurate."""


def require_known(kind: str, name: str, known: Collection[str]) -> None:
    """Raise unless `name` is one of `known`, suggesting the nearest."""
    if isinstance(name, str) and name in known:
        return
    nearest = difflib.get_close_matches(str(name).lower(), known, n=1, cutoff=0.5)
    hint = f"did you mean {nearest[0]!r}? Choose" if nearest else "choose"
    raise InputError(f"unknown {kind} {name!r}; {hint} from: {', '.join(known)}")


def require_count(name: str, value: Any, minimum: int = 1, maximum: int = 2**31 - 1) -> int:
    """Return `value` as an int, or raise unless it is a whole number in the range."""
    value = without_unit(name, value, "")
    if not _is_finite_number(value) or value != int(value):
        raise InputError(f"{name} = {value!r} is not a whole number; give one of at least {minimum}")
    count: int = int(value)
    if count < minimum:
        raise InputError(f"{name} = {count} is too small; raise it to at least {minimum}")
    if count > maximum:
        raise InputError(f"{name} = {count} is too large; lower it to at most {maximum}")
    return count


def require_positive(name: str, value: Any, unit: str) -> float:
    """Return `value` as a float, or raise unless it is a finite number above zero."""
    if not _is_finite_number(value := without_unit(name, value, unit)):
        raise InputError(f"{name} = {value!r} is not a finite number; give one above 0 {unit}".rstrip())
    number = float(value)
    if number <= 0:
        raise InputError(f"{name} = {f'{number:g} {unit}'.rstrip()} must be above 0; raise it")
    return number


def without_unit(name: str, value: Any, unit: str) -> Any:
    """Convert a quantity of the libraries quantities, Pint, Astropy or Brian2 to a plain number in `unit`.

    Any other value is returned as it is. NumPy would drop the unit silently, and 0.005 s would become 0.005
    ms.
    """
    if isinstance(value, list | tuple):
        return [without_unit(name, item, unit) for item in value] if any(map(_has_unit, value)) else value
    if not _has_unit(value):
        return value
    wanted = re.sub(r"^per ", "1/", unit).replace(" per ", "/").replace("^", "**")
    try:
        if hasattr(value, "rescale"):
            return value.rescale(wanted or "dimensionless").magnitude
        if hasattr(value, "to"):
            converted = value.to(wanted)
            return converted.magnitude if hasattr(converted, "magnitude") else converted.value
        # Brian2 gives a plain array when the dimensions cancel.
        above, _, below = wanted.partition("/")
        known = vars(sys.modules["brian2"]) | {"": 1, "1": 1}
        if not _has_unit(plain := value / known[above] * known[below]):
            return plain
    except Exception:  # each library has its own errors for a unit that does not fit
        pass
    expected = f"in {unit}" if unit else "without a unit"
    raise InputError(f"{name} = {value} has a unit that does not fit; give a plain number {expected}")


def _has_unit(value: object) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_has_unit, value))
    is_brian = type(value).__module__.startswith("brian2")
    return is_brian or any(hasattr(type(value), mark) for mark in ("dimensionality", "unit", "units"))


def _is_finite_number(value: object) -> bool:
    if getattr(value, "shape", None) == () and hasattr(value, "item"):
        value = value.item()
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


def require_readable(path: object, version: int, newest: int) -> None:
    """Raise if a stored file has a format version that is newer than this release knows."""
    if version > newest:
        raise InputError(f"{path} has format version {version}, newer than {newest}; upgrade jaxripple")


def require_new(file: Path) -> None:
    """Raise if a file that is about to be written exists already."""
    if file.exists():
        raise InputError(f"{file} exists, and results are never overwritten; name another file")


def require_seed(seed: int) -> int:
    """Return `seed` as an int, or raise unless it fits into a key."""
    return require_count("seed", seed, minimum=0, maximum=2**32 - 1)
