"""Every public file, against what a plain parser finds in the same file."""

import csv
import gzip
import json
import re
from datetime import datetime, timedelta
from email.utils import parsedate_to_datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from controller.inputs.loads import read_load
from controller.inputs.prices.reader import REFERENCE_DAY
from controller.inputs.regulation import read_signal
from controller.inputs.sessions import ChargeRecord, read_sessions
from tests.inputs.samples import NEW_YORK, OSLO, at, read, rows, slots


def records(path, **dialect):
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt", newline="") as file:
        return list(csv.DictReader(file, **dialect))


def files(folder, pattern):
    found = sorted(folder.glob(pattern))
    assert found, f"no {pattern} in {folder}"
    return found


def local_s(text, zone):
    return datetime.fromisoformat(text).replace(tzinfo=zone).timestamp()


def assert_rows(series, expected):
    np.testing.assert_allclose(rows(series), sorted(expected), rtol=0, atol=1e-9)


def nyiso_rows(paths, zone, column):
    """Each file is one day from midnight, an hour a row, so no time stamp needs reading."""
    expected = []
    for path in paths:
        values = [float(row[column]) / 1000 for row in records(path) if row["Name"] == zone]
        expected += slots(local_s(path.name[:8], NEW_YORK), 60, values)
    return expected


@pytest.mark.parametrize("zone", ["CENTRL", "N.Y.C."])
def test_nyiso(data, zone):
    reading = read(data / "nyiso", zone=zone)
    energy, regulation = (files(data, f"nyiso/*/*{kind}*") for kind in ("damlbmp", "damasp"))
    assert_rows(reading.energy_per_kwh, nyiso_rows(energy, zone, "LBMP ($/MWHr)"))
    expected = nyiso_rows(regulation, zone, "NYCA Regulation Capacity ($/MWHr)")
    assert_rows(reading.regulation_per_kw_h, expected)
    assert (reading.files, reading.skipped) == (len(energy) + len(regulation), {})


def test_entsoe(data):
    for path in files(data, "prices/entsoe-*"):
        by_auction = {}
        for series in path.read_text().split("<TimeSeries>")[1:]:
            auction = next(iter(re.findall(r"Component.position>(\d)", series)), None)
            for period in series.split("<Period>")[1:]:
                start, end = map(at, re.findall(r"<(?:start|end)>(.*?)<", period))
                minutes = int(re.search(r"PT(\d+)M", period)[1])
                points = dict(re.findall(r"<position>(\d+)<\S*\s*<price.amount>(.*?)<", period))
                values = []
                for position in range(1, int(end - start) // (60 * minutes) + 1):
                    amount = points.get(str(position))
                    values.append(float(amount) / 1000 if amount else values[-1])
                by_auction.setdefault(auction, []).extend(slots(start, minutes, values))
        for auction, expected in by_auction.items():
            assert_rows(read(path, auction=auction).energy_per_kwh, expected)


def test_nord_pool(data):
    for path in files(data, "prices/nordpool-*"):
        reply = json.loads(path.read_text())
        expected = [
            (at(entry["deliveryStart"]), at(entry["deliveryEnd"]), price / 1000)
            for entry in reply.get("multiAreaEntries") or reply["multiIndexEntries"]
            for price in entry["entryPerArea"].values()
        ]
        assert_rows(read(path).energy_per_kwh, expected)
        assert read(path).currency == reply["currency"]


def test_awattar(data):
    for path in files(data, "prices/awattar*"):
        fields = ("start_timestamp", "end_timestamp", "marketprice")
        entries = json.loads(path.read_text())["data"]
        assert_rows(read(path).energy_per_kwh, [[e[f] / 1000 for f in fields] for e in entries])


def test_octopus(data):
    for path in files(data, "prices/octopus-*"):
        expected = [
            (at(entry["valid_from"]), at(entry["valid_to"]), entry["value_inc_vat"] / 100)
            for entry in json.loads(path.read_text())["results"]
        ]
        assert_rows(read(path).energy_per_kwh, expected)


def assert_reference_day(path):
    reading = read(path)
    curves = {
        "energy_price_per_kwh": reading.energy_per_kwh,
        "regulation_price_per_kw_h": reading.regulation_per_kw_h,
        "base_load_kw": read_load(path, timezone=OSLO),
    }
    edges_s = at("2026-01-13T00:00+01:00") + np.arange(25) * 3600.0
    for column, curve in curves.items():
        assert list(curve.means(edges_s)) == [float(row[column]) for row in records(path)]


def test_reference_day(data):
    assert_reference_day(data / "reference-day.csv")


def test_the_reference_day_that_ships():
    assert_reference_day(REFERENCE_DAY)


def test_ieee_households(data):
    expected = sum(np.loadtxt(path) for path in files(data, "base-load/ieee-lv/*"))
    load = read_load(data / "base-load/ieee-lv", timezone=OSLO)
    edges_s = at("2026-01-13T00:00+01:00") + np.arange(1441) * 60.0
    np.testing.assert_allclose(load.means(edges_s), expected)


def test_ausgrid(data):
    path, sydney = data / "base-load/ausgrid-home-with-pv.csv", ZoneInfo("Australia/Sydney")
    by_clock = {row[""]: float(row["GC"]) - float(row["GG"]) for row in records(path)}
    first_s = local_s(min(by_clock), sydney)
    starts = (datetime.fromtimestamp(first_s + n * 1800, sydney) for n in range(len(by_clock)))
    values = [by_clock[f"{start:%Y-%m-%d %H:%M:%S}"] for start in starts]
    assert_rows(read_load(path, timezone=sydney), slots(first_s, 30, values))


def test_regulation_signal(data):
    for path in files(data, "regulation/*"):
        signal = read_signal(path)
        expected = np.loadtxt(path, delimiter=",", skiprows=1)
        np.testing.assert_allclose(np.column_stack([signal.seconds, signal.values]), expected)


def test_norway(data):
    path = data / "sessions/norway-apartments.csv"
    written = records(path, delimiter=";")
    found = read_sessions(path, timezone=OSLO)
    assert set(found.records) == {
        ChargeRecord(
            row["session_id"],
            None,
            row["user_id"],
            local_s(row["plugin_time"], OSLO),
            local_s(row["plugout_time"], OSLO),
            float(row["energy_session"].replace(",", ".")),
        )
        for row in written
        if row["plugout_time"] != "NA"
    }
    assert found.skipped == {"no time of departure": len(written) - len(found.records)}


def test_jpl(data):
    def expected(row):
        stated = (at(row["estimated_departure"]), float(row["requested_energy (kWh)"]))
        return ChargeRecord(
            row["session_id"],
            row["station_id"],
            None,
            at(row["arrival"]),
            at(row["departure"]),
            float(row["delivered_energy (kWh)"]),
            *(stated if row["claimed"] == "True" else ()),
        )

    path = data / "sessions/jpl-2019.csv.gz"
    assert set(read_sessions(path, timezone=OSLO).records) == set(map(expected, records(path)))


def test_caltech(data):
    def expected(item):
        arrival, departure = (
            parsedate_to_datetime(item[key]) for key in ("connectionTime", "disconnectTime")
        )
        stated = ()
        for request in (item["userInputs"] or [])[:1]:
            leaves = parsedate_to_datetime(request["requestedDeparture"])
            is_later = leaves - arrival > timedelta(0)
            stated = (leaves.timestamp() if is_later else None, request["kWhRequested"])
        names = (item["sessionID"], item["stationID"], item["userID"])
        stay = (arrival.timestamp(), departure.timestamp(), item["kWhDelivered"])
        return ChargeRecord(*names, *stay, *stated)

    path = data / "sessions/caltech-acn.json"
    items = json.loads(path.read_text())["_items"]
    assert set(read_sessions(path, timezone=OSLO).records) == set(map(expected, items))
