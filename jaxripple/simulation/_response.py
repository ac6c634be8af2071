"""The linear response of any model, from a weak sinusoid (Schieferstein 2023, section 6.6.1)."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxripple._errors import InputError, require_positive
from jaxripple._labels import Labelled, labelled, with_parameters
from jaxripple._numerics import as_float, as_key, is_traced, nan_unless
from jaxripple._pytree import Spec, struct
from jaxripple._status import Status, flag, worst
from jaxripple.drives import Constant, Sinusoid
from jaxripple.engine import Solver
from jaxripple.engine.clock import TRANSIENT
from jaxripple.models.base import Model
from jaxripple.protocols.experiment import require_model
from jaxripple.protocols.inputs import resolve_drive
from jaxripple.simulation._settings import resolve_step, solver_for
from jaxripple.simulation._simulate import check_trial, simulate_trial

_FREQUENCIES = Spec(None, "Hz", "frequencies", above=0)


@struct
class Response(Labelled):
    """How a network's rate follows a weak sinusoidal drive. Each attribute has the shape of the frequencies.

    Attributes:
        susceptibility: The complex response, in Hz per unit of the drive. A lag is a negative phase.
        f_unit_hz: The mean firing rate of a cell (Hz).
        status: The `Status` of each trial.
    """

    susceptibility: jax.Array = labelled("Hz per unit of drive")
    f_unit_hz: jax.Array = labelled("Hz")
    status: jax.Array


def simulate_susceptibility(
    model: Model,
    key: jax.Array,
    frequencies: ArrayLike,
    *,
    amplitude: float,
    duration: float = 1050.0,
    dt: float | None = None,
    scheme: str | None = None,
) -> Response:
    """Measure a model's linear response by adding a weak sinusoid to its constant drive.

    One trial is simulated for each frequency. The rate's Fourier component is taken over the whole cycles
    that follow the first 50 ms. With `coupling=0`, the result is the susceptibility of a single cell.

    Args:
        model: The parameters of the network at one point. Its drive must be constant.
        key: A `jax.random` key or a seed, which decides the noise.
        frequencies: The frequencies of the sinusoid (Hz), in any shape.
        amplitude: The amplitude of the sinusoid, in the unit of the model's drive. Keep it small enough for
            the response to be linear.
        duration: The length of each trial (ms).
        dt: The time step (ms), as in `simulate`.
        scheme: The integration scheme, as in `simulate`.

    Returns:
        The complex response (Hz per unit of drive) and the mean rate (Hz), in the shape of `frequencies`.
    """
    require_model(model)
    dt, scheme = resolve_step(model, dt, scheme)
    if not isinstance(resolve_drive(model, None, duration, dt)[0], Constant):
        raise InputError(f"{type(model).__name__} has no constant drive to modulate; use simulate")
    solver = solver_for(model, duration=duration, dt=dt, scheme=scheme)
    hz = _FREQUENCIES.checked("frequencies", frequencies)
    if not is_traced(hz):
        if (needed := TRANSIENT + 1000 / np.min(hz)) > solver.duration:
            raise InputError(
                f"duration = {duration:g} ms holds no cycle of {np.min(hz):g} Hz; raise it to {needed:g}"
            )
        if np.max(hz) * dt >= 500:
            raise InputError(f"dt = {dt:g} ms cannot resolve {np.max(hz):g} Hz; lower it")
    check_trial(model, solver)
    response = _respond(
        model, as_key(key), as_float(hz), require_positive("amplitude", amplitude, ""), solver
    )
    return with_parameters(response, {"frequency": (hz, "Hz")})


@functools.partial(jax.jit, static_argnames="solver")
def _respond(
    model: Model, key: jax.Array, frequencies: jax.Array, amplitude: float, solver: Solver
) -> Response:
    def at(hz: jax.Array, key: jax.Array) -> Response:
        drive = Sinusoid(mean=model.stimulus(0.0), amplitude=amplitude, frequency=hz)
        trial = simulate_trial(model, key, drive, solver)
        turns = (trial.time - TRANSIENT) * hz / 1000
        cycles = jnp.floor((solver.duration - TRANSIENT) * hz / 1000 + 1e-3)
        counted = (turns >= 0) & (turns < cycles)

        def component(trace: jax.Array) -> jax.Array:
            return jnp.sum((trace - trace.mean(where=counted)) * jnp.exp(-2j * jnp.pi * turns), where=counted)

        status = worst(trial.status, flag((cycles < 1) | (hz * solver.dt >= 500), Status.INVALID_PARAMETER))
        return Response(
            susceptibility=nan_unless(status == Status.OK, component(trial.rate) / component(trial.drive)),
            f_unit_hz=nan_unless(status == Status.OK, trial.rate.mean(where=counted)),
            status=status,
        )

    results = jax.lax.map(
        lambda pair: at(*pair), (frequencies.ravel(), jax.random.split(key, frequencies.size))
    )
    return jax.tree.map(lambda leaf: leaf.reshape(frequencies.shape), results)
