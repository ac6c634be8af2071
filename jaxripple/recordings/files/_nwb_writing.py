"""What all the NWB files that jaxripple writes have in common."""

import datetime
import uuid
from importlib.metadata import version
from pathlib import Path
from typing import Any

from jaxripple._errors import InputError, require_new
from jaxripple.io.results import to_json
from jaxripple.recordings.files._channels import import_optional

FORMAT_VERSION = 1
SIMULATION = "A network simulated with jaxripple"  # the description of an exported session


def new_file(description: str, metadata: dict[str, Any]) -> Any:
    """An empty `NWBFile` whose notes give the format version and the metadata, as `name = JSON` lines."""
    notes = {"format_version": FORMAT_VERSION, **metadata}
    return import_optional("pynwb", "the export to NWB").NWBFile(
        session_description=description,
        identifier=str(uuid.uuid4()),
        session_start_time=datetime.datetime.now(datetime.UTC),
        was_generated_by=[["jaxripple", version("jaxripple")]],
        notes="\n".join(f"{name} = {_as_json(value)}" for name, value in notes.items()),
    )


def save(nwb: Any, file: str | Path) -> None:
    """Write a new file, and leave none behind if that fails."""
    require_new(Path(file))
    try:
        writer = import_optional("pynwb", "the export to NWB").NWBHDF5IO(file, "x")
    except OSError as error:
        raise InputError(f"cannot create {file}: {error}; name another file") from None
    try:
        with writer:
            writer.write(nwb)
    except BaseException:
        Path(file).unlink(missing_ok=True)
        raise


def _as_json(value: Any) -> str:
    try:
        return to_json(value)
    except (AttributeError, TypeError):  # a path or a date
        return to_json(str(value))
