from . import analysis as analysis
from . import drives as drives
from . import engine as engine
from . import fit as fit
from . import models as models
from . import plot as plot
from . import recordings as recordings
from . import sweep as sweep
from . import theory as theory
from ._errors import AccuracyWarning as AccuracyWarning
from ._errors import InputError as InputError
from ._status import Status as Status
from .engine._record import Record as Record
from .engine._record import Trial as Trial
from .models._model import Model as Model
from .models._reduced import Reduced as Reduced
from .protocols._calibrate import calibrate_ramp as calibrate_ramp
from .protocols._constant import RunResult as RunResult
from .protocols._constant import run as run
from .protocols._ramp import IfaResult as IfaResult
from .protocols._ramp import ifa as ifa
from .protocols._response import simulate_susceptibility as simulate_susceptibility
from .protocols._simulate import simulate as simulate
from .protocols._transitions import simulate_transitions as simulate_transitions

__version__: str
