"""The table in a JSON document: its lists of records, wherever they are."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any

from controller.inputs.hints import Hints
from controller.inputs.parsing import dates, headers, numbers
from controller.inputs.parsing.numbers import Cell
from controller.inputs.tables.layout import check_extent
from controller.inputs.tables.table import Row, Table
from controller.inputs.tables.text import listed, quoted
from controller.model.errors import InputError

Json = dict[str, Any] | list[Any]
Record = Mapping[str, Any]
_Path = tuple[str, ...]

_LIST = "list"
"""The column that names each row's list, where a table is made of several."""
_SAID_ONCE = headers.terms("unit units currency timezone")
_DEEPEST_FIELD = 3
_MOST_WITHOUT_TIMES = 100_000
_ELAPSED = headers.terms("t second seconds elapsed")


class NoRecords(InputError):
    """The document's lists are all empty."""


@dataclass
class _List:
    records: list[Record] = field(default_factory=list)
    title: str = ""
    is_series: bool = False
    """Whether a record has a time and a number of its own."""


def json_table(
    name: str, content: Json, hints: Hints, as_row: Callable[[Record], Record] | None = None
) -> Table:
    """Joins the lists that have the same fields, and counts the others.

    Rows may be inside other records with a time, as hours inside days. With `as_row`, the
    outermost such records are the rows, and it takes what it needs from the lists inside them.
    """
    finder = _Finder(name, as_row)
    finder.visit(content, (), {}, "")
    lists = finder.lists
    if not lists or not (hints.columns or any(map(_is_worth_reading, lists.values()))):
        kind = NoRecords if finder.saw_empty_list and not lists else InputError
        raise kind(f"{name}: holds no list of JSON objects with times and values")
    names = _names(list(lists))
    used = _lists_to_use(name, lists, names, hints)
    records = lists[used[0]].records
    if len(used) > 1 or _LIST in hints.where:
        records = [{_LIST: names[path], **each} for path in used for each in lists[path].records]
    table = table_of(name, records, hints)
    enclosing = {path[:length] for path in used for length in range(len(path) + 1)}
    others = {names[path]: len(lists[path].records) for path in lists if path not in enclosing}
    return replace(table, title=lists[used[0]].title, left_out=other_lists(others))


def other_lists(lengths: Mapping[str, int]) -> dict[str, int]:
    return {f"in the list {quoted(name)}": length for name, length in lengths.items()}


def table_of(name: str, records: Sequence[Record], hints: Hints) -> Table:
    keys = list(dict.fromkeys(chain.from_iterable(records)))
    check_extent(name, len(records), len(keys))
    rows = [
        Row(line, [_cell(record.get(key)) for key in keys])
        for line, record in enumerate(records, 1)
    ]
    return Table(name, keys, rows, hints)


class _Finder:
    """Collects lists by their path of keys, so those of sibling records become one."""

    def __init__(self, name: str, as_row: Callable[[Record], Record] | None) -> None:
        self.lists: dict[_Path, _List] = {}
        self.saw_empty_list = False
        self._name = name
        self._as_row = as_row

    def visit(self, value: object, path: _Path, labels: Record, title: str) -> None:
        """`labels` are the texts of the enclosing records, such as their day or area."""
        if isinstance(value, dict):
            said = (
                f"{key} {text}"
                for key, text in value.items()
                if isinstance(text, str) and headers.says(key, _SAID_ONCE)
            )
            title = " ".join([title, *said])[-1000:]
            if side_by_side := self._side_by_side(value, fewest=2 if path else 1):
                self._add(side_by_side, path, labels, title)
            for key, inner in value.items():
                if isinstance(inner, dict | list):
                    self.visit(inner, (*path, key), labels, title)
        elif isinstance(value, list):
            self.saw_empty_list |= not value
            if any(isinstance(each, dict) or _is_row(each) for each in value[:10]):
                self._visit_records([_as_record(each) for each in value], path, labels, title)

    def _visit_records(self, raw: list[Record], path: _Path, labels: Record, title: str) -> None:
        is_plain = {dict, list}.isdisjoint(map(type, chain.from_iterable(r.values() for r in raw)))
        if is_plain:
            self._add(raw, path, labels, title)
            return
        records = [_flat(self._as_row(each) if self._as_row else each) for each in raw]
        if self._add(records, path, labels, title).is_series and self._as_row:
            return
        for record, flat in zip(raw, records, strict=True):
            if any(isinstance(each, dict | list) for each in record.values()):
                own = {key: each for key, each in flat.items() if _is_label(key, each)}
                self.visit(record, (*path, ""), {**labels, **own}, title)

    def _add(self, records: list[Record], path: _Path, labels: Record, title: str) -> _List:
        found = self.lists.setdefault(path, _List(title=title))
        check_extent(self._name, len(found.records) + len(records), len(labels) + 1)
        found.is_series = found.is_series or any(map(_has_time_and_number, records[:10]))
        found.records += [{**labels, **each} for each in records] if labels else records
        return found

    def _side_by_side(self, value: dict[str, Any], fewest: int) -> list[Record]:
        """Records from lists of plain values that are the columns of a table."""
        columns = {
            key: each
            for key, each in value.items()
            if isinstance(each, list) and each and not isinstance(each[0], dict | list)
        }
        length = max(map(len, columns.values()), default=0)
        columns = {key: each for key, each in columns.items() if len(each) == length}
        check_extent(self._name, length, len(columns))
        if len(columns) < fewest:
            return []
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _is_worth_reading(found: _List) -> bool:
    """A long list without times is refused at once. A short one gets a more exact message."""
    is_signal = not _ELAPSED.isdisjoint(map(headers.name_key, found.records[0]))
    return found.is_series or is_signal or len(found.records) <= _MOST_WITHOUT_TIMES


def _lists_to_use(
    name: str, lists: dict[_Path, _List], names: dict[_Path, str], hints: Hints
) -> list[_Path]:
    series = [path for path in lists if lists[path].is_series] or list(lists)
    advice = f"choose with {hints.where_setting(_LIST)} from: "
    if _LIST in hints.where:
        wanted = hints.where[_LIST]
        chosen = [path for path in lists if names[path].casefold() == wanted.casefold()]
        if not chosen:
            choices = listed(names[path] for path in series)
            raise InputError(f"{name}: has no list {quoted(wanted)}; {advice}{choices}")
        return chosen
    main = max(series, key=lambda path: (len(lists[path].records), len(path)))
    keys = set(lists[main].records[0])

    def is_alike(path: _Path) -> bool:
        own = set(lists[path].records[0])
        return own <= keys or keys <= own or 2 * len(own & keys) > len(own | keys)

    apart = [path for path in series if path == main or path != main[: len(path)]]
    half = len(lists[main].records) / 2
    rivals = [path for path in apart if not is_alike(path) and len(lists[path].records) > half]
    if rivals and lists[main].is_series:
        choices = listed(names[path] for path in (main, *rivals))
        raise InputError(f"{name}: several lists hold times and values; {advice}{choices}")
    return list(filter(is_alike, apart))


def _names(paths: Sequence[_Path]) -> dict[_Path, str]:
    """The shortest endings of the paths that differ."""
    keys = {path: [key for key in path if key] for path in paths}
    for length in range(1, max(map(len, keys.values())) + 2):
        names = {path: ".".join(keys[path][-length:]) for path in paths}
        if len(set(names.values())) == len(paths):
            break
    return names


def _is_row(value: object) -> bool:
    return isinstance(value, list) and bool(value) and not isinstance(value[0], dict | list)


def _as_record(value: object) -> Record:
    """Anything else than an object or a row of cells becomes an empty row, which is counted."""
    if isinstance(value, list):
        return {f"column {place}": each for place, each in enumerate(value, 1)}
    return value if isinstance(value, dict) else {}


def _flat(record: Record) -> Record:
    """With {"price": {"value": 1}} as {"price.value": 1}."""

    def fields(inner: Record, prefix: str, depth: int) -> Iterator[tuple[str, Any]]:
        for key, value in inner.items():
            if isinstance(value, dict) and depth < _DEEPEST_FIELD:
                yield from fields(value, f"{prefix}{key}.", depth + 1)
            else:
                yield prefix + key, value

    is_flat = not any(isinstance(value, dict) for value in record.values())
    return record if is_flat else dict(fields(record, "", 1))


def _is_label(key: str, value: object) -> bool:
    """An enclosing record's own start, end and averages do not hold for the rows inside it."""
    is_text = isinstance(value, str) and not numbers.is_number(value) and not headers.edge(key)
    return is_text or (isinstance(value, str | int) and headers.says(key, headers.IDENTIFIER))


def _has_time_and_number(record: Record) -> bool:
    cells = {key: _cell(value) for key, value in record.items()}
    times = {
        key
        for key, cell in cells.items()
        if cell != "" and (headers.names_time(key) or dates.is_date(numbers.as_text(cell)))
    }
    values = (cell for key, cell in cells.items() if key not in times)
    return bool(times) and any(map(numbers.is_number, values))


def _cell(value: object) -> Cell:
    if isinstance(value, float):
        return value
    if isinstance(value, str):
        return value.strip()
    return str(value) if isinstance(value, int) else ""
