"""The theories' gradients in every parameter, at the round defaults and at odd values.

The differences span 1% to either side, so that a kink at a round value, such as a whole number of steps in
the delay, shows as an error. The theories of escape noise have their own test.
"""

import jax
import numpy as np
import pytest

from jaxripple import models, theory
from jaxripple._pytree import paths, value_at

pytestmark = [pytest.mark.slow, pytest.mark.long]
STEP = 0.01
THEORIES = {
    "drift": (models.Reduced(), lambda model: theory.drift(model).f_net_hz),
    "dde": (models.Reduced(), lambda model: theory.dde(model, duration=150, dt=0.002).f_net_hz),
    "density": (models.Reduced(), lambda model: theory.density(model, duration=200, points=256).f_net_hz),
    "circuit": (models.Hybrid(), lambda model: theory.density(model, duration=200, points=128).f_net_hz),
    "stationary": (models.Reduced(), lambda model: theory.stationary(model).f_unit_hz),
    "hopf": (models.Reduced(), lambda model: theory.hopf(model).f_net_hz),
    "brunel_wang": (models.Detailed(), lambda model: theory.brunel_wang(model).f_net_hz),
    "phase_drift": (models.PhaseOscillators(), lambda model: theory.phase_drift(model).f_net_hz),
    "phase_dde": (models.PhaseOscillators(), lambda model: theory.phase_dde(model).f_net_hz),
}


@pytest.mark.parametrize("name", THEORIES)
def test_the_gradient_is_that_of_central_differences(name, x64):
    model, measure = THEORIES[name]
    values = {path: value_at(model, path) for path, spec in paths(model).items() if not spec.is_static}
    values = {path: value for path, value in values.items() if value}

    @jax.jit
    @jax.value_and_grad
    def evaluate(factors):
        return measure(model.replace(**{path: values[path] * factors[i] for i, path in enumerate(values)}))

    odd = 1 + 0.037 * np.cos(1 + 2 * np.arange(len(values)))
    for centre in (np.ones(len(values)), odd):
        value, gradient = evaluate(centre)
        steps = STEP * np.eye(len(values))
        differences = np.array([evaluate(centre + h)[0] - evaluate(centre - h)[0] for h in steps]) / (
            2 * STEP
        )
        assert np.abs(differences).max() > 0.05 * value
        # A parameter that moves the measure by under 0.2% of its own change hardly matters.
        wrong = ~(np.abs(gradient - differences) <= 0.05 * np.abs(differences) + 0.002 * value)
        assert not wrong.any(), {
            path: (float(gradient[i]), differences[i]) for i, path in enumerate(values) if wrong[i]
        }
