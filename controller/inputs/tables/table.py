"""Rows under headers, and finding the column that plays a role."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress, islice
from typing import Any, NamedTuple, TypeVar

from controller.inputs.hints import DecimalMark, Hints
from controller.inputs.parsing import numbers
from controller.inputs.parsing.headers import Terms, name_key, says, unbracketed, words
from controller.inputs.parsing.numbers import Cell
from controller.inputs.tables.text import listed, quoted
from controller.model.errors import LONGEST_QUOTE, InputError

_Fact = TypeVar("_Fact")
_SAMPLE_ROWS = 200
_POSITION = re.compile(r"(?:column )?(\d{1,8})(?: \(.*)?")
_UNIT_WORDS = {"kwh", "mwh", "wh", "kw", "mw", "w", "per", "in", "utc", "gmt", "local", "eur"}


class Row(NamedTuple):
    line: int
    cells: Sequence[Cell]


class NoSuchRows(InputError):
    """The file has no row of the kind that the user chose."""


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
    left_out: Mapping[str, int] = field(default_factory=dict)
    """The file's other records, such as other lists in JSON, counted by explanation."""
    chosen_from: "Table | None" = None

    def error(self, problem: str, row: Row | None = None) -> InputError:
        return InputError(f"{self.name}: {f'row {row.line}: ' if row else ''}{problem}")

    def label(self, column: int) -> str:
        """The column's name in messages. `named` accepts it."""
        header = " ".join(self.headers[column].split())
        key = name_key(header)
        is_unique = sum(name_key(each) == key for each in self.headers) == 1
        if key and is_unique and len(header) <= LONGEST_QUOTE:
            return header
        return f"column {column + 1}" + (f" ({header[:40]})" if header else "")

    @property
    def columns(self) -> range:
        return range(len(self.headers))

    def head(self) -> "Table":
        """Only the first row."""
        return self.keeping([True])

    def chosen(self, where: Mapping[str, str]) -> "Table":
        """The rows with these texts in these columns. Raises `NoSuchRows`."""
        table = self
        for name, value in where.items():
            column = table.named(name)
            before, table = table, table.having(column, value)
            if not table.rows:
                values = listed(sorted(set(before.texts(column)) - {""}))
                raise NoSuchRows(
                    f"{self.name}: no row has {quoted(value)} in {name}; it holds: {values}"
                )
        return table

    def choice_of_rows(self, column: int) -> str:
        """Advice to read only the rows with one of the column's texts."""
        label = self.label(column)
        name = label if label == self.headers[column] and "=" not in label else str(column + 1)
        values = listed(text or '""' for text in sorted(set(self.texts(column))))
        return f"choose with {self.hints.where_setting(name)} from: {values}"

    def having(self, column: int, text: str, key: Callable[[str], str] = _folded) -> "Table":
        """The rows with this text in the column, whatever its letter case."""
        texts = self.texts(column)
        wanted = key(text)
        # Messages cut long texts short, and what they offer must be accepted.
        length = LONGEST_QUOTE if len(text) == LONGEST_QUOTE else None
        fitting = {each for each in set(texts) if key(each[:length]) == wanted}
        return self.keeping(each in fitting for each in texts)

    def keeping(self, are_kept: Iterable[bool]) -> "Table":
        return replace(self, rows=list(compress(self.rows, are_kept)), chosen_from=self.whole)

    @property
    def whole(self) -> "Table":
        """The table before rows were chosen. Date and number formats are judged on all rows."""
        return self.chosen_from or self

    @cached_property
    def _keys(self) -> list[set[str]]:
        def keys(header: str) -> set[str]:
            bare = words(unbracketed(header))
            plain = (word for word in bare if word not in _UNIT_WORDS)
            return {name_key(header), "".join(bare), "".join(plain)} - {""}

        return [keys(header) for header in self.headers]

    def has(self, *names: str) -> bool:
        return all(self.matching(name) for name in names)

    def matching(self, name: str) -> list[int]:
        """Letter case, spaces, punctuation and a header's unit make no difference."""
        key = name_key(name)
        return [column for column, keys in enumerate(self._keys) if key in keys]

    def saying(self, wanted: Terms, among: Iterable[int] | None = None) -> list[int]:
        """The columns with one of the terms anywhere in their header."""
        columns = self.columns if among is None else among
        return [column for column in columns if says(self.headers[column], wanted)]

    def named(self, name: str) -> int:
        """The column that a user means by a header or a position."""
        exact = [i for i, header in enumerate(self.headers) if name_key(header) == name_key(name)]
        found = exact or self.matching(name)
        if len(found) == 1:
            return found[0]
        position = _POSITION.fullmatch(name)
        if position and 1 <= int(position[1]) <= len(self.headers):
            return int(position[1]) - 1
        problem = "several columns" if found else "no column"
        raise self.error(f"has {problem} {quoted(name)}; give a name or number of: {self._all()}")

    def given(self, role: str) -> int | None:
        """The column that the user named for this role."""
        return self.named(self.hints.columns[role]) if role in self.hints.columns else None

    def free(self, among: Iterable[int]) -> list[int]:
        """The columns to which the user gave no role."""
        taken = {self.named(name) for name in self.hints.columns.values()}
        return [column for column in among if column not in taken]

    def usual(self, names: str, among: Iterable[int]) -> list[int]:
        """The columns that bear the first of these names that any of them has."""
        free = self.free(among)
        found = ([i for i in self.matching(name) if i in free] for name in names.split())
        return next(filter(None, found), [])

    def find(self, role: str, names: str, among: Iterable[int] | None = None) -> int | None:
        """The user's column for the role, or else one with a usual name and fitting content."""
        if role in self.hints.columns:
            return self.given(role)
        found = self.usual(names, filter(self.sample, self.columns) if among is None else among)
        return self.only(role, found) if found else None

    def only(self, role: str, candidates: Sequence[int]) -> int:
        if len(candidates) != 1:
            raise self.undecided(role, candidates)
        return candidates[0]

    def undecided(self, role: str, candidates: Sequence[int]) -> InputError:
        what = role.replace("_", " ")
        if not candidates:
            return self.error(f"no column holds the {what}; its columns are: {self._all()}")
        problem = "several columns could hold" if candidates[1:] else "no column is known to hold"
        return self.error(
            f"{problem} the {what}; choose with {self.hints.column_setting(role)} "
            f"from: {listed(map(self.label, candidates))}"
        )

    def check_roles(self, *roles: str) -> None:
        for role in self.hints.columns:
            if role not in roles:
                raise InputError(
                    f"{self.hints.column_setting(role)}: there is no such role here; "
                    f"use one of: {', '.join(roles)}"
                )

    def _all(self) -> str:
        return listed(map(self.label, self.columns))

    def texts(self, column: int) -> list[str]:
        return [numbers.as_text(row.cells[column]) for row in self.rows]

    @cached_property
    def _facts(self) -> dict[object, Any]:
        return {}

    def derived(self, work_out: Callable[["Table"], _Fact]) -> _Fact:
        """A fact about the whole file, worked out once."""
        facts = self.whole._facts
        if work_out not in facts:
            facts[work_out] = work_out(self.whole)
        fact: _Fact = facts[work_out]
        return fact

    @cached_property
    def _samples(self) -> dict[int, list[str]]:
        return {}

    def sample(self, column: int) -> list[str]:
        """Filled cells from all over the file; none only if the whole column is blank."""
        known, rows = self.whole._samples, self.whole.rows
        if column not in known:

            def filled(some: Iterable[Row]) -> list[str]:
                cells = (row.cells[column] for row in some)
                texts = (numbers.as_text(cell) for cell in cells if not numbers.is_blank(cell))
                return list(islice(texts, 2 * _SAMPLE_ROWS))

            spread = [*rows[:20], *rows[20 :: len(rows) // _SAMPLE_ROWS + 1]]
            known[column] = filled(spread) or filled(rows)
        return known[column]

    def mostly(self, column: int, test: Callable[[str], object]) -> bool:
        """Whether most filled cells pass."""
        cells = self.sample(column)
        return 5 * sum(bool(test(cell)) for cell in cells) > 3 * len(cells)

    def numeric_columns(self, besides: Iterable[int | None] = ()) -> list[int]:
        others = sorted(set(self.columns) - set(besides))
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
