"""Recent prices in the store, for a restart while the provider is down."""

import hashlib
from typing import Self

import structlog
from pydantic import BaseModel

from controller.adapter import Hub
from controller.config.prices import Market
from controller.feeds.history import dated
from controller.feeds.price_cache import HISTORY_S, PriceCache
from controller.inputs.prices.url import PriceUrl
from controller.model.curves import Curve, Series
from controller.model.errors import ServiceError
from controller.model.time import DAY_S

log = structlog.get_logger()

_SOURCED_AHEAD_S = 7 * DAY_S
_Rows = list[tuple[float, float, float]]


class _SavedMarket(BaseModel):
    """Rows of start, end and value."""

    energy_per_kwh: _Rows
    regulation_per_kw_h: _Rows
    currency: str | None

    @classmethod
    def of(cls, market: Market) -> Self:
        def rows(curve: Curve | None) -> _Rows:
            if not isinstance(curve, Series):
                return []
            return list(zip(curve.starts_s, curve.ends_s, curve.values, strict=True))

        return cls(
            energy_per_kwh=rows(market.energy_per_kwh),
            regulation_per_kw_h=rows(market.regulation_per_kw_h),
            currency=market.currency,
        )

    def market(self) -> Market:
        both = (self.energy_per_kwh, self.regulation_per_kw_h)
        energy, regulation = (Series.from_rows(rows) if rows else None for rows in both)
        return Market(energy, regulation, self.currency)


class _Saved(BaseModel):
    origin: str
    """A digest of the source's settings. The prices are dropped when it changes."""
    sourced: _SavedMarket
    pushed: _SavedMarket


class PriceMemory:
    """Its methods block until the store answers. A store that fails does not stop prices."""

    def __init__(self, hub: Hub, cache: PriceCache) -> None:
        self._hub = hub
        self._cache = cache
        self._key = f"prices/{min(each.id for each in hub.config.transformer)}"
        config = hub.config.prices
        source = config.source.template if isinstance(config.source, PriceUrl) else config.source
        settings = f"{source} {config.hints()} {config.scale} {config.currency}"
        if config.stamps or config.where:
            # Added only when set, so that the digests of earlier releases still match.
            settings += f" {config.stamps} {sorted(config.where.items())}"
        self.origin = hashlib.sha256(settings.encode()).hexdigest()

    def restore(self) -> None:
        try:
            text = self._hub.archive.value(self._key)
            saved = _Saved.model_validate_json(text) if text else None
            if saved is not None and saved.origin == self.origin:
                self._cache.restore(saved.sourced.market(), saved.pushed.market())
        except (ServiceError, ValueError) as error:
            log.warning("the prices in the store cannot be used", cause=str(error)[:200])

    def save(self) -> bool:
        now_s = self._hub.clock.now().utc_s
        sourced = dated(self._cache.sourced, now_s - HISTORY_S, now_s + _SOURCED_AHEAD_S)
        saved = _Saved(
            origin=self.origin,
            sourced=_SavedMarket.of(sourced),
            pushed=_SavedMarket.of(self._cache.pushed),
        )
        try:
            self._hub.archive.set_value(self._key, saved.model_dump_json())
        except ServiceError as error:
            log.debug("prices are not stored yet", cause=str(error))
            return False
        return True
