"""The parts that networks are assembled from. A `jaxripple.Model` returns a `Network` of them."""

from jaxripple._pytree import option, parameter, size
from jaxripple.engine._cells import LIF, AdaptiveEIF
from jaxripple.engine._dendrite import Dendrite, coincident
from jaxripple.engine._escape import EscapeLIF
from jaxripple.engine._hodgkin_huxley import HodgkinHuxley
from jaxripple.engine._injected import ColouredNoise, Injection
from jaxripple.engine._mesoscopic import MesoscopicLIF
from jaxripple.engine._network import AllToAll, Network, Projection
from jaxripple.engine._poisson import Poisson
from jaxripple.engine._receptor import KineticSynapse
from jaxripple.engine._synapses import ConductanceSynapse, CurrentSynapse
from jaxripple.engine._trains import SpikeTrains
from jaxripple.engine._wiring import fixed_in_degree, from_matrix, one_to_one, random_wiring

__all__ = [
    "LIF",
    "AdaptiveEIF",
    "AllToAll",
    "ColouredNoise",
    "ConductanceSynapse",
    "CurrentSynapse",
    "Dendrite",
    "EscapeLIF",
    "HodgkinHuxley",
    "Injection",
    "KineticSynapse",
    "MesoscopicLIF",
    "Network",
    "Poisson",
    "Projection",
    "SpikeTrains",
    "coincident",
    "fixed_in_degree",
    "from_matrix",
    "one_to_one",
    "option",
    "parameter",
    "random_wiring",
    "size",
]
