"""Prices from files in any known format, joined into one curve."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element
from zoneinfo import ZoneInfo

import numpy as np

from controller.inputs import content, limits
from controller.inputs.documents import Document, documents
from controller.inputs.hints import NO_HINTS, Hints
from controller.inputs.prices.auctions import NotPublished, choose_auction
from controller.inputs.prices.entsoe import read_entsoe
from controller.inputs.prices.price_tables import read_price_table
from controller.inputs.prices.provider_json import price_table
from controller.inputs.prices.quotes import Quotes, ZoneChoice
from controller.inputs.skipped import Remarks, Skipped
from controller.inputs.steps import join
from controller.inputs.tables.table import NoSuchRows, Table
from controller.inputs.tables.text import listed
from controller.model.curves import DailyProfile, Series
from controller.model.errors import InputError, ServiceError

REFERENCE_DAY = Path(__file__).parents[2] / "data" / "reference-day.csv"

# In these currencies, a typical price per kWh outside this range points to a wrong unit.
_MAJOR_CURRENCIES = ("EUR", "USD", "GBP", "CHF", "AUD", "CAD")
_USUAL_PER_KWH = (0.0005, 5.0)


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
    notes: list[str]
    failures: list[InputError | ServiceError]
    """Of the requests that failed while others gave prices."""

    @property
    def remarks(self) -> Remarks:
        return Remarks(self.skipped, self.notes)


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
        self._remarks = Remarks()
        self._skipped = self._remarks.skipped
        self._quotes: list[Quotes] = []
        self._files = 0
        self._rows = 0
        self._unpublished: InputError | None = None
        self.failures: list[InputError | ServiceError] = []

    def add_path(self, path: Path) -> None:
        for document in documents(path):
            before = self._unpublished
            self.add(document)
            if self._unpublished is not before and isinstance(self._unpublished, NotPublished):
                self._skipped.add("a file that holds no prices")

    def add(self, document: Document) -> list[Quotes]:
        self._files += 1
        try:
            quotes = list(self._read(document))
        except (NotPublished, NoSuchRows) as reply:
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
        found = [quotes for quotes in self._quotes if quotes.values]
        self._zones.check_found(name)
        if offered := {quotes.auction for quotes in found if not quotes.is_regulation}:
            chosen = choose_auction(name, offered, self._hints, self._remarks)
            found = [each for each in found if each.is_regulation or each.auction in chosen]
        energy = [quotes for quotes in found if not quotes.is_regulation]
        regulation = [quotes for quotes in found if quotes.is_regulation]
        if not energy:
            raise self._no_energy(name, bool(regulation))
        currencies = sorted({each.unit.currency for each in found if each.unit.currency})
        if len(currencies) > 1:
            raise InputError(f"{name}: mixes prices in {listed(currencies)}; keep to one currency")
        curve = self._curve(name, energy, self._skipped)
        self._note_if_implausible(curve, currencies)
        return PriceReading(
            curve,
            self._curve(name, regulation, Skipped()) if regulation else None,
            next(iter(currencies), None),
            self._zones.chosen,
            sorted({each.format for each in found}),
            sorted({each.unit.name for each in energy}),
            self._files,
            self._skipped,
            self._remarks.notes,
            self.failures,
        )

    def _note_if_implausible(self, curve: Series | DailyProfile, currencies: list[str]) -> None:
        usual = float(np.median(np.abs(curve.values)))
        lowest, highest = _USUAL_PER_KWH
        for currency in set(currencies) & set(_MAJOR_CURRENCIES):
            if usual > highest or 0 < usual < lowest:
                choices = self._hints.setting(
                    "unit", f"{currency}/MWh", f"{currency}/kWh", "ct/kWh"
                )
                self._remarks.note(
                    f"a typical price is {usual:.4g} {currency}/kWh, which is unlikely; "
                    f"if the unit is wrong, set {choices}"
                )

    def _read(self, document: Document) -> Iterable[Quotes]:
        parsed = content.parse(document, self._hints)
        if isinstance(parsed, Element):
            return read_entsoe(document.name, parsed, self._zones, self._skipped)
        if isinstance(parsed, Table):
            kind, table = "table", parsed
        else:
            kind, table = price_table(document.name, parsed, self._hints)
        return read_price_table(table, kind, self._timezone, self._zones, self._remarks)

    def _no_energy(self, name: str, has_regulation: bool) -> InputError:
        if has_regulation:
            return InputError(f"{name}: holds only regulation prices; add NYISO's damlbmp files")
        if self._skipped and not self._unpublished:
            return InputError(f"{name}: has no usable prices: {self._skipped.describe()}")
        return self._unpublished or NotPublished(f"{name}: holds no prices")

    def _curve(self, name: str, parts: list[Quotes], skipped: Skipped) -> Series | DailyProfile:
        profiles = {each.values for each in parts if isinstance(each.values, DailyProfile)}
        steps = [step for each in parts if isinstance(each.values, list) for step in each.values]
        if len(profiles) + bool(steps) > 1:
            raise InputError(f"{name}: a daily profile must be the only prices; name just one file")
        return profiles.pop() if profiles else join(steps, skipped, "remove one of them")
