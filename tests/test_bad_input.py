"""Bad input names its cause, in the same words on the command line and in Python, before any compilation."""

import json

import jax
import numpy as np
import pytest

import jaxripple as jr
from jaxripple import InputError, Reduced, theory
from jaxripple.cli import main
from jaxripple.fit import Target, fit, fit_many

F180 = Target(frequency=180)
BOTH = [
    ("run --set noise=-1", lambda: Reduced(noise=-1), "noise = -1 must be at least 0"),
    ("run --set coupling=nan", lambda: Reduced(coupling=np.nan), "coupling = nan is not finite"),
    ("run --set v_reset=1", lambda: Reduced(v_reset=1), "must be below 1"),
    ("run --set couplng=3", lambda: Reduced(couplng=3), "did you mean 'coupling'"),
    ("run --set n_neurons=2.5", lambda: Reduced(n_neurons=2.5), "not a whole number"),
    ("ifa --trials 0", lambda: jr.ifa(Reduced(), trials=0), "trials = 0 is too small"),
    ("ifa --set slope=0", lambda: Reduced(slope=0), "slope = 0 per ms must be above 0"),
    ("ifa --set peak=0.5", lambda: jr.ifa(Reduced(peak=0.5)), "peak = 0.5 is not above baseline"),
    ("ifa --duration 220", lambda: jr.ifa(Reduced(), duration=220), "cuts off the ramp"),
    ("ifa --set slope=1e-9", lambda: jr.ifa(Reduced(slope=1e-9)), "steps"),
    (
        "run --set delay=0.05",
        lambda: jr.run(Reduced(delay=0.05)),
        "delay = 0.05 ms is shorter than dt = 0.1 ms",
    ),
    ("run --dt -1", lambda: jr.run(Reduced(), dt=-1), "dt = -1 ms must be above 0"),
    ("run --duration 60", lambda: jr.run(Reduced(), duration=60), "leaves too little"),
    ("run --seed -1", lambda: jr.run(Reduced(), seed=-1), "seed = -1 is too small"),
    ("run --scheme eular", lambda: jr.run(Reduced(), scheme="eular"), "did you mean 'euler'"),
    ("run --set n_neurons=1e12", lambda: jr.run(Reduced(n_neurons=10**12)), "GB of memory"),
    ("ifa --trials 2000000000", lambda: jr.ifa(Reduced(), trials=2 * 10**9), "GB of memory"),
    ("theory density --set noise=0", lambda: theory.density(Reduced(noise=0)), "raise noise"),
    ("fit --frequency -5", lambda: Target(frequency=-5), "frequency = -5 Hz must be above 0"),
    (
        "fit --frequency 180 --ifa-slope nan",
        lambda: Target(ifa_slope=np.nan),
        "ifa_slope = nan Hz/ms is not finite",
    ),
    ("fit --frequency 180 --free dealy", lambda: fit(F180, free=["dealy"]), "did you mean 'delay'"),
    ("fit --frequency 180 --free slope", lambda: fit(F180, free=["slope"]), "slope has no effect"),
    ("fit --frequency 180 --bound delay=2:1", lambda: fit(F180, bounds={"delay": (2, 1)}), "lower one first"),
    (
        "fit --frequency 180 --bound delay=0.01:1",
        lambda: fit(F180, bounds={"delay": (0.01, 1)}),
        "shorter than dt",
    ),
    ("fit --frequency 180 --trials 0", lambda: fit(F180, trials=0), "trials = 0 is too small"),
]


@pytest.mark.parametrize(("command", "call", "cause"), BOTH, ids=[case[0] for case in BOTH])
def test_command_line_and_python_give_one_message(command, call, cause, capsys, compilations):
    with compilations() as seen:
        with pytest.raises(InputError, match=cause) as error:
            call()
        assert main([*command.split(), "--json"]) == 2
    printed = capsys.readouterr()
    assert printed.err == f"error: {error.value}\n"
    assert json.loads(printed.out) == {"error": str(error.value)}
    assert not seen


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("run reduce", "did you mean 'reduced'"),
        ("models reducd", "did you mean 'reduced'"),
        ("run --set coupling", "--set NAME=VALUE"),
        ("run --set coupling=strong", "not a number"),
        ("run --trials many", "--trials"),
        ("run --tirals 3", "--tirals"),
        ("walk", "walk"),
        ("run --config absent.toml", "cannot read absent.toml"),
        ("fit", "no target"),
        ("sweep --out unused", "nothing is varied"),
        ("sweep --vary drive=2:9:3", "give --out DIR"),
        ("sweep --vary drive=2:9 --out unused", "NAME=LO:HI:COUNT"),
        ("sweep --vary drive=0:9:3:log --out unused", "above 0 for log"),
        ("sweep --vary drive=2:9:0 --out unused", "count of drive = 0"),
        ("sweep --vary drive=2,2 --out unused", "repeat"),
        ("sweep --vary driv=2,3 --out unused", "did you mean 'drive'"),
        ("sweep --vary noise=-1:1:3 --out unused", "noise = -1 must be at least 0"),
        ("sweep --vary delay=0.05,1 --out unused", "shorter than dt"),
        ("sweep --vary drive=2,3 --theory drift --trials 3 --out unused", "no use for trials"),
        ("sweep --vary drive=9:2 --sobol 8 --out unused", "low < high"),
        ("plot absent", "not a jaxripple sweep store"),
        ("theory hopf --rise -1", "rise = -1 ms"),
    ],
)
def test_bad_commands(command, cause, capsys):
    assert main(command.split()) == 2
    assert cause in capsys.readouterr().err


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda key: Reduced(drive=[1, 2], noise=[0.1, 0.2, 0.3]), "do not broadcast"),
        (lambda key: Reduced(drive="4"), "not a number"),
        (lambda key: Reduced().replace(delays=1), "did you mean 'delay'"),
        (lambda key: jr.simulate(Reduced(drive=[1, 2]), key), "use jax.vmap"),
        (lambda key: jr.simulate(Reduced(), key, drive=np.ones(10), duration=5), "one value for each step"),
        (lambda key: jr.simulate(Reduced(), key, drive=[1, np.nan]), "not finite at step 1"),
        (lambda key: jr.simulate(Reduced(n_neurons=5), key, record=jr.Record(spikes=6)), "record fewer"),
        (
            lambda key: jr.simulate(Reduced(), key, duration=1e7, record=jr.Record(voltages=10_000)),
            "GB of memory",
        ),
        (lambda key: jr.Record(histogram=(1, 0, 10)), "low < high"),
        (lambda key: jr.analysis.cycles(np.ones(100), 0.1), "raise duration"),
        (lambda key: jax.jit(lambda model: theory.density_ifa(model, key))(Reduced()), "give a duration"),
        (lambda key: fit_many([F180, Target(unit_rate=50)]), "fit them separately"),
        (lambda key: fit(Target(frequency=180, condition={"delay": 1}), free=["delay"]), "both free and set"),
    ],
)
def test_bad_calls(call, cause, key):
    with pytest.raises(InputError, match=cause):
        call(key)
