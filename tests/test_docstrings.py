"""Everything public documents its arguments, attributes and result, and the examples in it run."""

import ast
import dataclasses
import doctest
import enum
import functools
import inspect
import re
import typing

import pytest
from test_interface import BASES, INHERITED, PACKAGES, STEPPING, exported, sources

import jaxripple as jr
from jaxripple.engine import option, parameter

NAMES = [package.__name__ for package in PACKAGES]


def exported_by(package):
    return [(name, thing) for name, thing in exported() if name.rpartition(".")[0] == package]


def section(thing, *titles):
    """The lines under these headings of a Google-style docstring."""
    pattern = rf"^(?:{'|'.join(titles)}):\n((?: +\S.*\n)+)"
    return "".join(re.findall(pattern, inspect.cleandoc(thing.__doc__ or "") + "\n", re.MULTILINE))


def entries(thing, *titles):
    return set(re.findall(r"^    \**(\w+): +\S", section(thing, *titles), re.MULTILINE))


@functools.cache
def described_in_place():
    """The names whose assignment is followed by a string, which documents a constant or an attribute."""
    return {
        getattr(first.target if isinstance(first, ast.AnnAssign) else first.targets[0], "id", None)
        for tree in sources().values()
        for scope in [tree, *(node for node in tree.body if isinstance(node, ast.ClassDef))]
        for first, second in zip(scope.body, scope.body[1:], strict=False)
        if isinstance(first, ast.Assign | ast.AnnAssign)
        and isinstance(second, ast.Expr)
        and isinstance(second.value, ast.Constant)
    }


def arguments(function):
    return {name for name in inspect.signature(function).parameters if name[0] != "_"} - {"self", "cls"}


def function_gaps(function):
    gaps = [] if function.__doc__ else ["no docstring"]
    gaps += [f"argument {name}" for name in sorted(arguments(function) - entries(function, "Args"))]
    gaps += [f"no such argument as {name}" for name in entries(function, "Args") - arguments(function)]
    returns = inspect.signature(function).return_annotation not in (None, "None")
    return gaps + ["result"] * (returns and not section(function, "Returns", "Yields"))


def members(cls, name):
    """Each public method and property, with all of its definitions from the class down to its bases."""
    shared = set() if cls.__name__ in BASES else INHERITED | (STEPPING if ".engine." in name else set())
    for member in dir(cls):
        definitions = [vars(base)[member] for base in cls.__mro__ if member in vars(base)]
        is_builtin = any(hasattr(base, member) for base in cls.__mro__ if base.__module__ == "builtins")
        if member[0] != "_" and member not in shared and not is_builtin:
            yield member, [getattr(each, "__func__", each) for each in definitions]


def class_gaps(cls, name):
    # A dataclass without a docstring is given its signature as one.
    gaps = ["no docstring"] * (not cls.__doc__ or cls.__doc__.startswith(f"{cls.__name__}("))
    if issubclass(cls, Exception):
        return gaps
    listed = set().union(*(entries(base, "Args", "Attributes") for base in cls.__mro__))
    if isinstance(cls, enum.EnumType):
        return gaps + sorted(set(cls.__members__) - listed - described_in_place())
    fields = set() if typing.Protocol in cls.__bases__ or issubclass(cls, dict) else arguments(cls)
    gaps += [f"attribute {field}" for field in sorted(fields - listed)]
    for member, definitions in members(cls, name):
        if inspect.isfunction(definitions[0]) and member not in fields:
            # An override may rely on the docstring of the method that it replaces.
            fewest = min((function_gaps(each) for each in definitions if inspect.isfunction(each)), key=len)
            gaps += [f"{member}: {gap}" for gap in fewest]
        elif member not in listed | fields:
            properties = [
                each for each in definitions if isinstance(each, property | functools.cached_property)
            ]
            if not (
                any(each.__doc__ for each in properties) if properties else member in described_in_place()
            ):
                gaps.append(f"attribute {member}")
    return gaps


def gaps_of(name, thing):
    if thing is typing.Any or not callable(thing):
        return [] if name.rpartition(".")[2] in described_in_place() else ["no docstring"]
    return class_gaps(thing, name) if isinstance(thing, type) else function_gaps(thing)


@pytest.mark.parametrize("package", NAMES)
def test_every_argument_attribute_and_result_is_documented(package):
    gaps = [f"{name}: {gap}" for name, thing in exported_by(package) for gap in gaps_of(name, thing)]
    assert not gaps, "\n".join(gaps)


def test_the_check_finds_what_is_missing():
    @dataclasses.dataclass
    class Bare:
        rate: float

        def scaled(self, factor, offset) -> float:
            """Scale the rate.

            Args:
                factor: The factor.
                shift: An argument that is gone.
            """

        @property
        def period(self): ...

    assert gaps_of("Bare", Bare) == [
        "no docstring",
        "attribute rate",
        "attribute period",
        "scaled: argument offset",
        "scaled: no such argument as shift",
        "scaled: result",
    ]


def test_parameters_are_listed_with_their_units_and_limits():
    class Pulse(jr.drives.Constant):
        """A pulse."""

        width: float = parameter(5.0, "ms", "length of the pulse", above=0, at_most=50)
        edge: str = option("sharp", "form of the edges", "soft")

    assert Pulse.__doc__.splitlines()[2:] == [
        "Args:",
        "    level: Level of the drive.",
        "    width: Length of the pulse (ms). It must be above 0 and at most 50.",
        "    edge: Form of the edges. It is one of 'sharp', 'soft'. Changing it compiles anew.",
    ]


@pytest.mark.parametrize("package", NAMES)
def test_the_types_that_functions_return_are_exported(package):
    """A subclass of an exported class will do, such as the `Predictor` of one theory."""

    def classes_in(annotation):
        yield from [annotation] if isinstance(annotation, type) else ()
        for part in typing.get_args(annotation):
            yield from classes_in(part)

    public = {thing for _, thing in exported() if isinstance(thing, type)}
    hidden = [
        f"{name} returns {cls.__name__}"
        for name, thing in exported_by(package)
        if callable(thing) and not isinstance(thing, type)
        for cls in classes_in(inspect.signature(thing).return_annotation)
        if cls.__module__.startswith("jaxripple") and not public & set(cls.__mro__)
    ]
    assert hidden == []


@pytest.mark.slow
def test_the_examples_run_and_print_what_they_show(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {thing: name for name, thing in exported() if callable(thing)}  # some are exported twice
    runner, report, shown = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS), [], set()
    for thing, name in names.items():
        for example in doctest.DocTestFinder().find(thing, name, globs={"__name__": "example"}):
            if runner.run(example, out=report.append).attempted:
                shown.add(thing)
    assert not report, "".join(report)
    assert shown >= {jr.simulate, jr.run, jr.ifa, jr.analysis.ripple, jr.recordings.analyze, jr.sweep.sweep}
