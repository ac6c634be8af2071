"""Setting the ramp from a network's own bifurcation points (Schieferstein 2023, section 4.5.1.5)."""

import numpy as np

from jaxripple import analysis, theory
from jaxripple._errors import InputError
from jaxripple._pytree import batch_shape
from jaxripple.models import Reduced
from jaxripple.simulation._run import run
from jaxripple.theory.equations import full_synchrony_drive

_SPAN = np.linspace(0.7, 1.15, 10)  # of the drift theory's estimate, which is usually a little high


def calibrate_ramp(
    model: Reduced, *, seed: int = 0, dt: float | None = None, scheme: str | None = None
) -> Reduced:
    """`model` with `baseline` at half the Hopf point and `peak` at the simulated point of full synchrony."""
    if not isinstance(model, Reduced):
        raise InputError(
            f"calibration exists for the reduced model only, not for {type(model).__name__}; use that one"
        )
    if shape := batch_shape(model):
        raise InputError(
            f"this calibrates one network, but the parameters have shape {shape}; give single values"
        )
    critical = float(theory.hopf(model).critical_drive)
    if not critical > 0:
        raise InputError("the network has no Hopf point at a positive drive; set baseline and peak by hand")
    drives = float(full_synchrony_drive(model)) * _SPAN
    steady = run(model.replace(drive=drives), seed=seed, duration=550.0, dt=dt, scheme=scheme)
    full = float(analysis.full_synchrony_drive(drives, steady.saturation))
    if np.isnan(full):
        raise InputError(
            f"the saturation does not rise through 1 between drives {drives[0]:.3g} and {drives[-1]:.3g}; "
            "set baseline and peak by hand"
        )
    return model.replace(baseline=critical / 2, peak=full)
