"""What a fit has computed so far, kept in a file so that an interrupted fit can resume.

A fit is a fixed sequence of evaluations. When it is started again it asks for the same ones, finds them
here, and so arrives quickly at the point where it was stopped.
"""

import json
import os
from pathlib import Path
from typing import Any

from jaxripple._errors import InputError
from jaxripple.io.results import FORMAT_VERSION, to_json


class Journal:
    """Results by key. The file has a line that describes the fit, and then a line of JSON for each result."""

    def __init__(self) -> None:
        self._path: Path | None = None
        self._entries: dict[str, Any] = {}

    def keep_in(self, path: Path, request: dict[str, Any]) -> None:
        """Save all further results in this file, and take over those that it holds for the same `request`."""
        self._path = path
        header = {"format_version": FORMAT_VERSION, "request": json.loads(to_json(request))}
        written = path.read_bytes() if path.exists() else b""
        *lines, torn = written.split(b"\n")
        if not lines and to_json(header).encode().startswith(torn):
            path.write_text(to_json(header) + "\n", "utf-8")
            return
        try:
            stored, *entries = map(json.loads, lines)
            self._entries = {entry["key"]: entry["values"] for entry in entries}
            request = dict(stored["request"])
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{path} is not the saved progress of a fit; name another place") from None
        if changed := [name for name, value in header["request"].items() if request.get(name) != value]:
            raise InputError(
                f"{path} holds the progress of a fit with other {' and '.join(changed)}; "
                "repeat that fit to resume it, or name another place"
            )
        os.truncate(path, len(written) - len(torn))  # a kill may have cut the last line short

    def __contains__(self, key: str) -> bool:
        return key in self._entries

    def __getitem__(self, key: str) -> Any:
        return self._entries[key]

    def __setitem__(self, key: str, values: Any) -> None:
        # A fresh result takes the same way through text as a stored one, so that both are the same number.
        line = to_json({"key": key, "values": values})
        self._entries[key] = json.loads(line)["values"]
        if self._path:
            with self._path.open("a", encoding="utf-8") as file:
                file.write(line + "\n")
