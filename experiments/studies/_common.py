"""Loads the module of this name from the folder above, where a script that is run by path cannot see it."""

import sys
from importlib.machinery import SourceFileLoader
from pathlib import Path

_source = Path(__file__).parents[1] / f"{__name__}.py"
SourceFileLoader(__name__, str(_source)).exec_module(sys.modules[__name__])
