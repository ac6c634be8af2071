"""The commands by name, and the exit status."""

import sys
import warnings
from collections.abc import Sequence

from cyclopts import App, CycloptsError, Parameter

from jaxripple import InputError, __version__
from jaxripple.cli import _analyze, _fit, _simulations, _sweep, _theory
from jaxripple.cli._report import BAD_INPUT, FELL_SHORT, warn
from jaxripple.io._results import to_json

app = App(
    name="jaxripple",
    help="Simulate, measure and fit hippocampal ripple oscillations.",
    version=__version__,
    default_parameter=Parameter(negative=(), show_default=False),
    result_action="return_int_as_exit_code_else_zero",
)
for command in (
    _simulations.models,
    _simulations.run,
    _simulations.ifa,
    _analyze.analyze,
    _fit.fit,
    _sweep.sweep,
    _sweep.plot,
    _sweep.export,
):
    app.command(command)
theory = App(name="theory", help="Predictions of the mean-field theories.")
for prediction in (_theory.drift, _theory.dde, _theory.density, _theory.hopf):
    theory.command(prediction)
app.command(theory)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status: 0 done, 2 bad input, 3 fell short."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: warn(str(message))
        try:
            return int(app(arguments, exit_on_error=False, print_error=False))
        except (InputError, CycloptsError, OSError) as error:
            print(f"error: {error}", file=sys.stderr)
            if "--json" in arguments:
                print(to_json({"error": str(error)}))
            return FELL_SHORT if isinstance(error, OSError) else BAD_INPUT
