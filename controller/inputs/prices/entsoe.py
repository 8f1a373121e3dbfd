"""ENTSO-E's day-ahead price documents."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from xml.etree.ElementTree import Element

from controller.inputs import limits
from controller.inputs.parsing import dates, numbers, units
from controller.inputs.prices.auctions import Auction, NotPublished
from controller.inputs.prices.quotes import Quotes, ZoneChoice
from controller.inputs.skipped import Skipped
from controller.inputs.steps import Step
from controller.inputs.tables.text import quoted
from controller.model.errors import InputError

_RESOLUTION = re.compile(r"PT?([1-9]\d{0,3})([MHD])")
_SECONDS_IN = {"M": 60, "H": 3600, "D": 86400}
_REPEATS_LEFT_OUT = "A03"


@dataclass(frozen=True)
class _Period:
    series: Element
    element: Element
    start_s: float
    end_s: float
    step_s: float

    @cached_property
    def auction(self) -> Auction:
        contract = _text(self.series, "contract_MarketAgreement.type")
        sequence = _text(self.series, "classificationSequence_AttributeInstanceComponent.position")
        return Auction(contract, sequence)

    @property
    def resolution(self) -> str:
        return _text(self.element, "resolution")


def read_entsoe(name: str, root: Element, zones: ZoneChoice, skipped: Skipped) -> Iterator[Quotes]:
    if root.tag == "Acknowledgement_MarketDocument":
        reason = " ".join(_text(root, "Reason/text").split())[:300]
        kind = NotPublished if "no matching data" in reason.lower() else InputError
        raise kind(f"{name}: ENTSO-E sent no prices: {reason}")
    if root.tag != "Publication_MarketDocument":
        raise InputError(f"{name}: is XML, but not an ENTSO-E price document (type A44)")
    all_series = root.findall("TimeSeries")
    zone = zones.pick(name, filter(None, (_text(each, "in_Domain.mRID") for each in all_series)))
    periods = [
        _period(name, series, element)
        for series in all_series
        if _text(series, "in_Domain.mRID") in (zone, "")
        for element in series.findall("Period")
    ]
    if sum((each.end_s - each.start_s) / each.step_s for each in periods) > limits.ROWS:
        raise InputError(f"{name}: spans more than {limits.ROWS:,} prices; split it into parts")
    for period, auction in zip(periods, _auctions(periods), strict=True):
        currency = _text(period.series, "currency_Unit.name")
        unit = units.price_unit(f"{currency}/{_text(period.series, 'price_Measure_Unit.name')}")
        if unit is None:
            raise InputError(f"{name}: has no price_Measure_Unit.name; ask for document type A44")
        yield Quotes("ENTSO-E", unit, list(_steps(name, period, unit, skipped)), auction=auction)


def _text(element: Element, path: str) -> str:
    return (element.findtext(path) or "").strip()


def _period(name: str, series: Element, element: Element) -> _Period:
    start, end = (
        dates.parse_date(_text(element, f"timeInterval/{edge}"), None) for edge in ("start", "end")
    )
    if not (start and end and start.tzinfo and end.tzinfo and start < end):
        raise InputError(f"{name}: a Period needs a timeInterval in UTC that ends after its start")
    resolution = _text(element, "resolution")
    match = _RESOLUTION.fullmatch(resolution)
    if match is None or ("T" in resolution) == (match[2] == "D"):
        raise InputError(f"{name}: resolution {quoted(resolution)} is not one such as PT15M")
    step_s = int(match[1]) * _SECONDS_IN[match[2]]
    return _Period(series, element, start.timestamp(), end.timestamp(), step_s)


def _auctions(periods: Sequence[_Period]) -> list[Auction]:
    """The resolution is part of an auction only where nothing else tells two apart."""
    spans_s: dict[Auction, list[tuple[float, float]]] = {}
    for period in periods:
        spans_s.setdefault(period.auction, []).append((period.start_s, period.end_s))
    overlapping = {
        auction
        for auction, spans in spans_s.items()
        if any(one[1] > other[0] for one, other in pairwise(sorted(spans)))
    }
    return [
        each.auction._replace(resolution=each.resolution if each.auction in overlapping else "")
        for each in periods
    ]


def _steps(name: str, period: _Period, unit: units.PriceUnit, skipped: Skipped) -> Iterator[Step]:
    count = max(1, round((period.end_s - period.start_s) / period.step_s))
    amounts: dict[int, float] = {}
    for point in period.element.findall("Point"):
        position = _text(point, "position")
        if position.isdecimal() and len(position) < 9 and 1 <= int(position) <= count:
            amount = _text(point, "price.amount")
            amounts[int(position) - 1] = unit.per_kwh(numbers.to_float(amount, None))
            if math.isnan(amounts[int(position) - 1]):
                skipped.add("no usable number")
        else:
            skipped.add("a position outside its period")
    repeats = _text(period.series, "curveType") == _REPEATS_LEFT_OUT
    value = math.nan
    for index in range(count):
        value = amounts.get(index, value if repeats else math.nan)
        if not math.isnan(value):
            start_s = period.start_s + index * period.step_s
            end_s = period.end_s if index == count - 1 else start_s + period.step_s
            yield Step(start_s, end_s, value, name)
