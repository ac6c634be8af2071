"""Parameters that give a target frequency, IFA slope and unit rate in the spiking network."""

from jaxripple.fit._fit import fit, fit_many
from jaxripple.fit._result import FitResult
from jaxripple.protocols.targets import Target

__all__ = ["FitResult", "Target", "fit", "fit_many"]
