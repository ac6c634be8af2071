"""The onset of oscillation in the detailed model, after Brunel and Wang (2003)."""

import jax
import jax.numpy as jnp

from jaxripple._errors import InputError
from jaxripple._numerics import as_float, at_least, nan_unless
from jaxripple.engine import ConductanceSynapse
from jaxripple.models import Detailed, Reduced
from jaxripple.theory._response import Hopf
from jaxripple.theory._solve import bisect, pointwise, theory_status
from jaxripple.theory._stationary import log_rate
from jaxripple.theory.equations import FLOOR

_RATES = (1e-5, 0.2)  # The onset is sought between these unit rates, per ms.
_DRIVES = (1e-3, 1e3)  # The drive behind a unit rate is sought between these, in spikes per ms.
_ZETA_OF_HALF = -1.4603545


@pointwise
def brunel_wang(model: Detailed) -> Hopf:
    """Where the detailed model starts to oscillate, if its cells follow their input without a lag.

    This is the estimate of Fig. 4.6 in Schieferstein (2023). The frequency is the one at which the inhibitory
    synapse lags by half a cycle (Eq. 4.37). The drive is the one at which the gain around the loop reaches 1
    there, with the slope of the f-I curve as a cell's gain. Real cells do lag, so the frequency is too high.

    Args:
        model: The network, with conductance synapses under shared or independent Poisson input.

    Returns:
        The critical drive (excitatory spikes per cell and second), the network frequency and the unit rate
        (Hz) there, and a status, each in the shape of the parameter points. The status is OUTSIDE_THEORY and
        the values are NaN if the network does not start to oscillate below a unit rate of 200 Hz.

    Example:
        >>> import jaxripple as jr
        >>> round(float(jr.theory.brunel_wang(jr.models.Detailed()).f_net_hz))
        237
    """
    if model.excitation not in ("shared", "independent") or model.inhibition != "conductance":
        raise InputError(
            f"the estimate of Brunel and Wang describes conductance synapses, not excitation = "
            f"{model.excitation} with inhibition = {model.inhibition}; leave both at their defaults"
        )

    def synaptic_lag(omega: jax.Array) -> jax.Array:
        return omega * model.delay + jnp.arctan(omega * model.rise_inh) + jnp.arctan(omega * model.decay_inh)

    fastest = jnp.pi / at_least(model.delay, FLOOR)
    omega = bisect(lambda omega: synaptic_lag(omega) - jnp.pi, 0 * fastest, fastest)
    synaptic_gain = ((1 + (omega * model.rise_inh) ** 2) * (1 + (omega * model.decay_inh) ** 2)) ** -0.5

    def log_drive_for(log_unit: jax.Array) -> jax.Array:
        def surplus(log_drive: jax.Array) -> jax.Array:
            return _log_response(model, log_drive, log_unit) - log_unit

        return bisect(surplus, *(jnp.log(as_float(drive)) for drive in _DRIVES))

    def excess_gain(log_unit: jax.Array) -> jax.Array:
        static_gain = -jax.grad(_log_response, argnums=2)(model, log_drive_for(log_unit), log_unit)
        return static_gain * synaptic_gain - 1

    log_unit = bisect(excess_gain, *(jnp.log(as_float(rate)) for rate in _RATES))
    log_drive = log_drive_for(log_unit)
    misses = jnp.stack([excess_gain(log_unit), _log_response(model, log_drive, log_unit) - log_unit])
    found = (jnp.abs(misses) < 1e-2).all() & (model.delay > 0)
    return Hopf(
        critical_drive=nan_unless(found, 1000 * jnp.exp(log_drive)),
        f_net_hz=nan_unless(found, omega * 500 / jnp.pi),
        f_unit_hz=nan_unless(found, 1000 * jnp.exp(log_unit)),
        status=theory_status(model, found),
    )


def _log_response(model: Detailed, log_drive: jax.Array, log_unit: jax.Array) -> jax.Array:
    """The logarithm of a cell's rate, given those of the drive and of the other cells' rate, all per ms.

    The mean conductances shorten the membrane's time constant, and their fluctuations act as Gaussian noise.
    The synapses filter that noise, which acts like a higher threshold (Fourcaud and Brunel 2002).
    """
    partners, g_inh = model.p_ii * (model.n_neurons - 1), model.g_inh
    if model.all_to_all:
        partners, g_inh = model.n_neurons, model.p_ii * model.g_inh
    # Each of these holds the value for excitation and then the one for inhibition.
    arrivals = jnp.stack([jnp.exp(log_drive), partners * jnp.exp(log_unit)])
    rise, decay = jnp.stack([model.rise_exc, model.rise_inh]), jnp.stack([model.decay_exc, model.decay_inh])
    reversal = jnp.stack([model.e_exc, model.e_inh])
    areas = jnp.stack([model.g_exc, g_inh]) * ConductanceSynapse(rise=rise, decay=decay).area

    conductance = model.leak + jnp.sum(arrivals * areas)
    tau_m, span = model.capacitance / conductance, model.v_threshold - model.v_reset
    mean = (model.leak * model.v_rest + jnp.sum(arrivals * areas * reversal)) / conductance
    variances = arrivals * (areas * (reversal - mean) / model.capacitance) ** 2 * tau_m / 2
    shift = -_ZETA_OF_HALF * jnp.sqrt(jnp.sum(variances * (rise + decay)) / tau_m)
    cell = Reduced(noise=variances.sum() / span**2, tau_m=tau_m, refractory=model.refractory)
    return log_rate(cell, (mean - shift - model.v_reset) / span)
