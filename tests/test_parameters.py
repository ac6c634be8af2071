"""Subclasses' defaults, and values that arrive with a unit."""

import jax
import numpy as np
import pytest
import quantities as pq

import jaxripple as jr
from jaxripple import InputError, analysis, drives
from jaxripple.engine import LIF, parameter


def test_a_subclass_s_default_keeps_the_unit_and_the_limits():
    class Plain(jr.Reduced):
        coupling = 8
        n_neurons = 100

    class Annotated(jr.Reduced):
        coupling: float = 8.0
        n_neurons: int = 100

    class Defaults:
        coupling, n_neurons = 8.0, 100

    class Mixed(Defaults, jr.Reduced):
        pass

    class Grandchild(Plain):
        delay = 2.0
        extra = parameter(3.0, "ms", "declared without an annotation")
        bare: float = 1.5

    for kind in (Plain, Annotated, Mixed, Grandchild):
        assert (kind().coupling, kind().n_neurons, kind(coupling=3).coupling) == (8, 100, 3)
        with pytest.raises(InputError, match="coupling = -1 must be at least 0"):
            kind(coupling=-1)
    assert sorted(jax.tree.leaves(Grandchild(extra=4))[-2:]) == [1.5, 4]
    with pytest.raises(InputError, match="delay = 0 ms must be above 0"):
        Grandchild(delay=0)
    with pytest.raises(InputError, match="delay = -1 ms must be above 0"):
        type("Bad", (jr.Reduced,), {"delay": -1})


def units(library):
    if library == "quantities":
        return pq.s, pq.V, pq.kHz
    module = pytest.importorskip(library)
    return (
        (module.second, module.volt, module.kHz)
        if library == "brian2"
        else map(module.Unit, ("s", "V", "kHz"))
    )


@pytest.mark.parametrize("library", ["quantities", "pint", pytest.param("brian2", marks=pytest.mark.slow)])
def test_quantities_are_converted_or_refused(library):
    second, volt, kilohertz = units(library)
    model = jr.Reduced(refractory=0.005 * second, delay=[0.001 * second, 0.002 * second], slope=400 / second)
    np.testing.assert_allclose([model.refractory, *model.delay, model.slope], [5, 1, 2, 0.4])
    assert LIF(rest=-0.07 * volt).rest == pytest.approx(-70)
    assert drives.Sinusoid(frequency=0.2 * kilohertz).frequency == pytest.approx(200)
    assert model.protocol().duration_for(200 * second) == pytest.approx(200_000)
    assert drives.Recorded(values=[0, 1, 0], time=0.1 * second).window == pytest.approx((0, 200), abs=1.5)
    rate = np.arange(100.0)
    assert analysis.unit_rate(rate, 0.001 * second, window=(0.01 * second, 0.02 * second)) == pytest.approx(
        14.5
    )
    np.testing.assert_array_equal(
        analysis.smooth(rate, 0.001 * second, sd=0.002 * second), analysis.smooth(rate, 1, sd=2)
    )
    np.testing.assert_allclose(
        analysis.field_proxy(rate, 0.001 * second, decay=0.002 * second),
        analysis.field_proxy(rate, 1, decay=2),
    )
    leader, follower = np.sin(0.2 * np.pi * (rate - np.array([[0], [2]])))
    assert analysis.lag(leader, follower, 0.001 * second, 0.1 * kilohertz) == pytest.approx(2)
    assert analysis.saturation(50, 0.2 * kilohertz) == 0.25
    with pytest.raises(InputError, match="window = 300 to 400 ms holds nothing"):
        analysis.ripple(rate, 1, window=(0.3 * second, 0.4 * second))
    for wrong in ({"delay": 1 * volt}, {"coupling": 5 * volt}, {"n_neurons": 5 * second}):
        with pytest.raises(InputError, match="a unit that does not fit"):
            jr.Reduced(**wrong)
