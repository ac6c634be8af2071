"""The `jaxripple` command. Each subcommand parses, calls the library and prints."""

from jaxripple.cli._app import main

__all__ = ["main"]
