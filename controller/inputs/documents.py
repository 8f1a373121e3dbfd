"""The files inside a path: folders, gzip and zip are opened, by content and within limits."""

import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from controller.inputs import limits
from controller.inputs.tables.text import check_size, read_bytes
from controller.model.errors import InputError

ARCHIVE_ERRORS = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError)

_ZIP = b"PK\x03\x04"
_GZIP = b"\x1f\x8b"
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"
_CLUTTER_STARTS = (".", "~$", "__macosx", "readme", "license", "thumbs.db", "desktop.ini")
_CLUTTER_ENDS = ("~", ".tmp", ".part", ".crdownload", ".bak", ".md", ".pdf")


@dataclass(frozen=True)
class Document:
    name: str
    """For messages."""
    data: bytes

    @property
    def is_workbook(self) -> bool:
        """The unpacker opens all other zip files, so one that is left is a workbook."""
        return self.data.startswith(_ZIP)


def documents(path: Path) -> Iterator[Document]:
    """Every file below the path, unpacked and in order of name."""
    unpacker = Unpacker(str(path))
    for file in files_in(path):
        yield from unpacker.unpack(str(file), read_bytes(file))
    if not unpacker.files:
        raise InputError(f"{path}: holds no files to read")


def files_in(path: Path) -> list[Path]:
    """The path itself, or a folder's files without hidden ones, notes and unfinished downloads."""
    if not path.is_dir():
        return [path]
    files: list[Path] = []
    folders, seen = [(path, 0)], 0
    while folders:
        folder, depth = folders.pop()
        _check_nesting(depth, str(folder))
        try:
            for entry in folder.iterdir():
                seen += 1
                _check_count(seen, str(path))
                if _is_clutter(entry.name):
                    continue
                if entry.is_dir():
                    folders.append((entry, depth + 1))
                elif entry.is_file():
                    files.append(entry)
        except OSError as error:
            raise InputError(f"{folder}: cannot be read ({error.strerror})") from None
    return sorted(files)


class Unpacker:
    """Opens archives, and keeps count of all that one source has yielded."""

    def __init__(self, source: str) -> None:
        self.files = 0
        self._source = source
        self._bytes = 0

    def unpack(self, name: str, data: bytes, depth: int = 0) -> Iterator[Document]:
        self._count(name, len(data), depth)
        try:
            if data.startswith(_GZIP):
                with gzip.open(io.BytesIO(data)) as file:
                    inner = file.read(limits.FILE_BYTES + 1)
                yield from self.unpack(name, inner, depth + 1)
            elif data.startswith(_ZIP):
                yield from self._unzip(name, data, depth)
            elif data.startswith(_OLD_OFFICE):
                raise InputError(
                    f"{name}: is an old or password-protected workbook; save it as .xlsx or .csv"
                )
            else:
                yield Document(name, data)
        except ARCHIVE_ERRORS as error:
            raise InputError(f"{name}: cannot be unpacked ({error}); fetch it again") from None

    def _unzip(self, name: str, data: bytes, depth: int) -> Iterator[Document]:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = sorted(archive.infolist(), key=lambda member: member.filename)
            names = {member.filename for member in members}
            _check_count(len(members), name)
            if "mimetype" in names and "content.xml" in names:
                raise InputError(f"{name}: is an OpenDocument file; save it as .xlsx or .csv")
            if "[Content_Types].xml" in names:
                unpacked_bytes = sum(member.file_size for member in members)
                check_size(unpacked_bytes, name, limits.WORKBOOK_BYTES)
                self._bytes += unpacked_bytes
                yield Document(name, data)
                return
            for member in members:
                if member.is_dir() or any(map(_is_clutter, PurePosixPath(member.filename).parts)):
                    continue
                inner_name = f"{name}/{member.filename}"
                check_size(member.file_size, inner_name)
                with archive.open(member) as file:
                    inner = file.read(limits.FILE_BYTES + 1)
                yield from self.unpack(inner_name, inner, depth + 1)

    def _count(self, name: str, size_bytes: int, depth: int) -> None:
        self.files += 1
        self._bytes += size_bytes
        check_size(size_bytes, name)
        _check_nesting(depth, name)
        _check_count(self.files, self._source)
        if self._bytes > limits.SOURCE_BYTES:
            raise InputError(
                f"{self._source}: holds more than {limits.SOURCE_BYTES // limits.MIB} MiB in all; "
                "move old files away"
            )


def _is_clutter(name: str) -> bool:
    name = name.lower()
    return name.startswith(_CLUTTER_STARTS) or name.endswith(_CLUTTER_ENDS)


def _check_count(files: int, name: str) -> None:
    if files > limits.FILES:
        raise InputError(f"{name}: holds more than {limits.FILES:,} files; move old ones away")


def _check_nesting(depth: int, name: str) -> None:
    if depth > limits.NESTING:
        raise InputError(
            f"{name}: is nested more than {limits.NESTING} folders or archives deep; flatten it"
        )
