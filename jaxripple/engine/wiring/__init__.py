"""Who connects to whom, and how spikes travel: projections, wirings, delays and delivery."""

from jaxripple.engine.wiring._delay import DelayLine
from jaxripple.engine.wiring._delivery import Inbox, Route, deliver, spreads, suits_rows
from jaxripple.engine.wiring._links import AllToAll, Port, Projection
from jaxripple.engine.wiring._parallel import (
    SMALL_NETWORK,
    Queue,
    deliver_by_matrix,
    deliver_by_pages,
    dense_matrix,
    suits_matrix,
)
from jaxripple.engine.wiring._plasticity import ShortTermPlasticity, Terminals, release_all
from jaxripple.engine.wiring._spikes import History, count, drawn_spikes, each_packed, pack, with_entries
from jaxripple.engine.wiring._table import DenseTable, SparseTable, table_bytes, table_for
from jaxripple.engine.wiring._wiring import (
    ListedWiring,
    RandomWiring,
    SymmetricWiring,
    Wiring,
    fixed_in_degree,
    from_matrix,
    mutual_pairs,
    one_to_one,
    random_wiring,
    signed_wirings,
    to_matrix,
)

__all__ = [
    "SMALL_NETWORK",
    "AllToAll",
    "DelayLine",
    "DenseTable",
    "History",
    "Inbox",
    "ListedWiring",
    "Port",
    "Projection",
    "Queue",
    "RandomWiring",
    "Route",
    "ShortTermPlasticity",
    "SparseTable",
    "SymmetricWiring",
    "Terminals",
    "Wiring",
    "count",
    "deliver",
    "deliver_by_matrix",
    "deliver_by_pages",
    "dense_matrix",
    "drawn_spikes",
    "each_packed",
    "fixed_in_degree",
    "from_matrix",
    "mutual_pairs",
    "one_to_one",
    "pack",
    "random_wiring",
    "release_all",
    "signed_wirings",
    "spreads",
    "suits_matrix",
    "suits_rows",
    "table_bytes",
    "table_for",
    "to_matrix",
    "with_entries",
]
