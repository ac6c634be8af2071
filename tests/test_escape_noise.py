"""Escape-noise cells, their theory and the mesoscopic scheme, against the printed equations."""

import jax
import numpy as np
import pytest
from scipy import integrate, special, stats

import jaxripple as jr
from jaxripple import InputError, Status, analysis, engine, theory
from jaxripple.cli import main
from jaxripple.engine.cells._mesoscopic import poisson_quantile
from jaxripple.models import EscapeNoise, Mesoscopic


def literal_intervals(hazard, drive):
    """Rate (Hz) and CV from Eqs. 6.7-6.9 and 6.29, with derivatives by finite differences."""
    t, target = np.arange(1, 400_000) * 1e-3, -65 + drive / 10
    u = target + (-67 - target) * np.exp(-t / 10)
    if hazard == "exponential":
        rate = 0.40996 * np.exp((u + 52) / 3.45)
    else:
        variance = 7.3**2 * (1 - np.exp(-t / 5) * (hazard == "non-stationary"))
        x = (-52 - u) / np.sqrt(2 * variance)
        rate = np.exp(6.1e-3 - 1.12 * x - 0.257 * x**2 - 0.072 * x**3 - 0.0117 * x**4) / 10
        rate += 2 / np.sqrt(np.pi) / special.erfcx(-x) * np.maximum(-np.gradient(x, t), 0)
    density = rate * np.exp(-integrate.cumulative_trapezoid(rate, t, initial=0))
    mean = np.trapezoid((t + 1) * density, t)
    return 1000 / mean, np.sqrt(np.trapezoid((t + 1 - mean) ** 2 * density, t)) / mean


def literal_susceptibility(drive, hz):
    """Eqs. 6.38, 6.46 and 6.48, in Hz per pA."""
    t, s = np.arange(0, 80, 0.04), 2e-3j * np.pi * hz
    hazard = 0.40996 * np.exp((drive / 10 - 13 - (drive / 10 + 2) * np.exp(-t / 10)) / 3.45)
    alive = np.exp(-integrate.cumulative_trapezoid(hazard, t, initial=0))
    kernel = [
        np.trapezoid(alive[x:] * np.exp(t[: len(t) - x] / 10) * (hazard[x:] - hazard[: len(t) - x]), t[x:])
        for x in range(len(t))
    ]
    transform = np.exp(-np.outer(s, t)) @ kernel * 0.04 / (drive / 10 + 2)
    intervals = np.exp(-np.outer(s, t + 1)) @ (hazard * alive) * 0.04
    return 100 * s / (1 + np.trapezoid(alive, t)) * transform / (1 - intervals)


@pytest.mark.slow
@pytest.mark.brief
def test_the_stationary_state_solves_the_printed_integrals():
    state = theory.escape_stationary(EscapeNoise(drive=[60, 1000], coupling=[0, 3320]))
    expected = [literal_intervals("chizhov-graham", float(total)) for total in state.total_drive]
    np.testing.assert_allclose(np.transpose([state.f_unit_hz, state.cv_isi]), expected, rtol=2e-3)
    t = np.arange(0, 30, 1e-3)
    kernel = np.exp(-t / 1.2) - np.exp(-t / 0.45)
    inhibition = 3320 * np.trapezoid(kernel, t) / kernel.max() * expected[1][0] / 1000
    assert state.total_drive[1] + inhibition == pytest.approx(1000, rel=1e-3)


@pytest.mark.slow
@pytest.mark.brief
def test_the_exponential_susceptibility_equals_the_printed_double_integral():
    hz = np.array([10.0, 100, 400])
    ours = theory.escape_susceptibility(EscapeNoise(hazard="exponential", coupling=0, drive=150), hz)
    np.testing.assert_allclose(ours, literal_susceptibility(150, hz), rtol=3e-3)


@pytest.mark.slow
@pytest.mark.brief
def test_gradients_of_the_three_theories_equal_finite_differences(x64):
    def solve(x):
        model = EscapeNoise(hazard="exponential", coupling=x[0], softness=x[1], refractory=x[2])
        rate, onset = theory.escape_stationary(model).f_unit_hz, theory.escape_hopf(model).f_net_hz
        return jax.numpy.stack([rate, abs(theory.escape_susceptibility(model, 100.0)), onset])

    x, solve = np.array([3320, 3.45, 1.0]), jax.jit(solve)
    differences = np.transpose([(solve(x + h) - solve(x - h)) / (2 * h.sum()) for h in np.diag(1e-5 * x)])
    assert np.isfinite(differences).all()
    np.testing.assert_allclose(jax.jit(jax.jacrev(solve))(x), differences, rtol=1e-4)


@pytest.mark.optimised
def test_cells_fire_as_the_renewal_theory_says(key):
    model = EscapeNoise(hazard="non-stationary", coupling=0, drive=300)
    trial = jr.simulate(model, key, duration=550, record=jr.Record(isi=200))
    rate, cv = literal_intervals("non-stationary", 300)
    assert 1000 / np.mean(np.asarray(trial.isi.mean)) == pytest.approx(rate, rel=0.01)
    assert np.mean(np.asarray(trial.isi.cv)) == pytest.approx(cv, rel=0.03)


def test_poisson_counts_have_the_right_distribution():
    means, quantiles = np.array([0, 0.01, 1, 15.9, 16, 300, 1e6]), (np.arange(20_000) + 0.5) / 20_000
    draw = jax.jit(jax.vmap(jax.vmap(poisson_quantile, (None, 0)), (0, None)))
    counts = np.asarray(draw(means, stats.norm.ppf(quantiles)))
    errors = counts - stats.poisson.ppf(quantiles[None], means[:, None])
    assert np.abs(errors).max() <= 1
    assert (np.mean(errors[:-1] != 0, axis=1) < 2e-3).all()


@pytest.mark.slow
@pytest.mark.brief
def test_a_huge_mesoscopic_population_responds_as_the_linear_theory_says(key):
    model, hz = (
        Mesoscopic(hazard="exponential", n_neurons=10**12, coupling=0, drive=150),
        np.array([100, 400]),
    )
    response = jr.simulate_susceptibility(model, key, hz, amplitude=3, duration=150)
    np.testing.assert_allclose(response.susceptibility, literal_susceptibility(150, hz), rtol=0.02)
    np.testing.assert_allclose(response.f_unit_hz, literal_intervals("exponential", 150)[0], rtol=2e-3)


class TwoPopulations(jr.Model):
    """Excitatory and inhibitory cells, coupled through conductances and pulses."""

    mesoscopic: bool = engine.option(False, "describe the cells by their activity")

    def network(self, key, drive):
        cells = engine.EscapeLIF(n=400, refractory=1.0, bias=200.0)
        part = engine.MesoscopicLIF(cells=cells, history=40) if self.mesoscopic else cells
        return engine.Network(
            populations={"E": part, "I": part},
            inputs={"E": {"gaba": engine.ConductanceSynapse(decay=2.0, reversal=-75.0)}},
            projections=(
                engine.AllToAll(source="I", target="E", onto="gaba", weight=20.0, delay=1.0),
                engine.AllToAll(source="E", target="I", weight=10.0, delay=1.0),
            ),
        )


@pytest.mark.slow
def test_coupled_mesoscopic_populations_have_the_rates_and_fluctuations_of_their_cells(key):
    micro, meso = (
        jr.simulate(TwoPopulations(mesoscopic=kind), key, duration=1050, dt=0.1) for kind in (False, True)
    )
    for name in "EI":
        cells, activity = (np.asarray(trial.populations[name].rate)[500:] for trial in (micro, meso))
        assert activity.mean() == pytest.approx(cells.mean(), rel=0.02)
        assert activity.std() == pytest.approx(cells.std(), rel=0.05)


@pytest.mark.slow
@pytest.mark.long
def test_the_hazards_bracket_the_reference_frequency_and_the_mesoscopic_one_agrees(key):
    models = EscapeNoise(hazard="exponential"), EscapeNoise(hazard="none"), EscapeNoise(), Mesoscopic()
    trials = [jr.simulate(model.replace(drive=1500), key, duration=550) for model in models]
    rates = [np.asarray(trial.rate).reshape(5500, -1).mean(1) for trial in trials]
    slow, reference, fast, mesoscopic = jax.jit(analysis.network_frequency, static_argnums=1)(
        np.array(rates), 0.1
    )
    assert slow < 0.95 * reference
    assert fast > 1.05 * reference
    assert mesoscopic == pytest.approx(float(fast), rel=0.05)


@pytest.mark.slow
@pytest.mark.brief
def test_the_reference_network_has_the_printed_hopf_frequency():
    point = theory.escape_hopf(EscapeNoise(hazard="none"))
    assert point.f_net_hz == pytest.approx(172, abs=0.5)
    assert point.status == Status.OK


def test_the_two_models_share_their_defaults():
    assert vars(Mesoscopic()) == vars(EscapeNoise()) | {"history": 50}


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("run escape-noise --set hazard=exponental", "did you mean 'exponential'"),
        ("run escape-noise --set rise_inh=2", "rise_inh = 2 ms is slower than decay_inh"),
        ("run escape-noise --set softness=0", "softness = 0 mV must be above 0"),
        ("run mesoscopic --set hazard=none", "unknown hazard 'none'"),
        ("run mesoscopic --set refractory=60", "history = 50 ms is not above refractory = 60 ms"),
        ("run phase-oscillators --set reversal=7", "reversal = 7 rad must be below 6.28"),
        ("theory hopf escape-noise", "hazard = chizhov-graham has no linear theory"),
        ("theory hopf mesoscopic --set n_populations=2", "this theory describes one"),
        ("theory drift phase-oscillators --ramp", "describes a constant drive, and no ramp"),
        ("theory density mesoscopic", "the population I consists of MesoscopicLIF"),
    ],
)
def test_bad_commands_name_their_cause(command, cause, capsys):
    assert main(command.split()) == 2
    assert cause in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"frequencies": [0, 10], "amplitude": 1}, "frequencies = 0 Hz must be above 0"),
        ({"frequencies": 0.5, "amplitude": 1}, "holds no cycle of 0.5 Hz"),
        ({"frequencies": 6000, "amplitude": 1}, "cannot resolve 6000 Hz"),
        ({"frequencies": 100, "amplitude": 0}, "amplitude = 0 must be above 0"),
    ],
)
def test_a_response_that_cannot_be_measured_is_refused(options, cause, key):
    with pytest.raises(InputError, match=cause):
        jr.simulate_susceptibility(EscapeNoise(), key, **options)


@pytest.mark.parametrize(
    ("cells", "cause"),
    [(engine.LIF(), "give an EscapeLIF"), (engine.EscapeLIF(n=2, bias=[1, 2]), "are alike")],
)
def test_a_mesoscopic_population_needs_identical_cells_with_a_hazard(cells, cause, key):
    with pytest.raises(InputError, match=cause):
        engine.MesoscopicLIF(cells=cells).init(key, None)
