"""Which columns or rows of a meter's export make up the load."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from controller.inputs.loads import counters
from controller.inputs.parsing import headers, units
from controller.inputs.parsing.headers import says, terms
from controller.inputs.skipped import Remarks
from controller.inputs.tables.table import Table
from controller.inputs.tables.text import quoted

ROLES = ("load", "solar", "export")


class Flow(Enum):
    REACTIVE = auto()
    EXPORT = auto()
    IMPORT = auto()
    SOLAR = auto()
    CONSUMPTION = auto()


# The first that fits a text wins: 'solar export' is an export.
_TERMS = {
    Flow.REACTIVE: terms("reactive reactiva reativa reattiva reaktiv blind kvar kvarh kva kvah"),
    Flow.EXPORT: terms("""export injection injectie injecao einspeis teruglevering eksport
        innmating inmatning vertido excedente immessa immissione returned feedin b1"""),
    Flow.IMPORT: terms("import offtake afname bezug soutirage prelevement prelevata uttak e1"),
    Flow.SOLAR: terms("solar pv gg generation production erzeugung produksjon produktion opwek"),
    Flow.CONSUMPTION: terms("""load consumption demand gc verbrauch last forbruk forbrug forbrukning
        verbruik consommation consumo kulutus zuzycie spotreba usage levering"""),
}
_OBIS = re.compile(r"(?<![\d.])([12])\.(?:8|9|29)\.\d")
_NET = "baseload netload net gridpower grid"
_GROSS = "load consumption demand gc verbrauch last forbruk forbrug forbrukning verbruik"
_OTHER = "power activepower leistung effekt usage"
_VALUES = "value values volume state wert messwert valeur valor waarde verdi readvalue quantity"
_SOLAR = "solar pv gg solarpower pvpower generation production erzeugung produksjon"
_NO_LOAD = terms("""cost price kosten preis importe importo voltage temperature spannung status
    quality max maximum minimum""")
_PART = re.compile(
    r"\b(?:[tl] ?\d|(?:tariff?|tarief|rate|phase|fase) ?[\dabc]|[hn]t|h[pc]|day|night|dag|nacht"
    r"|jour|nuit|(?:off |on )?peak|shoulder|high|low|normaal|dal|(?:hoch|nieder)tarif)\b"
)
_SERIAL_NUMBER = re.compile(r"\d{10,}")
_MOST_REGISTERS = 12


@dataclass(frozen=True)
class Register:
    table: Table
    column: int
    label: str
    is_subtracted: bool = False


def flow(text: str) -> Flow | None:
    if says(text, _NO_LOAD):
        return None
    if code := _OBIS.search(text):
        return Flow.IMPORT if code[1] == "1" else Flow.EXPORT
    # 'Last' is German for load, but not in 'last reset'.
    joined = re.sub(
        r"^last (?=\w{4})", "", " ".join(headers.words(text)).replace("feed in", "feedin")
    )
    return next((each for each, wanted in _TERMS.items() if says(joined, wanted)), None)


def registers(table: Table, times: Collection[int], remarks: Remarks) -> list[Register]:
    """The load is their sum, less those that are subtracted."""
    numeric = table.numeric_columns(times)
    found = _in_columns(table, numeric, remarks)
    if len(found) == 1 and not found[0].is_subtracted:
        for column in sorted(set(table.columns) - {*times, found[0].column}):
            if in_rows := _in_rows(found[0], column, times, remarks):
                return in_rows
    return found


def _in_columns(table: Table, numeric: Sequence[int], remarks: Remarks) -> list[Register]:
    free = table.free(numeric)
    flows = {column: flow(table.headers[column]) for column in numeric}

    def of(kind: Flow) -> list[int]:
        return [column for column in free if flows[column] is kind]

    load, solar, export = (table.given(role) for role in ROLES)
    less = [column for column in (solar, export) if column is not None]
    if load is not None:
        added = [load]
    else:
        is_two_way = of(Flow.IMPORT) and (of(Flow.EXPORT) or export is not None) and solar is None
        candidates = (
            table.usual(_NET, free)
            or (of(Flow.IMPORT) if is_two_way else table.usual(f"{_GROSS} {_OTHER}", free))
            or of(Flow.CONSUMPTION)
            or of(Flow.IMPORT)
            or _unnamed(table, [i for i in free if flows[i] is None])
            or of(Flow.EXPORT)
            or free
        )
        if candidates == of(Flow.EXPORT) and (candidates or less):
            less = less or _whole(table, "export", candidates)
            return [Register(table, column, table.label(column), True) for column in less]
        added = _whole(table, "load", candidates)
        kind = None if table.usual(_NET, added) else flows[added[0]]
        if not less and kind is Flow.CONSUMPTION and of(Flow.SOLAR):
            less = _whole(table, "solar", table.usual(_SOLAR, free) or of(Flow.SOLAR))
        elif not less and kind in (Flow.IMPORT, Flow.CONSUMPTION) and of(Flow.EXPORT):
            less = _whole(table, "export", of(Flow.EXPORT))
    if not less and not table.usual(_NET, added):
        for column in of(Flow.EXPORT)[:1]:
            setting = table.hints.column_setting("export").replace("NAME", table.label(column))
            remarks.note(f"{table.label(column)} is not subtracted; to do so, set {setting}")
    return [Register(table, i, table.label(i), i in less) for i in (*added, *less)]


def _unnamed(table: Table, columns: Sequence[int]) -> list[int]:
    """Where no header names a flow: those with a unit, or else any that can be a measurement."""
    with_unit = [column for column in columns if units.watt_unit(table.headers[column])]
    unlikely = table.saying(headers.IDENTIFIER | _NO_LOAD, columns)
    likely = [column for column in columns if column not in unlikely]
    return with_unit or table.usual(_VALUES, columns) or likely


def _whole(table: Table, role: str, candidates: Sequence[int]) -> list[int]:
    """One column, or the tariffs or phases of one quantity."""

    def is_counter(column: int) -> bool:
        values = np.array(table.numbers(column))
        return counters.is_named(table.headers[column]) or counters.has_shape(values)

    tests: list[Callable[[int], object]] = [
        lambda i: not says(table.headers[i], _NO_LOAD),
        lambda i: not table.mostly(i, _SERIAL_NUMBER.fullmatch),
        lambda i: np.nan_to_num(table.numbers(i)).any(),
        lambda i: not is_counter(i),
    ]
    for test in tests:
        if len(candidates) > 1:
            candidates = list(filter(test, candidates)) or candidates
    parts = _parts([table.headers[column] for column in candidates])
    if parts:
        return [candidates[index] for index in parts]
    filled = [i for i in candidates if 2 * table.texts(i).count("") < len(table.rows)]
    return [table.only(role, filled or candidates)]


def _parts(labels: Sequence[str]) -> list[int]:
    """The labels that add up to a whole: all if they differ only in tariff or phase, or a total."""
    plain = [" ".join(headers.words(_OBIS.sub(_as_tariff, label))) for label in labels]
    stems = {" ".join(_PART.sub("", text).replace("total", "").split()) for text in plain}
    if len(stems) != 1 or len(set(plain)) < len(plain):
        return []
    totals = [index for index, text in enumerate(plain) if not _PART.search(text)]
    return totals[:1] or list(range(len(labels)))


def _as_tariff(code: re.Match[str]) -> str:
    """The last digit of an OBIS code is the tariff, and 0 the total."""
    return code[0][:-1] + ("" if code[0][-1] == "0" else f" t{code[0][-1]}")


def _in_rows(
    values: Register, column: int, times: Collection[int], remarks: Remarks
) -> list[Register]:
    """Where a column says which register each row is of. Empty if this one does not."""
    table = values.table
    texts = table.texts(column)
    labels = list(dict.fromkeys(texts))
    if len(labels) == 1 and flow(labels[0]) is Flow.EXPORT and table.given("load") is None:
        return [Register(table, values.column, labels[0], is_subtracted=True)]
    if not 2 <= len(labels) <= _MOST_REGISTERS:
        return []
    flows = {label: flow(label) for label in labels}
    if len(set(flows.values()) - {None}) < 2 and not all(flows.values()):
        return []

    def of(kind: Flow) -> list[str]:
        return [label for label in labels if flows[label] is kind]

    def whole(group: list[str]) -> list[list[str]]:
        """Labels that take turns are one register. Tariffs side by side are one each."""
        rows = [row for row, text in zip(table.rows, texts, strict=True) if text in group]
        stamps = {tuple(row.cells[i] for i in times) for row in rows}
        # Not all need to differ, because the hour that clocks repeat has its times twice.
        if rows and len(stamps) >= 0.9 * len(rows):
            return [group]
        return [[group[index]] for index in _parts(group)]

    is_two_way = of(Flow.IMPORT) and of(Flow.EXPORT)
    added = of(Flow.IMPORT) if is_two_way else of(Flow.CONSUMPTION) or of(Flow.IMPORT)
    less = (added == of(Flow.CONSUMPTION) and of(Flow.SOLAR)) or of(Flow.EXPORT)
    if not whole(added) or (less and not whole(less)):
        return []
    groups = whole(added) + whole(less)
    used = {label for group in groups for label in group}
    for text in texts:
        if text not in used:
            remarks.skipped.add(f"of the register {quoted(text)}")
    return [
        Register(
            table.keeping(text in group for text in texts),
            values.column,
            " and ".join(group),
            is_subtracted=group[0] in less,
        )
        for group in groups
    ]
