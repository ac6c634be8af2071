"""The commands `theory drift`, `theory dde`, `theory density` and `theory hopf`."""

from jaxripple._options import ProtocolOptions, SimulationOptions, TheoryOptions
from jaxripple.cli._flags import COMMON, Common, DriveFlag, Flags, ModelName, flags_for
from jaxripple.cli._report import show, warn
from jaxripple.io.results import ResultFolder

_TABLES = TheoryOptions, SimulationOptions, ProtocolOptions
_OF_TRACES = ("ramp", "duration", "dt", "kernel", "band")


@flags_for(*_TABLES, only=("ramp", "reset"))
class DriftFlags(Flags):
    pass


@flags_for(*_TABLES, only=(*_OF_TRACES, "reset"))
class DdeFlags(Flags):
    drive: DriveFlag = None


@flags_for(*_TABLES, only=(*_OF_TRACES, "seed", "trials"))
class DensityFlags(Flags):
    drive: DriveFlag = None


@flags_for(*_TABLES, only=("rise", "decay"))
class HopfFlags(Flags):
    pass


def drift(model: ModelName = None, /, *, common: Common = COMMON, flags: DriftFlags = DriftFlags()) -> None:
    _predict("drift", model, common, flags)


def dde(model: ModelName = None, /, *, common: Common = COMMON, flags: DdeFlags = DdeFlags()) -> None:
    _predict("dde", model, common, flags)


def density(
    model: ModelName = None, /, *, common: Common = COMMON, flags: DensityFlags = DensityFlags()
) -> None:
    _predict("density", model, common, flags)


def hopf(model: ModelName = None, /, *, common: Common = COMMON, flags: HopfFlags = HopfFlags()) -> None:
    _predict("hopf", model, common, flags)


def _predict(name: str, model: str | None, common: Common, flags: Flags) -> None:
    import jax

    from jaxripple import Status
    from jaxripple.cli._request import resolve
    from jaxripple.engine.batch import interruptibly
    from jaxripple.io.saving import prediction_summary, save_prediction
    from jaxripple.simulation import NO_RIPPLE
    from jaxripple.simulation.request import Request

    asked = resolve(model, common, flags)
    if common.out:
        ResultFolder(common.out)  # a folder that cannot serve is refused before the work
    protocol = "ifa" if asked.keywords.pop("ramp", False) else "constant"
    request = Request.of(asked.model, protocol, name, **asked.keywords).prepared()
    result = interruptibly(lambda: jax.block_until_ready(request.theory.solution(request.experiment)))
    if common.out:
        save_prediction(request, result, common.out)
    show(prediction_summary(request, result, complete=common.json), common.json)
    if result.status == Status.NO_OSCILLATION:
        warn("the theory predicts no oscillation")
    elif result.status != Status.OK:
        warn(f"the theory does not apply: {request.theory.limit(asked.model)}")
    elif getattr(result, "ripple_status", Status.OK) != Status.OK:
        warn(NO_RIPPLE)
