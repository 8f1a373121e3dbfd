"""Rows under headers, and finding the column that plays a role."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from controller.inputs.hints import DecimalMark, Hints
from controller.inputs.parsing import numbers
from controller.inputs.parsing.numbers import Cell
from controller.inputs.tables.text import listed, quoted
from controller.model.errors import InputError

_SAMPLE_ROWS = 200
_BRACKETED = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")
_UNIT_WORDS = {"kwh", "mwh", "wh", "kw", "mw", "w", "per", "in", "utc", "gmt", "local", "eur"}
_OTHER_LETTERS = str.maketrans({"ø": "o", "æ": "ae"})


class Row(NamedTuple):
    line: int
    cells: Sequence[Cell]


def words(text: str) -> list[str]:
    """Lower case, without accents or punctuation."""
    letters = unicodedata.normalize("NFKD", text.casefold().translate(_OTHER_LETTERS))
    return re.findall(r"[^\W_]+", "".join(c for c in letters if not unicodedata.combining(c)))


def name_key(text: str) -> str:
    return "".join(words(text))


def _folded(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


@dataclass(frozen=True)
class Table:
    name: str
    headers: Sequence[str]
    """Empty texts where the file has none. Every row has a cell for each."""
    rows: Sequence[Row]
    hints: Hints
    title: str = ""
    """What stands above the headers."""
    usual_mark: str = "."
    """The decimal mark that goes with the file's separator."""
    overlong: Sequence[Row] = ()
    """Rows with more cells than headers, in which no cell can be trusted."""
    chosen_from: "Table | None" = None

    def error(self, problem: str, row: Row | None = None) -> InputError:
        return InputError(f"{self.name}: {f'row {row.line}: ' if row else ''}{problem}")

    def label(self, column: int) -> str:
        return listed([self.headers[column]]) or f"column {column + 1}"

    def having(self, column: int, text: str, key: Callable[[str], str] = _folded) -> "Table":
        """The rows with this text in the column, whatever its letter case."""
        texts = self.texts(column)
        fitting = {each for each in set(texts) if key(each) == key(text)}
        rows = [row for row, each in zip(self.rows, texts, strict=True) if each in fitting]
        return replace(self, rows=rows, chosen_from=self.whole)

    @property
    def whole(self) -> "Table":
        """Before rows were chosen. All of a file shows how its dates and numbers are spelled."""
        return self.chosen_from or self

    @cached_property
    def _keys(self) -> list[set[str]]:
        def keys(header: str) -> set[str]:
            bare = words(_BRACKETED.sub(" ", unicodedata.normalize("NFKC", header)))
            plain = (word for word in bare if word not in _UNIT_WORDS)
            return {name_key(header), "".join(bare), "".join(plain)} - {""}

        return [keys(header) for header in self.headers]

    def has(self, *names: str) -> bool:
        return all(self.matching(name) for name in names)

    def matching(self, name: str) -> list[int]:
        """Envelope case, spaces, punctuation and a header's unit make no difference."""
        key = name_key(name)
        return [column for column, keys in enumerate(self._keys) if key in keys]

    def named(self, name: str) -> int:
        """The column that a user means by a header or a position."""
        exact = [i for i, header in enumerate(self.headers) if name_key(header) == name_key(name)]
        found = exact or self.matching(name)
        if len(found) == 1:
            return found[0]
        if name.isdecimal() and len(name) < 9 and 1 <= int(name) <= len(self.headers):
            return int(name) - 1
        problem = "several columns" if found else "no column"
        raise self.error(f"has {problem} {quoted(name)}; give a name or number of: {self._all()}")

    def find(self, role: str, names: str) -> int | None:
        """The column that the user gave this role, or else the first of the usual names."""
        if role in self.hints.columns:
            return self.named(self.hints.columns[role])
        taken = {self.named(name) for name in self.hints.columns.values()}
        for name in names.split():
            found = [column for column in self.matching(name) if column not in taken]
            if len(found) > 1:
                raise self.undecided(role, found)
            if found:
                return found[0]
        return None

    def require(self, role: str, names: str, otherwise: Iterable[int] = ()) -> int:
        """Like `find`. Without a usual name, the only one of the columns that could fit."""
        column = self.find(role, names)
        if column is not None:
            return column
        candidates = list(otherwise)
        if len(candidates) != 1:
            raise self.undecided(role, candidates)
        return candidates[0]

    def undecided(self, role: str, candidates: Sequence[int]) -> InputError:
        choices = listed(map(self.label, candidates)) or self._all()
        problem = "several columns could hold" if candidates else "no column is known to hold"
        return self.error(
            f"{problem} the {role.replace('_', ' ')}; "
            f"choose with {self.hints.column_setting(role)} from: {choices}"
        )

    def check_roles(self, *roles: str) -> None:
        for role in self.hints.columns:
            if role not in roles:
                raise InputError(
                    f"{self.hints.column_setting(role)}: there is no such role here; "
                    f"use one of: {', '.join(roles)}"
                )

    def _all(self) -> str:
        return listed(map(self.label, range(len(self.headers))))

    def texts(self, column: int) -> list[str]:
        return [numbers.as_text(row.cells[column]) for row in self.rows]

    def mostly(self, column: int, test: Callable[[str], object]) -> bool:
        """Whether most filled cells pass, in a sample from all over the file."""
        rows = self.whole.rows
        sample = [*rows[:20], *rows[20 :: len(rows) // _SAMPLE_ROWS + 1]]
        cells = [numbers.as_text(row.cells[column]) for row in sample if row.cells[column] != ""]
        return 5 * sum(bool(test(cell)) for cell in cells) > 3 * len(cells)

    def numeric_columns(self, besides: Iterable[int | None] = ()) -> list[int]:
        others = sorted(set(range(len(self.headers))) - set(besides))
        return [column for column in others if self.mostly(column, numbers.is_number)]

    def numbers(self, column: int) -> list[float]:
        """NaN where a cell holds no number."""
        values = []
        file_mark = None
        for row in self.rows:
            cell = row.cells[column]
            if isinstance(cell, float):
                values.append(cell if math.isfinite(cell) else math.nan)
            elif (bare := numbers.bare_number(cell)) is None:
                values.append(math.nan)
            elif numbers.is_ambiguous(bare):
                file_mark = file_mark or self._decimal_mark(column, row, bare)
                values.append(numbers.to_float(bare, file_mark))
            else:
                values.append(numbers.to_float(bare, numbers.decimal_mark(bare)))
        return values

    def _decimal_mark(self, column: int, row: Row, bare: str) -> str:
        if self.hints.decimal is not None:
            return "," if self.hints.decimal is DecimalMark.COMMA else "."
        marks = self._proven_marks([column]) or self._proven_marks(self.numeric_columns())
        if len(marks) == 1:
            return marks.pop()
        if not marks and self.usual_mark in bare:
            return self.usual_mark
        raise self.error(
            f"{quoted(row.cells[column])} could have decimals or be thousands; "
            f"name the decimal mark with {self.hints.setting('decimal', *DecimalMark)}",
            row,
        )

    def _proven_marks(self, columns: Sequence[int]) -> set[str]:
        cells = {row.cells[column] for row in self.whole.rows for column in columns}
        bares = (numbers.bare_number(cell) for cell in cells if isinstance(cell, str))
        return set(filter(None, map(numbers.decimal_mark, filter(None, bares))))
