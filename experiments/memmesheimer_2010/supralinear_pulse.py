"""Memmesheimer (2010), Figs. 1 and S1: chains of pulses, their transition matrix, and the linear control."""

import jax
import matplotlib.pyplot as plt
import numpy as np
from _common import report, start

import jaxripple as jr
from jaxripple import theory
from jaxripple.models import SupralinearPulse

quick, out = start(__doc__)
networks, repeats, dt = (2, 1, 0.25) if quick else (400, 10, 0.01)
sizes = [20, 45, 100] if quick else [5, 20, 35, 45, 60, 80, 100, 120, 140, 160, 180, 200, 250, 350]
figure, panels = plt.subplot_mosaic("aA;bB;cC;mM;mM;mM", figsize=(11, 9), layout="constrained")
chains, responses = [], []

for name, supralinearity, letters in (("supralinear", 1, "abcm"), ("linear", 0, "ABCM")):
    model = SupralinearPulse(supralinearity=supralinearity)
    top, middle, bottom, matrix = (panels[letter] for letter in letters)
    trial = jr.simulate(
        model, jax.random.key(0), duration=400, dt=dt, record=jr.Record(spikes=1000, voltages=200)
    )
    chain, time = np.asarray(model.pulse_sizes(trial)), np.asarray(trial.time)
    beats = model.onset + model.delay * np.arange(len(chain))
    top.bar(beats, chain, color="C3")
    top.set(title=name, ylabel="pulse size")
    steps, cells = np.nonzero(np.asarray(trial.spikes))
    middle.hist(time[steps], np.arange(401), color="k")
    middle.set_ylabel("spikes per ms")
    steps, cells = steps[cells % 5 == 0], cells[cells % 5 == 0]
    in_chain = np.isin(steps + 1, np.round(beats / dt))
    bottom.scatter(time[steps], cells, s=2, c=np.where(in_chain, "C3", "k"))
    bottom.set(xlabel="time (ms)", ylabel="every fifth cell")
    for ax in (top, middle, bottom):
        ax.set_xlim(270, 370)

    background = trial.voltages[(time > 100) & (time < model.onset - 1)][:: round(1 / dt)]
    routes = {
        "diffusion approximation": theory.chain_transitions(model),
        "sampled potentials": theory.chain_transitions(model, background),
    }
    matrix.imshow(
        routes["sampled potentials"].matrix.T, origin="lower", cmap="Greys", vmax=0.08, aspect="auto"
    )
    for (route, result), colour in zip(routes.items(), ("C0", "C3"), strict=True):
        matrix.plot(result.sizes, result.mean, color=colour, lw=1, label=route)
    if not quick:
        routes["simulation"] = jr.simulate_transitions(model.replace(onset=160), sizes, trials=repeats, dt=dt)
        matrix.plot(sizes, routes["simulation"].mean, "o", color="C2", label="simulation")
    matrix.plot([0, 350], [0, 350], "k", lw=0.5)
    matrix.plot(np.repeat(chain, 2)[:-1], np.repeat(chain, 2)[1:], "--", color="0.4", label="the chain above")
    matrix.set(xlim=(0, 350), ylim=(0, 350), xlabel="pulse size", ylabel="size of the next pulse")
    matrix.legend(loc="upper right", framealpha=1)
    for route, result in routes.items():
        means = np.interp([20, 45, 60, 100, 160, 200], result.sizes, result.mean)
        responses.append([name, route, *(f"{x:.0f}" for x in (*means, result.g1, result.g2, result.g3))])

    measures = jr.run(model, trials=networks, dt=dt).measures
    chains.append(
        [name, f"{measures['background_hz']:.1f}", *(f"{x:.0f}" for x in measures["pulse_sizes"][:6])]
    )

figure.savefig(out / "figures_1_and_s1.png", dpi=150)
report(out, [f"mean of {networks} networks", "background (Hz)", *(f"pulse {k}" for k in range(6))], chains)
report(out, ["mean response to", "from", "20", "45", "60", "100", "160", "200", "G1", "G2", "G3"], responses)
