"""Where a report goes."""

import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import TextIO

from controller.model.errors import InputError, ServiceError
from controller.spreadsheet import write_csv


class ReportFolder:
    def __init__(self, path: Path) -> None:
        """Refuses a folder that cannot be written now, rather than after a long run."""
        self.path = path
        try:
            path.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=path).close()
        except OSError as error:
            raise InputError(
                f"--report: cannot write into {path} ({error.strerror}); name another folder"
            ) from None

    def write_page(self, html: str) -> Path:
        with self._writing("report.html", "utf-8") as stream:
            stream.write(html)
        return self.path / "report.html"

    def write_table(self, name: str, rows: Iterable[Mapping[str, object]]) -> None:
        """The first row's keys are the headers."""
        rest = iter(rows)
        first = next(rest)
        # Without the byte-order mark, Excel takes UTF-8 for the local code page.
        with self._writing(name, "utf-8-sig") as stream:
            write_csv(stream, first, (map(_tidy, row.values()) for row in chain([first], rest)))

    @contextmanager
    def _writing(self, name: str, encoding: str) -> Iterator[TextIO]:
        try:
            with (self.path / name).open(
                "w", encoding=encoding, errors="replace", newline=""
            ) as out:
                yield out
        except OSError as error:
            raise ServiceError(f"{self.path / name}: cannot be written: {error.strerror}") from None


def _tidy(value: object) -> object:
    return round(value, 6) + 0.0 if isinstance(value, float) else value
