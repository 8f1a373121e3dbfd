"""Units as headers spell them."""

import math
import re
from dataclasses import dataclass

from controller.inputs.parsing.headers import words
from controller.model.fields import MAX_PRICE_PER_KWH

_IN_KILO = {"": 1e-3, "k": 1.0, "m": 1e3}
_WATTS = re.compile(r"([km]?)w(h|hr)?")
_SPELLED_OUT = re.compile(
    r"\b(?:(k)ilo ?|(m)ega ?|([km]) ?)?(?:wat(?:t[si]?|ios?)?|vatios?|w)"
    r"( ?(?:hours?|hrs?|h|stunden?|heures?|uur|uren|t?timer?|t?timmar|horas?|or[ae]|tunti))?\b"
)
_CURRENCIES = re.compile(
    "eur|usd|gbp|nok|sek|dkk|chf|pln|czk|huf|ron|bgn|isk|cad|aud|nzd|jpy|cny|inr|zar|brl|mxn|krw"
)
_CURRENCY_NAMES = {"euro": "EUR", "euros": "EUR", "eurocent": "EUR", "p": "GBP", "pence": "GBP"}
_CURRENCY_NAMES |= {"rp": "CHF", "rappen": "CHF", "gr": "PLN", "zl": "PLN", "kc": "CZK"}
_PER = ("per", "pro", "pr", "par", "por")
_HUNDREDTHS = {"c", "ct", "cts", "cent", "cents", "eurocent", "snt", "ore", "oere"}
_HUNDREDTHS |= {"p", "pence", "rp", "rappen", "gr", "centimes", "centimos", "centesimi"}


@dataclass(frozen=True)
class PriceUnit:
    name: str
    divisor: float
    """A value over this is in whole currency units per kWh."""
    currency: str | None

    def per_kwh(self, value: float) -> float:
        """NaN for what cannot be a price."""
        price = round(value / self.divisor, 12)
        return price if abs(price) <= MAX_PRICE_PER_KWH else math.nan


@dataclass(frozen=True)
class WattUnit:
    in_kilo: float
    is_energy: bool

    @property
    def name(self) -> str:
        return {1e-3: "W", 1.0: "kW", 1e3: "MW"}[self.in_kilo] + "h" * self.is_energy


def price_unit(text: str) -> PriceUnit | None:
    """From 'EUR/MWh', 'Preis (ct/kWh)' or 'energy_price_per_kwh', but not from 'Energy (kWh)'."""
    parts = _parts(text.replace("€", " eur ").replace("£", " gbp ").replace("¢", " ct "))
    per = next((part for part in reversed(parts) if re.fullmatch("[km]wh?", part)), None)
    if per is None:
        return None
    before = [part for part in parts[: parts.index(per)] if part not in _PER]
    # A single letter is a coin only right before the unit: 'Zone C price per kWh' names none.
    coins = (part for part in parts if part in _HUNDREDTHS and (part[1:] or [part] == before[-1:]))
    small = next(coins, None)
    named = (part.upper() for part in parts if _CURRENCIES.fullmatch(part))
    spelled = (
        _CURRENCY_NAMES.get(part)
        for part in parts
        if part not in _HUNDREDTHS or part[2:] or part == small
    )
    currency = next(named, None) or next(filter(None, spelled), None)
    energy = "MWh" if per.startswith("m") else "kWh"
    money = small or currency
    if not (money or "/" in text or {*parts} & {*_PER, "price", "preis", "pris", "rate"}):
        return None
    name = f"{money}/{energy}" if money else f"per {energy}"
    return PriceUnit(name, (100 if small else 1) * (1000 if energy == "MWh" else 1), currency)


def currency_in(text: str) -> str | None:
    unit = price_unit(f"{text} per kWh")
    return unit.currency if unit else None


def watt_unit(text: str) -> WattUnit | None:
    """From 'kW', 'Energy (Wh)' or 'kilowatt-hours', but not from 'EUR/kWh'."""
    return next(reversed(watt_units(text)), None)


def watt_units(text: str) -> list[WattUnit]:
    if re.search(r"(?i)(/|per|pro)[ _]?[km]wh", text):
        return []
    # Energy per hour is power, and a small w between words is Polish for 'in'.
    text = re.sub(r"(?i)(?<=w)h ?/ ?h\b", "", re.sub(r"(?<=\S) w (?=[^\W\d]{2})", " ", text))
    matches = filter(None, map(_WATTS.fullmatch, _parts(text)))
    return [WattUnit(_IN_KILO[match[1]], bool(match[2])) for match in matches]


def _parts(text: str) -> list[str]:
    """The words, with each unit as one symbol, whether it was spelled out or split as 'k_w_h'."""

    def symbol(match: re.Match[str]) -> str:
        return f"{match[1] or match[2] or match[3] or ''}w{'h' if match[4] else ''}"

    return _SPELLED_OUT.sub(symbol, " ".join(words(text))).split()
