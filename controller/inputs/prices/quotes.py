"""What one document says about prices, and the choice of a zone across documents."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from controller.inputs.hints import Hints
from controller.inputs.parsing.headers import name_key
from controller.inputs.parsing.units import PriceUnit
from controller.inputs.prices.auctions import Auction
from controller.inputs.steps import Step
from controller.inputs.tables.text import listed, quoted
from controller.model.curves import DailyProfile
from controller.model.errors import InputError


@dataclass(frozen=True)
class Quotes:
    format: str
    unit: PriceUnit
    """As the document has it. The values are per kWh already."""
    values: list[Step] | DailyProfile
    is_regulation: bool = False
    auction: Auction = field(default_factory=Auction)


class ZoneChoice:
    """All documents of a source must be for one zone, or the user must choose one."""

    def __init__(self, hints: Hints) -> None:
        self.chosen: str | None = None
        self._hints = hints
        self._offered: dict[str, str] = {}

    def pick(self, name: str, zones: Iterable[str]) -> str | None:
        """The zone to read from a document, or None if it lacks the chosen one."""
        here = {name_key(zone): zone for zone in zones}
        self._offered |= here
        if self._hints.zone is None and len(self._offered) > 1:
            raise InputError(f"{name}: there are prices for several zones; {self._advice()}")
        wanted = self._hints.zone
        zone = next(iter(here.values()), None) if wanted is None else here.get(name_key(wanted))
        self.chosen = zone or self.chosen
        return zone

    def check_found(self, name: str) -> None:
        if self._offered and self.chosen is None:
            raise InputError(f"{name}: has no zone {quoted(self._hints.zone)}; {self._advice()}")

    def _advice(self) -> str:
        zones = listed(sorted(self._offered.values()))
        return f"choose with {self._hints.setting('zone', 'NAME')} from: {zones}"
