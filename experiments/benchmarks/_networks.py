"""The sparse networks in Brian2's C++ standalone mode, written as a careful Brian2 user would.

A builder compiles, and returns a function that runs once and gives the processor seconds in the loop and the
rate (Hz) of the interneurons, over the stretch that `run` measures. Building the synapses is not timed.
"""

import tempfile
from collections.abc import Callable
from typing import Any

import brian2 as b
import numpy as np
from brian2 import Hz, ms, mV, nS, pA, pF

Runner = Callable[[], tuple[float, float]]


def coba(duration: float) -> Runner:
    _begin(dt=0.1)
    equations = """
        dv/dt = (10*nS*(-60*mV - v) - g_e*v + g_i*(-80*mV - v) + 200*pA) / (200*pF) : volt (unless refractory)
        dg_e/dt = -g_e/(5*ms) : siemens
        dg_i/dt = -g_i/(10*ms) : siemens"""
    cells = b.NeuronGroup(
        4000, equations, threshold="v >= -50*mV", reset="v = -60*mV", refractory=5 * ms, method="euler"
    )
    cells.v = "(-60 + 10*rand())*mV"
    links = [
        b.Synapses(cells[:3200], cells, on_pre="g_e += 6*nS"),
        b.Synapses(cells[3200:], cells, on_pre="g_i += 67*nS"),
    ]
    for link in links:
        link.connect(p=0.02)
    return _build(duration, cells, *links)


def detailed(duration: float) -> Runner:
    _begin()
    current = "10*nS*(-65*mV - v) - g_exc*v + g_inh*(-75*mV - v)"
    equations = f"dv/dt = ({current}) / (100*pF) : volt (unless refractory)"
    equations += _kernel("exc", 0.5, 2.0) + _kernel("inh", 0.45, 1.2)
    cells = b.NeuronGroup(
        200, equations, threshold="v >= -52*mV", reset="v = -67*mV", refractory=1 * ms, method="euler"
    )
    cells.v = "(-67 + 15*rand())*mV"
    sources = b.PoissonGroup(8200, 3000 / (0.095 * 8200) * Hz)
    links = [
        _link(sources, cells, "exc", 0.8, 0, p=0.095),
        _link(cells, cells, "inh", 5, 1, p=0.2, condition="i != j"),
    ]
    return _build(duration, cells, sources, *links, skip=50)


def perturbation(duration: float) -> Runner:
    _begin()
    equations = f"""
        dv/dt = (10*nS*(-70*mV - v + 2*mV*exp((v + 50*mV)/(2*mV))) - w + current) / (200*pF) : volt
        current = bias + eta + g_inh*(-80*mV - v) + 700*pA*int(t >= {duration / 2}*ms) : amp
        dw/dt = (2*nS*(v + 70*mV) - w) / (30*ms) : amp
        deta/dt = -eta/(10*ms) + 45*pA*sqrt(2/(10*ms))*xi : amp
        bias : amp (constant)"""
    equations += _kernel("inh", 0.3, 2.0)
    cells = b.NeuronGroup(
        160, equations, threshold="v >= 0*mV", reset="v = -58*mV; w += 10*pA", method="euler"
    )
    cells.v, cells.bias = "(-58 + 8*rand())*mV", "180*pA*(1 + 0.1*randn())"
    links = b.Synapses(cells, cells, "weight : siemens (constant)", on_pre="x_inh += weight")
    links.connect()
    links.weight = "2*0.0234*nS*clip(1 + 0.65*randn(), 0, inf)"
    return _build(duration, cells, links, skip=duration / 2)


def ca1_broad(duration: float) -> Runner:
    _begin()
    wave = """
        envelope = exp(-(t - 50*ms)**2/(2*(10*ms)**2)) : 1 (shared, constant over dt)
        gain : siemens (constant)"""
    pyramidal, basket, links = _ca1("- gain*envelope*v", wave, delay_ie=1)
    pyramidal.gain = "int(i < 400)*65*nS*clip(1 + 0.5*randn(), 0, inf)"
    return _build(duration, basket, pyramidal, *links)


def ca1_pulsed(duration: float) -> Runner:
    _begin()
    pulse = "- gain*exp(-(t - centre)**2/(2*(3*ms)**2))*v"
    pyramidal, basket, links = _ca1(
        pulse, "\ngain : siemens (constant)\ncentre : second (constant)", delay_ie=1
    )
    pyramidal.gain, pyramidal.centre = "int(i < 1580)*83*nS", "(50 + 10*randn())*ms"
    return _build(duration, basket, pyramidal, *links)


def ca1_dendritic(duration: float) -> Runner:
    _begin()
    dendrite = "\ncoincident : 1\ntriggered : second\npeak : siemens (constant)"
    dendrite += _kernel("ca3", 1.0, 2.0) + _kernel("dendrite", 1.0, 4.0)
    trigger = {"dendritic": "coincident >= 5 and v > -68*mV and t - triggered > 5*ms"}
    pyramidal, basket, links = _ca1("- g_ca3*v + g_dendrite*volt", dendrite, delay_ie=0.5, events=trigger)
    pyramidal.run_on_event("dendritic", "triggered = t")
    pyramidal.triggered, pyramidal.peak = -100 * ms, "exp(0.75*randn())*nS"  # 1 nS times 1 V is 1 nA
    soma = b.Synapses(pyramidal, pyramidal, on_pre="x_dendrite += peak", on_event="dendritic", delay=2 * ms)
    soma.connect(j="i")
    rate = "rate = 8*Hz*exp(-(t - 50*ms)**2/(2*(10*ms)**2)) : Hz (shared, constant over dt)"
    sources = b.NeuronGroup(15_000, rate, threshold="rand() < rate*dt")
    collaterals = b.Synapses(
        sources,
        pyramidal,
        on_pre={"linear": "x_ca3 += 0.75*nS", "enter": "coincident += 1", "leave": "coincident -= 1"},
        delay={"linear": 1 * ms, "enter": 0 * ms, "leave": 2.01 * ms},
    )
    collaterals.connect(p=130 / 15_000)
    return _build(duration, basket, pyramidal, sources, soma, collaterals, *links)


def _ca1(current: str, more: str, delay_ie: float, **options: Any) -> tuple[Any, Any, list[Any]]:
    def cells(n: int, pf: int, ns: int, rest: int, e_inh: int, extra: str, lines: str, **options: Any) -> Any:
        flow = f"{ns}*nS*({rest}*mV - v) - g_exc*v + g_inh*({e_inh}*mV - v) {extra}"
        equation = f"dv/dt = ({flow})/({pf}*pF) + mV*sqrt(2/({pf / ns}*ms))*xi : volt (unless refractory)"
        group = b.NeuronGroup(n, equation + lines, reset=f"v = {rest}*mV", method="euler", **options)
        group.v = f"({rest} + 0.1*randn())*mV"
        return group

    kernels = _kernel("exc", 0.5, 1.8) + _kernel("inh", 0.4, 2.0) + more
    e = cells(
        12_000, 275, 25, -67, -68, current, kernels, threshold="v >= -50*mV", refractory=2 * ms, **options
    )
    kernels = _kernel("exc", 0.5, 1.2) + _kernel("inh", 0.45, 1.2)
    i = cells(200, 100, 10, -65, -75, "", kernels, threshold="v >= -52*mV", refractory=1 * ms)
    links = [
        _link(e, e, "exc", 0.9, 1, p=197 / 12_000),
        _link(e, i, "exc", 3, 1, p=0.1),
        _link(i, e, "inh", 9, delay_ie, p=0.1),
        _link(i, i, "inh", 5, 1, p=0.2),
    ]
    return e, i, links


def _kernel(name: str, rise: float, decay: float) -> str:
    """A step of x gives g a peak of the same size."""
    scale = (decay / rise) ** (decay / (decay - rise))
    return f"""
        dg_{name}/dt = ({scale}*x_{name} - g_{name})/({decay}*ms) : siemens
        dx_{name}/dt = -x_{name}/({rise}*ms) : siemens"""


def _link(source: Any, target: Any, onto: str, peak: float, delay: float, **rule: Any) -> Any:
    synapses = b.Synapses(source, target, on_pre=f"x_{onto} += {peak}*nS", delay=delay * ms)
    synapses.connect(**rule)
    return synapses


def _begin(dt: float = 0.01) -> None:
    b.set_device("cpp_standalone", build_on_run=False)
    b.device.reinit()
    b.device.activate(build_on_run=False)
    b.defaultclock.dt = dt * ms


def _build(duration: float, interneurons: Any, *others: Any, skip: float = 0.0) -> Runner:
    folder, monitor = tempfile.TemporaryDirectory(), b.PopulationRateMonitor(interneurons)
    units = {"Hz": Hz, "ms": ms, "mV": mV, "nS": nS, "pA": pA, "pF": pF}
    b.Network(interneurons, monitor, *others).run(duration * ms, namespace=units)
    b.device.build(directory=folder.name, run=False)

    def run() -> tuple[float, float]:
        b.device.run(directory=folder.name, with_output=False)
        return b.device._last_run_time, float(np.mean(monitor.rate[round(skip * 100) :]))

    return run
