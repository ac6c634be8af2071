"""What is driven, recorded and measured."""

from jaxripple.protocols._targets import Target

__all__ = ["Target"]
