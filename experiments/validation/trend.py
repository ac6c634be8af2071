"""Does the derivative of `trend_predictor` point the right way, and does plain Adam on it reach a target?

The thesis's IFA slope steepens with the ramp's slope, so its derivative by that should be negative. The exact
derivative of the density is shown beside it. Adam's result is checked in the spiking network.
"""

import jax
import numpy as np
import optax
from _common import report, start

import jaxripple as jr
from jaxripple.fit import trend_predictor

quick, out = start(__doc__)
model, KEY, WANTED = jr.Reduced(n_neurons=200 if quick else 10_000), "ifa_slope_hz_per_ms", -1.5
slopes, steps = np.linspace(0.3, 0.5, 2 if quick else 15), 2 if quick else 100
predict = trend_predictor(model, ["slope"], predictor=jr.Spiking(trials=2) if quick else None)
with_trend = jax.jit(jax.value_and_grad(lambda slope: predict({"slope": slope})[KEY]))


def exact(slope: jax.Array) -> jax.Array:
    return getattr(jr.theory.density_ifa(model.replace(slope=slope), 0, duration=300), KEY)


rows = [["trend_predictor", sum(with_trend(slope)[1] > 0 for slope in slopes)]]
if not quick:
    derivative = jax.jit(jax.jacfwd(exact))
    rows.append(["density_ifa", sum(derivative(slope) > 0 for slope in slopes)])
report(out, ["derivative of", f"wrong signs at {len(slopes)} points"], rows)

optimizer, slope = optax.adam(0.01), np.float32(model.slope)
state = optimizer.init(slope)
for _ in range(steps):
    value, gradient = with_trend(np.float32(slope))
    update, state = optimizer.update(2 * (value - WANTED) * gradient, state)
    slope = optax.apply_updates(slope, update)
network = jr.ifa(model.replace(slope=float(slope)), trials=2 if quick else 300, seed=1)
found = (slope, with_trend(np.float32(slope))[0], network.measures[KEY], *network.ifa_slope_ci95)
report(
    out,
    ["ramp slope after Adam (per ms)", "predicted (Hz/ms)", "spiking network", "95% from", "to"],
    [[f"{value:.3f}" for value in found]],
)
