"""The `[prices]` section."""

from dataclasses import replace
from zoneinfo import ZoneInfo

from controller.config.paths import ExistingPath
from controller.inputs.prices import read_prices
from controller.model.fields import PricePerKwh, Section
from controller.model.prices import Prices


class PricesConfig(Section):
    source: ExistingPath
    zone: str | None = None
    markup_per_kwh: PricePerKwh = 0.0
    currency: str | None = None

    def read(self, timezone: ZoneInfo) -> Prices:
        prices = read_prices([self.source], timezone=timezone, zone=self.zone)
        currency = self.currency or prices.currency
        return replace(prices, markup_per_kwh=self.markup_per_kwh, currency=currency)
