"""What the API reference cannot learn from reading the source, and takes from the imported package."""

import importlib
import inspect
import re
from typing import Any

import griffe

import jaxripple


class Imported(griffe.Extension):
    def on_package(self, *, pkg: griffe.Module, **_: Any) -> None:
        """List the top-level names, which are imported lazily. Each package has a page of its own."""
        pkg.exports = [name for name in jaxripple.__all__ if not inspect.ismodule(getattr(jaxripple, name))]

    def on_class(self, *, cls: griffe.Class, **_: Any) -> None:
        """Take the docstring to which a model, drive or part adds its parameters, and its constructor."""
        if cls.docstring and cls.parent and cls.parent.is_module:
            imported = getattr(importlib.import_module(cls.parent.path), cls.name)
            cls.docstring.value = inspect.cleandoc(imported.__doc__)
            if "__init__" not in cls.members and "\nArgs:" in cls.docstring.value:
                cls.set_member("__init__", _constructor(imported, cls))
        _mark_examples(cls)

    def on_function(self, *, func: griffe.Function, **_: Any) -> None:
        """Show a default that is a named constant by its value, since the reader cannot look it up."""
        if func.parent and func.parent.is_module:
            for parameter in func.parameters:
                if re.fullmatch("[A-Z][A-Z_]+", name := str(parameter.default)):
                    parameter.default = repr(getattr(importlib.import_module(func.parent.path), name))
        _mark_examples(func)


def _constructor(imported: type, cls: griffe.Class) -> griffe.Function:
    parameters = (
        griffe.Parameter(
            each.name,
            kind=griffe.ParameterKind[each.kind.name.lower()],
            default=None if each.default is each.empty else repr(each.default),
        )
        for each in inspect.signature(imported.__init__).parameters.values()
    )
    return griffe.Function("__init__", parameters=griffe.Parameters(*parameters), parent=cls)


def _mark_examples(thing: griffe.Object) -> None:
    """Griffe highlights code only under the plural."""
    if thing.docstring:
        thing.docstring.value = re.sub(r"^Example:$", "Examples:", thing.docstring.value, flags=re.MULTILINE)
