"""Long work that the same request can take up again: who may write, what counts as the same, and journals."""

import contextlib
import errno
import json
import os
import shutil
import warnings
from collections.abc import Iterator
from pathlib import Path

import filelock

from jaxripple._errors import InputError, require_readable
from jaxripple.io.config import Plain
from jaxripple.io.results import ResultFolder, plain, to_json, versions

JOURNAL_VERSION = 3

_UNFINISHED = "unfinished-fit"
_NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)
# What was stored before a model gained a parameter was computed with what is now its default.
_ADDED_PARAMETERS = {"autapses": True, "velocity_sd": 0.0, "weak_peaks": False}
_IN_WORDS = {"points": "other points", "code": "the network, drive or measures have been edited since"}


@contextlib.contextmanager
def locked(file: Path, refusal: str) -> Iterator[None]:
    """Be the only writer of the folder that holds the lock `file`, or raise with the words `refusal`.

    The operating system frees such a lock when its process ends. Some clusters' file systems cannot, and
    there the file's mere presence is the lock, which a killed process leaves behind.
    """
    lock: filelock.BaseFileLock = filelock.FileLock(file, timeout=0)
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire()
        except (NotImplementedError, OSError) as error:
            if isinstance(error, OSError) and error.errno not in _NO_FLOCK:
                raise
            (lock := filelock.SoftFileLock(file := file.with_name(file.name + ".held"), timeout=0)).acquire()
    except filelock.Timeout:
        raise InputError(
            f"{refusal}; wait for it, or name another folder. If it was killed, delete the lock {file}"
        ) from None
    except OSError as error:
        raise InputError(f"cannot write to {file.parent}: {error.strerror}; name another folder") from None
    try:
        yield
    finally:
        lock.release()


def differences(stored: dict[str, Plain], wanted: dict[str, Plain]) -> tuple[list[str], bool]:
    """Compare two identities, as `Request.identity` gives them.

    Returns:
        What differs, in words, and whether a user's code could be compared. Its fingerprints can be compared
            only within the release that their start names.
    """
    stored, wanted = _flat(stored), _flat(wanted)
    stored = {name: value for name, value in _ADDED_PARAMETERS.items() if name in wanted} | stored
    then, now = stored.pop("code", ""), wanted.pop("code", "")
    code_is_known = not now or then.split(":")[0] == now.split(":")[0]
    changed = [name for name in stored | wanted if stored.get(name) != wanted.get(name)]
    if not changed and now and code_is_known and then != now:  # otherwise it follows from the other changes
        changed = ["code"]
    words = [_IN_WORDS.get(name, f"{name} = {stored.get(name)}, not {wanted.get(name)}") for name in changed]
    return words, code_is_known


def _flat(identity: dict[str, Plain]) -> dict[str, Plain]:
    flat = {name: value for name, value in identity.items() if name != "parameters"}
    if "record" in flat:  # a release may add things to record, which are off by default
        flat["record"] = {name: value for name, value in flat["record"].items() if value}
    # A user's parameter may well have the name of a setting.
    return flat | {
        f"the parameter {name}" if name in identity else name: value
        for name, value in identity["parameters"].items()
    }


@contextlib.contextmanager
def resumable(path: Path) -> Iterator[tuple[Path, Path]]:
    """Yield a folder for saved progress, and a place for results whose files move to `path` when all is done.

    Both lie within `path`, which must be new, empty, or left by work that did not finish.
    """
    work = path / _UNFINISHED
    if not work.is_dir():
        ResultFolder(path)
    finished = held = False
    try:
        with locked(work / "lock", f"another fit is writing to {path}"):
            held = True
            shutil.rmtree(work / "results", ignore_errors=True)
            yield work, work / "results"
            shutil.copytree(work / "results", path, dirs_exist_ok=True)
            finished = True
    finally:
        # After a mistake in the input nothing was saved, and the folder is left empty for the next try.
        if held and (finished or not any(work.glob("*.jsonl"))):
            shutil.rmtree(work)


class Journal:
    """What a fit has computed so far, by key.

    A fit is a fixed sequence of evaluations. When it is started again it asks for the same ones, finds them
    here, and so arrives quickly at the point where it was stopped. The file has a line that describes the
    fit, and then a line of JSON for each result.
    """

    def __init__(self) -> None:
        self._path: Path | None = None
        self._entries: dict[str, Plain] = {}

    def keep_in(self, path: Path, aims: dict[str, Plain], identities: list[dict[str, Plain]]) -> None:
        """Save all further results in this file, and take over those that it holds for the same fit.

        Args:
            path: The file, which need not exist.
            aims: What tells this fit from another one of the same network, such as its targets.
            identities: Those of the requests by which it measures.
        """
        self._path = path
        request = plain(aims | {"identities": identities})
        header = to_json({"format_version": JOURNAL_VERSION, "versions": versions(), "request": request})
        written = path.read_bytes() if path.exists() else b""
        *lines, torn = written.split(b"\n")
        if lines or not header.encode().startswith(torn):
            try:
                first, *entries = map(json.loads, lines)
                found = {entry["key"]: entry["values"] for entry in entries}
                stored, version = dict(first["request"]), int(first["format_version"])
            except (ValueError, KeyError, TypeError):
                raise InputError(f"{path} is not the saved progress of a fit; name another place") from None
            require_readable(path, version, JOURNAL_VERSION)
            changed, code_is_known = _changes_of_fit(stored, request)
            if changed:
                raise InputError(
                    f"{path} holds the progress of a fit with {' and '.join(changed)}; "
                    "repeat that fit to resume it, or name another place"
                )
            if code_is_known:
                self._entries = found
                os.truncate(path, len(written) - len(torn))  # a kill may have cut the last line short
                return
            message = f"{path} is from another release, which cannot vouch for your code; the fit starts anew"
            warnings.warn(message, stacklevel=1)
        path.write_text(header + "\n", "utf-8")

    def __contains__(self, key: str) -> bool:
        return key in self._entries

    def __getitem__(self, key: str) -> Plain:
        return self._entries[key]

    def __setitem__(self, key: str, values: Plain) -> None:
        # A fresh result takes the same way through text as a stored one, so that both are the same number.
        line = to_json({"key": key, "values": values})
        self._entries[key] = json.loads(line)["values"]
        if self._path:
            with self._path.open("a", encoding="utf-8") as file:
                file.write(line + "\n")


def _changes_of_fit(stored: dict[str, Plain], wanted: dict[str, Plain]) -> tuple[list[str], bool]:
    """Compare two headers of journals, as `differences` compares identities."""
    changed = [
        f"other {name}" for name in wanted if name != "identities" and stored.get(name) != wanted[name]
    ]
    if "identities" not in stored:  # format version 2 has the model's class, and its parameters as text
        first = wanted["identities"][0]
        if stored["parameters"] != {name: str(value) for name, value in first["parameters"].items()}:
            changed.append("another model or other parameters")
        return changed, not any("code" in identity for identity in wanted["identities"])
    compared = [differences(*pair) for pair in zip(stored["identities"], wanted["identities"], strict=False)]
    if not changed and (words := dict.fromkeys(word for found, _ in compared for word in found)):
        changed = [f"another network ({'; '.join(words)})"]
    return changed, all(known for _, known in compared)
