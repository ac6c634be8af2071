"""Small noise-free networks beside Brian2, spike for spike, for each kind of cell and synapse.

Gap junctions and short-term plasticity are among them, written in Brian2 as its own synaptic equations.

Needs the `brian2` extra. Two conventions differ by one step: a pulse acts before the threshold test here
and after it in Brian2, and Brian2 counts the step of the spike into the refractory period. Brian2 gets the
time constants under which its Euler steps follow a kernel exactly, as ours do.
"""

import sys

import brian2 as b
import jax
import numpy as np
from _common import report, start

import jaxripple as jr
from jaxripple import engine

quick, out = start(__doc__)

jax.config.update("jax_enable_x64", True)
b.prefs.codegen.target = "numpy"
N, DT, DELAY, DURATION = 12, 0.05, 1.0, 30 if quick else 200
rng = np.random.default_rng(0)
WEIGHTS, BIAS = rng.uniform(0.5, 1.5, (N, N)) * (rng.random((N, N)) < 0.5), rng.uniform(300, 600, N)
SYNAPSES = {
    "pulse": (None, -0.8),
    "exponential current": (engine.CurrentSynapse(decay=2), -40),
    "double-exponential current": (engine.CurrentSynapse(rise=0.5, decay=2), -40),
    "exponential conductance": (engine.ConductanceSynapse(decay=2, reversal=-75), 3),
    "double-exponential conductance": (engine.ConductanceSynapse(rise=0.5, decay=2, reversal=-75), 3),
    "depressing conductance": (engine.ConductanceSynapse(decay=2, reversal=-75), 12),
    "facilitating conductance": (engine.ConductanceSynapse(decay=2, reversal=-75), 12),
    "pulse, with gap junctions of all pairs": (None, -0.8),
    "pulse, with gap junctions of some pairs": (None, -0.8),
}
PLASTICITY = {
    "depressing conductance": engine.ShortTermPlasticity(release=0.6, tau_recovery=30, tau_facilitation=1),
    "facilitating conductance": engine.ShortTermPlasticity(release=0.1, tau_recovery=5, tau_facilitation=50),
}
# The junctions, and the conductance (nS) of each pair that they stand for.
GAPS = {
    "pulse, with gap junctions of all pairs": (engine.GapJunctions(conductance=6), np.full((N, N), 6 / N)),
    "pulse, with gap junctions of some pairs": (
        engine.GapJunctions(conductance=0.5, wiring=WEIGHTS + WEIGHTS.T),
        0.5 * (WEIGHTS + WEIGHTS.T),
    ),
}


class Small(jr.Model):
    cell: str = engine.option("LIF", "kind of cell", "adaptive EIF")
    synapse: str = engine.option("pulse", "kind of synapse", *list(SYNAPSES)[1:])

    def network(self, key: jax.Array, drive: jr.drives.Drive) -> engine.Network:
        cells = engine.LIF(n=N, bias=BIAS, start=-60, refractory=1)
        if self.cell != "LIF":
            cells = engine.AdaptiveEIF(n=N, bias=BIAS, start=-60, refractory=1, adaptation=2, jump=10)
        synapse, weight = SYNAPSES[self.synapse]
        onto, wiring = "synapse" if synapse else "pulse", engine.from_matrix(WEIGHTS)
        link = engine.Projection(
            source="I",
            target="I",
            onto=onto,
            wiring=wiring,
            weight=weight,
            delay=DELAY,
            plasticity=PLASTICITY.get(self.synapse),
        )
        inputs = {onto: synapse} if synapse else {}
        inputs |= {"gap": GAPS[self.synapse][0]} if self.synapse in GAPS else {}
        return engine.Network(populations={"I": cells}, inputs={"I": inputs}, projections=(link,))


def in_brian2(cell: str, kind: str) -> np.ndarray:
    """In mV, pA, nS and ms without Brian2's units."""
    (synapse, weight), eif = SYNAPSES[kind], cell != "LIF"
    keep, keep_rising = np.exp(-DT / 2), np.exp(-DT / 0.5)
    peak = 4 ** (-1 / 3) - 4 ** (-4 / 3)
    current = "g*(-75 - v)" if "conductance" in kind else "g"
    current += " + 20*exp((v + 50)/2) - w" if eif else ""
    equations = f"""
        dv/dt = (10*(-65 - v) + bias + gap + {current})/100/ms : 1 (unless refractory)
        dw/dt = (2*(v + 65) - w)/30/ms : 1
        g = slow - fast : 1
        dslow/dt = {keep - 1}*slow/dt : 1
        dfast/dt = {keep_rising - 1}*fast/dt : 1
        gap : 1
        bias : 1"""
    threshold = f"v >= {0 if eif else -52}"
    cells = b.NeuronGroup(
        N,
        equations,
        threshold=threshold,
        reset="v = -65; w += 10",
        refractory=(1 + DT) * b.ms,
        method="euler",
        dt=DT * b.ms,
    )
    cells.v, cells.bias = -60, BIAS
    effect = f"slow += size/{peak}; fast += size/{peak}" if "double" in kind else "slow += size"
    delay = (DELAY if synapse else DELAY - DT) * b.ms
    variables = "size : 1"
    if rule := PLASTICITY.get(kind):
        variables += f"""
            du/dt = -u/({rule.tau_facilitation}*ms) : 1 (event-driven)
            dused/dt = -used/({rule.tau_recovery}*ms) : 1 (event-driven)"""
        effect = f"u += {rule.release}*(1 - u); slow += size*u*(1 - used); used += u*(1 - used)"
    links = b.Synapses(
        cells, cells, variables, on_pre=effect if synapse else "v += size", delay=delay, dt=DT * b.ms
    )
    links.connect(i=WEIGHTS.nonzero()[0], j=WEIGHTS.nonzero()[1])
    links.size = weight * WEIGHTS[WEIGHTS.nonzero()]
    if not synapse:
        links.pre.when = "before_thresholds"
    monitor = b.SpikeMonitor(cells)
    network = b.Network(cells, links, monitor)
    if kind in GAPS:
        junction = "pair : 1\ngap_post = pair*(v_pre - v_post) : 1 (summed)"
        junctions = b.Synapses(cells, cells, junction, dt=DT * b.ms)
        junctions.connect()
        junctions.pair = GAPS[kind][1][junctions.i[:], junctions.j[:]]
        network.add(junctions)
    network.run(DURATION * b.ms, namespace={})
    spikes = np.zeros((round(DURATION / DT), N), bool)
    spikes[np.round(monitor.t / b.ms / DT).astype(int), monitor.i[:]] = True
    return spikes


rows = []
for cell in ("LIF", "adaptive EIF"):
    sample = "depressing conductance" if cell == "LIF" else "pulse, with gap junctions of some pairs"
    for kind in [sample] if quick else SYNAPSES:
        trial = jr.simulate(
            Small(cell=cell, synapse=kind),
            jax.random.key(0),
            duration=DURATION,
            dt=DT,
            record=jr.Record(spikes=N),
        )
        theirs = in_brian2(cell, kind)
        rows.append([cell, kind, int(trial.spikes.sum()), theirs.sum(), int((trial.spikes & theirs).sum())])
report(out, ["cell", "synapse", "our spikes", "Brian2's", "in the same cell and step"], rows)
sys.exit(any(len(set(row[2:])) > 1 for row in rows))
