"""Prices from files in any known format, joined into one curve."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element
from zoneinfo import ZoneInfo

from controller.inputs import content, limits
from controller.inputs.documents import Document, documents
from controller.inputs.hints import NO_HINTS, Hints
from controller.inputs.prices.entsoe import read_entsoe
from controller.inputs.prices.price_tables import read_price_table
from controller.inputs.prices.provider_json import price_table
from controller.inputs.prices.quotes import NotPublished, Quotes, ZoneChoice
from controller.inputs.skipped import Skipped
from controller.inputs.steps import join
from controller.inputs.tables.table import Table
from controller.inputs.tables.text import listed
from controller.model.curves import DailyProfile, Series
from controller.model.errors import InputError

REFERENCE_DAY = Path(__file__).parents[2] / "data" / "reference-day.csv"


@dataclass(frozen=True)
class PriceReading:
    """What a source says, and how it was understood."""

    energy_per_kwh: Series | DailyProfile
    regulation_per_kw_h: Series | DailyProfile | None
    currency: str | None
    zone: str | None
    formats: list[str]
    units: list[str]
    files: int
    skipped: Skipped


def read_prices(
    sources: Sequence[Path], *, timezone: ZoneInfo | None, hints: Hints = NO_HINTS
) -> PriceReading:
    """`timezone` is that of times without an offset, where the format has none of its own."""
    reader = PriceReader(timezone, hints)
    for source in sources:
        reader.add_path(source)
    return reader.result([str(source) for source in sources])


class PriceReader:
    """Takes documents one by one."""

    def __init__(self, timezone: ZoneInfo | None, hints: Hints) -> None:
        self._timezone = timezone
        self._hints = hints
        self._zones = ZoneChoice(hints)
        self._skipped = Skipped()
        self._quotes: list[Quotes] = []
        self._files = 0
        self._rows = 0
        self._unpublished: NotPublished | None = None

    def add_path(self, path: Path) -> None:
        for document in documents(path):
            self.add(document)

    def add(self, document: Document) -> list[Quotes]:
        self._files += 1
        try:
            quotes = list(self._read(document))
        except NotPublished as reply:
            self._unpublished = reply
            return []
        self._rows += sum(len(each.values) for each in quotes if isinstance(each.values, list))
        if self._rows > limits.ROWS:
            raise InputError(
                f"{document.name}: brings the source to more than {limits.ROWS:,} prices; "
                "move old files away"
            )
        self._quotes += quotes
        return quotes

    def result(self, sources: Sequence[str]) -> PriceReading:
        name = sources[0] + (f" and {len(sources) - 1} more" if len(sources) > 1 else "")
        self._zones.check_found(name)
        found = [quotes for quotes in self._quotes if quotes.values]
        energy = [quotes for quotes in found if not quotes.is_regulation]
        regulation = [quotes for quotes in found if quotes.is_regulation]
        if not energy:
            raise self._no_energy(name, bool(regulation))
        currencies = sorted({each.unit.currency for each in found if each.unit.currency})
        if len(currencies) > 1:
            raise InputError(f"{name}: mixes prices in {listed(currencies)}; keep to one currency")
        return PriceReading(
            self._curve(name, energy, self._skipped),
            self._curve(name, regulation, Skipped()) if regulation else None,
            next(iter(currencies), None),
            self._zones.chosen,
            sorted({each.format for each in found}),
            sorted({each.unit.name for each in energy}),
            self._files,
            self._skipped,
        )

    def _read(self, document: Document) -> Iterable[Quotes]:
        parsed = content.parse(document, self._hints)
        if isinstance(parsed, Element):
            return read_entsoe(document.name, parsed, self._hints, self._zones, self._skipped)
        if isinstance(parsed, Table):
            kind, table = "table", parsed
        else:
            kind, table = price_table(document.name, parsed, self._hints)
        return read_price_table(table, kind, self._timezone, self._zones, self._skipped)

    def _no_energy(self, name: str, has_regulation: bool) -> InputError:
        if has_regulation:
            return InputError(f"{name}: holds only regulation prices; add NYISO's damlbmp files")
        if self._skipped:
            return InputError(f"{name}: has no usable prices: {self._skipped.describe()}")
        return self._unpublished or NotPublished(f"{name}: holds no prices")

    def _curve(self, name: str, parts: list[Quotes], skipped: Skipped) -> Series | DailyProfile:
        profiles = {each.values for each in parts if isinstance(each.values, DailyProfile)}
        steps = [step for each in parts if isinstance(each.values, list) for step in each.values]
        if len(profiles) + bool(steps) > 1:
            raise InputError(f"{name}: a daily profile must be the only prices; name just one file")
        advice = (
            "remove one of them, or name the column that tells them apart with "
            f"{self._hints.column_setting('zone')}"
        )
        return profiles.pop() if profiles else join(steps, skipped, advice)
