"""A field beside the rate, in NWB and in Neo."""

import numpy as np
import pytest

import jaxripple as jr
from jaxripple import InputError, recordings

RATES, FIELDS = np.random.default_rng(0).uniform(size=(2, 2, 3, 40))
TRIALS = jr.Trial(rate=RATES, drive=RATES, status=np.zeros((2, 3), int), dt=0.1, record=jr.Record())


@pytest.mark.slow
def test_the_field_is_one_more_series(tmp_path):
    pynwb, _ = pytest.importorskip("pynwb"), pytest.importorskip("neo")
    recordings.write_nwb(TRIALS, tmp_path / "a.nwb", field=FIELDS)
    assert not pynwb.validate(path=tmp_path / "a.nwb")
    field = recordings.read(tmp_path / "a.nwb", channel="field")
    np.testing.assert_array_equal(field.samples[:], FIELDS.ravel())
    assert (field.unit, field.rate) == ("a.u.", pytest.approx(10_000))
    np.testing.assert_allclose(field.stretches, [(40 * trial, 0.004 * trial + 5e-5) for trial in range(6)])

    rate, signal = recordings.to_neo(TRIALS, field=FIELDS).segments[4].analogsignals
    np.testing.assert_array_equal(signal.magnitude[:, 0], FIELDS[1, 1])
    np.testing.assert_array_equal(signal.times, rate.times)
    assert (signal.name, signal.annotations["unit"]) == ("field", "a.u.")

    with pytest.raises(InputError, match=r"shape \(3, 40\); give numbers in the rate's shape"):
        recordings.write_nwb(TRIALS, tmp_path / "b.nwb", field=FIELDS[0])
    with pytest.raises(InputError, match="give the Trial"):
        recordings.write_nwb(RATES, tmp_path / "b.nwb")
    assert not (tmp_path / "b.nwb").exists()
