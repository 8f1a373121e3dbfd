"""Units as headers spell them."""

import math
import re
from dataclasses import dataclass

from controller.inputs.parsing.numbers import unit_after_number
from controller.inputs.tables.table import Table, words
from controller.inputs.tables.text import listed, quoted
from controller.model.errors import InputError
from controller.model.fields import MAX_PRICE_PER_KWH

_IN_KILO = {"": 1e-3, "k": 1.0, "m": 1e3}
_WATTS = re.compile(r"([km]?)w(h|hr)?|(k|m)?(?:ilo|ega)?watts?")
_CURRENCIES = re.compile(
    "eur|usd|gbp|nok|sek|dkk|chf|pln|czk|huf|ron|bgn|isk|cad|aud|nzd|jpy|cny|inr|zar|brl|mxn|krw"
)
_CURRENCY_NAMES = {"euro": "EUR", "euros": "EUR", "eurocent": "EUR", "p": "GBP", "pence": "GBP"}
_CURRENCY_NAMES |= {"rp": "CHF", "rappen": "CHF", "gr": "PLN"}
_PER = ("per", "pro", "pr")
_HUNDREDTHS = {"c", "ct", "cts", "cent", "cents", "eurocent", "snt", "ore", "oere"}
_HUNDREDTHS |= {"p", "pence", "rp", "rappen", "gr"}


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


def price_unit(text: str) -> PriceUnit | None:
    """From 'EUR/MWh', 'Preis (ct/kWh)' or 'energy_price_per_kwh', but not from 'Energy (kWh)'."""
    parts = _parts(text.replace("€", " eur ").replace("£", " gbp ").replace("¢", " ct "))
    per = next((part for part in reversed(parts) if re.fullmatch("[km]w(h|hr)?", part)), None)
    if per is None:
        return None
    before = [part for part in parts[: parts.index(per)] if part not in _PER]
    # A single letter is a coin only right before the unit: 'Zone C price per kWh' names none.
    coins = (part for part in parts if part in _HUNDREDTHS and (part[1:] or [part] == before[-1:]))
    small = next(coins, None)
    named = (part.upper() for part in parts if _CURRENCIES.fullmatch(part))
    spelled = (_CURRENCY_NAMES.get(part) for part in parts if len(part) > 2 or part == small)
    currency = next(named, None) or next(filter(None, spelled), None)
    energy = "MWh" if per.startswith("m") else "kWh"
    money = small or currency
    if not (money or "/" in text or {*parts} & {*_PER, "price", "preis", "pris", "rate"}):
        return None
    name = f"{money}/{energy}" if money else f"per {energy}"
    return PriceUnit(name, (100 if small else 1) * (1000 if energy == "MWh" else 1), currency)


def watt_unit(text: str) -> WattUnit | None:
    """From 'kW', 'Energy (Wh)' or 'kWhDelivered', but not from 'EUR/kWh'."""
    if re.search(r"(?i)(/|per|pro)[ _]?[km]wh", text):
        return None
    for part in reversed(_parts(text)):
        if match := _WATTS.fullmatch(part):
            return WattUnit(_IN_KILO[match[1] or match[3] or ""], bool(match[2]))
    return None


def column_watt_unit(table: Table, column: int, choices: str) -> WattUnit | None:
    """As the user says, or else the file."""
    if table.hints.unit is None:
        return next(filter(None, map(watt_unit, unit_texts(table, column))), None)
    unit = watt_unit(table.hints.unit)
    if unit is None:
        raise InputError(
            f"{quoted(table.hints.unit)} is no unit here; "
            f"use {table.hints.setting('unit', *choices.split())}"
        )
    return unit


def unit_texts(table: Table, column: int) -> list[str]:
    """Where a file may state a column's unit, the most telling first."""
    in_cells = {unit_after_number(text) for text in set(table.texts(column))} - {""}
    sources = [list(in_cells)]
    for name in ("unit", "units", "uom", "unitofmeasurement", "einheit", "enhet"):
        sources += [table.texts(unit_column) for unit_column in table.matching(name)]
    stated = {text.casefold(): text for texts in sources for text in texts if text}
    if len(stated) > 1:
        raise table.error(f"mixes the units {listed(sorted(stated.values()))}; keep to one")
    # In a title, '44 kW' describes the site and not the values.
    title = re.sub(r"\d ?[kM]?Wh?\b", "", table.title)
    return [*in_cells, table.headers[column], *stated.values(), title]


def _parts(text: str) -> list[str]:
    # Tools that split words make 'k Wh' and 'k_w_h' of kWh, and the k must not get lost.
    text = re.sub(r"(?i)(?<![a-z])([km])[ _.-](?=w(?:[ _.-]?hr?)?(?![a-z]))", r"\1", text)
    text = re.sub(r"(?i)(?<![a-z])([km]w)[ _.·-](?=hr?(?![a-z]))", r"\1", text)
    return words(re.sub(r"(?<![A-Z])([kKM]?Wh)(?=[A-Z])|([kKM]Wh?)(?![a-zA-Z])", r" \1\2 ", text))
