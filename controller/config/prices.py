"""The `[prices]` section."""

import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import (
    Discriminator,
    Field,
    PrivateAttr,
    SecretStr,
    Tag,
    TypeAdapter,
    field_validator,
    model_validator,
)

from controller.config.hints import HintKeys, Text
from controller.config.paths import ExistingPath
from controller.config.tariff import Exceptions, RuleConfig, Rules, tariff
from controller.inputs.hints import Hints
from controller.inputs.log import log
from controller.inputs.prices.reader import PriceReading, read_prices
from controller.inputs.prices.url import PriceUrl, is_url
from controller.model.curves import Constant, Curve, DailyProfile, Series
from controller.model.errors import InputError, ServiceError
from controller.model.fields import Name, Number, PricePerKwh
from controller.model.prices import Prices
from controller.model.time import DAY_S

_ONLY_MQTT = "mqtt"
_FIRST_TIMEOUT_S = 8.0
# Stands in while no price is known. Its one day lies in 1970, so every price is an estimate of 0.
_NO_PRICES = Series.from_rows([(0.0, DAY_S, 0.0)])

NumberOrRules = Annotated[
    Annotated[PricePerKwh, Tag("number")] | Annotated[Rules, Tag("rules")],
    Discriminator(lambda value: "rules" if isinstance(value, list | dict) else "number"),
]


@dataclass(frozen=True)
class Market:
    """The part of the prices that can change while the daemon runs. None is not known yet."""

    energy_per_kwh: Curve | None = None
    regulation_per_kw_h: Curve | None = None
    currency: str | None = None


@dataclass(frozen=True)
class Update:
    """The result of reading the source once."""

    market: Market
    reading: PriceReading | None = None
    """None for a tariff and for the topic."""

    @property
    def failure(self) -> InputError | ServiceError | None:
        """Why some days are missing. The last of several, as only it can carry a Retry-After."""
        return self.reading.failures[-1] if self.reading and self.reading.failures else None

    @property
    def warnings(self) -> list[str]:
        return self.reading.remarks.lines() if self.reading else []


class PricesConfig(HintKeys):
    source: Path | PriceUrl | Literal["mqtt"] | None = None
    tariff: Rules | None = None
    zone: Text | None = None
    auction: Text | None = None
    token: SecretStr | None = None
    poll_minutes: Annotated[Number, Field(gt=0, le=1440)] = 30.0
    scale: Annotated[Number, Field(gt=0, le=1e6)] = 1.0
    currency: Name | None = None
    markup_per_kwh: PricePerKwh = 0.0
    markup: Exceptions = Field(
        default_factory=list, description="Rules that replace markup_per_kwh, such as from a day on"
    )
    grid_fee_per_kwh: NumberOrRules = 0.0
    export_per_kwh: PricePerKwh | Literal["market"] | None = None
    peak_per_kw: Annotated[PricePerKwh, Field(ge=0)] = 0.0
    peak_minutes: Annotated[Number, Field(ge=1, le=60)] = 15.0

    _first_update: Update = PrivateAttr(default=Update(Market()))

    @field_validator("source", mode="plain")
    @classmethod
    def _is_source(cls, source: Any) -> Path | PriceUrl | str | None:
        if source is None or source == _ONLY_MQTT or isinstance(source, PriceUrl):
            return source  # type: ignore[no-any-return]
        if not isinstance(source, str | Path) or not str(source).strip():
            raise ValueError('should be a file, a folder, a URL or "mqtt"')
        if isinstance(source, str) and is_url(source):
            return PriceUrl(source.strip())
        path: Path = TypeAdapter(ExistingPath).validate_python(source)
        return path

    @field_validator("export_per_kwh", mode="wrap")
    @classmethod
    def _is_export_price(cls, value: Any, validate: Any) -> Any:
        try:
            return validate(value)
        except ValueError:
            raise ValueError('should be a price, or "market"') from None

    @field_validator("markup_per_kwh", mode="before")
    @classmethod
    def _is_one_number(cls, value: Any) -> Any:
        if isinstance(value, list | dict):
            raise ValueError("is one number; for one that starts on a day, add [[prices.markup]]")
        return value

    @field_validator("peak_minutes")
    @classmethod
    def _divides_hour(cls, minutes: float) -> float:
        if 60 % minutes:
            raise ValueError("should divide an hour, as 15, 30 and 60 do")
        return minutes

    @model_validator(mode="after")
    def _has_one_origin(self) -> Self:
        if self.source is None and self.tariff is None:
            raise ValueError("source is required, or else [[prices.tariff]] rules; add one")
        if self.source is not None and self.tariff is not None:
            raise ValueError(
                "has both source and tariff; remove one, or make the rules a grid_fee_per_kwh, "
                "which is added to the source's prices"
            )
        if isinstance(self.source, PriceUrl):
            self.source.check_token(self._token)
        return self

    @property
    def _token(self) -> str | None:
        return self.token.get_secret_value().strip() if self.token else None

    @property
    def first_update(self) -> Update:
        """What `read` found, from which the daemon's live prices carry on."""
        return self._first_update

    def hints(self, section: str = "prices") -> Hints:
        return replace(super().hints(section), zone=self.zone, auction=self.auction)

    def read(self, timezone: ZoneInfo) -> Prices:
        """A URL that fails gives a warning and estimates, since the cars must charge anyway."""
        try:
            self._first_update = self.update(timezone, time.time(), _FIRST_TIMEOUT_S)
        except (InputError, ServiceError) as error:
            if not isinstance(self.source, PriceUrl):
                raise
            log.warning("prices.source gave no prices: %s", error)
        update = self._first_update
        for warning in update.warnings:
            log.warning("prices.source: %s", warning)
        if update.failure is not None:
            log.warning("prices.source gave only some of its prices: %s", update.failure)
        return self.prices(update.market, timezone)

    def update(self, timezone: ZoneInfo, now_s: float, timeout_s: float) -> Update:
        """Reads the source now. Raises `InputError` or `ServiceError`."""
        if self.tariff is not None:
            return Update(Market(tariff(self.tariff, timezone)))
        if isinstance(self.source, Path):
            return self._update(read_prices([self.source], timezone=timezone, hints=self.hints()))
        if isinstance(self.source, PriceUrl):
            from controller.inputs.prices.download import fetch_prices

            url = replace(self.source, token=self._token)
            return self._update(fetch_prices(url, timezone, self.hints(), now_s, timeout_s))
        return Update(Market())

    def prices(self, market: Market, timezone: ZoneInfo) -> Prices:
        energy = market.energy_per_kwh or _NO_PRICES
        fee, export = self.grid_fee_per_kwh, self.export_per_kwh
        markup = [*self.markup, RuleConfig(per_kwh=self.markup_per_kwh)]
        return Prices(
            energy,
            market.regulation_per_kw_h or Constant(0.0),
            markup_per_kwh=0.0 if self.markup else self.markup_per_kwh,
            markup_rules=tariff(markup, timezone) if self.markup else None,
            currency=self.currency or market.currency,
            grid_fee_per_kwh=tariff(fee, timezone) if isinstance(fee, list) else Constant(fee),
            export_per_kwh=(
                None if export is None else energy if export == "market" else Constant(export)
            ),
            peak_per_kw=self.peak_per_kw,
            peak_interval_s=self.peak_minutes * 60,
        )

    def _update(self, reading: PriceReading) -> Update:
        if self.scale == 1 and currencies_differ(self.currency, reading.currency):
            raise InputError(
                f"prices.currency is {self.currency}, but the source is in {reading.currency}; "
                "set prices.scale to the exchange rate, or remove prices.currency"
            )
        regulation = reading.regulation_per_kw_h
        market = Market(
            self._scaled(reading.energy_per_kwh),
            regulation and self._scaled(regulation),
            reading.currency,
        )
        return Update(market, reading)

    def _scaled(self, curve: Series | DailyProfile) -> Curve:
        if isinstance(curve, Series):
            return replace(curve, values=curve.values * self.scale)
        return replace(curve, values=tuple(value * self.scale for value in curve.values))


def currencies_differ(one: str | None, other: str | None) -> bool:
    """Only ISO codes are compared: 'kr' and '$' are each several currencies."""
    codes = {name.upper() for name in (one, other) if name and len(name) == 3 and name.isalpha()}
    return len(codes) > 1
