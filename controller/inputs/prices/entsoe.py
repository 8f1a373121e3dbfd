"""ENTSO-E's day-ahead price documents."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from xml.etree.ElementTree import Element

from controller.inputs import limits
from controller.inputs.hints import Hints
from controller.inputs.parsing import dates, numbers, units
from controller.inputs.prices.quotes import NotPublished, Quotes, ZoneChoice
from controller.inputs.skipped import Skipped
from controller.inputs.steps import Step
from controller.inputs.tables.text import listed, quoted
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

    @property
    def sequence(self) -> str:
        return _text(self.series, "classificationSequence_AttributeInstanceComponent.position")

    @property
    def contract(self) -> str:
        return _text(self.series, "contract_MarketAgreement.type")

    @property
    def resolution(self) -> str:
        return _text(self.element, "resolution")


def read_entsoe(
    name: str, root: Element, hints: Hints, zones: ZoneChoice, skipped: Skipped
) -> Iterator[Quotes]:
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
    for period in _one_auction(name, periods, hints):
        currency = _text(period.series, "currency_Unit.name")
        unit = units.price_unit(f"{currency}/{_text(period.series, 'price_Measure_Unit.name')}")
        if unit is None:
            raise InputError(f"{name}: has no price_Measure_Unit.name; ask for document type A44")
        yield Quotes("ENTSO-E", unit, list(_steps(name, period, unit, skipped)))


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


def _one_auction(name: str, periods: Sequence[_Period], hints: Hints) -> Sequence[_Period]:
    """Auctions differ in sequence number, else in contract, else only in their resolution."""
    marks: list[Callable[[_Period], str]] = [lambda p: p.sequence, lambda p: p.contract]
    in_order = sorted(periods, key=lambda period: period.start_s)
    if any(one.end_s > other.start_s for one, other in pairwise(in_order)):
        marks.append(lambda period: period.resolution)
    wanted = (hints.auction or "").strip().upper()
    if wanted.isdecimal():
        # Even alone, another auction is not the chosen one: it may just be published earlier.
        chosen = [period for period in periods if period.sequence in (wanted, "")]
        if periods and not chosen:
            raise NotPublished(f"{name}: {_auctions(periods, marks[0], hints)}")
        periods = chosen
    for mark in marks:
        labels = set(map(mark, periods)) - {""}
        if len(labels) > 1:
            if wanted not in labels:
                raise InputError(f"{name}: {_auctions(periods, mark, hints)}")
            periods = [period for period in periods if mark(period) == wanted]
    return periods


def _auctions(periods: Sequence[_Period], mark: Callable[[_Period], str], hints: Hints) -> str:
    resolutions: dict[str, set[str]] = {}
    for period in periods:
        resolutions.setdefault(mark(period), set()).add(period.resolution)
    choices = listed(
        label if label in found else f"{label} ({' and '.join(sorted(found))})"
        for label, found in sorted(resolutions.items())
    )
    problem = f"has no auction {quoted(hints.auction)}" if hints.auction else "has several auctions"
    return f"{problem}; choose with {hints.setting('auction', 'NAME')} from: {choices}"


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
