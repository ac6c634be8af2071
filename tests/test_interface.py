"""The public interface, which is promised for good.

`interface.txt` lists it. Lines may be added, and may gain optional arguments or fields at their end.
After such a change, `python tests/test_interface.py` writes the file anew.
"""

import ast
import collections
import dataclasses
import enum
import functools
import graphlib
import importlib
import inspect
import re
import subprocess
import sys
import typing
from pathlib import Path

import jaxripple as jr
from jaxripple.cli._app import _COMMANDS, _THEORIES, app, theory

PINNED = Path(__file__).with_name("interface.txt")
PACKAGES = [jr, *(getattr(jr, name) for name in jr.__all__ if inspect.ismodule(getattr(jr, name)))]
# Methods that every part has. They are listed once, for the base classes.
STEPPING = {"init", "advance", "fired", "spikes", "voltages", "status", "draw", "sender", "lag"}
INHERITED = {
    "rules",
    "check_step",
    "protocol",
    "run_protocol",
    "ifa_protocol",
    "presets",
    "schemes",
    "levers",
    "fast_scheme",
    "settling_time",
}
BASES = {"Model", "Drive", "Cells", "Input"}


def signature(function):
    bare = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if not parameter.name.startswith("_")
    ]
    return re.sub(r"<function (\w+) at \w+>", r"\1", str(inspect.Signature(bare)))


def describe(name, thing):
    if isinstance(thing, enum.EnumType):
        yield f"{name}: {', '.join(f'{member.name}={member.value}' for member in thing)}"
    elif not callable(thing) or thing is typing.Any:
        yield name
    elif isinstance(thing, type) and issubclass(thing, Exception):
        yield f"{name}: {thing.__base__.__name__}"
    else:
        yield f"{name}: dict" if dict in getattr(thing, "__bases__", ()) else name + signature(thing)
        fields = (
            {field.name for field in dataclasses.fields(thing)} if dataclasses.is_dataclass(thing) else ()
        )
        for member in dir(thing) if isinstance(thing, type) else ():
            hidden = member.startswith("_") or (
                thing.__name__ not in BASES
                and member in INHERITED | (STEPPING if ".engine." in name else set())
            )
            if (
                not hidden
                and member not in fields
                and not (issubclass(thing, dict) and hasattr(dict, member))
            ):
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


@functools.cache
def sources():
    package = Path(jr.__file__).parent
    return {file.relative_to(package): ast.parse(file.read_text("utf-8")) for file in package.rglob("*.py")}


def imports(tree):
    nodes = (node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom))
    return [
        (node.module, alias.name)
        for node in nodes
        if node.module.startswith("jaxripple")
        for alias in node.names
    ]


def test_the_published_models_import_only_public_names():
    """The import check keeps them out of other packages' modules; this keeps them to what those export."""
    used = {
        pair for file, tree in sources().items() if file.match("models/_[a-z]*.py") for pair in imports(tree)
    }
    foreign = {(module, name) for module, name in used if not module.startswith("jaxripple.models")}
    assert len(foreign) > 30
    assert [pair for pair in foreign if pair[1] not in importlib.import_module(pair[0]).__all__] == []


def test_packages_keep_out_of_each_other_s_private_modules():
    reached = {
        (file.as_posix(), f"{module}.{name}")
        for file, tree in sources().items()
        for module, name in imports(tree)
        if len(parts := f"{module}.{name}".split(".")) > 2
        and not parts[1].startswith("_")
        and parts[1] != file.parts[0]
        and any(part.startswith("_") for part in parts[2:])
    }
    assert not reached


def test_no_modules_import_each_other_in_a_circle():
    """Imports within functions, and those for types alone, count too."""
    modules = {
        ".".join(("jaxripple", *file.with_suffix("").parts)).removesuffix(".__init__"): tree
        for file, tree in sources().items()
    }
    graph = {
        importer: {
            f"{module}.{name}" if f"{module}.{name}" in modules else module for module, name in imports(tree)
        }
        for importer, tree in modules.items()
    }
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(modules) > 100


def test_a_class_name_has_one_meaning():
    classes = (node for tree in sources().values() for node in tree.body if isinstance(node, ast.ClassDef))
    counts = collections.Counter(node.name.lstrip("_") for node in classes)
    assert [name for name, count in counts.items() if count > 1] == []


def test_no_help_imports_a_slow_package():
    commands = [[], *([place.partition(":")[2]] for place in _COMMANDS)]
    commands += [["theory", place.partition(":")[2]] for place in _THEORIES]
    script = (
        "import sys; from jaxripple.cli import main\n"
        f"for words in {commands}: main([*words, '--help'])\n"
        "print([name for name in ('jax', 'numpy') if name in sys.modules])"
    )
    shown = subprocess.run([sys.executable, "-c", script], check=True, capture_output=True, text=True)
    assert shown.stdout.count("Usage:") == len(commands)
    assert shown.stdout.endswith("[]\n")


if __name__ == "__main__":
    PINNED.write_text("".join(f"{line}\n" for line in interface()), "utf-8")
