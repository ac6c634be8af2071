"""Simulate, measure and fit hippocampal ripple oscillations in JAX."""

import lazy_loader as _lazy

__version__ = "0.2.0"

# The public names are in __init__.pyi. Each is imported on first use, so that --help need not load JAX.
__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)
