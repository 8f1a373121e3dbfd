"""Text from a file, however it was saved."""

import codecs
from collections.abc import Iterable
from pathlib import Path

from controller.inputs import limits
from controller.model.errors import InputError

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_MOST_LISTED = 20
_LONGEST_QUOTE = 60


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


def check_size(size_bytes: int, name: str) -> None:
    if size_bytes > limits.FILE_BYTES:
        raise InputError(
            f"{name}: holds more than {limits.FILE_BYTES // limits.MIB} MiB; split it into parts"
        )


def decode(data: bytes, name: str, code_page: str | None = None) -> str:
    """Unicode in any form, or else the code page, by default Western Windows. Lines end in LF."""
    marked = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)
    unicode = marked or _unmarked_utf16(data)
    for encoding in [unicode] if unicode else ["utf-8", code_page or "cp1252"]:
        try:
            text = data.decode(encoding)
        except UnicodeError:
            continue
        if "\0" not in text.rstrip("\0"):
            # Joined files carry a mark at each seam, and DOS tools end a file with Ctrl-Z.
            text = text.replace("\ufeff", "").rstrip("\0\x1a")
            return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(f"{name}: is not text in a known encoding; save it as UTF-8")


def _unmarked_utf16(data: bytes) -> str | None:
    head = data[:400]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) * 4 <= len(head):
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def quoted(value: object) -> str:
    """A piece of a file, short enough for a message."""
    return repr(str(value)[:_LONGEST_QUOTE])


def listed(names: Iterable[str]) -> str:
    shown = [" ".join(name.split())[:_LONGEST_QUOTE] for name in names]
    more = len(shown) - _MOST_LISTED
    return ", ".join(shown[:_MOST_LISTED]) + (f" and {more} more" if more > 0 else "")
