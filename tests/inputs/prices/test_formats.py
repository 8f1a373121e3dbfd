import json

import pytest

from controller.feeds.messages import PricesMessage
from controller.inputs.prices.reader import REFERENCE_DAY
from controller.model.errors import InputError
from tests.inputs import samples
from tests.inputs.samples import at, entsoe, entsoe_series, read, rows, save, slots
from tests.support import run

NOON = "2026-01-13T12:00Z"
LBMP = "Time Stamp,Name,PTID,LBMP ($/MWHr),Marginal Cost Losses ($/MWHr)\n" + "".join(
    f"11/05/2017 0{hour}:00,{zone},1,{price + extra},0.5\n"
    for hour, price in [(0, 10), (1, 11), (1, 12), (2, 13)]
    for zone, extra in [("CENTRL", 0), ("H Q", 10)]
)
MIDNIGHT = "2017-11-05T00:00-04:00"


def test_nyiso_keeps_its_own_clock_and_date_order(tmp_path):
    reading = read(save(tmp_path, LBMP), zone="centrl")
    assert rows(reading.energy_per_kwh) == slots(MIDNIGHT, 60, [0.01, 0.011, 0.012, 0.013])
    assert (reading.currency, reading.zone, reading.units) == ("USD", "CENTRL", ["USD/MWh"])


def test_nyiso_after_a_european_spreadsheet(tmp_path):
    path = save(tmp_path, LBMP.replace("11/05", "05/11"), "20171105damlbmp_zone.csv")
    assert read(path, zone="CENTRL").energy_per_kwh.starts_s[0] == at(MIDNIGHT)


@pytest.mark.parametrize("zone", [None, "NOWHERE"])
def test_the_zone_is_asked_for(tmp_path, zone):
    with pytest.raises(InputError, match="--zone NAME from: CENTRL, H Q"):
        read(save(tmp_path, LBMP), zone=zone)


def test_nyiso_regulation_also_for_a_border_zone(tmp_path):
    damasp = "Time Stamp,Time Zone,Name,PTID,NYCA Regulation Capacity ($/MWHr)\n" + "".join(
        f"11/05/2017 01:00,{clock},{zone},1,{price}\n"
        for clock, price in [("EST", 5), ("EDT", 4)]
        for zone in ("CAPITL", "CENTRL")
    )
    with pytest.raises(InputError, match="only regulation prices"):
        read(save(tmp_path, damasp, "damasp.csv"))
    save(tmp_path, LBMP)
    regulation = read(tmp_path, zone="HQ").regulation_per_kw_h
    assert rows(regulation) == slots(MIDNIGHT, 60, [None, 0.004, 0.005])


@pytest.mark.parametrize(("zone", "values"), [("CENTRL", [0.002, 0.004]), ("H Q", [0.001, 0.003])])
def test_nyiso_regulation_in_the_wide_layout(tmp_path, zone, values):
    save(tmp_path, LBMP)
    wide = (
        '"Time Stamp","East 10 Min Spinning Reserve ($/MWHr","East Regulation ($/MWHr)",'
        '"West Regulation ($/MWHr)"\n"11/05/2017 00:00",9,1,2\n"11/05/2017 01:00",9,3,4\n'
    )
    save(tmp_path, wide, "damasp.csv")
    assert rows(read(tmp_path, zone=zone).regulation_per_kw_h) == slots(MIDNIGHT, 60, values)


@pytest.mark.parametrize(
    ("curve", "values"),
    [("A03", [0.01, 0.01, -0.005, -0.005]), ("A01", [0.01, None, -0.005, None])],
)
def test_entsoe_repeats_points_only_where_the_curve_type_says(tmp_path, curve, values):
    document = entsoe(
        entsoe_series(NOON, 1, "PT15M", {1: 10, 3: -5}, curve=curve),
        entsoe_series("2026-01-13T13:00Z", 1, "PT60M", {1: 0}),
    )
    expected = slots(NOON, [15, 15, 15, 15, 60], [*values, 0.0])
    assert rows(read(save(tmp_path, document)).energy_per_kwh) == expected


@pytest.mark.parametrize(
    ("sequences", "names"), [((1, 2), ("1", "2")), ((None, None), ("PT60M", "pt30m"))]
)
def test_the_auction_is_asked_for(tmp_path, sequences, names):
    hourly = entsoe_series(NOON, 1, "PT60M", {1: 10}, sequence=sequences[0])
    halves = entsoe_series(NOON, 1, "PT30M", {1: 20, 2: 30}, sequence=sequences[1])
    path = save(tmp_path, entsoe(hourly, halves))
    with pytest.raises(InputError, match="several auctions; choose with --auction"):
        read(path)
    assert rows(read(path, auction=names[0]).energy_per_kwh) == slots(NOON, 60, [0.01])
    assert rows(read(path, auction=names[1]).energy_per_kwh) == slots(NOON, 30, [0.02, 0.03])


def test_another_auction_is_not_taken_when_it_is_the_only_one(tmp_path):
    path = save(tmp_path, entsoe(entsoe_series(NOON, 1, "PT60M", {1: 10}, sequence=2)))
    with pytest.raises(InputError, match="has no auction '1'"):
        read(path, auction="1")


def test_entsoe_cannot_span_centuries(tmp_path):
    with pytest.raises(InputError, match="spans more than"):
        read(save(tmp_path, entsoe(entsoe_series(NOON, 1_000_000, "PT1M", {1: 10}))))


@pytest.mark.parametrize("key", ["multiAreaEntries", "multiIndexEntries"])
def test_nord_pool(tmp_path, key):
    spans = slots(NOON, 15, [{"NO1": 100, "NO2": 200}, {"NO1": 110, "NO2": -1.5}])
    reading = read(save(tmp_path, samples.nord_pool(spans, key)), zone="NO2")
    assert rows(reading.energy_per_kwh) == slots(NOON, 15, [0.2, -0.0015])
    assert (reading.currency, reading.formats) == ("NOK", ["Nord Pool"])


def test_awattar(tmp_path):
    reading = read(save(tmp_path, samples.awattar(slots(NOON, 60, [16.45, -500]))))
    assert rows(reading.energy_per_kwh) == slots(NOON, 60, [0.01645, -0.5])


def test_octopus_includes_vat_unless_told(tmp_path):
    path = save(tmp_path, samples.octopus(slots(NOON, 30, [10.5, 21])))
    assert rows(read(path).energy_per_kwh) == slots(NOON, 30, [0.105, 0.21])
    without = read(path, columns={"price": "value_exc_vat"})
    assert (list(without.energy_per_kwh.values), without.currency) == ([0.1, 0.2], "GBP")


def test_files_of_one_source_must_agree(tmp_path):
    save(tmp_path, samples.awattar(slots(NOON, 60, [1, 2])), "a.json")
    save(tmp_path, samples.awattar(slots(NOON, 60, [None, 2, 3])), "b.json")
    assert rows(read(tmp_path).energy_per_kwh) == slots(NOON, 60, [0.001, 0.002, 0.003])
    for content, message in [
        (samples.awattar(slots(NOON, 60, [9])), r"c\.json: has, with .*a\.json, two values"),
        (samples.octopus(slots("2026-02-01T00:00Z", 30, [9])), "mixes prices in EUR, GBP"),
        (REFERENCE_DAY.read_text(), "a daily profile must be the only prices"),
    ]:
        save(tmp_path, content, "c.json")
        with pytest.raises(InputError, match=message):
            read(tmp_path)


def test_a_row_of_units_below_the_headers(tmp_path):
    reading = read(save(tmp_path, "hour,price,regulation price\n,ct/kWh,EUR/MWh\n00:00,5,4\n"))
    assert (reading.energy_per_kwh.values, reading.regulation_per_kw_h.values) == (
        (0.05,),
        (0.004,),
    )


def test_zones_in_separate_files(tmp_path):
    for zone, price in (("A", 1), ("B", 2)):
        save(tmp_path, entsoe(entsoe_series(NOON, 1, "PT60M", {1: price}, zone=zone)), zone)
    with pytest.raises(InputError, match="--zone NAME from: A, B"):
        read(tmp_path)
    assert list(read(tmp_path, zone="B").energy_per_kwh.values) == [0.002]


def test_the_command_prints_what_the_topic_and_the_reader_take(tmp_path):
    text = "when;cost\n01/02/2026 00:00;10,5\n01/02/2026 01:00;11\n01/02/2026 03:00;-2\nSum;19,5\n"
    arguments = ["prices", save(tmp_path, text), "--timezone", "Europe/Oslo", "--unit", "EUR/MWh"]
    unclear = run("controller", *arguments)
    assert (unclear.returncode, unclear.stdout) == (2, "")
    assert "--date-order day-first" in unclear.stderr and "Traceback" not in unclear.stderr

    arguments += ["--date-order", "day-first"]
    shown = run("controller", *arguments).stdout
    assert "2026-02-01 02:00 CET to 2026-02-01 03:00 CET" in shown
    assert "no date and time (1)" in shown and "EUR/MWh" in shown

    printed = run("controller", *arguments, "--json").stdout
    expected = slots("2026-02-01T00:00+01:00", 60, [0.0105, 0.011, None, -0.002])
    assert json.loads(printed)["prices"][0]["start"] == "2026-02-01T00:00:00+01:00"
    assert rows(PricesMessage.parse(printed.encode()).series("energy_per_kwh")) == expected
    again = read(save(tmp_path, printed))
    assert (rows(again.energy_per_kwh), again.currency) == (expected, "EUR")
