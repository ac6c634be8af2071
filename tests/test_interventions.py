"""Drugs, light and unequal cells, against the same changes made by hand."""

import dataclasses
import zlib

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxripple as jr
from jaxripple import InputError, drives, engine, models
from jaxripple.models.registry import MODELS
from jaxripple.protocols.experiment import Experiment
from jaxripple.simulation._lead_in import LeadIn, _slowest_settling

REDUCED = jr.Reduced(n_neurons=100)
DETAILED = models.Detailed(n_neurons=40, n_sources=400, drive=6000)
CA1 = models.CA1Broad.preset("feed-forward", n_e=200, n_i=20, n_driven=60, p_ee=0.1, centre=15, width=5)
SUPRALINEAR = models.SupralinearConductance(n_e=80, n_i=20, p_ee=0.5, drive=6000, drive_i=2000)
PERTURBATION = models.Perturbation(n_neurons=30, onset=5, coupling=100, delay=0.5)


def spikes(model, values=(), **settings):
    circuit = Experiment.of(model, **dict(values)).circuit
    record = jr.Record(spikes=20)
    trial = jr.simulate(circuit, 0, drive=model.stimulus, duration=40, dt=0.05, record=record, **settings)
    assert trial.status == jr.Status.OK
    found = np.hstack([each.spikes for each in (trial.populations or {"": trial}).values()])
    assert found.sum() > 20
    return found


def twice(model, *names):
    return {name: 2 * getattr(model, name) for name in names}


@pytest.mark.slow
@pytest.mark.brief
@pytest.mark.parametrize(
    ("model", "by_hand"),
    [
        (REDUCED, {"gaba.gain": ["coupling"], "gaba.delay": ["delay"], "ampa.gain": ["drive"]}),
        (
            DETAILED,
            {"gaba.gain": ["g_inh"], "gaba.decay": ["decay_inh"], "gaba.delay": ["delay"]}
            | {"ampa.gain": ["g_exc"], "ampa.decay": ["decay_exc"]},
        ),
        pytest.param(
            CA1,
            {"gaba.E.gain": ["g_ie"], "gaba.decay": ["decay_ie", "decay_ii"], "gaba.I.delay": ["delay_ii"]}
            | {"ampa.gain": ["g_ee", "g_ei", "drive", "drive_i"], "ampa.decay": ["decay_ee", "decay_ei"]}
            | {"ampa.delay": ["delay_ee", "delay_ei"]},
            marks=pytest.mark.long,
        ),
        pytest.param(
            SUPRALINEAR.replace(extent=0),
            {"ampa.E.gain": ["g_ee", "g_external_ee"], "ampa.delay": ["delay_ee", "delay_ei"]}
            | {"ampa.I.decay": ["decay_ei"], "gaba.E.decay": ["decay_ie"]},
            marks=pytest.mark.long,
        ),
    ],
)
def test_a_drug_equals_the_change_by_hand_and_is_idle_at_one(model, by_hand):
    neutral, before = dict.fromkeys(by_hand, 1.0), spikes(model)
    np.testing.assert_array_equal(spikes(model, neutral), before)
    for path, names in by_hand.items():
        after = spikes(model, neutral | {path: 2.0})
        np.testing.assert_array_equal(after, spikes(model.replace(**twice(model, *names))), path)
        assert (after != before).any(), path


def by_hand(model, leak, excited, silenced):
    """The model with light on half of its I cells, silence on all, and a spread of their reset."""

    class ByHand(type(model)):
        def network(self, key, drive):
            def key_of(path):
                return jax.random.fold_in(key, np.uint32(zlib.crc32(path.encode())))

            network = super().network(key, drive)
            cells = network.populations["I"]
            name = "reset" if hasattr(cells, "reset") else "v_reset"
            reset = getattr(cells, name) + 0.125 * jax.random.normal(key_of(f"spread.I.{name}"), (cells.n,))
            half = jax.random.permutation(key_of("light.I.share"), cells.n) < cells.n // 2
            opsins = {
                "x": engine.Injection(
                    drive=drives.Step(peak=2, onset=5, width=20), gain=leak * half, reversal=excited
                ),
                "y": engine.Injection(
                    drive=drives.Step(peak=4, onset=20, width=10), gain=leak, reversal=silenced
                ),
            }
            return dataclasses.replace(
                network,
                populations=network.populations | {"I": cells.replace(**{name: reset})},
                inputs=network.inputs | {"I": network.inputs.get("I", {}) | opsins},
            )

    return ByHand(**vars(model))


@pytest.mark.slow
@pytest.mark.brief
@pytest.mark.parametrize(
    ("model", "reset", "membrane"),
    [
        (REDUCED, "v_reset", (1.0, 5.0, -15 / 13)),
        pytest.param(DETAILED, "reset", (10.0, 0.0, -80.0), marks=pytest.mark.long),
        pytest.param(PERTURBATION, "reset", (10.0, 0.0, -80.0), marks=pytest.mark.long),
    ],
)
def test_light_and_spread_equal_the_change_by_hand_and_are_idle_at_zero(model, reset, membrane):
    times = {"light.I.onset": 5, "light.I.duration": 20, "light.I.share": 0.5}
    times |= {"silence.I.onset": 20, "silence.I.duration": 10, "spread.I.drive": 0}
    sizes = {"light.I.strength": 2, "silence.I.strength": 4, f"spread.I.{reset}": 0.125}
    before, after = spikes(model), spikes(model, times | sizes)
    np.testing.assert_array_equal(spikes(model, times | dict.fromkeys(sizes, 0)), before)
    np.testing.assert_array_equal(after, spikes(by_hand(model, *membrane)))
    assert (after != before).any()


class Own(jr.Model):
    """Cells that are joined by gap junctions, with a synapse that may not say what it is."""

    junction: float = engine.parameter(5.0, "nS", "gap junctions")
    declared: str = engine.option("undeclared", "transmitter", "gaba")

    def network(self, key, drive):
        return engine.Network(
            populations={"basket": engine.LIF(n=20, noise=2.0, bias=400.0)},
            inputs={"basket": {"junctions": engine.GapJunctions(conductance=self.junction)}},
            projections=engine.AllToAll(
                source="basket", target="basket", weight=-5.0, delay=1.0, transmitter=self.declared
            ),
        )


def coupled(model, conductance):
    class Coupled(type(model)):
        junction: float = engine.parameter(conductance, "", "gap junctions")

        def network(self, key, drive):
            network, gap = super().network(key, drive), engine.GapJunctions(conductance=self.junction)
            inputs = network.inputs | {"I": network.inputs.get("I", {}) | {"gap": gap}}
            return dataclasses.replace(network, inputs=inputs)

    return Coupled(**vars(model))


LONG = [pytest.mark.slow, pytest.mark.brief, pytest.mark.long]


@pytest.mark.parametrize(
    "model", [Own(), *(pytest.param(each, marks=LONG) for each in (coupled(REDUCED, 1.0), coupled(CA1, 5.0)))]
)
def test_gap_junctions_of_an_own_model_are_scaled(model):
    before, after = spikes(model), spikes(model, {"gap.gain": 4})
    np.testing.assert_array_equal(after, spikes(model.replace(junction=4 * model.junction)))
    np.testing.assert_array_equal(before, spikes(model, {"gap.gain": 1}))
    assert (after != before).any()


@pytest.mark.parametrize("name", MODELS)
def test_every_published_model_declares_its_transmitters(name):
    assert len(Experiment.of(MODELS[name](), **{"gaba.gain": 0, "ampa.gain": 0}).interventions) == 2


def test_a_spread_keeps_the_mean_and_has_the_sd_that_was_asked_for():
    values = {"spread.I.tau_m": 0.3, "spread.I.v_reset": 0.1, "spread.I.drive": 0.2}
    network = Experiment.of(jr.Reduced(n_neurons=40_000), **values).network(jax.random.key(0))
    cells, drive = network.populations["I"], network.drives["I"](0.0)
    found = [np.mean(cells.tau_m), np.std(np.log(cells.tau_m)), np.std(cells.v_reset)]
    found += [np.mean(drive), np.std(np.log(drive))]
    assert found == pytest.approx([10, 0.3, 0.1, 4.24, 0.2], rel=0.015)
    assert abs(np.corrcoef(cells.tau_m, drive)[0, 1]) < 0.02


@pytest.mark.slow
@pytest.mark.brief
@pytest.mark.long
def test_a_spread_of_poisson_input_scales_each_cell_s_conductance():
    values, record = {"spread.I.drive": 0.5}, jr.Record(voltages=40)
    quiet = DETAILED.replace(v_threshold=100, g_exc=0.001, v_reset=-65.0)
    experiment = Experiment.of(quiet, **values)
    key = jax.random.fold_in(jax.random.key(0), 2**16)
    factors = experiment.network(key).inputs["I"]["ampa"].factors
    spread, alike = (
        jr.simulate(each, 0, drive=6000.0, duration=150, scheme="centred", record=record).voltages[-1] + 65
        for each in (experiment.circuit, quiet)
    )
    np.testing.assert_allclose(spread / alike, factors, rtol=0.02)


@pytest.mark.parametrize(
    ("model", "values", "reason"),
    [
        (REDUCED, {"gaba.decay": 2}, "no parameter decay"),
        (REDUCED, {"ampa.decay": 2}, "follows a given course"),
        (REDUCED, {"ampa.delay": 2}, "a drive has no delay"),
        (REDUCED, {"gap.gain": 0}, "no gap junctions"),
        (REDUCED, {"light.E.strength": 1}, "did you mean 'light.I.strength'"),
        (REDUCED, {"light.I.onset": 100}, "set light.I.strength"),
        (REDUCED, {"light.I.strength": 1, "light.I.onset": 6000}, "after the trial's end"),
        (REDUCED, {"spread.I.refractory": 0.2}, "refractory is 0 in every cell"),
        (REDUCED, {"gaba.gain": -1}, "must be at least 0"),
        (REDUCED.replace(coupling=0), {"gaba.gain": 2}, "the weight 0"),
        (DETAILED, {"ampa.delay": 2}, "a delay of 0"),
        (DETAILED, {"gaba.decay": 0.1}, "with gaba.decay, rise"),
        (SUPRALINEAR, {"spread.E.drive": 0.1}, "shares the input 'ee'"),
        (models.Mesoscopic(), {"spread.I.leak": 0.1}, "no single cells"),
        (models.PhaseOscillators(), {"light.I.strength": 1}, "no parameter leak"),
        (Own(), {"gaba.gain": 0}, "onto 'pulse' of basket does not declare its transmitter"),
        (Own(declared="gaba"), {"ampa.gain": 0}, "no synapse with the transmitter ampa"),
    ],
)
def test_what_would_do_nothing_is_refused_with_the_reason(model, values, reason):
    with pytest.raises(InputError, match=reason):
        jr.run(model, **values)


def test_a_theory_refuses_what_it_cannot_follow():
    with pytest.raises(InputError, match=r"cannot follow spread\.I\.tau_m"):
        jr.theory.predictor("drift", REDUCED).predict(REDUCED, **{"spread.I.tau_m": 0.1})


def test_light_joins_the_event_or_is_the_event():
    def window(onset=None, duration=None, **choices):
        light = {"light.I.strength": 1, "light.I.onset": onset, "light.I.duration": duration}
        return tuple(jnp.array(REDUCED.protocol("ifa", **light, **choices).timing[0]).round().tolist())

    assert window() == window(0, 1000) == (200, 260)
    assert window(240, 60) == (200, 300)
    assert window(100, 20) == (100, 260)
    assert window(drive=0.0) == (200, 250)
    assert window(80, 30, drive=0.0) == (80, 110)
    assert window(240, 60, window=(210, 250)) == (210, 250)


def test_the_short_lead_in_starts_before_an_opsin_and_knows_of_a_longer_decay():
    early = Experiment.of(REDUCED, "ifa", **{"silence.I.strength": 5, "silence.I.onset": [230, 100, 0]})
    end = REDUCED.ramp.window[1] + 9
    assert end - LeadIn(None).durations(early) == pytest.approx([175, 75, 0])
    slower = Experiment.of(DETAILED, "ifa", **{"gaba.decay": 10})
    assert jax.jit(lambda key: _slowest_settling(slower.network(key)))(jax.random.key(0)) == pytest.approx(60)


@pytest.mark.slow
@pytest.mark.brief
def test_a_command_sets_sweeps_and_repeats_an_intervention(call, tmp_path):
    given = "--set n_neurons=100 --set ampa.gain=0 --set Light.I.Onset=60 --duration 150"
    call(f"sweep {given} --vary light.I.strength=0,1 --out {tmp_path}/a")
    call(f"sweep --config {tmp_path}/a/config.toml --out {tmp_path}/b")
    first, again = (jr.load(tmp_path / name).f_unit_hz for name in "ab")
    assert first.dims == ("light.I.strength",)
    assert first[0] == 0 < first[1]
    assert first.equals(again)
