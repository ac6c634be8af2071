"""The commands by name, and the exit status.

A command's module is imported to run it or to show its help. So that the help comes at once, such a module
imports whatever needs JAX or NumPy inside its functions, and `tests/test_interface.py` checks that.
"""

import atexit
import contextlib
import gc
import json
import os
import sys
import warnings
from collections.abc import Sequence

from cyclopts import App, CycloptsError, Parameter

import jaxripple
from jaxripple._errors import InputError
from jaxripple.cli._report import BAD_INPUT, FELL_SHORT, INTERRUPTED, warn

_COMMANDS = {
    "_models:models": "List the models, or the parameters of one.",
    "_run:run": "Simulate an ongoing rhythm: network frequency, unit rate, saturation and CV.",
    "_run:ifa": "Simulate ripple events: the IFA slope and its interval.",
    "_analyze:analyze": "Find the ripples in a recording: their frequency and IFA slope.",
    "_study:study": "Compare conditions over the subjects of a study. The same command resumes.",
    "_fit:fit": "Find parameters that give the target values in the spiking network.",
    "_fit:compare": "Fit several models to the same targets, and show what each can reach.",
    "_assay:assay": "Do the published experiments on a model, and score it against what they found.",
    "_sweep:sweep": "Measure many parameter points into a store. The same command resumes.",
    "_sweep:plot": "Draw a sweep, finished or not, as curves or heat maps.",
    "_sweep:export": "Write a sweep's measures as CSV, one row per point.",
    "_benchmark:benchmark": "Time and check this machine's device, or compile for a GPU without one.",
}
_THEORIES = {
    "_theory:drift": "The drift-based approximation, for reduced and phase-oscillators.",
    "_theory:dde": "The drift-based delay equation, for reduced and phase-oscillators.",
    "_theory:density": "The population density (Fokker-Planck equation) of the reduced model.",
    "_theory:hopf": "Where oscillations set in, and how fast, for reduced and escape-noise.",
}

app = App(
    name="jaxripple",
    help="Simulate, measure and fit hippocampal ripple oscillations.",
    version=jaxripple.__version__,
    help_format="plaintext",  # loading a Markdown parser would slow the help by a quarter
    default_parameter=Parameter(negative=(), show_default=False),
    suppress_keyboard_interrupt=False,
    result_action="return_int_as_exit_code_else_zero",
)
theory = App(name="theory", help="Predictions of the mean-field theories.")
app.command(theory)
for group, commands in ((app, _COMMANDS), (theory, _THEORIES)):
    for place, summary in commands.items():
        group.command(f"jaxripple.cli.{place}", help=summary)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status: 0 done, 2 bad input, 3 fell short."""
    is_command = arguments is None
    if arguments is None:
        arguments = sys.argv[1:]
        # JAX would take three quarters of a GPU at once, and leave too little for a worker on the same one.
        os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
        os.environ["MPLBACKEND"] = "agg"  # figures only go to files, and a cluster's node has no screen
        gc.set_threshold(
            50_000
        )  # imports and tracing make many objects, and searching them for cycles is slow
        atexit.register(gc.freeze)  # nor need they be searched on the way out
        wants_cache = os.environ.get("JAX_COMPILATION_CACHE_DIR") != ""
        if wants_cache and arguments and not {"--help", "-h", "--version"} & set(arguments):
            with contextlib.suppress(InputError):  # without a place to write, a command is only slower
                jaxripple.enable_cache()
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: warn(str(message))
        try:
            return int(app(list(arguments), exit_on_error=False, print_error=False))
        except KeyboardInterrupt:
            print("interrupted", file=sys.stderr, flush=True)
            if is_command:
                os._exit(INTERRUPTED)  # an orderly exit would wait for what XLA is still computing
            raise
        except BrokenPipeError:  # the reader has seen enough, and results are saved before they are printed
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return FELL_SHORT
        except (InputError, CycloptsError, OSError) as error:
            return _failed(str(error), arguments, FELL_SHORT if isinstance(error, OSError) else BAD_INPUT)
        except (RuntimeError, ValueError) as error:
            from jaxripple.engine.device import is_out_of_memory

            if not is_out_of_memory(error):
                raise
            cause, advice = str(error).splitlines()[0], "ask for less, or end other programs on it"
            return _failed(f"the device ran out of memory ({cause}); {advice}", arguments, FELL_SHORT)


def _failed(message: str, arguments: Sequence[str], status: int) -> int:
    print(f"error: {message}", file=sys.stderr)
    if "--json" in arguments:
        print(json.dumps({"error": message}))
    return status
