"""Setting the ramp from a network's own bifurcation points (Schieferstein 2023, section 4.5.1.5)."""

from typing import TypeVar

import numpy as np

from jaxripple import analysis, theory
from jaxripple._errors import InputError
from jaxripple._pytree import batch_shape
from jaxripple.models import Detailed, Reduced
from jaxripple.simulation._run import run
from jaxripple.theory.equations import full_synchrony_drive

M = TypeVar("M", Reduced, Detailed)

# The reduced model is simulated at these shares of the drift theory's point of full synchrony, which is
# usually a little high. The detailed model has no such theory, so a wide scan of multiples of its critical
# drive comes first.
_SHARES = np.linspace(0.7, 1.15, 10)
_MULTIPLES = np.geomspace(3, 40, 10)


def calibrate_ramp(model: M, *, seed: int = 0, dt: float | None = None, scheme: str | None = None) -> M:
    """Set the two levels of a model's ramp as Eqs. 4.21 and 4.22 of Schieferstein (2023) do.

    Args:
        model: A `Reduced` or a `Detailed`, with single values for its parameters.
        seed: Of the noise and the wiring in the simulations that find the point of full synchrony.
        dt: Their time step (ms). Default: the model's.
        scheme: Their way of stepping. Default: the model's.

    Returns:
        A copy of `model`. Its `baseline` is half the drive at which `theory.hopf`, or for the detailed model
        `theory.brunel_wang`, puts the onset of oscillation. Its `peak` is the drive at which a cell fires
        once per cycle. The ramp's `slope` and `plateau` stay as they are.
    """
    if not isinstance(model, Reduced | Detailed):
        raise InputError(
            f"calibration exists for the reduced and detailed models only, not for {type(model).__name__}; "
            "set baseline and peak by hand"
        )
    if shape := batch_shape(model):
        raise InputError(
            f"this calibrates one network, but the parameters have shape {shape}; give single values"
        )
    onset = theory.hopf(model) if isinstance(model, Reduced) else theory.brunel_wang(model)
    critical = float(onset.critical_drive)
    if not critical > 0:
        raise InputError("the network has no Hopf point at a positive drive; set baseline and peak by hand")

    def full_synchrony_among(drives: np.ndarray) -> float:
        steady = run(model.replace(drive=drives), seed=seed, duration=550.0, dt=dt, scheme=scheme)
        full = float(analysis.full_synchrony_drive(drives, steady.saturation))
        if np.isnan(full):
            raise InputError(
                f"the saturation does not rise through 1 between drives {drives[0]:.3g} and "
                f"{drives[-1]:.3g}; set baseline and peak by hand"
            )
        return full

    if isinstance(model, Reduced):
        drives = float(full_synchrony_drive(model)) * _SHARES
    else:
        step = _MULTIPLES[1] / _MULTIPLES[0]
        drives = full_synchrony_among(critical * _MULTIPLES) * np.geomspace(1 / step, step, len(_MULTIPLES))
    return model.replace(baseline=critical / 2, peak=full_synchrony_among(drives))
