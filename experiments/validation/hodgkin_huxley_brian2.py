"""A small noise-free Hodgkin-Huxley network, spike by spike against Runge-Kutta in Brian2.

It needs the `brian2` extra. Brian2 integrates the open fraction of each AMPA synapse literally.
"""

import brian2 as b2
import jax
import numpy as np
from _common import report, start

import jaxripple as jr
from jaxripple import engine

quick, out = start(__doc__)
DURATION, FINE, N = 15.0 if quick else 120.0, 0.005, 6
BIAS = np.array([10.0, 10.6, 11.3, 8.0, 3.7, 6.2])  # pA; the last two cells are inhibitory
LINKS = np.random.default_rng(0).uniform(0.5, 1.5, (N, N)) * (1 - np.eye(N))
AMPA, GABA = 0.2 * LINKS * (np.arange(N) < 4)[:, None], 2.0 * LINKS * (np.arange(N) >= 4)[:, None]  # nS
EQUATIONS = """
dv/dt = (bias + 1.25 * (-67 - v) + 1250 * m**3 * h * (50 - v) + 1000 * n**4 * (-100 - v)
         - ampa * v + gaba * (-80 - v)) / 12.5 / ms : 1
dm/dt = 5 * (alpha_m * (1 - m) - beta_m * m) / ms : 1
dh/dt = 5 * (alpha_h * (1 - h) - beta_h * h) / ms : 1
dn/dt = (alpha_n * (1 - n) - beta_n * n) / ms : 1
alpha_m = 0.32 * (v + 54) / (1 - exp(-0.25 * (v + 54))) : 1
beta_m = 0.28 * (v + 27) / (exp(0.2 * (v + 27)) - 1) : 1
alpha_h = 0.128 * exp(-0.056 * (v + 50)) : 1
beta_h = 4 / (1 + exp(-0.2 * (v + 27))) : 1
alpha_n = 0.032 * (v + 52) / (1 - exp(-0.2 * (v + 52))) : 1
beta_n = 0.5 * exp(-0.025 * (v + 57)) : 1
dgaba/dt = -gaba / (10 * ms) : 1
dr/dt = (1.1 * transmitter * (1 - r) - 0.19 * r) / ms : 1
transmitter : 1
ampa : 1
bias : 1
"""


class Small(jr.Model):
    def network(self, key, drive):  # noqa: ANN001, ANN201
        cells = engine.HodgkinHuxley(
            n=N, capacitance=12.5, leak=1.25, g_na=1250, g_k=1000, sodium_speed=5, bias=BIAS
        )
        synapses = {
            "ampa": engine.KineticSynapse(),
            "gaba": engine.ConductanceSynapse(decay=10, reversal=-80),
        }
        links = [
            engine.Projection(
                source="cells",
                target="cells",
                onto=onto,
                wiring=engine.from_matrix(matrix),
                weight=1,
                delay=1,
            )
            for onto, matrix in (("ampa", AMPA), ("gaba", GABA))
        ]
        return engine.Network(populations={"cells": cells}, inputs={"cells": synapses}, projections=(*links,))


def in_brian2() -> list[np.ndarray]:
    b2.prefs.codegen.target, b2.defaultclock.dt = "numpy", FINE * b2.ms
    cells = b2.NeuronGroup(N, EQUATIONS, threshold="v >= 0", refractory="v >= 0", method="rk4")
    cells.v, cells.bias = -67, BIAS
    for gate in "mhn":
        setattr(cells, gate, f"alpha_{gate} / (alpha_{gate} + beta_{gate})")
    model = "g_ampa : 1\ng_gaba : 1\nampa_post = g_ampa * r_pre : 1 (summed)"
    synapses = b2.Synapses(cells, cells, model, on_pre="gaba_post += g_gaba", delay=b2.ms)
    synapses.connect()
    synapses.g_ampa, synapses.g_gaba = AMPA.ravel(), GABA.ravel()
    pulse = {"on": "transmitter_post = 1", "off": "transmitter_post = 0"}
    release = b2.Synapses(cells, cells, on_pre=pulse, delay={"on": b2.ms, "off": 2 * b2.ms})
    release.connect(j="i")
    spikes = b2.SpikeMonitor(cells)
    b2.Network(cells, synapses, release, spikes).run(DURATION * b2.ms, namespace={})
    return [np.asarray(train / b2.ms) for train in spikes.spike_trains().values()]


theirs, rows = in_brian2(), []
for dt in [0.025] if quick else [0.025, FINE]:
    trial = jr.simulate(Small(), jax.random.key(0), duration=DURATION, dt=dt, record=jr.Record(spikes=N))
    ours = [np.flatnonzero(train) * dt for train in np.asarray(trial.spikes).T]
    counts = [[len(train) for train in trains] for trains in (ours, theirs)]
    if counts[0] != counts[1]:
        raise SystemExit(f"at dt = {dt} ms the cells fire {counts[0]} spikes, and in Brian2 {counts[1]}")
    rows.append([dt, *map(sum, counts), f"{np.abs(np.concatenate(ours) - np.concatenate(theirs)).max():.3f}"])
report(out, ["dt (ms)", "spikes", f"in Brian2 at {FINE} ms", "largest difference (ms)"], rows)
