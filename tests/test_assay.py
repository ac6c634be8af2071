"""Contrasts, the field of currents, and the assay."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxripple as jr
from jaxripple import InputError, analysis, models
from jaxripple.analysis import locking
from jaxripple.assay import assay
from jaxripple.assay._assay import _outcome
from jaxripple.assay._bench import Readout
from jaxripple.assay._findings import FINDINGS
from jaxripple.protocols.currents import field_in

SMALL = jr.Reduced(n_neurons=200)
CA1 = models.CA1Broad.preset("feed-forward", n_e=300, n_i=100, n_driven=100, p_ii=0.4)


@pytest.mark.slow
@pytest.mark.brief
def test_a_contrast_is_student_s_paired_interval_and_says_when_a_ripple_vanishes():
    result = jr.ifa(SMALL, trials=4, contrast=True, **{"gaba.gain": [1.0, 1.5, 0.0]})
    assert result.rhythm.tolist() == ["persists", "persists", "vanishes"]
    assert any("the ripple vanishes" in note for note in result.notes)
    assert np.isnan(result.change["ripple_frequency_hz"].mean[2])
    for key in ("f_unit_hz", "ripple_frequency_hz"):
        np.testing.assert_array_equal(result.change[key].ci95[0], 0)
        paired = stats.ttest_rel(result.per_trial[key][1], result.control.per_trial[key][1])
        np.testing.assert_allclose(result.change[key].ci95[1], paired.confidence_interval(), rtol=1e-3)
    assert result.to_xarray()["change.f_unit_hz.ci95"].dims == ("gaba.gain", "bound")


@pytest.mark.slow
@pytest.mark.brief
@pytest.mark.long
def test_a_saved_contrast_opens_and_repeats(call, tmp_path):
    first = call(f"run --set n_neurons=200 --set gaba.delay=1.5 --duration 250 --contrast --out {tmp_path}/a")
    plain = call("run --set n_neurons=200 --duration 250 --trials 5")
    assert first["control"]["f_unit_hz"] == plain["f_unit_hz"]
    assert first["change"]["f_net_hz"]["ci95"][1] < 0
    assert call(f"run --config {tmp_path}/a/config.toml")["change"] == first["change"]
    assert jr.load(tmp_path / "a")["change.f_net_hz.mean"].attrs["units"] == "Hz"


@pytest.mark.parametrize(
    ("model", "choices", "reason"),
    [
        (SMALL, {"contrast": True}, "needs an intervention"),
        (SMALL, {"field": "current"}, "did you mean 'currents'"),
        (SMALL, {"spike_weight": 1}, "belongs to the field of currents"),
        (SMALL, {"field": "currents", "spike_weight": 1}, "a passive one never fires"),
        (SMALL, {"gaba.E.gain": 0}, "unknown parameter"),
        (CA1, {"field": "currents", "kernel": (1, 2)}, "leave out kernel"),
    ],
)
def test_an_option_that_would_be_ignored_is_refused(model, choices, reason):
    with pytest.raises(InputError, match=reason):
        jr.ifa(model, **choices)


def trial_of(name, rate, **more):
    return jr.Trial(rate=rate, drive=rate, status=0, name=name, dt=0.01, record=jr.Record(), **more)


def test_the_field_adds_the_synaptic_currents_by_size_and_takes_the_spikes_away():
    currents = {"ee": 1.0, "sharp wave": 10.0, "ie": -100.0, "light": 1000.0}
    trial = trial_of(
        "E", jnp.full(3, 20.0), currents={name: jnp.full(3, each) for name, each in currents.items()}
    )
    protocol = CA1.protocol("ifa", field="currents", spike_weight=0.25, **{"light.E.strength": 1})
    np.testing.assert_allclose(field_in(protocol, trial), 1 + 10 + 100 - 0.25 * 20)


def test_a_passive_cell_follows_the_drugs():
    volley = trial_of("I", jnp.zeros(2000).at[100].set(1e5))  # every cell fires once, at 1 ms
    drugs = {"gaba.gain": 3, "gaba.E.gain": 0.5, "gaba.E.decay": 2, "gaba.delay": 2}
    protocol = SMALL.protocol("ifa", field="currents", **drugs)
    since = np.maximum((np.arange(2000) - 100) * 0.01 - 2, 0)
    kernel = np.exp(-since / 4) - np.exp(-since / 0.4)
    expected = 1.5 * 20 * 9 * 8 * kernel / kernel.max()
    np.testing.assert_allclose(jax.jit(field_in)(protocol, volley), expected, atol=0.01 * expected.max())


@pytest.mark.slow
@pytest.mark.brief
@pytest.mark.long
def test_without_currents_into_the_pyramidal_cells_only_the_rate_has_a_ripple():
    blocked = {"ampa.E.gain": [1, 0], "gaba.E.gain": [1, 0], "trials": 4, "scheme": "centred"}
    assert jr.ifa(CA1, **blocked).ripple.found.tolist() == [True, True]
    result = jr.ifa(CA1, field="currents", **blocked)
    assert result.ripple.found.tolist() == [True, False]
    assert result.measures["populations.I.ripple_locking"][0] > 0.3


def test_phase_locking_rate_and_active_cells_of_a_known_ripple():
    time = (np.arange(2000) + 0.5) * 0.1
    phase = 2 * np.pi * 0.2 * time  # 200 Hz, with the field's peaks at 0
    field = 7 * np.exp(-0.5 * ((time - 100) / 17) ** 2) * np.cos(phase) + 30 * np.exp(
        -0.5 * ((time - 100) / 20) ** 2
    )
    rate = 50 * (1 + 0.8 * np.cos(phase - np.pi - np.radians(60)))
    spikes = np.zeros((2000, 10), bool)
    spikes[[700, 900, 1000, 1100, 1300], [0, 1, 1, 2, 3]] = True  # the ripple lasts from 80 to 120 ms
    unset = dict.fromkeys(analysis.Ripple.__dataclass_fields__)
    ripple = analysis.Ripple(
        **unset | {"event_time_ms": np.array([100.0]), "event_duration_ms": np.array([40.0])}
    )

    @jax.jit
    def measured(field, rate, spikes):
        waves, window = locking.rhythm_of(field[None], 0.1, jnp.array([200.0])), (50.0, 150.0)
        recruited = locking.recruitment(spikes, 0.1, window)[None]
        firing = locking.firing(rate[None], recruited, waves, 0.1, ripple, window)
        return jnp.append(firing.pooled(), locking.amplitudes(waves, 0.1, ripple, window))

    np.testing.assert_allclose(measured(field, rate, spikes), [50, 0.2, 60, 0.4, 7], rtol=0.025)


@pytest.mark.parametrize(
    ("name", "reading", "verdict"),
    [
        ("gaba_peak", Readout(-10.0), "agrees"),
        ("gaba_peak", Readout(-20.0), "differs"),
        ("gaba_peak", Readout(np.nan), "differs"),
        ("ampa_block", Readout(0.0, status="runaway"), "differs"),
        ("ampa_block", Readout(0.0, status="not_finite"), "not applicable"),
        ("gaba_block", Readout(0.0), "contested"),
        ("gaba_delay", Readout(-40.0), "not applicable"),
    ],
)
def test_a_verdict_follows_from_the_declared_range(name, reading, verdict):
    finding = next(each for each in FINDINGS if each.name == name)
    assert _outcome(type(finding)(**vars(finding) | {"read": lambda view: reading}), None).verdict == verdict


@pytest.mark.slow
@pytest.mark.brief
def test_the_assay_of_a_configured_network(call, tmp_path):
    (tmp_path / "fit.toml").write_text("trials = 3\n[parameters]\nn_neurons = 200\ndelay = 1.0\n")
    result = call(f"assay --config {tmp_path}/fit.toml --out {tmp_path}/out")
    findings = result["findings"]
    assert list(findings) == [each.name for each in FINDINGS]
    assert findings["ripple_frequency"]["value"] == pytest.approx(200, rel=0.1)
    assert findings["gaba_delay"]["value"] < -30
    for name in ("ampa_block", "light_on_interneurons_spikes", "silence_interneurons"):
        assert findings[name]["verdict"] == "agrees"
    assert "no parameter decay" in findings["gaba_decay"]["reason"]
    assert findings["silence_pyramidal"]["verdict"] == "not applicable"
    assert jr.load(tmp_path / "out")["findings.ampa_block.value"] == 0
    assert (tmp_path / "out/assay.png").exists()


class Undeclared(jr.Model):
    def network(self, key, drive):
        link = jr.engine.AllToAll(source="basket", target="basket", weight=-65.0, delay=1.2)
        cells = jr.engine.LIF(n=200, noise=2.6)
        return jr.engine.Network(populations={"basket": cells}, drives={"basket": drive}, projections=link)


@pytest.mark.slow
@pytest.mark.brief
@pytest.mark.long
def test_an_own_model_without_transmitters_gets_what_can_be_done():
    ramp = jr.drives.DoubleRamp(baseline=90, peak=1100, slope=50, onset=60)
    findings = assay(Undeclared(), trials=3, drive=ramp, dt=0.05).findings
    assert findings["ripple_frequency"].verdict == findings["silence_interneurons"].verdict == "agrees"
    assert "does not declare its transmitter" in findings["gaba_peak"].reason
