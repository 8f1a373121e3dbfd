"""A table of finished text, for the terminal and for a page."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self


@dataclass(frozen=True)
class Table:
    title: str
    headers: list[str]
    """One that ends in '>' is aligned right."""
    rows: list[list[str]]

    @classmethod
    def of(cls, title: str, rows: Sequence[Mapping[str, str]]) -> Self:
        return cls(title, list(rows[0]), [list(row.values()) for row in rows])

    def transposed(self) -> "Table":
        """For a table that is too wide for a terminal."""
        names, *columns = zip(*self.rows, strict=True)
        rows = zip(self.headers[1:], columns, strict=True)
        return Table(
            self.title,
            ["", *(f"{name}>" for name in names)],
            [[header.rstrip(">"), *cells] for header, cells in rows],
        )
