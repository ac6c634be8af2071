"""Who connects to whom. Delivery reads a cell's synapses a page at a time, so no list can overflow."""

import dataclasses
from typing import Any, Protocol, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxripple._errors import InputError, require_count
from jaxripple._numerics import array_module, as_float, is_traced
from jaxripple._pytree import Spec, Value, static, struct
from jaxripple.engine.fields import number as checked_number
from jaxripple.engine.memory import device_bytes, require_room
from jaxripple.engine.noise import exponential_from_bits, hash_words, pair_bits

_PROBABILITY = Spec(None, "", "connection probability", at_least=0, at_most=1)
_DELAYS = Spec(None, "ms", "delays", at_least=0)
_WEIGHTS = Spec(None, "", "weights")
_WIDEST_PAGE = 256
_BYTES_PER_PAIR = 32  # while a graph is drawn whole

Matrix = Any
"""An array, nested lists, or a sparse matrix of SciPy, which has no types."""


@struct
class Page:
    """Synapses with axes (senders, `width`). Padding has a target beyond the last cell."""

    targets: jax.Array
    weights: Value
    delays: Value
    cursor: jax.Array
    more: jax.Array


class Wiring(Protocol):
    """Who connects to whom: what `random_wiring`, `fixed_in_degree`, `one_to_one` and `from_matrix` give."""

    @property
    def shape(self) -> tuple[int, int]:
        """The number of sources and of targets."""

    @property
    def width(self) -> int:
        """A width of pages that wastes little on padding."""

    @property
    def delays(self) -> Value:
        """Every delay (ms) that a synapse can have on top of the projection's."""

    def valid(self) -> jax.Array:
        """Repeat the checks of the wiring's values in a form that can be traced.

        Returns:
            A single boolean that says whether its probabilities, targets, weights and delays are allowed.
        """

    def page(self, senders: jax.Array, cursor: jax.Array, number: jax.Array, width: int) -> Page:
        """Read the synapses of some sources, a fixed number of them at a time.

        Args:
            senders: The indices of the sources, shape (senders,).
            cursor: How far each source has been read, shape (senders,). It starts at 0, and afterwards comes
                from the page before.
            number: The number of the page, from 0.
            width: How many synapses of each source a page holds.

        Returns:
            The targets, shape (senders, width), with their weights and delays (ms), the next `cursor`, and
                whether each source has `more`. Padding has a target beyond the last cell.
        """


@struct
class RandomWiring:
    """Independent pairs. A sender's targets follow from the key, so they can be drawn at any time.

    A sender walks along its candidates, which are `count` cells from `first` on, in random `gaps`.
    `confined` says whether those are a block, and `traced` whether the probability is.
    """

    shape: tuple[int, int] = static()
    autapses: bool = static()
    confined: bool = static()
    traced: bool = static()
    words: jax.Array
    probability: Value
    first: Value
    count: Value
    delays: Value

    @property
    def width(self) -> int:
        return 32 if self.shape[1] <= 2048 else _WIDEST_PAGE

    def valid(self) -> jax.Array:
        return jnp.all(_PROBABILITY.allows(self.probability)) & jnp.all(_DELAYS.allows(self.delays))

    def page(self, senders: jax.Array, cursor: jax.Array, number: jax.Array, width: int) -> Page:
        n, senders = self.shape[1], senders[:, None]
        gaps = self.gaps(senders, number * width + jnp.arange(width, dtype=jnp.int32)[None])
        reached = cursor[:, None] + jnp.cumsum(gaps, axis=1, dtype=jnp.int32)
        targets, exists = self.target(senders, reached)
        return Page(
            targets=jnp.where(exists, targets, n),
            weights=1.0,
            delays=self.delay(senders, targets),
            cursor=jnp.minimum(reached[:, -1], n),
            more=(reached[:, -1:] < self.candidates(senders))[:, 0],
        )

    def candidates(self, senders: jax.Array) -> jax.Array:
        """How many cells each sender can reach."""
        return _pick(self.count, senders).astype(jnp.int32)

    def gaps(self, senders: jax.Array, ordinals: jax.Array) -> jax.Array:
        """How many candidates further than the one before it each of the numbered synapses ends."""
        n, probability = self.shape[1], _pick(self.probability, senders)
        rate = -jnp.log1p(-probability)
        if self.traced and not senders.ndim:
            # XLA divides a single gap by a traced rate, but would multiply a row of them by its reciprocal.
            # That rounds otherwise, and would change one gap in a million.
            rate = jax.lax.pad(rate[None], rate, [(0, len(ordinals) - 1, 0)])
        # The numbers of cells passed over between two targets are geometric.
        passed = exponential_from_bits(pair_bits(self.words, senders, ordinals)) / rate
        return 1 + jnp.where((passed < n) & (probability > 0), passed, n).astype(jnp.int32)

    def target(self, senders: jax.Array, reached: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The cell that a sum of gaps has `reached`, and whether there is a synapse onto it."""
        targets, exists = reached - 1, reached <= self.candidates(senders)
        if self.confined:
            targets += _pick(self.first, senders).astype(jnp.int32)
            targets = jnp.where(targets >= self.shape[1], targets - self.shape[1], targets)
        return targets, exists if self.autapses else exists & (targets != senders)

    def delay(self, senders: jax.Array, targets: jax.Array) -> jax.Array:
        """The delay (ms) of the synapse between each sender and target."""
        return _pick(self.delays, pair_bits(self.words, senders, ~targets) % np.size(self.delays))


@struct
class ListedWiring:
    """Synapses sorted by source: those of source `i` run from `starts[i]` to `starts[i + 1]`.

    `out_degree` is the most synapses that a source has, or None if the list is traced.
    """

    shape: tuple[int, int] = static()
    starts: jax.Array
    targets: jax.Array
    weights: Value
    delays: Value
    out_degree: int | None = static(default=None)

    @classmethod
    def of(
        cls, shape: tuple[int, int], sources: Value, targets: Value, weights: Value, delays: Value
    ) -> Self:
        xp = array_module(sources, targets, weights, delays)
        order = xp.argsort(sources, stable=True)
        weights, delays = (xp.asarray(v)[order] if np.ndim(v) else v for v in (weights, delays))
        starts = xp.searchsorted(xp.asarray(sources)[order], xp.arange(shape[0] + 1)).astype(np.int32)
        targets = xp.asarray(targets)[order].astype(np.int32)
        degree = None if is_traced(sources) else int(np.bincount(np.asarray(sources)).max())
        return cls(
            shape=shape, starts=starts, targets=targets, weights=weights, delays=delays, out_degree=degree
        )

    @property
    def width(self) -> int:
        return min(-(-len(self.targets) // self.shape[0]), _WIDEST_PAGE)

    def valid(self) -> jax.Array:
        inside = jnp.all((self.targets >= 0) & (self.targets < self.shape[1]))
        inside &= (self.starts[0] == 0) & (self.starts[-1] == len(self.targets))
        return inside & jnp.all(_DELAYS.allows(self.delays)) & jnp.all(_WEIGHTS.allows(self.weights))

    def page(self, senders: jax.Array, cursor: jax.Array, number: jax.Array, width: int) -> Page:
        starts = jnp.asarray(self.starts)
        start, end = starts[senders] + number * width, starts[senders + 1]
        index = start[:, None] + jnp.arange(width, dtype=jnp.int32)[None]
        return Page(
            targets=jnp.where(index < end[:, None], _pick(self.targets, index), self.shape[1]),
            weights=_pick(self.weights, index),
            delays=_pick(self.delays, index),
            cursor=cursor,
            more=start + width < end,
        )


@struct
class PaddedWiring(ListedWiring):
    """Listed synapses whose number is traced, followed by unused room for all other pairs."""

    @classmethod
    def of_pairs(cls, pairs: jax.Array, **fields: Value) -> Self:
        """List the synapses of a square matrix of booleans."""
        n = len(pairs)
        starts = jnp.cumulative_sum(pairs.sum(1), include_initial=True, dtype=jnp.int32)
        places = jnp.where(pairs, starts[:-1, None] + jnp.cumsum(pairs, 1, dtype=jnp.int32) - 1, n * n)
        cells = jnp.arange(n, dtype=jnp.int32)
        targets = jnp.zeros(n * n, jnp.int32).at[places].set(cells[None], mode="drop")
        return cls(shape=(n, n), starts=starts, targets=targets, weights=1.0, delays=0.0, **fields)

    def valid(self) -> jax.Array:
        return jnp.bool_(True)


@struct
class SymmetricWiring(PaddedWiring):
    """The `mutual_pairs` of the wiring `drawn`, as a list."""

    drawn: RandomWiring

    def valid(self) -> jax.Array:
        return self.drawn.valid()


def random_wiring(
    key: jax.Array,
    shape: tuple[int, int],
    probability: ArrayLike,
    *,
    autapses: bool = True,
    block: tuple[ArrayLike, ArrayLike] | None = None,
    delays: Value = 0.0,
    symmetric: bool = False,
) -> Wiring:
    """Connect each pair of a source and a target independently, with a given probability.

    Args:
        key: A `jax.random` key, which decides the pairs.
        shape: The number of sources and the number of targets.
        probability: The probability of a synapse, as one number or with shape (sources,). It may be traced.
        autapses: Whether source `i` may reach target `i`.
        block: A pair `(first, count)` that confines the targets to `count` cells from `first` on, wrapping
            around at the end. Each is one number, or has the shape (sources,).
        delays: One delay (ms), or a list of delays from which each synapse draws one.
        symmetric: Whether to connect each pair of different cells both ways or not at all, as gap junctions
            do. A `Projection` and `GapJunctions` that share such a wiring join the same pairs. It takes one
            probability, one delay and no block.

    Returns:
        A wiring for a `Projection` or for `GapJunctions`, with the weight 1 at each synapse.
    """
    shape = _checked_shape(shape)
    first, count = (0, shape[1]) if block is None else block
    probability = checked_number("probability", probability, "", at_least=0, at_most=1)
    first, count = checked_number("block", first, ""), checked_number("block", count, "", at_least=0)
    for name, values in (("probability", probability), ("block", first), ("block", count)):
        _require_shape(name, values, shape[:1])
    delays = checked_number("delays", delays, "ms", at_least=0)
    wiring = RandomWiring(
        shape=shape,
        autapses=autapses,
        confined=block is not None,
        traced=is_traced(probability),
        words=hash_words(key),
        probability=probability,
        first=first % shape[1],
        count=jnp.minimum(count, shape[1]),
        delays=delays.ravel() if np.ndim(delays) > 1 else delays,
    )
    if not symmetric:
        return wiring
    if shape[0] != shape[1] or block is not None or np.ndim(probability) or np.ndim(delays):
        raise InputError(
            "a symmetric wiring takes a square shape, one probability, one delay and no block; "
            "give anything else to from_matrix"
        )
    return dataclasses.replace(SymmetricWiring.of_pairs(mutual_pairs(wiring), drawn=wiring), delays=delays)


def mutual_pairs(wiring: RandomWiring) -> jax.Array:
    """Return the wiring's pairs i < j, both ways, as booleans of shape (n, n)."""
    _require_room_for_pairs(n := wiring.shape[0])
    cells = jnp.arange(n, dtype=jnp.int32)
    targets = wiring.page(cells, jnp.zeros_like(cells), jnp.int32(0), n).targets
    upper = jnp.triu(jnp.zeros((n, n), bool).at[cells[:, None], targets].set(True, mode="drop"), 1)
    return upper | upper.T


def signed_wirings(key: jax.Array, n: int, probability: Value, share: Value) -> tuple[Wiring, Wiring]:
    """Draw one random graph without autapses, and split its synapses at random between two wirings.

    This gives each cell both excitatory and inhibitory synapses, as in Memmesheimer (2010). The graph is
    stored, since at that model's density it would take much longer to draw it again at each spike.

    Args:
        key: A `jax.random` key, which decides the pairs.
        n: The number of cells, which are both the sources and the targets.
        probability: The probability that a pair is connected.
        share: The probability that a synapse belongs to the first wiring.

    Returns:
        The two wirings, each of shape (n, n).
    """
    _require_room_for_pairs(n := require_count("n", n))
    probability = checked_number("probability", probability, "", at_least=0, at_most=1)
    share = checked_number("share", share, "", at_least=0, at_most=1)
    cells = jnp.arange(n, dtype=jnp.int32)
    lots = jnp.exp(-exponential_from_bits(pair_bits(hash_words(key), cells[:, None], cells[None])))
    exists, first = (lots < probability) & (cells[:, None] != cells[None]), lots < share * probability
    return PaddedWiring.of_pairs(exists & first), PaddedWiring.of_pairs(exists & ~first)


def fixed_in_degree(key: jax.Array, shape: tuple[int, int], degree: int, *, autapses: bool = True) -> Wiring:
    """Give every target the same number of different sources, drawn at random.

    The time that the drawing takes grows with the number of sources times the number of targets.

    Args:
        key: A `jax.random` key, which decides the pairs.
        shape: The number of sources and the number of targets.
        degree: The number of synapses onto each target.
        autapses: Whether source `i` may reach target `i`.

    Returns:
        A wiring for a `Projection`, with the weight 1 at each synapse.
    """
    n_sources, n_targets = shape = _checked_shape(shape)
    degree = require_count("in-degree", degree, minimum=0, maximum=n_sources - (not autapses))
    if degree == 0:
        return _unconnected(shape, 0.0)

    def draw(target: jax.Array) -> jax.Array:
        lots = jax.random.uniform(jax.random.fold_in(key, target), (n_sources,))
        barred = (jnp.arange(n_sources) == target) & (not autapses)
        return jax.lax.top_k(jnp.where(barred, -1.0, lots), degree)[1]

    sources = jax.lax.map(draw, jnp.arange(n_targets)).ravel()
    return ListedWiring.of(shape, sources, jnp.arange(n_targets * degree) // degree, 1.0, 0.0)


def one_to_one(n: int) -> Wiring:
    """Connect source `i` to target `i`, and to no other.

    Args:
        n: The number of sources, which is also the number of targets.

    Returns:
        A wiring of shape (n, n) for a `Projection`, with the weight 1 at each synapse.
    """
    n, _ = shape = _checked_shape((n, n))
    return ListedWiring.of(shape, np.arange(n), np.arange(n), 1.0, 0.0)


def from_matrix(weights: Matrix, delays: Value = 0.0) -> Wiring:
    """Make the wiring that a matrix of weights describes.

    Args:
        weights: A dense or SciPy sparse matrix of shape (sources, targets), with 0 where there is no synapse.
            The projection's own weight multiplies these.
        delays: The delays (ms), as one number, a matrix of the same shape, a column of shape (sources, 1), or
            a row of shape (1, targets). A flat list will do if it can be read in only one way.

    Returns:
        A wiring for a `Projection`, or for `GapJunctions` if it is symmetric.
    """
    if np.ndim(weights) != 2:
        raise InputError(f"the matrix of weights has shape {np.shape(weights)}; give (sources, targets)")
    shape = _checked_shape(np.shape(weights))
    sparse = hasattr(weights, "tocsr")
    matrix = weights.tocsr() if sparse else checked_number("weights", weights, "")
    if is_traced(matrix):
        pairs = tuple(np.indices(shape, np.int32).reshape(2, -1))
        return ListedWiring(
            shape=shape,
            starts=jnp.arange(shape[0] + 1, dtype=jnp.int32) * shape[1],
            targets=jnp.tile(jnp.arange(shape[1], dtype=jnp.int32), shape[0]),
            weights=matrix.ravel(),
            delays=_by_synapse(delays, shape, pairs),
        )
    pairs = matrix.nonzero()
    if not len(pairs[0]):
        delays = delays.max() if hasattr(delays, "tocsr") else delays
        return _unconnected(shape, np.max(checked_number("delays", delays, "ms", at_least=0)))
    values = _WEIGHTS.checked("weights", np.asarray(matrix[pairs], float).ravel())
    return ListedWiring.of(shape, pairs[0], pairs[1], values, _by_synapse(delays, shape, pairs))


def to_matrix(wiring: Wiring) -> jax.Array:
    """Read a wiring back as a matrix, which is the reverse of `from_matrix`.

    Args:
        wiring: Any wiring. Gap junctions couple the pairs of a `random_wiring` as it is with
            `symmetric=True`, so read that one for them.

    Returns:
        The weights that a `Projection` would use, shape (sources, targets), with 0 where there is no synapse.
            The projection's own weight and the delays are left out.

    Example:
        >>> from jaxripple import engine
        >>> print(engine.to_matrix(engine.one_to_one(2)))
        [[1. 0.]
         [0. 1.]]
    """
    if not hasattr(wiring, "page"):
        raise InputError(f"to_matrix was given a {type(wiring).__name__}; give a wiring")
    sources, targets = wiring.shape
    what = f"a matrix of {sources:,} by {targets:,} weights"
    require_room(8 * sources * targets, device_bytes(), what, "read a smaller wiring")
    senders = jnp.arange(sources, dtype=jnp.int32)

    def add_page(state: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        more, cursor, number, matrix = state
        page = wiring.page(senders, cursor, number, wiring.width)
        reached = jnp.where(more[:, None], page.targets, targets)
        matrix = matrix.at[senders[:, None], reached].add(page.weights, mode="drop")
        return more & page.more, page.cursor, number + 1, matrix

    start: tuple[jax.Array, ...] = (
        jnp.ones(sources, bool),
        jnp.zeros_like(senders),
        jnp.int32(0),
        jnp.zeros(wiring.shape),
    )
    return jax.lax.while_loop(lambda state: state[0].any(), add_page, start)[-1]


def _require_room_for_pairs(n: int) -> None:
    what = f"drawing all pairs of {n:,} cells"
    require_room(_BYTES_PER_PAIR * n**2, device_bytes(), what, "lower their number, or give a sparse matrix")


def _unconnected(shape: tuple[int, int], delay: Value) -> Wiring:
    """One synapse of no weight stands in for an empty list, from which nothing could be gathered."""
    return ListedWiring.of(shape, np.zeros(1, int), np.zeros(1, int), np.zeros(1), delay)


def _by_synapse(delays: Matrix, shape: tuple[int, int], pairs: tuple[np.ndarray, ...]) -> Value:
    if hasattr(delays, "tocsr"):
        _require_shape("delays", delays, shape)
        return _DELAYS.checked("delays", np.asarray(delays.tocsr()[pairs]).ravel())
    delays = checked_number("delays", delays, "ms", at_least=0)
    found = np.shape(delays)
    if not found:
        return delays
    if len(found) == 2 and all(length in (1, full) for length, full in zip(found, shape, strict=True)):
        return delays[pairs[0] % found[0], pairs[1] % found[1]]
    readings = [index for index, full in zip(pairs, shape, strict=True) if found == (full,)]
    if readings and np.array_equal(readings[0], readings[-1]):
        return delays[readings[0]]
    raise InputError(
        f"delays has shape {found}; give one value, the shape {shape}, ({shape[0]}, 1) for one per source, "
        f"or (1, {shape[1]}) for one per target"
    )


def _checked_shape(shape: tuple[int, ...]) -> tuple[int, int]:
    if np.shape(shape) != (2,):
        raise InputError(f"shape = {shape}; give (sources, targets)")
    return require_count("sources", shape[0]), require_count("targets", shape[1], maximum=2**23)


def _require_shape(name: str, values: ArrayLike, shape: tuple[int, ...]) -> None:
    if np.shape(values) not in ((), shape):
        raise InputError(f"{name} has shape {np.shape(values)}; give one value, or the shape {shape}")


def _pick(values: Value, index: jax.Array) -> jax.Array:
    """One value stands for all."""
    return jnp.asarray(values).at[index].get(mode="clip") if np.ndim(values) else as_float(values)
