"""Every option that a caller can give, each declared once.

A field here is an argument in Python, a flag on the command line, a key in a configuration file, and a part
of what a store remembers. Its `Form` decides how it is checked and how it is written in each of those places.
This module imports neither JAX nor NumPy, so that `--help` can read it and still answer at once.
"""

import dataclasses
import enum
from collections.abc import Mapping
from typing import Any, TypeVar

T = TypeVar("T")
Span = tuple[Any, Any]
"""A start and an end in ms. Each is a number, an array with one value per parameter point, or a tracer."""
TWIN_CELLS = 200
"""The number of cells that the reduced model has in a fit to a distribution, unless the caller chooses."""


class Form(enum.Enum):
    """The kinds of value that an option can have."""

    COUNT = "a whole number"
    NUMBER = "a number"
    POSITIVE = "a number above 0"
    SWITCH = "true or false"
    WORD = "one of a few words, in any letter case"
    NAME = "a name whose letter case matters"
    NUMBER_OR_WORD = "a number or a word"
    PAIR = "two numbers that are not negative"
    SPAN = "a start and an end, which may differ between parameter points"
    BY_MEASURE = "a number for each of some measures"


@dataclasses.dataclass(frozen=True)
class Option:
    """What is known of an option besides its name, its type and its default.

    Attributes:
        form: The kind of its value.
        help: Its line in `--help`.
        unit: The unit of its numbers.
        metavar: How `--help` shows the value.
        key: Its name as a flag and in configuration files, if that is not its name in Python.
        of_events: Whether it means something only for an event, so that an ongoing rhythm refuses it.
    """

    form: Form
    help: str
    unit: str = ""
    metavar: str | None = None
    key: str | None = None
    of_events: bool = False


def declare(default: T, option: Option) -> T:
    """Make the dataclass field of an option. All but a span are constants of the compiled program."""
    metadata = {"option": option, "static": option.form is not Form.SPAN}
    if isinstance(default, dict):
        return dataclasses.field(default_factory=dict, metadata=metadata)  # type: ignore[return-value]
    return dataclasses.field(default=default, metadata=metadata)


def options_of(*tables: type) -> dict[str, Option]:
    """Return the options that these classes declare, by their names in Python."""
    fields = (field for table in tables for field in dataclasses.fields(table))
    return {field.name: field.metadata["option"] for field in fields if "option" in field.metadata}


@dataclasses.dataclass(frozen=True, kw_only=True)
class ProtocolOptions:
    """The attributes of a `Protocol` that a caller can change. A measure reads them from `trial.protocol`."""

    window: Span | None = declare(
        None, Option(Form.SPAN, "What is measured, in ms. Default: the drive's event.", "ms", "START:END")
    )
    baseline: Span | None = declare(
        None,
        Option(
            Form.SPAN,
            "The quiet stretch, in ms. Default: before the event.",
            "ms",
            "START:END",
            key="baseline_window",  # most models have a parameter named baseline
            of_events=True,
        ),
    )
    population: str | None = declare(
        None, Option(Form.NAME, "The population to measure. Default: the first; for ripples, I.")
    )
    fixed_wiring: bool = declare(False, Option(Form.SWITCH, "The same wiring in every trial."))
    min_distance: float = declare(
        2.5, Option(Form.POSITIVE, "Least distance of two peaks in ms. Default: 2.5.", "ms", of_events=True)
    )
    kernel: tuple[float, float] | None = declare(
        None,
        Option(
            Form.PAIR,
            "Time constants of the field proxy in ms. Default: 0.45:1.2.",
            "ms",
            "RISE:DECAY",
            of_events=True,
        ),
    )
    band: tuple[float, float] | None = declare(
        None,
        Option(
            Form.PAIR,
            "Frequencies that count as a ripple, in Hz. Default: 80:350.",
            "Hz",
            "LO:HI",
            of_events=True,
        ),
    )
    field: str | None = declare(
        None,
        Option(
            Form.WORD,
            "The field: the interneurons' rate (default), or the currents into the pyramidal cells.",
            metavar="rate|currents",
            of_events=True,
        ),
    )
    spike_weight: float | None = declare(
        None,
        Option(
            Form.NUMBER,
            "What a pyramidal spike adds to those currents, in pC. Default: 0.",
            "pC",
            of_events=True,
        ),
    )


@dataclasses.dataclass(frozen=True, kw_only=True)
class SimulationOptions:
    """The settings of `Spiking`. A theory takes those of them that it has a use for."""

    seed: int = declare(0, Option(Form.COUNT, "Seed of the noise. Default: 0."))
    trials: int | None = declare(None, Option(Form.COUNT, "Number of independent trials."))
    duration: float | None = declare(None, Option(Form.POSITIVE, "Length of a trial in ms.", "ms"))
    dt: float | None = declare(None, Option(Form.POSITIVE, "Time step in ms.", "ms"))
    scheme: str | None = declare(
        None, Option(Form.WORD, "euler, bridge or centred, as far as the model has them.")
    )
    generator: str = declare(
        "hash", Option(Form.WORD, "hash (default), fast for cheaper noise, or jax as a cross-check.")
    )
    traces: bool | None = declare(None, Option(Form.SWITCH, "Keep every trial's population rate."))
    lead_in: float | str | None = declare(
        None,
        Option(
            Form.NUMBER_OR_WORD,
            "What is simulated before the event. Default: short, wherever a check finds that it holds.",
            "ms",
            "MS|short|whole",
        ),
    )


@dataclasses.dataclass(frozen=True, kw_only=True)
class TheoryOptions:
    """The settings that only theories have."""

    ramp: bool = declare(
        False, Option(Form.SWITCH, "Predict what `ifa` measures, by default under the double ramp.")
    )
    reset: bool = declare(True, Option(Form.SWITCH, "Population reset (Eq. 4.72). Default: on."))
    rise: float = declare(0.0, Option(Form.NUMBER, "Rise time of the synaptic current in ms. Default: 0."))
    decay: float = declare(0.0, Option(Form.NUMBER, "Its decay time in ms. Default: 0."))


@dataclasses.dataclass(frozen=True, kw_only=True)
class TargetOptions:
    """The arguments of a `Target`, apart from its condition."""

    ripple_frequency: float | None = declare(None, Option(Form.NUMBER, "The ripple's frequency in Hz."))
    ripple_slope: float | None = declare(None, Option(Form.NUMBER, "The ripple's slope in Hz/ms."))
    ripple_duration: float | None = declare(None, Option(Form.NUMBER, "The ripple's duration in ms."))
    frequency: float | None = declare(
        None,
        Option(Form.NUMBER, "The frequency in Hz of a steady rhythm, or of the thesis's cycles in an event."),
    )
    ifa_slope: float | None = declare(None, Option(Form.NUMBER, "The slope of the thesis's cycles in Hz/ms."))
    unit_rate: float | None = declare(None, Option(Form.NUMBER, "The firing rate of a cell in Hz."))
    values: Mapping[str, float] = declare(
        {}, Option(Form.BY_MEASURE, "Any measure of run or ifa; repeatable.", key="target")
    )
    tolerance: Mapping[str, float] = declare(
        {}, Option(Form.BY_MEASURE, "How far a target may be missed; repeatable.")
    )
    uncertainty: Mapping[str, float] = declare(
        {}, Option(Form.BY_MEASURE, "Half of a target's 95% interval; repeatable.")
    )
    protocol: str | None = declare(
        None, Option(Form.WORD, "constant or ifa. Default: ifa if a target exists only in an event.")
    )


@dataclasses.dataclass(frozen=True, kw_only=True)
class SearchOptions:
    """How a fit searches, besides its free parameters and their bounds. `fit_many` describes them."""

    posterior: bool = declare(False, Option(Form.SWITCH, "Also draw all the parameters that fit."))
    theory: str | None = declare(
        None,
        Option(
            Form.WORD, "Begin on density (the default where it applies), use spiking alone, or end at drift."
        ),
    )
    starts: int = declare(
        32, Option(Form.COUNT, "Points that are tried if the descent stalls. Default: 32; for a twin, 64.")
    )
    steps: int | None = declare(
        None, Option(Form.COUNT, "The most rounds of one descent. Default: 25; for a twin, 12.")
    )
