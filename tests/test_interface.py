"""The public interface, which is promised for good.

`interface.txt` lists it. Lines may be added, and may gain optional arguments or fields at their end.
After such a change, `python tests/test_interface.py` writes the file anew.
"""

import dataclasses
import enum
import inspect
import subprocess
import sys
from pathlib import Path

import jaxripple as jr
from jaxripple.cli._app import _COMMANDS, _THEORIES, app, theory

PINNED = Path(__file__).with_name("interface.txt")
PACKAGES = [jr, *(getattr(jr, name) for name in jr.__all__ if inspect.ismodule(getattr(jr, name)))]
STEPPING = {"init", "advance", "fired", "spikes", "voltages", "status", "draw", "sender"}  # the loop's own


def signature(function):
    bare = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if not parameter.name.startswith("_")
    ]
    return str(inspect.Signature(bare))


def describe(name, thing):
    if isinstance(thing, enum.EnumType):
        yield f"{name}: {', '.join(f'{member.name}={member.value}' for member in thing)}"
    elif isinstance(thing, type) and issubclass(thing, Exception):
        yield f"{name}: {thing.__base__.__name__}"
    else:
        yield name + signature(thing)
        fields = (
            {field.name for field in dataclasses.fields(thing)} if dataclasses.is_dataclass(thing) else ()
        )
        for member in dir(thing) if isinstance(thing, type) else ():
            hidden = member.startswith("_") or (".engine." in name and member in {*STEPPING, "lag"})
            if not hidden and member not in fields:
                value = getattr(thing, member)
                yield f"{name}.{member}{signature(value) if callable(value) else ''}"


def exported():
    for package in PACKAGES:
        for name in package.__all__:
            if not inspect.ismodule(thing := getattr(package, name)):
                yield f"{package.__name__}.{name}", thing


def interface():
    for name, thing in exported():
        yield from describe(name, thing)
    for prefix, group, places in (("", app, _COMMANDS), ("theory ", theory, _THEORIES)):
        for command in (place.partition(":")[2] for place in places):
            arguments = group[command].assemble_argument_collection()
            flags = [argument.name for argument in arguments if not argument.children]
            yield f"$ jaxripple {prefix}{command} {' '.join(flags)}"


def test_the_interface_is_the_pinned_one():
    assert list(interface()) == PINNED.read_text("utf-8").splitlines()


def test_everything_exported_is_documented():
    assert [name for name, thing in exported() if not thing.__doc__] == []


def test_help_does_not_import_jax():
    script = "import sys, jaxripple.cli; jaxripple.cli.main(['--help']); sys.exit('jax' in sys.modules)"
    shown = subprocess.run([sys.executable, "-c", script], check=True, capture_output=True, text=True)
    assert "sweep" in shown.stdout


if __name__ == "__main__":
    PINNED.write_text("".join(f"{line}\n" for line in interface()), "utf-8")
