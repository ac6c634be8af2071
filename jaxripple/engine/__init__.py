"""The parts that networks are assembled from. A `jaxripple.Model` returns a `Network` of them."""

from jaxripple._pytree import Rule, Value, option, parameter, size
from jaxripple.engine.cells import (
    LIF,
    AdaptiveEIF,
    ChainLIF,
    EscapeLIF,
    HodgkinHuxley,
    MesoscopicLIF,
    Poisson,
    ScaledLIF,
)
from jaxripple.engine.inputs import (
    ColouredNoise,
    ConductanceSynapse,
    CurrentSynapse,
    Dendrite,
    Diffusion,
    Forcing,
    GradedDendrite,
    Injection,
    KineticSynapse,
    SpikeTrains,
    coincident,
)
from jaxripple.engine.loop import Network
from jaxripple.engine.parts import Cells, Input, Received
from jaxripple.engine.solver import Solver
from jaxripple.engine.wiring import (
    AllToAll,
    Projection,
    Wiring,
    fixed_in_degree,
    from_matrix,
    one_to_one,
    random_wiring,
    signed_wirings,
)

__all__ = [
    "LIF",
    "AdaptiveEIF",
    "AllToAll",
    "Cells",
    "ChainLIF",
    "ColouredNoise",
    "ConductanceSynapse",
    "CurrentSynapse",
    "Dendrite",
    "Diffusion",
    "EscapeLIF",
    "Forcing",
    "GradedDendrite",
    "HodgkinHuxley",
    "Injection",
    "Input",
    "KineticSynapse",
    "MesoscopicLIF",
    "Network",
    "Poisson",
    "Projection",
    "Received",
    "Rule",
    "ScaledLIF",
    "Solver",
    "SpikeTrains",
    "Value",
    "Wiring",
    "coincident",
    "fixed_in_degree",
    "from_matrix",
    "one_to_one",
    "option",
    "parameter",
    "random_wiring",
    "signed_wirings",
    "size",
]
