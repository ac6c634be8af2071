"""Trials that differ from each other: the paths `scatter.PATH`, and what each trial draws for them."""

import functools
import zlib
from collections.abc import Iterable

import jax
import jax.numpy as jnp
import numpy as np

from jaxripple._numerics import array_module, seed_key
from jaxripple._pytree import Spec, Value

SCATTER = "scatter."
"""What the path of a parameter's scatter from trial to trial starts with."""
DRAWN = "drawn."
"""What the key of a trial's own value of a scattered parameter starts with."""
EVENT = "drive.event"
"""The path of the number of a recorded wave. A trial does not draw it, but takes its own number."""

_DRAWS = 2**16 + 1  # a trial's key is folded with lower numbers for its noise, and with 2**16 for its wiring
_USUAL_BOUNDS = (0.0, 0.6)


def is_positive(spec: Spec) -> bool:
    """Whether a parameter cannot be negative, so that it scatters by factors and not by amounts."""
    return max(spec.above, spec.at_least) >= 0


def scatter_spec(path: str, spec: Spec) -> Spec:
    """Describe the scatter of the parameter that has this path and this `spec`."""
    if is_positive(spec):
        meaning = f"SD of the logarithm of {path} from trial to trial"
        return Spec(0.0, "", meaning, at_least=0, bounds=_USUAL_BOUNDS)
    bounds = spec.bounds and (0.0, (spec.bounds[1] - spec.bounds[0]) / 6)
    return Spec(0.0, spec.unit, f"SD of {path} from trial to trial", at_least=0, bounds=bounds)


def scattered(mean: Value, scatter: Value, deviate: Value, spec: Spec) -> Value:
    """Turn standard normal deviates into values of a parameter, whose mean stays as it is."""
    if not is_positive(spec):
        return mean + scatter * deviate
    return mean * array_module(scatter, deviate).exp(scatter * deviate - scatter**2 / 2)


def deviates(paths: Iterable[str], seed: Value, trial: Value) -> dict[str, np.ndarray]:
    """Draw a standard normal number for each path and trial. `seed` and `trial` broadcast.

    A number depends on the seed, the trial and the path alone. So it is the same at every parameter point,
    and stays when more trials are run or another parameter scatters too.
    """
    seed, trial = np.broadcast_arrays(np.uint32(seed), np.uint32(trial))
    # Lengths that are powers of two share a compilation.
    length = max(128, 1 << (seed.size - 1).bit_length())
    seeds, trials = (np.resize(each, length) for each in (seed, trial))
    with jax.ensure_compile_time_eval():
        found = {path: _normals(seeds, trials, np.uint32(zlib.crc32(path.encode()))) for path in paths}
    drawn = {path: np.asarray(each, float)[: seed.size].reshape(seed.shape) for path, each in found.items()}
    return drawn | ({EVENT: np.asarray(trial, float)} if EVENT in drawn else {})


@jax.jit
@functools.partial(jax.vmap, in_axes=(0, 0, None))
def _normals(seed: Value, trial: Value, name: Value) -> jax.Array:
    key = functools.reduce(jax.random.fold_in, (trial, _DRAWS, name), seed_key(seed))
    return jax.random.normal(key, dtype=jnp.float32)  # the same number with and without x64
