"""Model 1 of Memmesheimer (2010): Eqs. 1 and S3, with the parameters of the supplement's section C."""

import math
from collections.abc import Iterator
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxripple import InputError, Trial, analysis
from jaxripple.drives import Drive
from jaxripple.engine import (
    ChainLIF,
    Forcing,
    Input,
    Network,
    Projection,
    Received,
    Rule,
    Solver,
    Value,
    parameter,
    signed_wirings,
    size,
)
from jaxripple.models.base import Model
from jaxripple.protocols import TRANSIENT, Measure, Observation, Protocol

_THRESHOLD_SD = 6.0  # At the usual 4, peaks of the background between two pulses would pass as cycles.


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
    This is model 1 of Memmesheimer (2010). `run` makes some cells fire together, and counts the spikes in
    each pulse of the chain that follows.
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
    onset: Value = parameter(300.0, "ms", "when they fire", above=150.0)

    presets: ClassVar = {"linear": {"supralinearity": 0}}  # This is the control of Fig. S1.

    def rules(self) -> Iterator[Rule]:
        yield Rule(self.v_reset < self.v_threshold, "{v_reset} is not below {v_threshold}; lower it")
        yield Rule(self.evoked <= self.n_neurons, "{evoked} exceeds {n_neurons}; lower it")

    def check_step(self, solver: Solver) -> None:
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
                Projection(**link, onto="dendrite", wiring=excitatory, weight=self.w_exc, transmitter="ampa"),
                Projection(**link, wiring=inhibitory, weight=-self.w_inh, transmitter="gaba"),
            ),
        )

    def pulse_sizes(self, trial: Trial | Observation) -> jax.Array:
        """Count the spikes in each pulse of one trial's chain, from the evoked pulse on.

        Args:
            trial: A trial of this model from `simulate`, or the one that a measure is given.

        Returns:
            The numbers of spikes, of shape (n_pulses,). They are NaN for pulses after the trial's end.
        """
        first, period = (jnp.round(time / trial.dt).astype(jnp.int32) for time in (self.onset, self.delay))
        steps = first - 1 + period * jnp.arange(self.n_pulses)  # A pulse comes at its step's end.
        rates = trial.rate.at[steps].get(mode="fill", fill_value=np.nan)
        return jnp.round(rates * (self.n_neurons * trial.dt / 1000))

    @property
    def _chain_window(self) -> tuple[Value, Value]:
        """From the evoked pulse to the last one that is followed (ms), whatever the drive."""
        return self.onset, self.onset + (self.n_pulses - 1) * self.delay

    def run_protocol(self, drive: Drive | None = None) -> Protocol:
        def frequency(trial: Observation) -> jax.Array:
            cycles = analysis.cycles(
                trial.rate, trial.dt, window=trial.model._chain_window, threshold_sd=_THRESHOLD_SD
            )
            return analysis.mean_frequency(cycles)

        def background(trial: Observation) -> jax.Array:
            return analysis.unit_rate(trial.rate, trial.dt, window=(TRANSIENT, trial.model.onset - trial.dt))

        protocol = (
            super()
            .run_protocol(drive)
            .with_measures(
                Measure("f_net_hz", "Hz", frequency, label="network frequency", required=True),
                Measure("background_hz", "Hz", background, label="background rate"),
                Measure("pulse_sizes", "", lambda trial: trial.model.pulse_sizes(trial)),
            )
        )
        shortest = self._chain_window[1] + self.delay / 2
        return protocol.replace(
            whole_trial=True,
            trials=50,
            duration=400.0,
            min_duration=shortest,
            shown=(self.onset - 20, math.inf),
        )

    def ifa_protocol(self, drive: Drive | None = None) -> Protocol:
        return super().ifa_protocol(drive or self.stimulus).replace(window=self._chain_window, trials=50)
