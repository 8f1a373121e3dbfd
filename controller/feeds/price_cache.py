"""The prices in force: the source's, with those from MQTT on top."""

import threading
from collections.abc import Callable

from controller.config.prices import Market, currencies_differ
from controller.feeds.history import are_same, dated, laid_over
from controller.model.curves import Series
from controller.model.errors import InputError, Refused
from controller.model.fields import MAX_STAY_DAYS
from controller.model.time import DAY_S

# Bills are priced again at every change, so the longest stay must find all its prices.
HISTORY_S = (MAX_STAY_DAYS + 4) * DAY_S
_MOST_PUSHED = 50_000


class PriceCache:
    """Safe to call from any thread. Calls `changed` only when the prices in force differ."""

    def __init__(self, first: Market, changed: Callable[[Market], None]) -> None:
        self.sourced = first
        self.pushed = Market()
        self._changed = changed
        self._lock = threading.Lock()

    def restore(self, sourced: Market, pushed: Market) -> None:
        """Stored prices fill the times for which no newer ones are known."""
        with self._lock:
            if currencies_differ(sourced.currency, self.sourced.currency):
                return
            self._set(laid_over(sourced, self.sourced), laid_over(pushed, self.pushed))

    def take_sourced(self, market: Market, now_s: float) -> None:
        with self._lock:
            if currencies_differ(market.currency, self.sourced.currency):
                raise InputError(
                    f"prices.source has changed from {self.sourced.currency} to {market.currency}; "
                    "restart if that is meant"
                )
            if not are_same(laid_over(dated(self.sourced), market), self.sourced):
                self._set(laid_over(dated(self.sourced, now_s - HISTORY_S), market), self.pushed)

    def replace_source(self, market: Market, *, keeps_past: bool) -> None:
        """After a reload. It always calls `changed`, since fees and markups may be new too."""
        with self._lock:
            if currencies_differ(market.currency, self.pushed.currency):
                self.pushed = Market()
            self.sourced = laid_over(dated(self.sourced), market) if keeps_past else market
            self._changed(self.in_force())

    def take_pushed(self, market: Market, now_s: float) -> None:
        with self._lock:
            if are_same(laid_over(self.pushed, market), self.pushed):
                return
            pushed = laid_over(dated(self.pushed, now_s - HISTORY_S), market)
            energy = pushed.energy_per_kwh
            if isinstance(energy, Series) and len(energy.values) > _MOST_PUSHED:
                raise Refused(f"prices: more than {_MOST_PUSHED:,} are held; send fewer or longer")
            self._set(self.sourced, pushed)

    def withdraw_pushed(self, now_s: float) -> None:
        """Prices that have begun stay, because bills are calculated from them."""
        with self._lock:
            self._set(self.sourced, dated(self.pushed, end_s=now_s))

    def in_force(self) -> Market:
        market = laid_over(self.sourced, self.pushed)
        currency = self.sourced.currency or market.currency
        return Market(market.energy_per_kwh, market.regulation_per_kw_h, currency)

    def _set(self, sourced: Market, pushed: Market) -> None:
        before = self.in_force()
        self.sourced, self.pushed = sourced, pushed
        if not are_same(before, after := self.in_force()):
            self._changed(after)
