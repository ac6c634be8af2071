"""The reduced model in each simulator. A builder compiles, and returns a function that runs once.

That function returns the processor seconds in the loop and, to show that the networks agree, their frequency.
"""

import tempfile
import time
from collections.abc import Callable

import jax
import numpy as np

import jaxripple as jr

N, DRIVE, COUPLING, NOISE, DELAY, TAU = 10_000, 4.24, 5.0, 0.04, 1.2, 10.0
DT = 0.01
Runner = Callable[[], tuple[float, float]]


def brian2_standalone(duration: float, drive: np.ndarray | None = None) -> Runner:
    """One relay unit sums the spikes, so the cost is linear in N and not quadratic.

    `drive` has one value for each step, and takes the place of the constant one.
    """
    import brian2 as b

    folder = tempfile.TemporaryDirectory()
    b.set_device("cpp_standalone", build_on_run=False)
    b.defaultclock.dt = DT * b.ms
    level, names = str(DRIVE), {"tau": TAU * b.ms}
    if drive is not None:
        level, names["course"] = "course(t)", b.TimedArray(np.asarray(drive, float), dt=DT * b.ms)
    equations = f"dv/dt = ({level} - v) / tau + sqrt(2 * {NOISE} / tau) * xi : 1\npulse : 1 (linked)"
    cells = b.NeuronGroup(N, equations, threshold="v > 1", reset="v = 0", method="euler", namespace=names)
    relay = b.NeuronGroup(1, "total : 1")
    cells.pulse = b.linked_var(relay, "total", index=np.zeros(N, int))
    cells.v = "rand()"
    synapses = b.Synapses(cells, relay, on_pre=f"total_post += {COUPLING / N}", delay=(DELAY - DT) * b.ms)
    synapses.connect()
    cells.run_regularly("v -= pulse", when="after_synapses")
    relay.run_regularly("total = 0", when="end")
    monitor = b.PopulationRateMonitor(cells)
    b.Network(cells, relay, synapses, monitor).run(duration * b.ms, namespace={})
    b.device.build(directory=folder.name, run=False)

    def run() -> tuple[float, float]:
        b.device.run(directory=folder.name, with_output=False)
        return b.device._last_run_time, _frequency(np.asarray(monitor.rate), DT)

    return run


def brainpy(duration: float) -> Runner:
    import brainpy.math as bm

    v, fired = bm.Variable(bm.random.rand(N)), bm.LengthDelay(bm.zeros(1), round(DELAY / DT))

    def step(_: int) -> float:
        moved = v.value + DT / TAU * (DRIVE - v.value) + (2 * NOISE * DT / TAU) ** 0.5 * bm.random.randn(N)
        moved = moved - COUPLING * fired.retrieve(round(DELAY / DT) - 1)[0]
        v.value = bm.where(moved >= 1, 0.0, moved)
        fraction = bm.mean(moved >= 1)
        fired.update(bm.reshape(fraction, (1,)))
        return fraction * 1000 / DT

    loop = bm.jit(lambda: bm.for_loop(step, np.arange(round(duration / DT))))
    return _timed(loop, DT)


def jaxripple_simulate(duration: float, scheme: str, dt: float) -> Runner:
    """`simulate` as it is inside a user's own `jit`, with XLA's default settings."""
    return _timed(
        lambda: jr.simulate(jr.Reduced(), jax.random.key(0), duration=duration, scheme=scheme).rate, dt
    )


def jaxripple_run(duration: float, scheme: str) -> Runner:
    """`run`, as the command line uses it; its time includes measuring frequency, rate and CV."""

    def run() -> tuple[float, float]:
        began, result = time.process_time(), jr.run(jr.Reduced(), duration=duration, scheme=scheme)
        return time.process_time() - began, result.f_net_hz

    run()
    return run


def _timed(simulate: Callable[[], jax.Array], dt: float) -> Runner:
    np.asarray(simulate())

    def run() -> tuple[float, float]:
        began = time.process_time()
        rate = np.asarray(simulate())
        return time.process_time() - began, _frequency(rate, dt)

    return run


def _frequency(rate: np.ndarray, dt: float) -> float:
    return float(jax.jit(jr.analysis.network_frequency, static_argnums=1)(rate, dt))
