import jax
import numpy as np
import pytest

import jaxripple as jr
from jaxripple import drives
from jaxripple.engine.clock import drive_during

TIME = np.linspace(0.25, 99.75, 200)
CASES = [
    (drives.Constant(level=2), np.full(200, 2.0)),
    (drives.Step(baseline=1, peak=3, onset=20), np.where(TIME >= 20, 3.0, 1.0)),
    (drives.Step(onset=20, width=5), 1.0 * ((TIME >= 20) & (TIME < 25))),
    (
        drives.DoubleRamp(baseline=1, peak=5, slope=0.4, onset=10),
        np.interp(TIME, [10, 20, 40, 50], [1, 5, 5, 1]),
    ),
    (
        drives.DoubleRamp(peak=4, slope=0.4, fall_slope=0.1, plateau=0, onset=10),
        np.interp(TIME, [10, 20, 60], [0, 4, 0]),
    ),
    (
        drives.DoubleRamp(baseline=3, peak=1, slope=0.2, onset=10),
        np.interp(TIME, [10, 20, 40, 50], [3, 1, 1, 3]),
    ),
    (drives.Gaussian(baseline=1, peak=3, centre=50, width=10), 1 + 2 * np.exp(-((TIME - 50) ** 2) / 200)),
    (
        drives.Sinusoid(mean=1, amplitude=2, frequency=33.3, phase=1),
        1 + 2 * np.sin(2 * np.pi * 0.0333 * TIME + 1),
    ),
]


@pytest.mark.parametrize(("drive", "expected"), CASES)
def test_shape_by_time_and_by_step(drive, expected):
    np.testing.assert_allclose(jax.jit(lambda drive: drive(TIME))(drive), expected, atol=1e-5)
    by_step = jax.jit(drive_during, static_argnums=2)(drive, np.arange(200), 0.5)
    np.testing.assert_allclose(by_step, expected, atol=1e-5)


def test_a_sinusoid_keeps_its_phase_after_100_seconds():
    steps = 10**7 + np.arange(1000)
    values = jax.jit(drive_during, static_argnums=2)(drives.Sinusoid(frequency=180.25), steps, 0.01)
    np.testing.assert_allclose(values, np.sin(2 * np.pi * 0.18025 * (steps + 0.5) * 0.01), atol=1e-4)


@pytest.mark.slow
@pytest.mark.brief
def test_an_array_drives_like_the_function_it_samples(key):
    model = jr.Reduced(n_neurons=50)
    by_function = jr.simulate(model, key, drive=drives.Step(peak=6, onset=10), duration=30)
    by_array = jr.simulate(model, key, drive=np.r_[np.zeros(100), np.full(200, 6)])
    assert by_array.rate.any()
    np.testing.assert_array_equal(by_array.rate, by_function.rate)


def test_units_follow_table_4_3():
    model = jr.Reduced()
    assert (model.to_millivolts(0), model.to_millivolts(1), model.from_millivolts(-58.5)) == (-65, -52, 0.5)
    assert model.to_picoamps(1.4813) == pytest.approx(193, abs=0.5)
    assert model.from_picoamps(96.2) == pytest.approx(0.74)
