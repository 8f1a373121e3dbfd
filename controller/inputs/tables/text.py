"""Text from a file, however it was saved."""

import codecs
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from controller.inputs import limits
from controller.inputs.log import log
from controller.model.errors import LONGEST_QUOTE, InputError

ADVICE = "save it as UTF-8"

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_STRAY = re.compile("[\udc80-\udcff]")
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}")
_MOST_LISTED = 20


def read_text(path: Path) -> str:
    return decode(read_bytes(path), str(path))


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from None
    check_size(len(data), str(path))
    return data


def check_size(size_bytes: int, name: str, most_bytes: int | None = None) -> None:
    most_bytes = most_bytes or limits.FILE_BYTES
    if size_bytes > most_bytes:
        raise InputError(
            f"{name}: holds more than {most_bytes // limits.MIB} MiB; split it into parts"
        )


def decode(data: bytes, name: str, code_page: str | None = None, advice: str = ADVICE) -> str:
    """Unicode in any form, or else a Windows code page. Lines end in LF."""
    marked = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)
    try:
        if encoding := marked or _unmarked_utf16(data):
            text = data.decode(encoding)
        else:
            text = _utf8_or_code_page(data, name, code_page, advice)
    except UnicodeError:
        raise InputError(f"{name}: is not text in a known encoding; {advice}") from None
    # Joined files have a byte-order mark per part, and DOS tools end a file with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(f"{name}: is not text, or is damaged: it holds NUL bytes")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _utf8_or_code_page(data: bytes, name: str, code_page: str | None, advice: str) -> str:
    with suppress(UnicodeDecodeError):
        return data.decode()
    if code_page is not None:
        return data.decode(code_page)
    mixed = data.decode(errors="surrogateescape")
    strays = len(data) - len(data.decode(errors="ignore").encode())
    if len(data) - len(mixed) > strays:
        # The file is UTF-8 but for a few bytes, which an editor wrote in cp1252.
        return _STRAY.sub(lambda stray: bytes([ord(stray[0]) & 0xFF]).decode("cp1252"), mixed)
    if _NOT_WESTERN.search(data):
        log.warning("%s: is read as cp1252, which may garble its names; %s", name, advice)
    return data.decode("cp1252")


def _unmarked_utf16(data: bytes) -> str | None:
    head = data[:400]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) * 4 <= len(head):
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def quoted(value: object) -> str:
    """A piece of a file, short enough for a message."""
    return repr(str(value)[:LONGEST_QUOTE])


def listed(names: Iterable[str]) -> str:
    shown = [" ".join(name.split())[:LONGEST_QUOTE] for name in names]
    more = len(shown) - _MOST_LISTED
    return ", ".join(shown[:_MOST_LISTED]) + (f" and {more} more" if more > 0 else "")
