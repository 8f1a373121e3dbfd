"""Small documents in the providers' formats, and ways to look at what was read."""

import json
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from controller.inputs.hints import Hints
from controller.inputs.prices.reader import read_prices

EXPORTS = Path(__file__).parent / "exports"
OSLO = ZoneInfo("Europe/Oslo")
NEW_YORK = ZoneInfo("America/New_York")


def at(text):
    return datetime.fromisoformat(text).timestamp()


def iso(utc_s):
    return datetime.fromtimestamp(utc_s, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def save(folder, content, name="file.csv"):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def read(path, timezone=OSLO, **hints):
    return read_prices([path], timezone=timezone, hints=Hints(**hints))


def rows(series):
    return list(zip(series.starts_s, series.ends_s, series.values, strict=True))


def slots(start, minutes, values):
    """Rows that follow each other; `minutes` is one length, or one for each value."""
    lengths = minutes if isinstance(minutes, list) else [minutes] * len(values)
    start_s, found = at(start) if isinstance(start, str) else start, []
    for length, value in zip(lengths, values, strict=True):
        if value is not None:
            found.append((start_s, start_s + length * 60, value))
        start_s += length * 60
    return found


def entsoe_series(start, hours, resolution, points, *, curve="A03", sequence=None, zone="10YXX"):
    begin = datetime.fromisoformat(start)
    tag = "classificationSequence_AttributeInstanceComponent.position"
    return (
        f"<TimeSeries><in_Domain.mRID>{zone}</in_Domain.mRID>"
        "<currency_Unit.name>EUR</currency_Unit.name>"
        "<price_Measure_Unit.name>MWH</price_Measure_Unit.name>"
        + (f"<{tag}>{sequence}</{tag}>" if sequence else "")
        + f"<curveType>{curve}</curveType><Period><timeInterval>"
        f"<start>{begin:%Y-%m-%dT%H:%MZ}</start>"
        f"<end>{begin + timedelta(hours=hours):%Y-%m-%dT%H:%MZ}</end>"
        f"</timeInterval><resolution>{resolution}</resolution>"
        + "".join(
            f"<Point><position>{position}</position><price.amount>{price}</price.amount></Point>"
            for position, price in points.items()
        )
        + "</Period></TimeSeries>"
    )


def entsoe(*series):
    return (
        '<?xml version="1.0" encoding="utf-8"?>\n<Publication_MarketDocument '
        'xmlns="urn:iec62325.351:tc57wg16:451-3:publicationdocument:7:3">'
        f"{''.join(series)}</Publication_MarketDocument>"
    )


def entsoe_refusal(reason):
    return (
        "<Acknowledgement_MarketDocument><Reason><code>999</code>"
        f"<text>{reason}</text></Reason></Acknowledgement_MarketDocument>"
    )


def nord_pool(spans, key="multiAreaEntries", currency="NOK"):
    """Each span's value is a price for each area."""
    entries = [
        {"deliveryStart": iso(start), "deliveryEnd": iso(end), "entryPerArea": prices}
        for start, end, prices in spans
    ]
    return json.dumps({"currency": currency, key: entries})


def awattar(spans):
    data = [
        {
            "start_timestamp": int(start * 1000),
            "end_timestamp": int(end * 1000),
            "marketprice": price,
            "unit": "Eur/MWh",
        }
        for start, end, price in spans
    ]
    return json.dumps({"object": "list", "data": data})


def octopus(spans, next_page=None):
    results = [
        {
            "value_exc_vat": price / 1.05,
            "value_inc_vat": price,
            "valid_from": iso(start),
            "valid_to": iso(end),
        }
        for start, end, price in reversed(spans)
    ]
    return json.dumps({"count": 9999, "next": next_page, "previous": None, "results": results})


def assert_rows(found, expected):
    """Equal but for rounding."""
    found = found if isinstance(found, list) else rows(found)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9)


def lines(header, start, minutes, cells, form="%Y-%m-%d %H:%M", separator=","):
    """A table with a time on the wall clock in its first column."""
    first = datetime.fromisoformat(start)
    body = (
        f"{first + timedelta(minutes=index * minutes):{form}}{separator}{rest}"
        for index, rest in enumerate(cells)
    )
    return "\n".join([header, *body]) + "\n"
