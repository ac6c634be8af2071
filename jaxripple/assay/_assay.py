"""`assay` and its result."""

import dataclasses
import math
from pathlib import Path
from typing import Self

import jaxripple
from jaxripple._errors import InputError, require_count, require_known
from jaxripple._numerics import PyTree
from jaxripple._pytree import batch_shape
from jaxripple.assay._bench import CONDITIONS, Bench, NotApplicableError, Readout, View
from jaxripple.assay._findings import FINDINGS, Finding
from jaxripple.engine.batch import Progress
from jaxripple.io.config import Plain
from jaxripple.io.results import ResultFolder
from jaxripple.io.saving import write_config
from jaxripple.models.base import Model
from jaxripple.simulation.request import Request, with_fast_scheme

VERDICTS = ("agrees", "differs", "contested", "not applicable")
_TRIALS = 20


@dataclasses.dataclass(frozen=True, kw_only=True)
class ScoredFinding:
    """One finding of experiments, beside what the model does.

    Attributes:
        value: The model's value. It is NaN if the experiment cannot be done, or if the ripple is lost.
        ci95: Its 95% interval over the trials, or NaN where there is none.
        expected: The lowest and highest value that agree, or None if no experiment has been done. An open
            end is infinite.
        verdict: "agrees", "differs", "contested" or "not applicable".
        status: "ok", "runaway" if the pyramidal cells fired out of control, or the name of a failed `Status`.
        reason: Why the verdict is "not applicable", or else "".
        details: What else was seen, such as the frequency (Hz) of the ripples that light evoked.
        claim: What the experiments found, in words.
        source: The section of Schieferstein (2023), or the paper, that says so.
        quantity: What `value` is.
        unit: Its unit.
    """

    value: float
    ci95: tuple[float, float]
    expected: tuple[float, float] | None
    verdict: str
    status: str
    reason: str
    details: dict[str, float]
    claim: str
    source: str
    quantity: str
    unit: str


@dataclasses.dataclass(frozen=True, kw_only=True)
class Assay:
    """A model's scorecard, as `assay` returns it.

    Attributes:
        findings: The `ScoredFinding` of each finding, by name.
        field: The field in which the ripples were measured, "currents" or "rate".
        notes: What to know before you use it, in sentences.
    """

    findings: dict[str, ScoredFinding]
    field: str
    notes: tuple[str, ...]
    _bench: Bench = dataclasses.field(repr=False, compare=False)
    _request: Request = dataclasses.field(repr=False, compare=False)

    @property
    def score(self) -> dict[str, int]:
        """How many findings have each verdict. Only "agrees" and "differs" say anything of the model."""
        return {word: [each.verdict for each in self.findings.values()].count(word) for word in VERDICTS}

    def under(self, field: str) -> Self:
        """Read the same trials in another field.

        Args:
            field: "currents" or "rate".

        Returns:
            The scorecard for that field.
        """
        require_known("field for this model", field, self._bench.fields)
        view = View(self._bench, field)
        findings = {finding.name: _outcome(finding, view) for finding in FINDINGS}
        return dataclasses.replace(self, findings=findings, field=field)

    def save(self, folder: str | Path) -> None:
        """Write the table, the figure and the configuration to a folder, as `--out` does.

        Args:
            folder: A folder that is new or empty. Results are never overwritten.
        """
        written, request = ResultFolder(Path(folder)), self._request
        written.write_result("assay", self._summary | {"request": request.description()})
        write_config(
            written.path / "config.toml", request.experiment, request.predictor.settings, field=self.field
        )
        written.write_figure("assay.png", jaxripple.plot.assay(self))

    @property
    def _summary(self) -> dict[str, Plain]:
        """The keys that the command prints and saves."""
        return {
            "findings": {name: vars(outcome) for name, outcome in self.findings.items()},
            "score": self.score,
            "field": self.field,
            "trials": self._request.spiking.trials,
            "notes": list(self.notes),
        }


def assay(
    model: Model, *, trials: int = _TRIALS, seed: int = 0, progress: Progress | None = None, **choices: PyTree
) -> Assay:
    """Do the published experiments on a model, and say where it agrees with what they found.

    They are drugs, light and silencing, and recordings of how the cells fire. The model's event is that of
    `ifa`. docs/assay.md lists each experiment with its source, and with what counts as agreement.

    Args:
        model: The parameters of the network at one point.
        trials: The number of trials in each condition. All conditions share their noise and wiring.
        seed: The seed of the noise.
        progress: A function that is called with the number of conditions done and the most that there are.
        **choices: Those of `ifa`, but for `duration`, `lead_in` and light. The `field` is "currents" wherever
            the model allows it, and the scheme is the model's `fast_scheme`.

    Returns:
        The outcome of each finding.
    """
    choices = {name: value for name, value in choices.items() if value is not None}
    for name in choices.keys() & {"duration", "lead_in", "traces", "measures", "record", "min_distance"}:
        raise InputError(f"an assay has no use for {name}; leave it out")
    choices |= {"trials": require_count("trials", trials, minimum=2), "seed": seed}
    wanted = choices.get("field")
    if "spike_weight" in choices:
        choices.setdefault("field", "currents")
    settings = with_fast_scheme(model, choices, choices.get("drive")) if isinstance(model, Model) else choices
    request = Request.of(model, "ifa", **settings)
    if shape := batch_shape(experiment := request.experiment):
        raise InputError(
            f"an assay takes one network, but the parameters have shape {shape}; give single values"
        )
    notes = ["the scatter between trials is left out, so this is the mean network"] * bool(
        experiment.scattered
    )
    bench = Bench(
        request.spiking,
        experiment.without_scatter,
        lambda done: progress(done, CONDITIONS) if progress else None,
    )
    if wanted is None and bench.fields[0] == "rate":
        notes.append("the field is the interneurons' rate; asking for the field of currents says why")
    blank = Assay(findings={}, field="", notes=(), _bench=bench, _request=request)
    result = blank.under(wanted or bench.fields[0])
    if result.field == "currents" and math.isnan(result.findings["ripple_frequency"].value):
        notes.append("the field of currents has no ripple to begin with; the field of rate may have one")
    return dataclasses.replace(result, notes=tuple(notes))


def _outcome(finding: Finding, view: View) -> ScoredFinding:
    try:
        reading, reason = finding.read(view), ""
    except NotApplicableError as error:
        reading, reason = Readout(math.nan), str(error)
    if reading.status not in ("ok", "runaway"):
        reading, reason = Readout(math.nan, status=reading.status), f"a trial ended as {reading.status}"
    if finding.expected is None:
        verdict, reason = "not applicable", reason or "no experiment has tested this, so it is a prediction"
    elif reason or finding.contested:
        verdict = "not applicable" if reason else "contested"
    else:
        within = finding.expected[0] <= reading.value <= finding.expected[1]
        verdict = "agrees" if within and reading.status == "ok" else "differs"
    return ScoredFinding(
        value=float(reading.value),
        ci95=(float(reading.ci95[0]), float(reading.ci95[1])),
        verdict=verdict,
        status=reading.status,
        reason=reason,
        details={name: float(value) for name, value in (reading.details or {}).items()},
        **{name: getattr(finding, name) for name in ("expected", "claim", "source", "quantity", "unit")},
    )
