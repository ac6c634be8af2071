"""What experiments found about ripples, and what counts as agreement. Each finding is declared here alone.

The sections are those of Schieferstein (2023), which cites the experiments. Every range and every dose was
fixed before any model was run against it. Never move one to suit a model.
"""

import dataclasses
import math
from collections.abc import Callable

from jaxripple.assay._bench import Readout, View

_SHARE, _REMAINING = "share of trials with a ripple", "what is left of the ripple, over the control's"
_PRESENT, _ABSENT = (0.5, 1.0), (0.0, 0.49)
_ENDS, _PROLONGED = (0.0, 0.5), (1.25, math.inf)
_UNCHANGED = (-16.0, 16.0)  # Hz; the SD of the frequency among slices (section 2.5)


@dataclasses.dataclass(frozen=True)
class Finding:
    """One result of experiments.

    Attributes:
        name: Its key in results.
        claim: What was found, in words.
        source: Where to read of it.
        quantity: What is measured in the model.
        unit: The unit of that.
        expected: The values that agree with it, or None if no experiment has been done.
        read: The virtual experiment.
        contested: Whether experiments disagree. `expected` is then one side's result, and scores nothing.
    """

    name: str
    claim: str
    source: str
    quantity: str
    unit: str
    expected: tuple[float, float] | None
    read: Callable[[View], Readout]
    contested: bool = False


FINDINGS = (
    Finding(
        "ripple_frequency", "Ripples have 150 to 250 Hz in vivo, and 210 ± 16 Hz in slices", "section 2.5",
        "frequency", "Hz", (150, 250), View.frequency,
    ),
    Finding(
        "ifa_fall", "The frequency falls by 20 to 60 Hz", "section 2.5.2",
        "fall across the ripple's duration", "Hz", (20, 60), View.fall,
    ),
    Finding(
        "ifa_share", "It falls in about 75% of the events", "section 2.5.2",
        "share of the ripples that slow down", "", (0.6, 0.9), View.slowing,
    ),
    Finding(
        "frequency_leads_excitation", "The highest frequency comes several ms before the peak of excitation",
        "Donoso et al. (2018), abstract", "lead of the highest frequency", "ms", (2, math.inf), View.lead,
    ),
    Finding(
        "basket_rate", "Basket cells fire at 40 to 130 Hz", "section 2.5.3",
        "rate during the ripple", "Hz", (40, 130), lambda view: view.rate("interneurons"),
    ),
    Finding(
        "pyramidal_rate", "Pyramidal cells fire at 5 to 40 Hz", "section 2.5.3",
        "rate during the ripple", "Hz", (5, 40), lambda view: view.rate("pyramidal"),
    ),
    Finding(
        "pyramidal_share", "About 10% of them are active", "section 2.5.3",
        "share that fires during the ripple", "", (0.05, 0.2), lambda view: view.active("pyramidal"),
    ),
    Finding(  # 60 degrees at 250 Hz are 0.7 ms.
        "basket_lag", "Basket cells follow pyramidal cells by 1 to 2 ms, or 60 to 90 degrees",
        "section 2.5.3", "lag within the cycle", "ms", (0.7, 2), View.lag,
    ),
    Finding(  # The range is twice the stated error to either side.
        "inhibition_to_excitation", "Inhibition of pyramidal cells peaks at 4.1 ± 0.5 times their excitation",
        "Gan et al. (2017), abstract", "ratio of the peak conductances", "", (3.1, 5.1), View.balance,
    ),
    Finding(
        "gaba_peak", "A larger GABA-A conductance does not change the frequency", "section 2.8.1.1",
        "change when the peak is doubled", "Hz", _UNCHANGED, lambda view: view.shift("gaba.gain", 2),
    ),
    Finding(
        "gaba_decay", "A longer GABA-A decay does not change the frequency", "section 2.8.1.1",
        "change when the decay is doubled", "Hz", _UNCHANGED, lambda view: view.shift("gaba.decay", 2),
    ),
    Finding(
        "gaba_delay", "A longer inhibitory delay has not been tested", "section 2.8.1.1",
        "change when the delay is 1.5 times as long", "Hz", None, lambda view: view.shift("gaba.delay", 1.5),
    ),
    Finding(
        "ampa_block", "There are no spontaneous ripples without AMPA", "section 2.8.1.2",
        _SHARE, "", _ABSENT, lambda view: view.blocked("ampa.gain"),
    ),
    Finding(
        "light_under_ampa_block", "Light on interneurons still evokes them in CA3 slices, but not in vivo",
        "section 2.8.1.2", _SHARE, "", _PRESENT, lambda view: view.evoked("interneurons", without_ampa=True),
        contested=True,
    ),
    Finding(
        "gaba_block", "There are no ripples without GABA-A in most studies; two in slices disagree",
        "section 2.8.1.3", _SHARE, "", _ABSENT, lambda view: view.blocked("gaba.gain"), contested=True,
    ),
    Finding(
        "light_on_interneurons", "Light on interneurons gives field ripples in slices, but not in vivo",
        "section 2.8.2.1", _SHARE, "", _PRESENT, lambda view: view.evoked("interneurons"), contested=True,
    ),
    Finding(
        "light_on_interneurons_spikes", "It makes their spikes coherent at ripple frequency",
        "section 2.8.2.1", _SHARE, "", _PRESENT, lambda view: view.of_spikes.evoked("interneurons"),
    ),
    Finding(
        "light_on_pyramidal", "Light on pyramidal cells evokes fast oscillations", "section 2.8.2.2",
        _SHARE, "", _PRESENT, lambda view: view.evoked("pyramidal"),
    ),
    Finding(
        "light_prolongs", "Longer light on them prolongs a ripple", "section 2.8.2.2",
        _REMAINING, "", _PROLONGED, lambda view: view.remaining("light", "pyramidal"),
    ),
    Finding(
        "silence_interneurons", "Silencing the interneurons ends a ripple", "section 2.8.2.3",
        _REMAINING, "", _ENDS, lambda view: view.remaining("silence", "interneurons"),
    ),
    Finding(
        "silence_pyramidal", "Silencing the pyramidal cells ends a ripple in the field", "section 2.8.2.4",
        _REMAINING, "", _ENDS, lambda view: view.remaining("silence", "pyramidal"),
    ),
)  # fmt: skip
