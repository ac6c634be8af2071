"""The parts from which networks are assembled. A `jaxripple.Model` returns a `Network` of them.

A network has populations of cells, inputs to those cells such as synapses, and projections that carry the
spikes of one population to an input of another. Units are ms, mV, pA, nS, pF and Hz.
"""

from jaxripple._pytree import Rule, Value, nested, option, parameter, size
from jaxripple.engine.cells import (
    LIF,
    AdaptiveEIF,
    ChainLIF,
    EscapeLIF,
    HodgkinHuxley,
    MesoscopicLIF,
    Poisson,
    ScaledLIF,
    SpikeSource,
)
from jaxripple.engine.inputs import (
    ColouredNoise,
    ConductanceSynapse,
    CurrentSynapse,
    Dendrite,
    Diffusion,
    Forcing,
    GapJunctions,
    GradedDendrite,
    Injection,
    KineticSynapse,
    SpikeTrains,
    coincident,
)
from jaxripple.engine.loop import Network, join
from jaxripple.engine.parts import Cells, Input, Received
from jaxripple.engine.solver import Solver
from jaxripple.engine.wiring import (
    AllToAll,
    Projection,
    ShortTermPlasticity,
    Wiring,
    fixed_in_degree,
    from_matrix,
    one_to_one,
    random_wiring,
    signed_wirings,
    to_matrix,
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
    "GapJunctions",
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
    "ShortTermPlasticity",
    "Solver",
    "SpikeSource",
    "SpikeTrains",
    "Value",
    "Wiring",
    "coincident",
    "fixed_in_degree",
    "from_matrix",
    "join",
    "nested",
    "one_to_one",
    "option",
    "parameter",
    "random_wiring",
    "signed_wirings",
    "size",
    "to_matrix",
]
