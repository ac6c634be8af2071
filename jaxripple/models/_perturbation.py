"""The interneuron network of Malerba et al. (2016), as in Schieferstein (2023), Table 5.3."""

import math
from collections.abc import Iterator
from typing import Any, ClassVar

import jax
import jax.numpy as jnp

from jaxripple import Record, analysis
from jaxripple.drives import DoubleRamp, Drive, Step
from jaxripple.engine import (
    AdaptiveEIF,
    ColouredNoise,
    ConductanceSynapse,
    Network,
    Projection,
    Rule,
    Value,
    from_matrix,
    option,
    parameter,
    size,
)
from jaxripple.models._rules import rises_first
from jaxripple.models.base import Model
from jaxripple.protocols import (
    TRANSIENT,
    Measure,
    Observation,
    Protocol,
    Trials,
    ringing_measures,
    ripple_measures,
)

_HOMOGENEOUS = {"adaptation": 0, "adaptation_jump": 0, "bias_cv": 0, "g_cv": 0}
_STRONG = _HOMOGENEOUS | {"noise": 67.5, "coupling": 100, "estimator": "each"}
_AFTER_STEP = 100.0  # The ringing has died away so many ms after a step.
_INSTANT_SLOPE = 1e9  # A ramp of so many pA per ms rises within any time step.


class Perturbation(Model):
    """Weakly coupled adaptive interneurons that ring for a few cycles after a step of current.

    This is the network of Malerba et al. (2016), with the corrections of Schieferstein (2023), Table 5.3. The
    step lines up the cells, which then fire together until noise and their differences scatter them. By
    default `run` and `ifa` measure the rate averaged over all trials, since the rhythm is faint in a single
    one.
    """

    n_neurons: int = size(160, "number of interneurons")
    shape: str = option("step", "time course of the drive", "falling", "symmetric")
    estimator: str = option("average", "whether to measure the mean rate of all trials, or each one", "each")

    capacitance: Value = parameter(200.0, "pF", "membrane capacitance", above=0)
    leak: Value = parameter(10.0, "nS", "leak conductance", above=0)
    v_rest: Value = parameter(-70.0, "mV", "resting potential")
    v_rheobase: Value = parameter(-50.0, "mV", "potential at which the exponential takes over")
    v_reset: Value = parameter(-58.0, "mV", "potential after a spike, which is counted at 0 mV", below=0)
    sharpness: Value = parameter(2.0, "mV", "slope factor of the exponential", above=0)
    adaptation: Value = parameter(2.0, "nS", "subthreshold adaptation a")
    adaptation_jump: Value = parameter(10.0, "pA", "spike-triggered adaptation b")
    tau_w: Value = parameter(30.0, "ms", "time constant of adaptation", above=0)
    bias: Value = parameter(180.0, "pA", "mean bias current")
    bias_cv: Value = parameter(0.1, "", "coefficient of variation of the bias", at_least=0)
    noise: Value = parameter(45.0, "pA", "SD of the coloured noise", at_least=0)
    tau_noise: Value = parameter(10.0, "ms", "correlation time of the noise", above=0)

    coupling: Value = parameter(2.0, "", "factor alpha on all conductances", at_least=0)
    g_inh: Value = parameter(0.0234, "nS", "mean peak conductance before that factor", at_least=0)
    g_cv: Value = parameter(0.65, "", "coefficient of variation of the conductances", at_least=0)
    rise_inh: Value = parameter(0.3, "ms", "synaptic rise time", above=0)
    decay_inh: Value = parameter(2.0, "ms", "synaptic decay time", above=0)
    e_inh: Value = parameter(-80.0, "mV", "inhibitory reversal potential")
    delay: Value = parameter(0.0, "ms", "synaptic delay", at_least=0, bounds=(0, 2))

    drive: Value = parameter(700.0, "pA", "height of the step or ramp", above=0)
    onset: Value = parameter(1000.0, "ms", "start of the step or ramp", at_least=0)
    slope: Value = parameter(7.0, "pA per ms", "steepness of a ramp", above=0)
    plateau: Value = parameter(0.0, "ms", "length of a ramp's plateau", at_least=0, bounds=(0, 50))

    autapses: bool = option(True, "let each cell inhibit itself too; the authors' network does not")

    presets: ClassVar = {"homogeneous": _HOMOGENEOUS, "strong": _STRONG, "delayed": _STRONG | {"delay": 0.5}}

    levers: ClassVar = Model.levers | {"frequency": ("drive",)}

    schemes: ClassVar = {"euler": 0.01, "centred": 0.1}
    fast_scheme: ClassVar = "centred"

    def rules(self) -> Iterator[Rule]:
        yield rises_first(self, "rise_inh", "decay_inh")

    def network(self, key: jax.Array, drive: Drive | jax.Array) -> Network:
        n = self.n_neurons
        normal = jax.random.normal(key, (n + 1, n))
        cells = AdaptiveEIF(
            n=n,
            capacitance=self.capacitance,
            leak=self.leak,
            rest=self.v_rest,
            rheobase=self.v_rheobase,
            reset=self.v_reset,
            sharpness=self.sharpness,
            adaptation=self.adaptation,
            jump=self.adaptation_jump,
            tau_w=self.tau_w,
            bias=self.bias * (1 + self.bias_cv * normal[n]),
        )
        inputs: dict[str, Any] = {
            "gaba": ConductanceSynapse(rise=self.rise_inh, decay=self.decay_inh, reversal=self.e_inh),
            "noise": ColouredNoise(sd=self.noise, tau=self.tau_noise),
        }
        strengths = jnp.maximum(1 + self.g_cv * normal[:n], 0)
        wiring = from_matrix(strengths if self.autapses else strengths * (1 - jnp.eye(n)))
        weight = self.coupling * self.g_inh
        inhibition = Projection(
            source="I",
            target="I",
            onto="gaba",
            wiring=wiring,
            weight=weight,
            delay=self.delay,
            transmitter="gaba",
        )
        return Network(
            populations={"I": cells}, drives={"I": drive}, inputs={"I": inputs}, projections=(inhibition,)
        )

    @property
    def stimulus(self) -> Drive:
        return Step(peak=self.drive, onset=self.onset) if self.shape == "step" else self.ramp

    @property
    def ramp(self) -> DoubleRamp:
        """The drive of Figs. 5.6 and 5.7, in pA. For the shape "falling" it rises at once."""
        rise = _INSTANT_SLOPE if self.shape == "falling" else self.slope
        return DoubleRamp(
            peak=self.drive, slope=rise, fall_slope=self.slope, plateau=self.plateau, onset=self.onset
        )

    def run_protocol(self, drive: Drive | None = None) -> Protocol:
        drive = drive or self.stimulus
        start, stop = drive.window or (TRANSIENT, math.inf)
        end = start + _AFTER_STEP if _stays_on(drive) else stop
        usual = (
            super()
            .run_protocol(drive)
            .with_measures(
                Measure("saturation", pool=_saturation),
                Measure("cv_isi", "", lambda trial: analysis.cv_isi(trial.isi), label="CV of intervals"),
            )
        )
        protocol = usual.replace(
            window=None if drive.ongoing else drive.window,
            record=Record(isi=self.n_neurons),
            trials=100,
            duration=2000.0,
            min_duration=None if drive.ongoing else end,
        )
        if self.estimator == "each":
            late = Measure("f_net_hz", "Hz", _late_frequency, label="network frequency", required=True)
            return protocol.replace(whole_trial=True).with_measures(late)
        return protocol.replace(shown=(start - 10, end)).with_measures(
            *ringing_measures(settles=_stays_on(drive))
        )

    def ifa_protocol(self, drive: Drive | None = None) -> Protocol:
        protocol = super().ifa_protocol(drive := drive or self.stimulus)
        if self.estimator == "each":
            return protocol
        return protocol.replace(
            measures=(*ripple_measures(), *ringing_measures(settles=_stays_on(drive), slope=True))
        )


def _stays_on(drive: Drive) -> bool:
    return drive.window is None or (isinstance(drive, Step) and drive.width is None)


def _late_frequency(trial: Observation) -> jax.Array:
    return analysis.network_frequency(trial.rate[len(trial.rate) // 2 :], trial.dt)


def _saturation(trials: Trials) -> jax.Array:
    return analysis.saturation(trials.pooled("f_unit_hz"), trials.pooled("f_net_hz"))
