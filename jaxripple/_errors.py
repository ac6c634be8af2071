"""The error and the warning that users meet, and the checks that raise them."""

import difflib
import math
import numbers
from collections.abc import Collection


class InputError(ValueError):
    """An argument, parameter or file cannot be used. The message names the cause and the mend."""


class AccuracyWarning(UserWarning):
    """The result is computed as asked, but with settings at which it is known to be less accurate."""


def require_known(kind: str, name: str, known: Collection[str]) -> None:
    """Raise unless `name` is one of `known`, suggesting the nearest."""
    if isinstance(name, str) and name in known:
        return
    nearest = difflib.get_close_matches(str(name).lower(), known, n=1, cutoff=0.5)
    hint = f"did you mean {nearest[0]!r}? Choose" if nearest else "choose"
    raise InputError(f"unknown {kind} {name!r}; {hint} from: {', '.join(known)}")


def require_count(name: str, value: object, minimum: int = 1, maximum: int = 2**31 - 1) -> int:
    """Return `value` as an int, or raise unless it is a whole number in the range."""
    if not _is_finite_number(value) or value != int(value):  # type: ignore[call-overload]
        raise InputError(f"{name} = {value!r} is not a whole number; give one of at least {minimum}")
    count: int = int(value)  # type: ignore[call-overload]
    if count < minimum:
        raise InputError(f"{name} = {count} is too small; raise it to at least {minimum}")
    if count > maximum:
        raise InputError(f"{name} = {count} is too large; lower it to at most {maximum}")
    return count


def require_positive(name: str, value: object, unit: str) -> float:
    """Return `value` as a float, or raise unless it is a finite number above zero."""
    if not _is_finite_number(value):
        raise InputError(f"{name} = {value!r} is not a finite number; give one above 0 {unit}".rstrip())
    number = float(value)  # type: ignore[arg-type]
    if number <= 0:
        raise InputError(f"{name} = {f'{number:g} {unit}'.rstrip()} must be above 0; raise it")
    return number


def _is_finite_number(value: object) -> bool:
    if getattr(value, "shape", None) == () and hasattr(value, "item"):
        value = value.item()
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


def require_seed(seed: int) -> int:
    """Return `seed` as an int, or raise unless it fits into a key."""
    return require_count("seed", seed, minimum=0, maximum=2**32 - 1)
