"""Model 3 of Braun and Memmesheimer (2022): spikes from CA3 trigger dendritic spikes in pyramidal cells."""

from collections.abc import Iterator
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtr, ndtri

from jaxripple.drives import Drive
from jaxripple.engine import (
    ConductanceSynapse,
    Dendrite,
    Network,
    Poisson,
    Projection,
    Rule,
    Value,
    Wiring,
    coincident,
    option,
    parameter,
    random_wiring,
    size,
)
from jaxripple.models._ca1 import RandomCA1
from jaxripple.models._rules import acts_in_time, rises_first
from jaxripple.models.base import Model


class Dendrites(Model):
    """The active dendrites of the pyramidal cells."""

    n_sources: int = size(15_000, "number of CA3 cells")
    strengths: str = option(
        "lognormal", "distribution of the peak dendritic current", "truncated", "resampled", "gaussian"
    )
    p_source: Value = parameter(130 / 15_000, "", "connection probability from CA3", at_least=0, at_most=1)
    mu: Value = parameter(0.0, "", "mean of ln(peak dendritic current / nA)")
    sigma: Value = parameter(0.75, "", "SD of that logarithm", above=0)
    cutoff: Value = parameter(4000.0, "pA", "limit of the truncated and resampled currents", above=0)
    coincidence_window: Value = parameter(2.01, "ms", "window in which CA3 spikes count together", above=0)
    dendritic_inputs: Value = parameter(5.0, "", "CA3 spikes that trigger a dendritic spike", above=0)
    dendritic_latency: Value = parameter(2.0, "ms", "time from there to the somatic current", at_least=0)
    dendritic_refractory: Value = parameter(5.0, "ms", "refractory period of the dendrite", at_least=0)
    rise_dendrite: Value = parameter(1.0, "ms", "rise time of the dendritic current", above=0)
    decay_dendrite: Value = parameter(4.0, "ms", "decay time of the dendritic current", above=0)

    def rules(self) -> Iterator[Rule]:
        yield from super().rules()
        yield rises_first(self, "rise_dendrite", "decay_dendrite")
        yield acts_in_time(self)

    def _peak_currents(self, key: jax.Array, n: int) -> jax.Array:
        """Draw the peak dendritic current (pA) of each of `n` cells."""
        z = jax.random.normal(key, (n,))
        if self.strengths == "gaussian":
            mean = 1000 * jnp.exp(self.mu + self.sigma**2 / 2)
            return mean * jnp.maximum(1 + jnp.sqrt(jnp.expm1(self.sigma**2)) * z, 0)
        if self.strengths == "resampled":
            z = ndtri(ndtr(z) * ndtr((jnp.log(self.cutoff / 1000) - self.mu) / self.sigma))
        peak = 1000 * jnp.exp(self.mu + self.sigma * z)
        return jnp.where(peak < self.cutoff, peak, 0.0) if self.strengths == "truncated" else peak

    def _dendrite(self, peak: jax.Array) -> Dendrite:
        return Dendrite(
            rise=self.rise_dendrite,
            decay=self.decay_dendrite,
            peak=peak,
            inputs=self.dendritic_inputs,
            floor=-68.0,
            latency=self.dendritic_latency,
            refractory=self.dendritic_refractory,
            transmitter="ampa",
        )

    def _coincidence_projections(self, source: str, wiring: Wiring) -> tuple[Projection, Projection]:
        """Let the dendrites count the spikes of `source` that arrived within the coincidence window."""
        link = Projection(source=source, target="E", onto="dendrite", wiring=wiring, weight=1.0, delay=0.0)
        return coincident(link, self.coincidence_window)


class CA1Dendritic(Dendrites, RandomCA1):
    """CA1 whose pyramidal cells fire when coincident CA3 spikes set off their dendrites (model 3).

    This is model 3 of Braun and Memmesheimer (2022). The sharp wave is a rise in the rate of Poisson cells in
    CA3. Enough of their spikes within a short window trigger a dendritic current, whose size differs from
    cell to cell. In a parameter's name, `ei` is the pathway from the pyramidal cells (E) to the basket cells
    (I).
    """

    drive: Value = parameter(8.0, "Hz", "peak rate of a CA3 cell", at_least=0)
    g_source: Value = parameter(0.75, "nS", "peak conductance of the linear CA3 synapse", at_least=0)
    delay_ie: Value = parameter(0.5, "ms", "delay, I to E", at_least=0)

    fast_scheme: ClassVar = "centred"

    def network(self, key: jax.Array, drive: Drive | jax.Array) -> Network:
        collaterals, strengths, rest = jax.random.split(key, 3)
        wiring = random_wiring(collaterals, (self.n_sources, self.n_e), self.p_source)
        inputs = {
            "ca3": ConductanceSynapse(rise=1.0, decay=2.0, reversal=0.0, transmitter="ampa"),
            "dendrite": self._dendrite(self._peak_currents(strengths, self.n_e)),
        }
        linear = Projection(
            source="CA3", target="E", onto="ca3", wiring=wiring, weight=self.g_source, delay=1.0
        )
        sources = {"CA3": Poisson(n=self.n_sources, rate=drive)}
        return self._assemble(
            rest, {"E": inputs}, sources, (linear, *self._coincidence_projections("CA3", wiring))
        )
