"""One random graph, split into excitatory and inhibitory synapses (Memmesheimer 2010)."""

import jax
import jax.numpy as jnp

from jaxripple._errors import require_count
from jaxripple._pytree import Value, struct
from jaxripple.engine.fields import number
from jaxripple.engine.memory import device_bytes, require_room
from jaxripple.engine.noise import exponential_from_bits, hash_words, pair_bits
from jaxripple.engine.wiring._wiring import ListedWiring, Wiring

_BYTES_PER_PAIR = 32  # while the tables are built


@struct
class _PaddedWiring(ListedWiring):
    """Listed synapses whose number is traced, followed by unused room for all other pairs."""

    def valid(self) -> jax.Array:
        return jnp.bool_(True)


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
    n = require_count("n", n)
    require_room(_BYTES_PER_PAIR * n**2, device_bytes(), f"the wiring of {n:,} cells", "lower their number")
    probability = number("probability", probability, "", at_least=0, at_most=1)
    share = number("share", share, "", at_least=0, at_most=1)
    cells = jnp.arange(n, dtype=jnp.int32)
    lots = jnp.exp(-exponential_from_bits(pair_bits(hash_words(key), cells[:, None], cells[None])))
    exists, first = (lots < probability) & (cells[:, None] != cells[None]), lots < share * probability

    def table(chosen: jax.Array) -> Wiring:
        starts = jnp.cumulative_sum(chosen.sum(1), include_initial=True, dtype=jnp.int32)
        places = jnp.where(chosen, starts[:-1, None] + jnp.cumsum(chosen, 1, dtype=jnp.int32) - 1, n * n)
        targets = jnp.zeros(n * n, jnp.int32).at[places].set(cells[None], mode="drop")
        return _PaddedWiring(shape=(n, n), starts=starts, targets=targets, weights=1.0, delays=0.0)

    return table(exists & first), table(exists & ~first)
