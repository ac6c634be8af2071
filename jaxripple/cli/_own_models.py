"""Models by name, by file and by module. Code is imported only if the command line itself names it."""

import hashlib
import importlib.util
import inspect
import re
import sys
import traceback
from pathlib import Path
from types import ModuleType

from jaxripple._errors import InputError, require_known
from jaxripple.models.base import Model
from jaxripple.models.registry import MODELS


def model_class(text: str) -> type[Model]:
    """Return the published model of this name, or the class that `file.py:Class` or `module:Class` names."""
    place, colon, name = text.rpartition(":")
    if text.lower().endswith(".py"):
        raise InputError(f"{text} names no class; write {text}:ClassName")
    if not colon:
        require_known("model", text.lower(), MODELS)
        return MODELS[text.lower()]
    try:
        module = _from_file(Path(place)) if place.lower().endswith(".py") else _from_module(place)
    except InputError:
        raise
    except Exception as error:
        frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.name == "<module>"]
        where = f" in line {frames[0].lineno}" if frames else ""
        raise InputError(f"{place} cannot be imported: {type(error).__name__}{where}: {error}") from None
    models = {
        key: value
        for key, value in vars(module).items()
        if isinstance(value, type) and issubclass(value, Model) and value is not Model
    }
    if not models:
        raise InputError(f"{place} defines no model; derive a class from jaxripple.Model")
    require_known(f"model in {place}:", name, models)
    if inspect.isabstract(models[name]):
        raise InputError(f"{text} has no method network(self, key, drive); define it")
    vars(sys.modules[models[name].__module__])["__typed_as__"] = place  # for the configuration that is saved
    return models[name]


def _from_file(path: Path) -> ModuleType:
    """Import a file under a name that follows its content, so that an edited file is imported anew."""
    if not path.is_file():
        raise InputError(f"there is no file {path}; check the path")
    source, path = path.read_bytes(), path.resolve()
    name = (
        f"{re.sub(r'[^0-9A-Za-z]', '_', path.stem)}_{hashlib.sha256(bytes(path) + source).hexdigest()[:12]}"
    )
    if name not in sys.modules:
        _make_importable(path.parent)  # as for a script, the files beside it can be imported
        spec = importlib.util.spec_from_file_location(name, path)
        assert spec
        module = sys.modules[name] = importlib.util.module_from_spec(spec)
        try:
            exec(compile(source, path, "exec"), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


def _from_module(name: str) -> ModuleType:
    _make_importable(Path.cwd())
    return importlib.import_module(name)


def _make_importable(folder: Path) -> None:
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
    importlib.invalidate_caches()
