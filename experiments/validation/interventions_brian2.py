"""The detailed model under a doubled GABA-A decay and under a pulse of light, beside Brian2, spike for spike.

Needs the `brian2` extra. Both get the same wiring, starting potentials and spikes from CA3. Here the change
is an intervention's path, and in Brian2 it is written into the equations. The conventions are those of
`brian2_spikes.py`.
"""

import dataclasses

import brian2 as b
import jax
import numpy as np
from _common import report, start

import jaxripple as jr
from jaxripple import engine

quick, out = start(__doc__)
jax.config.update("jax_enable_x64", True)
b.prefs.codegen.target = "numpy"
N, SOURCES, DT, DURATION = (30, 400, 0.05, 30) if quick else (200, 8200, 0.01, 60)
ONSET, PULSE, STRENGTH = DURATION / 3, DURATION / 3, 2.0
rng = np.random.default_rng(0)
FROM_CA3, RECURRENT = rng.random((SOURCES, N)) < 0.095, (rng.random((N, N)) < 0.2) & ~np.eye(N, dtype=bool)
STEPS, SENDERS = np.nonzero(rng.random((round(DURATION / DT), SOURCES)) < 5 * DT / (0.095 * SOURCES))  # 5 kHz
POTENTIALS = rng.uniform(-67, -52, N)
CONDITIONS = {
    "control": {},
    "GABA-A decay doubled": {"gaba.decay": 2},
    "a pulse of light": {"light.I.strength": STRENGTH, "light.I.onset": ONSET, "light.I.duration": PULSE},
}


class Known(jr.models.Detailed):
    """The detailed model, with all that it would draw given instead."""

    def network(self, key: jax.Array, drive: jr.drives.Drive) -> engine.Network:
        network = super().network(key, drive)
        source = engine.SpikeSource(n=SOURCES, times=(STEPS + 0.5) * DT, cells=SENDERS)
        links = [
            dataclasses.replace(link, wiring=engine.from_matrix(1.0 * matrix))
            for link, matrix in zip(network.projections, (FROM_CA3, RECURRENT), strict=True)
        ]
        cells = network.populations["I"].replace(start=POTENTIALS)
        return dataclasses.replace(network, populations={"I": cells, "CA3": source}, projections=links)


def in_brian2(decay: float, light: float) -> np.ndarray:
    """In mV, nS and ms without Brian2's units."""
    kernels = {"e": (0.5, 2.0, 0.8), "i": (0.45, decay, 5.0)}
    equations = f"""
        dv/dt = (10*(-65 - v) - (slow_e - fast_e + opsin)*v + (slow_i - fast_i)*(-75 - v))/100/ms : 1 (unless refractory)
        opsin = {10 * light}*int(t > {ONSET - DT / 2}*ms and t < {ONSET + PULSE - DT / 2}*ms) : 1"""  # noqa: E501
    effects = {}
    for name, (rise, fall, peak) in kernels.items():
        equations += f"""
            dslow_{name}/dt = {np.expm1(-DT / fall)}*slow_{name}/dt : 1
            dfast_{name}/dt = {np.expm1(-DT / rise)}*fast_{name}/dt : 1"""
        top = rise * fall / (fall - rise) * np.log(fall / rise)
        size = peak / (np.exp(-top / fall) - np.exp(-top / rise))
        effects[name] = f"slow_{name} += {size}; fast_{name} += {size}"
    b.defaultclock.dt = DT * b.ms
    cells = b.NeuronGroup(
        N, equations, "euler", threshold="v >= -52", reset="v = -67", refractory=(1 + DT) * b.ms
    )
    cells.v, ca3 = POTENTIALS, b.SpikeGeneratorGroup(SOURCES, SENDERS, STEPS * DT * b.ms)
    links = (
        b.Synapses(ca3, cells, on_pre=effects["e"]),
        b.Synapses(cells, cells, on_pre=effects["i"], delay=b.ms),
    )
    for link, matrix in zip(links, (FROM_CA3, RECURRENT), strict=True):
        link.connect(i=matrix.nonzero()[0], j=matrix.nonzero()[1])
    monitor = b.SpikeMonitor(cells)
    b.Network(cells, ca3, *links, monitor).run(DURATION * b.ms, namespace={})
    spikes = np.zeros((round(DURATION / DT), N), bool)
    spikes[np.round(monitor.t / b.ms / DT).astype(int), monitor.i[:]] = True
    return spikes


rows, network = [], jr.Spiking(duration=DURATION, dt=DT)
for name, values in CONDITIONS.items():
    experiment = network.experiment(
        Known(n_neurons=N, n_sources=SOURCES), "constant", window=(0, DURATION), **values
    )
    ours = np.asarray(network.trial(experiment, 0, jr.Record(spikes=N)).spikes)
    theirs = in_brian2(1.2 * values.get("gaba.decay", 1), values.get("light.I.strength", 0))
    rows.append([name, ours.sum(), theirs.sum(), (ours & theirs).sum()])
report(out, ["condition", "our spikes", "Brian2's", "in the same cell and step"], rows)
