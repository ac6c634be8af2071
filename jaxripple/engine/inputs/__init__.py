"""What acts on cells: synapses, dendrites, noise and injected currents."""

from jaxripple.engine.inputs._dendrite import Dendrite, GradedDendrite, Withdrawal, coincident
from jaxripple.engine.inputs._gap_junctions import GapJunctions
from jaxripple.engine.inputs._injected import ColouredNoise, Diffusion, Forcing, Injection
from jaxripple.engine.inputs._receptor import KineticSynapse
from jaxripple.engine.inputs._synapses import ConductanceSynapse, CurrentSynapse
from jaxripple.engine.inputs._trains import SpikeTrains

__all__ = [
    "ColouredNoise",
    "ConductanceSynapse",
    "CurrentSynapse",
    "Dendrite",
    "Diffusion",
    "Forcing",
    "GapJunctions",
    "GradedDendrite",
    "Injection",
    "KineticSynapse",
    "SpikeTrains",
    "Withdrawal",
    "coincident",
]
