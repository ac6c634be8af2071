"""Model 1 of Memmesheimer (2010): Eqs. 1 and S3, with the parameters of the supplement's section C."""

from collections.abc import Iterator
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxripple import analysis
from jaxripple._errors import InputError
from jaxripple._pytree import Rule, Value, parameter, size
from jaxripple.analysis.traces import BASELINE
from jaxripple.drives import Drive
from jaxripple.engine import ChainLIF, Forcing, Input, Network, Projection, Received, Solver, signed_wirings
from jaxripple.engine.clock import TRANSIENT, step_at
from jaxripple.engine.loop import Trial
from jaxripple.engine.memory import device_bytes, require_room
from jaxripple.models import _measures
from jaxripple.models._measures import Event, Measures
from jaxripple.models._model import Model

_BYTES_PER_PAIR = 32  # while the tables are built
_THRESHOLD_SD = 6.0  # at the usual 4, peaks of the background between two pulses pass as cycles


class Modulation(Input):
    """The function sigma: pulses that arrive together and sum to more than `threshold` give a fixed jump."""

    lag: ClassVar[int] = 0
    threshold: Value = parameter(3.8, "mV", "summed excitation that must be exceeded")
    level: Value = parameter(10.0, "mV", "rise that takes its place")
    gain: Value = parameter(1.0, "", "1 for that rise, 0 for the plain sum")

    def __call__(self, summed: Value) -> jax.Array:
        return jnp.where(summed > self.threshold, summed + self.gain * (self.level - summed), summed)

    def advance(
        self, state: None, arrived: Value, voltage: Value, step: jax.Array, solver: Solver
    ) -> tuple[None, Received]:
        return None, Received(pulse=self(arrived))


class SupralinearPulse(Model):
    """Pulse-coupled cells that amplify exactly synchronous excitation, so that synchrony propagates.

    tau_m dV/dt = drive - V, and spikes that arrive together move V by sigma(excitation) - inhibition.
    """

    n_neurons: int = size(1000, "number of cells")
    n_pulses: int = size(11, "number of pulses of the chain to follow, the evoked one included")
    tau_m: Value = parameter(14.0, "ms", "membrane time constant", above=0)
    drive: Value = parameter(17.8, "mV", "potential that the constant current would lead to")
    v_threshold: Value = parameter(15.0, "mV", "spike threshold", above=0)
    v_reset: Value = parameter(0.0, "mV", "potential after a spike")

    p_connect: Value = parameter(0.3, "", "connection probability", at_least=0, at_most=1)
    excitatory_share: Value = parameter(0.5, "", "share of the synapses that excite", at_least=0, at_most=1)
    w_exc: Value = parameter(0.35, "mV", "rise caused by one excitatory spike", at_least=0)
    w_inh: Value = parameter(0.35, "mV", "fall caused by one inhibitory spike", at_least=0)
    delay: Value = parameter(5.0, "ms", "time from a spike to its effect", above=0)

    dendritic_threshold: Value = parameter(3.8, "mV", "summed excitation that must be exceeded", at_least=0)
    dendritic_jump: Value = parameter(10.0, "mV", "rise that takes its place", at_least=0)
    supralinearity: Value = parameter(1.0, "", "1 for dendritic spikes, 0 for linear coupling", at_least=0)

    evoked: Value = parameter(45.0, "", "cells that are made to fire together", at_least=0)
    onset: Value = parameter(300.0, "ms", "when they fire", above=BASELINE[1])

    _DURATION: ClassVar = 400.0
    _TRIALS: ClassVar = 50
    _EVENT_TRIALS: ClassVar = 50
    _PRESETS: ClassVar = {"linear": {"supralinearity": 0}}  # Fig. S1

    def rules(self) -> Iterator[Rule]:
        yield Rule(self.v_reset < self.v_threshold, "{v_reset} is not below {v_threshold}; lower it")
        yield Rule(self.evoked <= self.n_neurons, "{evoked} exceeds {n_neurons}; lower it")

    def _check(self, solver: Solver) -> None:
        wiring = f"the wiring of n_neurons = {self.n_neurons:,}"
        require_room(_BYTES_PER_PAIR * self.n_neurons**2, device_bytes(), wiring, "lower n_neurons")
        if (delay := np.min(self.delay)) < 1.5 * solver.dt:
            raise InputError(f"delay = {delay:g} ms leaves no step between two pulses; raise it or lower dt")

    @property
    def _modulation(self) -> Modulation:
        """The function sigma, from summed excitation to the rise that it causes (mV)."""
        return Modulation(
            threshold=self.dendritic_threshold, level=self.dendritic_jump, gain=self.supralinearity
        )

    def network(self, key: jax.Array, drive: Drive | jax.Array) -> Network:
        n = self.n_neurons
        cells = ChainLIF(
            n=n, capacitance=self.tau_m, leak=1, rest=0, threshold=self.v_threshold, reset=self.v_reset,
            onset=self.onset, period=self.delay,
        )  # fmt: skip
        excitatory, inhibitory = signed_wirings(key, n, self.p_connect, self.excitatory_share)
        link = {"source": "cells", "target": "cells", "delay": self.delay}
        return Network(
            populations={"cells": cells},
            drives={"cells": drive},
            inputs={
                "cells": {
                    "dendrite": self._modulation,
                    "stimulus": Forcing(cells=self.evoked, times=self.onset),
                }
            },
            projections=(
                Projection(**link, onto="dendrite", wiring=excitatory, weight=self.w_exc),
                Projection(**link, wiring=inhibitory, weight=-self.w_inh),
            ),
        )

    def pulse_sizes(self, trial: Trial) -> jax.Array:
        """The spikes in each pulse of one trial's chain, from the evoked one on; NaN beyond its end."""
        period = step_at(self.delay, trial.dt) + 1
        steps = step_at(self.onset, trial.dt) + period * jnp.arange(self.n_pulses)
        rates = trial.rate.at[steps].get(mode="fill", fill_value=np.nan)
        return jnp.round(rates * (self.n_neurons * trial.dt / 1000))

    @property
    def _event(self) -> Event:
        return Event(drive=self.stimulus, window=(self.onset, self.onset + (self.n_pulses - 1) * self.delay))

    @property
    def _shortest(self) -> Value:
        return self._event.window[1] + self.delay / 2

    def _shown(self, duration: float) -> tuple[float, float]:
        return self.onset - 20, duration

    def _measure(self, trial: Trial) -> Measures:
        def of_chain(rate: jax.Array, dt: float) -> jax.Array:
            cycles = analysis.cycles(rate, dt, window=self._event.window, threshold_sd=_THRESHOLD_SD)
            return analysis.mean_frequency(cycles)

        before = TRANSIENT, self.onset - trial.dt
        return _measures.steady(trial, of_chain) | {
            "background_hz": analysis.unit_rate(trial.rate, trial.dt, window=before),
            "pulse_sizes": self.pulse_sizes(trial),
        }
