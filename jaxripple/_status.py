"""The status that every member of a batch carries."""

import enum
import functools

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike


class Status(enum.IntEnum):
    """What became of one trial or parameter point. Results hold these as integer arrays.

    A larger code is worse, so the maximum over the trials is the status of the whole batch.
    """

    OK = 0
    """Nothing went wrong."""
    NO_OSCILLATION = 1
    """The rate has no significant spectral peak, or too few cycles for a slope."""
    OUTSIDE_THEORY = 2
    """The assumptions of the theory do not hold at these parameters."""
    OVERFLOW = 3
    """A buffer, grid or duration of fixed size was too small."""
    NOT_FINITE = 4
    """A NaN or an infinity arose."""
    INVALID_PARAMETER = 5
    """A traced value broke a rule for which a concrete one raises `InputError`."""


def flag(condition: ArrayLike, status: Status) -> jax.Array:
    """Return `status` where the condition holds, and OK elsewhere."""
    return jnp.where(condition, jnp.int32(status), jnp.int32(Status.OK))


def is_status(key: str) -> bool:
    """Tell whether a key of a result holds `Status` codes, as `status` and `ripple_status` do."""
    return key.removesuffix("_per_trial").removeprefix("control.") in ("status", "ripple_status")


def worst(*statuses: jax.Array) -> jax.Array:
    return functools.reduce(jnp.maximum, statuses)
