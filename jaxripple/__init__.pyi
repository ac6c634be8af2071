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
from .engine.loop import Record as Record
from .engine.loop import Trial as Trial
from .models._model import Model as Model
from .models._reduced import Reduced as Reduced
from .simulation._calibrate import calibrate_ramp as calibrate_ramp
from .simulation._constant import RunResult as RunResult
from .simulation._constant import run as run
from .simulation._ramp import IfaResult as IfaResult
from .simulation._ramp import ifa as ifa
from .simulation._response import simulate_susceptibility as simulate_susceptibility
from .simulation._simulate import simulate as simulate
from .simulation._transitions import simulate_transitions as simulate_transitions

__version__: str
