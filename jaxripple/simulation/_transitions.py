"""The transition matrix of a chain of pulses, by simulation (Memmesheimer 2010, Fig. 1B)."""

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxripple._errors import InputError
from jaxripple._numerics import as_float
from jaxripple._pytree import batch_shape
from jaxripple._status import Status
from jaxripple.engine.batch import Progress
from jaxripple.models import SupralinearPulse
from jaxripple.simulation._run import run
from jaxripple.theory import Transitions


def simulate_transitions(
    model: SupralinearPulse,
    sizes: ArrayLike,
    *,
    trials: int = 50,
    seed: int = 0,
    dt: float | None = None,
    progress: Progress | None = None,
) -> Transitions:
    """Evoke pulses of synchronous spikes in simulated networks, and count the spikes that respond.

    Args:
        model: The parameters of the network at one point.
        sizes: The sizes of the evoked pulses, as ascending whole numbers of spikes, shape (sizes,).
        trials: In how many random networks each pulse is evoked.
        seed: The seed of the wiring and the initial state.
        dt: The time step (ms), as in `simulate`.
        progress: A function that is called with the number of trials done and their total.

    Returns:
        The transition matrix, shape (sizes, n_neurons + 1), in the form that `theory.chain_transitions`
            gives.
    """
    if not isinstance(model, SupralinearPulse) or batch_shape(model):
        raise InputError("transitions are those of one SupralinearPulse; give one with single values")
    sizes = np.asarray(sizes)
    if sizes.ndim != 1 or len(sizes) < 2 or np.any(np.diff(sizes) <= 0) or np.any(sizes % 1):
        raise InputError(f"sizes = {sizes}; give at least two whole numbers in ascending order")
    model = model.replace(evoked=sizes, n_pulses=2)
    result = run(
        model,
        trials=trials,
        seed=seed,
        duration=np.ceil(model.run_protocol().min_duration),
        dt=dt,
        progress=progress,
    )
    responses = np.nan_to_num(result.per_trial["pulse_sizes"][..., 1]).astype(int)
    matrix = np.stack([np.bincount(row, minlength=model.n_neurons + 1) for row in responses]) / trials
    # A response too small to stand out as a cycle is a response all the same.
    status = np.where(result.status == Status.NO_OSCILLATION, Status.OK, result.status).max()
    return Transitions.of(as_float(sizes), as_float(matrix), jnp.int32(status))
