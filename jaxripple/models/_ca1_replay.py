"""Replay by pulse and gap coding (Braun and Memmesheimer 2022, Figs. 9 and 10).

Group k of the E cells excites all I groups but k + 1, and so leaves a gap in the inhibition of E group k + 1.
"""

from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np

from jaxripple import Record, analysis
from jaxripple.drives import Drive, Gaussian, Step
from jaxripple.engine import Injection, Network, Poisson, Rule, Value, Wiring, parameter, random_wiring, size
from jaxripple.models._ca1 import CA1, normal_factors
from jaxripple.models._ca1_dendritic import Dendrites
from jaxripple.protocols import Measure, Observation, Protocol, Trials

# Groups beyond the end of the replay still fire a few stray spikes, so a group counts only above these.
_FEWEST_SPIKES, _SHARE_OF_LARGEST = 5, 0.2


class _Replay(CA1):
    """The CA1 models whose cells form groups that fire in turn."""

    n_groups: int = size(10, "number of groups")
    g_ei: Value = parameter(1.0, "nS", "peak conductance, E to I", at_least=0)
    degree_ee: Value = parameter(197.0, "", "mean number of E inputs to an E cell", at_least=0)

    def rules(self) -> Iterator[Rule]:
        yield from super().rules()
        yield Rule(self.n_groups > 1, "{n_groups} leaves nothing to replay; raise it")
        yield Rule(
            self.n_e % self.n_groups == self.n_i % self.n_groups == 0,
            "{n_groups} does not divide both {n_e} and {n_i}; change one of them",
        )

    @property
    def _group_size(self) -> int:
        """The number of E cells in a group."""
        return self.n_e // self.n_groups

    def _gap_wirings(self, key: jax.Array) -> dict[str, Wiring]:
        """Wire E group k to every I group but k + 1, and I group k to E group k alone."""
        i_group = self.n_i // self.n_groups
        of_e, of_i = np.arange(self.n_e) // self._group_size, np.arange(self.n_i) // i_group
        reached = np.where(of_e < self.n_groups - 1, self.n_i - i_group, self.n_i)
        return {
            "ei": random_wiring(key, (self.n_e, self.n_i), 1.0, block=((of_e + 2) * i_group, reached)),
            "ie": random_wiring(
                key, (self.n_i, self.n_e), 1.0, block=(of_i * self._group_size, self._group_size)
            ),
        }

    def run_protocol(self, drive: Drive | None = None) -> Protocol:
        protocol = super().run_protocol(drive).replace(record=Record(counts=True, groups=self.n_groups))
        return protocol.with_measures(
            Measure("group_times_ms", "ms", _group_times, _times_of_most_trials),
            Measure(
                "replay_order",
                "",
                lambda trial: _order(trial["group_times_ms"]),
                lambda trials: _order(trials.pooled("group_times_ms")),
            ),
        )


class CA1BroadReplay(_Replay):
    """`CA1Broad` in groups that fire one after the other, started by an early wave to the first.

    This is the network of Fig. 9 of Braun and Memmesheimer (2022). Each group of pyramidal cells excites all
    groups of basket cells but the next, which leaves only the next group free to fire. `run` adds the order
    in which the groups fire, as `replay_order`.
    """

    n_driven: Value = parameter(400.0, "", "number of driven E cells outside the first group", at_least=0)
    drive: Value = parameter(24.0, "nS", "their mean peak conductance", at_least=0)
    centre: Value = parameter(56.0, "ms", "time of their peak", above=0)
    width: Value = parameter(13.0, "ms", "SD of their sharp wave in time", above=0)
    n_driven_first: Value = parameter(50.0, "", "number of driven E cells in the first group", at_least=0)
    drive_first: Value = parameter(20.0, "nS", "their mean peak conductance", at_least=0)
    centre_first: Value = parameter(37.0, "ms", "time of their peak", above=0)
    width_first: Value = parameter(4.5, "ms", "SD of their sharp wave in time", above=0)
    drive_cv: Value = parameter(0.1, "", "coefficient of variation of the peaks", at_least=0)

    def rules(self) -> Iterator[Rule]:
        yield from super().rules()
        yield Rule(
            self.n_driven <= self.n_e - self._group_size,
            "{n_driven} exceeds the later groups of {n_e}; lower it",
        )
        for name in ("n_driven_first", "degree_ee"):
            yield Rule(
                getattr(self, name) <= self._group_size, f"{{{name}}} exceeds a group of {{n_e}}; lower it"
            )

    @property
    def stimulus(self) -> Gaussian:
        return Gaussian(peak=self.drive, centre=self.centre, width=self.width)

    def network(self, key: jax.Array, drive: Drive | jax.Array) -> Network:
        choice, gains, rest = jax.random.split(key, 3)
        rank = jnp.pad(
            jax.random.permutation(choice, self.n_e - self._group_size),
            (self._group_size, 0),
            constant_values=self.n_e,
        )
        gain = normal_factors(gains, self.n_e, self.drive_cv)
        early = Gaussian(peak=self.drive_first, centre=self.centre_first, width=self.width_first)
        inputs = {
            "first": Injection(
                drive=early,
                gain=gain * (jnp.arange(self.n_e) < jnp.round(self.n_driven_first)),
                reversal=0.0,
                transmitter="ampa",
            ),
            "later": Injection(
                drive=drive, gain=gain * (rank < jnp.round(self.n_driven)), reversal=0.0, transmitter="ampa"
            ),
        }
        return self._assemble(rest, {"E": inputs})

    def _wirings(self, key: jax.Array) -> dict[str, Wiring]:
        """E cells excite each other within the first group, and within all the others together."""
        first = np.arange(self.n_e) < self._group_size
        start, count = (
            np.where(first, 0, self._group_size),
            np.where(first, self._group_size, self.n_e - self._group_size),
        )
        ee = random_wiring(key, (self.n_e, self.n_e), self.degree_ee / count, block=(start, count))
        return self._gap_wirings(key) | {"ee": ee}

    def _sharp_wave_window(self, drive: Drive) -> tuple[Value, Value] | None:
        later = super()._sharp_wave_window(drive)
        return later and (self.centre_first - 2 * self.width_first, later[1])

    def run_protocol(self, drive: Drive | None = None) -> Protocol:
        def frequency(trial: Observation) -> jax.Array:
            """As in the paper, the frequency of the E cells leaves out the first group."""
            rate = trial.group_rates[:, 1:].mean(1) if trial.name == "E" else trial.rate
            return analysis.burst_frequency(rate, trial.dt)

        return (
            super()
            .run_protocol(drive)
            .with_measures(
                Measure(
                    "f_net_hz", "Hz", frequency, label="network frequency", populations="both", required=True
                )
            )
        )


class CA1DendriticReplay(Dendrites, _Replay):
    """`CA1Dendritic` in groups that fire one after the other, started by early CA3 spikes to the first.

    This is the network of Fig. 10 of Braun and Memmesheimer (2022), with the same wiring between groups as
    `CA1BroadReplay`. `run` adds the order in which the groups fire, as `replay_order`.
    """

    drive: Value = parameter(8.0, "Hz", "rate of a CA3 cell while it is on", at_least=0)
    onset: Value = parameter(40.0, "ms", "start of CA3 input to the later groups", at_least=0)
    width: Value = parameter(32.0, "ms", "its length", at_least=0)
    onset_first: Value = parameter(32.5, "ms", "start of CA3 input to the first group", at_least=0)
    width_first: Value = parameter(9.0, "ms", "its length", at_least=0)
    p_source: Value = parameter(300 / 15_000, "", "connection probability from CA3", at_least=0, at_most=1)
    p_active: Value = parameter(0.08, "", "share of E cells with an active dendrite", at_least=0, at_most=1)
    mu: Value = parameter(-0.15, "", "mean of ln(peak dendritic current / nA)")
    sigma: Value = parameter(0.05, "", "SD of that logarithm", above=0)
    delay_ie: Value = parameter(0.5, "ms", "delay, I to E", at_least=0)

    def rules(self) -> Iterator[Rule]:
        yield from super().rules()
        yield Rule(self.degree_ee <= self.n_e, "{degree_ee} exceeds {n_e}; lower it")

    @property
    def stimulus(self) -> Step:
        return Step(peak=self.drive, onset=self.onset, width=self.width)

    def network(self, key: jax.Array, drive: Drive | jax.Array) -> Network:
        to_first, to_later, strengths, active, rest = jax.random.split(key, 5)
        peak = self._peak_currents(strengths, self.n_e) * jax.random.bernoulli(
            active, self.p_active, (self.n_e,)
        )
        early = Step(peak=self.drive, onset=self.onset_first, width=self.width_first)
        sources = {
            "first": Poisson(n=self.n_sources, rate=early),
            "later": Poisson(n=self.n_sources, rate=drive),
        }
        shape = self.n_sources, self.n_e
        first = random_wiring(to_first, shape, self.p_source, block=(0, self._group_size))
        later = random_wiring(
            to_later, shape, self.p_source, block=(self._group_size, self.n_e - self._group_size)
        )
        afferents = (
            *self._coincidence_projections("first", first),
            *self._coincidence_projections("later", later),
        )
        return self._assemble(rest, {"E": {"dendrite": self._dendrite(peak)}}, sources, afferents)

    def _wirings(self, key: jax.Array) -> dict[str, Wiring]:
        return self._gap_wirings(key) | {
            "ee": random_wiring(key, (self.n_e, self.n_e), self.degree_ee / self.n_e)
        }

    def _sharp_wave_window(self, drive: Drive) -> tuple[Value, Value] | None:
        later = super()._sharp_wave_window(drive)
        return later and (self.onset_first, later[1])


def _order(times: jax.Array) -> jax.Array:
    """The groups that have a time, earliest first, padded with -1."""
    order = jnp.argsort(times).astype(jnp.int32)
    return jnp.where(jnp.isnan(times[order]), -1, order)


def _times_of_most_trials(trials: Trials) -> jax.Array:
    """A group counts if it took part in at least half of the trials."""
    return jnp.where(jnp.isfinite(trials.values).mean(0) >= 0.5, jnp.nanmean(trials.values, axis=0), jnp.nan)


def _group_times(trial: Observation) -> jax.Array:
    """The median spike time (ms) of each group of E cells, or NaN for one that takes no part."""
    spikes = jnp.round(trial.of("E").group_rates * (trial.model._group_size * trial.dt / 1000))
    so_far = jnp.cumsum(spikes, axis=0)
    median = trial.time[jnp.argmax(2 * so_far >= so_far[-1:], axis=0)]
    takes_part = so_far[-1] >= jnp.maximum(_FEWEST_SPIKES, _SHARE_OF_LARGEST * so_far[-1].max())
    return jnp.where(takes_part, median, jnp.nan)
