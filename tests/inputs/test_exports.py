"""Invented values in the shapes of providers' and backends' exports."""

import pytest

from controller.inputs.sessions import read_sessions
from controller.inputs.steps import OPEN_END_S
from controller.model.errors import InputError
from tests.inputs.samples import EXPORTS, OSLO, assert_rows, at, slots

NIGHT = "2026-01-13T00:00+01:00"
FOUR = slots(NIGHT, 15, [0.0405, 0.0415, 0.0425, 0.0435])
OCTOBER, APRIL = at("2026-10-01T00:00Z"), at("2026-04-01T00:00Z")

# The answers that are needed, and the right rows.
PRICES = {
    "entsoe-web-export.csv": ([], FOUR),
    "entsoe-web-export-two-sequences.csv": (["1"], FOUR),
    "entsoe-day-ahead-and-intraday.xml": ([], slots(NIGHT, 15, [0.05, 0.051])),
    "entsoe-only-sequence-2.xml": ([], slots(NIGHT, 15, [0.09, 0.091])),
    "entsoe-only-intraday.xml": ([], slots(NIGHT, 15, [0.07, 0.071])),
    "energy-charts.json": ([], slots(NIGHT, 15, [0.0805, 0.0815])),
    "energi-data-full.json": (["EUR/MWh"], slots(NIGHT, 15, [0.1005, 0.1155, 0.1305])),
    "nyiso-realtime.csv": ([], slots("2026-01-13T00:00-05:00", 5, [0.035, 0.04, 0.045])),
    "smard.csv": (["Österreich [€/MWh] Originalauflösungen"], slots(NIGHT, 60, [0.0901, 0.0852])),
    "octopus-open-ended.json": ([], [(OCTOBER, OPEN_END_S, 0.252)]),
    "octopus-open-ended-after-others.json": (
        [],
        [(at("2026-01-01T00:00Z"), APRIL, 0.2415), (APRIL, OPEN_END_S, 0.252)],
    ),
    "octopus-payment-methods.json": (
        ["NON_DIRECT_DEBIT"],
        [(OCTOBER, at("2027-01-01T00:00Z"), 0.2625)],
    ),
}
LOADS = {
    "load-kilowatt-hours.csv": ([], slots(NIGHT, 15, [4, 8, 6, 2])),
    "load-counter-with-dip.csv": ([], slots(NIGHT, [15] * 9 + [30] + [15] * 18, [0.2] * 28)),
    "load-counter-mostly-idle.csv": (["counter"], slots(NIGHT, 15, [0.8] * 10 + [0] * 19)),
    "load-interval-ending.csv": (["end"], slots(NIGHT, 15, [1, 2, 8, 3])),
    "load-end-date-and-clock.csv": (["end"], slots(NIGHT, 15, [1.5, 2.5, 3.5, 4.5])),
    "load-enedis.csv": (["end"], slots(NIGHT, 30, [1, 3, 2, 0.5])),
    "load-fluvius.csv": ([], slots(NIGHT, 15, [1, 1.04, 1.08])),
    "load-green-button.csv": ([], slots(NIGHT, 15, [1, 1.04, 1.08, 1.12])),
    "load-dash-in-unit-column.csv": ([], slots(NIGHT, 60, [2.1, None, 1.9, 1.8])),
    "load-home-assistant.csv": (
        ['"W'],
        slots(
            "2026-01-13T00:00Z",
            [seconds / 60 for seconds in (10, 10, 10, 1170, 10, 10, 10)],
            [1, 1.2, 0.9, 5, 0.8, 0.7, 0.75],
        ),
    ),
}
# Charger, arrival, minutes and kWh.
SESSIONS = {
    "sessions-elaad.csv": [
        ("cp1", "2026-01-13T18:00+01:00", 120, 10.5),
        ("cp2", "2026-01-13T19:00+01:00", 180, 5.5),
    ],
    "sessions-evcc.csv": [
        ("Garage", "2026-01-13T17:00+01:00", 120, 10),
        ("Carport", "2026-01-13T17:30+01:00", 150, 5),
    ],
    "sessions-chargepoint.csv": [
        ("TOWN / A 1", "2026-01-13T17:00-08:00", 120, 10.5),
        ("TOWN / A 2", "2026-01-14T01:00Z", 120, 5.5),
    ],
    "sessions-hour-columns.csv": [
        ("21", "2014-11-18T15:40+01:00", 90, 7.5),
        ("22", "2014-11-19T17:40+01:00", 120, 9.5),
    ],
    "sessions-javascript-dates.csv": [("A", "2026-01-13T17:00+01:00", 120, 10.5)],
}


@pytest.mark.parametrize("name", PRICES)
def test_prices(prices, name):
    answers, expected = PRICES[name]
    assert_rows(prices(EXPORTS / name, *answers)["rows"], expected)


@pytest.mark.parametrize("name", LOADS)
def test_loads(load, name):
    answers, expected = LOADS[name]
    assert_rows(load(EXPORTS / name, *answers).load_kw, expected)


@pytest.mark.parametrize("name", SESSIONS)
def test_sessions(name):
    found = read_sessions(EXPORTS / name, timezone=OSLO)
    assert [(e.charger_id, e.arrival_s, e.departure_s, e.energy_kwh) for e in found.records] == [
        (charger, at(arrival), at(arrival) + minutes * 60, kwh)
        for charger, arrival, minutes, kwh in SESSIONS[name]
    ]


def test_hours_that_end_beside_a_date(prices):
    found = prices(EXPORTS / "ercot-dam.csv", flags="--unit USD/MWh", timezone="America/Chicago")
    expected = [0.0215 + hour / 1000 for hour in range(24)]
    assert_rows(found["rows"], slots("2026-01-13T00:00-06:00", 60, expected))


def test_a_zone_or_a_currency_picks_its_column(prices):
    found = prices(EXPORTS / "smard.csv", flags="--zone Österreich")
    assert_rows(found["rows"], slots(NIGHT, 60, [0.0901, 0.0852]))
    found = prices(EXPORTS / "energi-data-full.json", flags="--unit DKK/MWh")
    assert_rows(found["rows"], slots(NIGHT, 15, [0.7505, 0.7655, 0.7805]))


@pytest.mark.parametrize("column", ["Data", "Hora"])
def test_naming_the_only_time_as_the_end(load, column):
    keys = [f"base_load.columns.end = '{column}'"]
    found = load(EXPORTS / "load-end-date-and-clock.csv", keys=keys, timezone="Europe/Lisbon")
    assert_rows(found.load_kw, slots("2026-01-13T00:00Z", 15, [1.5, 2.5, 3.5, 4.5]))


@pytest.mark.parametrize(
    ("name", "note"),
    [
        ("entsoe-only-sequence-2.xml", "auction 2 (day-ahead, sequence 2)"),
        ("entsoe-only-intraday.xml", "auction A07/1 (intraday, sequence 1)"),
        ("entsoe-day-ahead-and-intraday.xml", "left out: A07/1, A07/2"),
    ],
)
def test_an_unusual_auction_is_named(prices, name, note):
    assert note in prices(EXPORTS / name)["notes"][0]


@pytest.mark.parametrize(("auction", "first"), [("A01", 0.05), ("A07/1", 0.07), ("a07/2", 0.09)])
def test_each_auction_can_be_chosen(prices, auction, first):
    found = prices(EXPORTS / "entsoe-day-ahead-and-intraday.xml", flags=f"--auction {auction}")
    assert_rows(found["rows"], slots(NIGHT, 15, [first, first + 0.001]))


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("entsoe-only-intraday.xml", "--auction A01"),
        ("entsoe-only-intraday.xml", "--auction 1"),
        ("nordpool-empty-areas.json", ""),
    ],
)
def test_not_published_yet(prices, name, flags):
    with pytest.raises(InputError, match="not published yet"):
        prices(EXPORTS / name, flags=flags)


def test_a_wrong_year_is_named():
    with pytest.raises(InputError, match=r"row 2: '0014-11-18 15:40:00' is in the year 14;"):
        read_sessions(EXPORTS / "sessions-year-0014.csv", timezone=OSLO)
