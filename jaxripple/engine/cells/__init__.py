"""Populations: spiking cells, their mesoscopic description, and sources of spikes."""

from jaxripple.engine.cells._escape import EscapeLIF
from jaxripple.engine.cells._hodgkin_huxley import HodgkinHuxley
from jaxripple.engine.cells._lif import LIF, AdaptiveEIF, ChainLIF
from jaxripple.engine.cells._mesoscopic import MesoscopicLIF
from jaxripple.engine.cells._poisson import Poisson, Volleys
from jaxripple.engine.cells._scaled import THRESHOLD, Membrane, ScaledLIF
from jaxripple.engine.cells._scheduled import SpikeSource

__all__ = [
    "LIF",
    "THRESHOLD",
    "AdaptiveEIF",
    "ChainLIF",
    "EscapeLIF",
    "HodgkinHuxley",
    "Membrane",
    "MesoscopicLIF",
    "Poisson",
    "ScaledLIF",
    "SpikeSource",
    "Volleys",
]
