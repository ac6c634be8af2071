"""Reading text as editors and shells save it, and writing users' text so that it stays text."""

import codecs
import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

from jaxripple._errors import InputError

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CODE_PAGE = "jaxripple.cp1252"
_FORMULA = ("=", "+", "-", "@", "\t", "\r")


def _as_code_page(error: UnicodeError) -> tuple[str, int]:
    """Read bytes that are not UTF-8 as Western text.

    Numbers and keys are ASCII in every code page, so a wrong guess can only garble labels.
    """
    assert isinstance(error, UnicodeDecodeError)
    return bytes(error.object[error.start : error.end]).decode("cp1252", "replace"), error.end


codecs.register_error(_CODE_PAGE, _as_code_page)


def first_bytes(path: Path, count: int) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(count)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None


def encoding_of(path: Path) -> str | None:
    """Work out the encoding of a text file from its first bytes, or return None for a binary file."""
    start = first_bytes(path, 4096)
    if marked := next((name for mark, name in _MARKS.items() if start.startswith(mark)), None):
        return marked
    if b"\0" not in start:
        return "utf-8"
    for name, high, low in (("utf-16-be", start[::2], start[1::2]), ("utf-16-le", start[1::2], start[::2])):
        if high.count(0) > 0.8 * len(high) and b"\0" not in low:
            return name
    return None


def is_in_code_page(path: Path) -> bool:
    """Whether a small text file has bytes that `open_text` can only guess at."""
    try:
        path.read_bytes().decode(encoding_of(path) or "utf-8")
    except UnicodeDecodeError:
        return True
    return False


@contextlib.contextmanager
def open_text(path: Path) -> Iterator[TextIO]:
    """Open a file as text with plain newlines, whatever its encoding and line ends are."""
    if (encoding := encoding_of(path)) is None:
        raise InputError(f"{path} is not a text file; save it as plain text")
    try:
        with path.open(encoding=encoding, errors=_CODE_PAGE if "utf-8" in encoding else "strict") as stream:
            yield stream
    except UnicodeDecodeError:
        raise InputError(
            f"{path} is truncated or not valid {encoding} text; save it again as UTF-8"
        ) from None


def read_text(path: Path) -> str:
    with open_text(path) as stream:
        return tidy(stream.read())


def tidy(text: str) -> str:
    """Replace the characters that look like a space by one, and drop those that look like nothing."""
    for invisible, plain in (("\xa0", " "), ("\u202f", " "), ("\u200b", ""), ("\ufeff", ""), ("\x1a", "")):
        text = text.replace(invisible, plain)
    return text


def escape_formula(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would otherwise run as a formula."""
    return f"'{text}" if text.lstrip("'").startswith(_FORMULA) else text


def unescape_formula(cell: str) -> str:
    """Undo `escape_formula`."""
    return cell.removeprefix("'") if cell.lstrip("'").startswith(_FORMULA) else cell
