"""Noise as a function of (key, neuron, step).

Noise is most of the cost of a step. The default generator is plain integer and float arithmetic, which
XLA fuses into the neuron update, and it has no state, so it cannot depend on how a trial was batched.
"""

import functools
import math
from collections.abc import Callable
from typing import Protocol, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxripple._numerics import PyTree, as_float, at_least
from jaxripple._pytree import static, struct

# Multipliers from Wellons's search for low-bias 32-bit hashes, and 2^32 over the golden ratio.
_FIRST, _SECOND, _THIRD, _GOLDEN = map(np.uint32, (0x21F0AAAD, 0xD35A2D97, 0x735A2D97, 0x9E3779B9))

# Minimax fits, lowest power first and without the constant term, which is 0:
# log2(1 + m) on [0, 1] to 2e-5, and the |z| that has two-sided tail 2^-w, in sqrt(1 + w) - 1, to 1e-3
# (1e-4 in the bulk).
_LOG2 = (1.441917036, -0.709096423, 0.415605999, -0.193575639, 0.045149026)
_QUANTILE = (
    1.735148426, -3.154275179e-1, 1.641044395e-1, -6.341239846e-2, 1.559028784e-2, -2.112248545e-3,
    1.187136572e-4,
)  # fmt: skip


class Noise(Protocol):
    """One independent number per neuron and step, from each of two distributions.

    `rough_exponential` is for the test for a crossing within a step, in which an error of a few percent in
    the density does no harm. It takes the place of `exponential`, and is not independent of it.
    """

    def normal(self, step: jax.Array) -> jax.Array: ...

    def exponential(self, step: jax.Array) -> jax.Array: ...

    def rough_exponential(self, step: jax.Array) -> jax.Array: ...


@struct
class HashNoise:
    """For each step, a keyed bijection of the neuron index: no two neurons can share a stream.

    If it is `fast`, the same bits become numbers by cheaper and coarser formulas.
    """

    words: jax.Array
    n: int = static()
    fast: bool = static(default=False)

    @classmethod
    def create(cls, key: jax.Array, n: int, fast: bool = False) -> Self:
        return cls(words=hash_words(key), n=n, fast=fast)

    def normal(self, step: jax.Array) -> jax.Array:
        return as_float((_sum_of_bytes if self.fast else normal_from_bits)(self._bits(step)))

    def rough_exponential(self, step: jax.Array) -> jax.Array:
        if not self.fast:
            return self.exponential(step)
        # The top bits of the product depend on all the others, and so say nothing about the sum of the bytes.
        return as_float(_linear_exponential(self._bits(step) * _THIRD))

    def exponential(self, step: jax.Array) -> jax.Array:
        bits = _fold((self._bits(step) ^ self._salt(step, 2)) * _THIRD) * _FIRST
        return exponential_from_bits(bits)

    def _bits(self, step: jax.Array) -> jax.Array:
        bits = lax.iota(jnp.uint32, self.n) * _GOLDEN + self._salt(step, 0)
        # With the first salt alone, each step would be another window on one fixed sequence.
        bits = _fold((bits ^ (bits >> 16)) * _FIRST) + self._salt(step, 1)
        return _fold(bits * _SECOND)

    def _salt(self, step: jax.Array, which: int) -> jax.Array:
        return _mix(_mix(step.astype(jnp.uint32) + self.words[which, 0]) ^ self.words[which, 1])

    def _salts(self, steps: jax.Array) -> jax.Array:
        """Every `_salt` of several steps, shape (steps, 3)."""
        return _mix(_mix(steps.astype(jnp.uint32)[:, None] + self.words[None, :, 0]) ^ self.words[None, :, 1])


@struct
class _SaltedNoise(HashNoise):
    """The same noise, with the three salts of one `step` worked out beforehand."""

    step: jax.Array
    salts: jax.Array

    def _salt(self, step: jax.Array, which: int) -> jax.Array:
        return self.salts[which] if step is self.step else super()._salt(step, which)


def prepared_for(states: PyTree, steps: jax.Array) -> Callable[[PyTree, int, jax.Array], PyTree]:
    """Work out the salts of all `steps` at once, for each source of noise in `states`.

    Returns:
        A function of later states, an index into `steps` and that step. It gives the states with sources
        that have the salts of the step at hand.
    """
    tables = {
        id(noise.words): (noise, lax.optimization_barrier(noise._salts(steps)))
        for noise in jax.tree.leaves(states, _is_hash_noise)
        if _is_hash_noise(noise)
    }

    def at(states: PyTree, index: int, step: jax.Array) -> PyTree:
        def salted(noise: PyTree) -> PyTree:
            if not _is_hash_noise(noise) or id(noise.words) not in tables:
                return noise
            salts = tables[id(noise.words)][1][index]
            return _SaltedNoise(words=noise.words, n=noise.n, fast=noise.fast, step=step, salts=salts)

        return jax.tree.map(salted, states, is_leaf=_is_hash_noise)

    return at


def without_preparation(states: PyTree) -> PyTree:
    """Put plain sources of noise back into `states`, in place of those from `prepared_for`."""

    def plain(noise: PyTree) -> PyTree:
        return HashNoise(words=noise.words, n=noise.n, fast=noise.fast) if _is_hash_noise(noise) else noise

    return jax.tree.map(plain, states, is_leaf=_is_hash_noise)


def _is_hash_noise(part: object) -> bool:
    return isinstance(part, HashNoise)


@struct
class JaxNoise:
    """`jax.random`, several times slower, as a cross-check."""

    key: jax.Array
    n: int = static()

    @classmethod
    def create(cls, key: jax.Array, n: int) -> Self:
        return cls(key=key, n=n)

    def normal(self, step: jax.Array) -> jax.Array:
        return jax.random.normal(self._keys(step)[0], (self.n,))

    def exponential(self, step: jax.Array) -> jax.Array:
        return jax.random.exponential(self._keys(step)[1], (self.n,))

    def rough_exponential(self, step: jax.Array) -> jax.Array:
        return self.exponential(step)

    def _keys(self, step: jax.Array) -> jax.Array:
        return jax.random.split(jax.random.fold_in(self.key, step))


GENERATORS: dict[str, Callable[[jax.Array, int], Noise]] = {
    "hash": HashNoise.create,
    "fast": functools.partial(HashNoise.create, fast=True),
    "jax": JaxNoise.create,
}


def hash_words(key: jax.Array) -> jax.Array:
    # The same bits as for the shape (3, 2), which takes three times as long to compile.
    return jax.random.bits(key, (6,), jnp.uint32).reshape(3, 2)


def pair_bits(words: jax.Array, first: jax.Array, second: jax.Array) -> jax.Array:
    """Return 32 random bits for each pair of integers."""
    first, second = first.astype(jnp.uint32), second.astype(jnp.uint32)
    return _mix(_mix(second * _GOLDEN + _mix(first + words[0, 0])) ^ _mix(first ^ words[0, 1]))


def exponential_from_bits(bits: jax.Array) -> jax.Array:
    return as_float(math.log(2) * _surprisal(bits))


def normal_from_bits(bits: jax.Array) -> jax.Array:
    """Turn bits into a standard normal number. The low bit is its sign, and the rest its size, up to 6.3."""
    magnitude = _polynomial(_QUANTILE, jnp.sqrt(1 + _surprisal(bits)) - 1)
    return jnp.where(bits & 1 == 1, magnitude, -magnitude)


def _sum_of_bytes(bits: jax.Array) -> jax.Array:
    """Turn bits into a nearly normal number, with the mean 0 and the variance 1. It ends at 3.45."""
    pairs = (bits & 0x00FF00FF) + ((bits >> 8) & 0x00FF00FF)
    total = ((pairs & 0xFFFF) + (pairs >> 16)).astype(jnp.int32)
    return (total - 2 * 255).astype(jnp.float32) * math.sqrt(3 / (256**2 - 1))


def _linear_exponential(bits: jax.Array) -> jax.Array:
    """Turn bits into a nearly exponential number, which exceeds any value within 4% as often as it should."""
    # Read as a whole number, a float is its own logarithm, joined by straight lines between the powers of 2.
    # Those lie 0.057 too low on average.
    pattern = lax.bitcast_convert_type((bits >> 1).astype(jnp.int32).astype(jnp.float32), jnp.int32)
    surprisal = (127 + 31 - 0.057) * math.log(2) - pattern.astype(jnp.float32) * (math.log(2) / 2**23)
    return at_least(surprisal, 0.0)


def _surprisal(bits: jax.Array) -> jax.Array:
    """Return -log2 of the uniform number in the top 31 bits, from its float32 exponent and mantissa."""
    scaled = (bits >> 1).astype(jnp.int32).astype(jnp.float32) + 0.5
    pattern = lax.bitcast_convert_type(scaled, jnp.int32)
    mantissa = lax.bitcast_convert_type((pattern & 0x007FFFFF) | 0x3F800000, jnp.float32)
    return (127 + 31 - (pattern >> 23)).astype(jnp.float32) - _polynomial(_LOG2, mantissa - 1)


def _polynomial(coefficients: tuple[float, ...], x: jax.Array) -> jax.Array:
    total = coefficients[-1] * x
    for coefficient in coefficients[-2::-1]:
        total = (total + coefficient) * x
    return total


def _fold(bits: jax.Array) -> jax.Array:
    return bits ^ (bits >> 15)


def _mix(bits: jax.Array) -> jax.Array:
    return _fold(_fold((bits ^ (bits >> 16)) * _FIRST) * _SECOND)
