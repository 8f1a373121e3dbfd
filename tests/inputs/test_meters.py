"""Meters' exports: registers, counters, units and what is plausible."""

import random

import pytest

from controller.model.errors import InputError
from tests.inputs.samples import assert_rows, at, lines, save, slots

NIGHT = "2026-01-13T00:00+01:00"
MIDNIGHT = "2026-01-13 00:00"


def halves(header, *cells):
    return lines(header, MIDNIGHT, 30, cells)


def in_turns(header, first, second):
    """Each register is a label and its values."""
    body = (halves("", *(f"{label},{v}" for v in values)) for label, values in (first, second))
    return "\n".join([header, *sorted("".join(body).split("\n"))])


TWO_AND_LESS_ONE = {
    "import and export": halves("time,Import kWh,Export kWh", "1,0", "0.25,0.75"),
    "export written as negative": halves("time,Bezug kW,Einspeisung kW", "2,0", "0,-1"),
    "export left blank": halves("time,Afname (kW),Teruglevering (kW)", "2,", "0,1"),
    "OBIS codes": halves("time,1-1:1.29.0 kWh,1-1:2.29.0 kWh", "1,0", "0,0.5"),
    "two tariffs": halves("time,Import T1 kW,Import T2 kW,Export kW", "2,0,0", "0,1,2"),
    "three phases": halves("time,L1 (W),L2 (W),L3 (W)", "500,500,1000", "-500,-250,-250"),
    "phases and their total": halves("time,L1 kW,L2 kW,Total kW", "1,1,2", "0,-1,-1"),
    "reactive energy and cost": halves("time,Consumo kvarh,Consumo kWh,Cost", "9,1,9", "9,-0.5,9"),
    "a counter beside it": halves("time,Zählerstand kWh,Menge kW", "700,2", "701,-1"),
    "numbers that identify": halves("time,NMI,Value,Unit of Measure", "6001,2,KW", "6001,-1,KW"),
    "a serial number": halves("time,Tunnus,Määrä,Tyyppi", "6430000000,2,kW", "6430000000,-1,kW"),
    "words of other meanings": halves("time,last_reset,Importe,Netto kW", "0,5,2", "0,6,-1"),
    "Kilowattstunden": halves("Zeit,Verbrauch in Kilowattstunden", 1, -0.5),
    "wattheures": halves("Horodate,Consommation en wattheures", 1000, -500),
    "kWh per hour": halves("Tid,Forbruk (kWh/h)", 2, -1),
    "Polish for in": halves("Czas,Zużycie (kWh) w okresie", 1, -0.5),
    "registers in turns": in_turns(
        "time,Register,kWh", ("Injectie Dag", [0, 0.5]), ("Afname Dag", [1, 0])
    ),
    "the unit in each row's kind": in_turns(
        "time,Read Type,Read Value",
        ("Active Export Interval (kW)", [0, 1.5]),
        ("Active Import Interval (kW)", [2, 0.5]),
    ),
    "OBIS codes in turns": in_turns("time,code,kW", ("1.8.0", [2, 0]), ("2.8.0", [0, 1])),
    "registers with unknown tariffs": halves("time,kind,kW", "Import Sol,2", "Import Luna,-1"),
    "solar in turns": in_turns("time,kind,kW", ("Consumption", [3, 1]), ("Generation", [1, 2])),
}


@pytest.mark.parametrize("name", TWO_AND_LESS_ONE)
def test_the_net_load(load, tmp_path, name):
    assert_rows(load(save(tmp_path, TWO_AND_LESS_ONE[name])).load_kw, slots(NIGHT, 30, [2, -1]))


def test_a_reactive_register_is_counted_as_skipped(load, tmp_path):
    text = in_turns("time,kind,kW", ("Active import", [2, 1]), ("Reactive import", [7, 7]))
    found = load(save(tmp_path, text))
    assert_rows(found.load_kw, slots(NIGHT, 30, [2, 1]))
    assert found.remarks.skipped == {"of the register 'Reactive import'": 2}


@pytest.mark.parametrize("header", ["time,entity_id,kW", "time,Meter no.,kW"])
def test_several_meters_in_turns_are_a_question(load, tmp_path, header):
    path = save(tmp_path, in_turns(header, ("17", [9, 9]), ("18", [2, 1])))
    assert_rows(load(path, "18").load_kw, slots(NIGHT, 30, [2, 1]))


def test_an_export_beside_a_named_load_is_mentioned(load, tmp_path):
    path, keys = save(tmp_path, TWO_AND_LESS_ONE["import and export"]), ["base_load.columns.load=2"]
    setting = load(path, keys=keys).remarks.notes[0].partition("to do so, set ")[2]
    assert_rows(load(path, keys=[*keys, setting]).load_kw, slots(NIGHT, 30, [2, -1]))


def test_a_column_for_each_interval(load, tmp_path):
    spans = ",".join(f"{hour:02}:00 - {(hour + 1) % 24:02}:00" for hour in range(24))
    values = [hour % 5 for hour in range(24)]
    row = ",".join(map(str, values))
    for columns in (spans, ",".join(map(str, range(1, 25)))):
        text = f"NMI,DATE,{columns}\n6001140731,13/01/2026,{row}\n6001140731,14/01/2026,{row}\n"
        assert_rows(load(save(tmp_path, text), "kWh").load_kw, slots(NIGHT, 60, values * 2))


def test_a_row_for_each_day_without_headers(load, tmp_path):
    values = [index % 5 for index in range(48)]
    days = (f"300,2026011{day},{','.join(map(str, values))},A,,\n" for day in (3, 4))
    text = f"100,NEM12,202601150800,A,B\n200,6001140731,E1,E1,KWH,30\n{''.join(days)}900\n"
    found = load(save(tmp_path, text))
    assert_rows(found.load_kw, slots(NIGHT, 30, [2 * value for value in values * 2]))


@pytest.mark.parametrize("scale", [1, -1])
@pytest.mark.parametrize(
    "text", [halves("time,Einspeisung (kW)", 2, 1), halves("time,kind,kW", "Export,2", "Export,1")]
)
def test_a_file_of_exports_alone_is_negative(load, tmp_path, text, scale):
    found = load(save(tmp_path, text), keys=[f"base_load.scale = {scale}"])
    assert_rows(found.load_kw, slots(NIGHT, 30, [-2, -1]))


def test_a_short_table_to_the_side_is_left_alone(load, tmp_path):
    rows = [f"13.01.2026 0{hour}:00;13.01.2026 0{hour}:59:59;{hour % 2}" for hour in range(5)]
    rows[0] += ";13.01.2026 00:00;13.01.2026 23:59:59;2"
    text = "\n".join(["kWh", "DATE_FROM;DATE_TO;VALUE;DATE_FROM;DATE_TO;VALUE", *rows])
    assert_rows(load(save(tmp_path, text)).load_kw, slots(NIGHT, 60, [0, 1, 0, 1, 0]))


def test_a_counter_beside_the_values_shows_that_times_are_ends(load, tmp_path):
    text = halves("Zeit,Zaehlerstand,Verbrauch kWh", "700,2", "701,1", "704,3", "706,2")
    assert_rows(load(save(tmp_path, text)).load_kw, slots(at(NIGHT) - 1800, 30, [4, 2, 6, 4]))


def test_midnight_under_the_date_of_the_day_that_it_ends(load, tmp_path):
    body = (
        f"{d}.01.2026;{n // 2 % 24:02}:{n % 2 * 30:02};{n % 7}"
        for d in (13, 14)
        for n in range(1, 49)
    )
    found = load(save(tmp_path, "\n".join(["Datum;Uhrzeit;Wirkleistung [kW]", *body])))
    assert_rows(found.load_kw, slots(NIGHT, 30, [n % 7 for n in range(1, 49)] * 2))


def test_days_that_end_at_midnight_and_begin_at_any_time_are_a_question(load, tmp_path):
    values = [index % 3 for index in range(60)]
    path = save(tmp_path, lines("Datum,kW", "2026-01-12 18:30", 30, values))
    assert_rows(load(path, "end").load_kw, slots("2026-01-12T18:00+01:00", 30, values))


COUNTERS = {
    "a dip to zero": ([900, 901, 0, 0, 0, 0, 0, 907, 908], [30, 180, 30], [2, 2, 2]),
    "a spike": ([900, 901, 99999, 903, 904], [30, 60, 30], [2, 2, 2]),
    "a first reading of zero": ([0, 9000, 9001, 9002, 9003], 30, [None, 2, 2, 2]),
    "a new meter": ([*range(900, 910), 0, 1, 2], 30, [*[2] * 9, None, 2, 2]),
    "idle but once": ([900, 900, 900, 901, 901], 30, [0, 0, 2, 0]),
    "from zero, then idle": ([0, 1, 2, 3, *[3] * 26], 30, [2, 2, 2, *[0] * 26]),
    "reset every day": ([*range(48), *range(48)], 30, [*[2] * 47, None, *[2] * 47]),
}


@pytest.mark.parametrize("name", COUNTERS)
def test_a_counter_is_known_by_its_shape(load, tmp_path, name):
    readings, minutes, expected = COUNTERS[name]
    header, *body = halves("time,kWh", *readings).splitlines()
    for rows in (body, body[::-1]):
        found = load(save(tmp_path, "\n".join([header, *rows])), "counter")
        assert_rows(found.load_kw, slots(NIGHT, minutes, expected))


def test_counters_for_import_and_export(load, tmp_path):
    header = "time,Meterstand afname kWh,Meterstand injectie kWh"
    found = load(save(tmp_path, halves(header, "900,50", "901,50", "901,50.5")))
    assert_rows(found.load_kw, slots(NIGHT, 30, [2, -1]))


def test_a_rising_load_can_be_declared_as_one(load, tmp_path):
    found = load(save(tmp_path, halves("time,kWh", *range(14))), "interval")
    assert_rows(found.load_kw, slots(NIGHT, 30, list(range(0, 28, 2))))


@pytest.mark.parametrize("seed", range(10))
def test_an_ordinary_load_is_not_taken_for_a_counter(load, tmp_path, seed):
    chance = random.Random(seed)
    values = [round(25 + chance.gauss(0, 0.2), 2) for _ in range(chance.choice([12, 48, 300]))]
    found = load(save(tmp_path, lines("time,kWh", MIDNIGHT, 60, values)))
    assert_rows(found.load_kw, slots(NIGHT, 60, values))


def test_a_load_far_above_the_capacity_is_questioned(load, tmp_path):
    path = save(tmp_path, halves("time,kW", 2000, 1000))
    with pytest.raises(InputError, match="mean is 1,500 kW, far above the capacity_kw of 44"):
        load(path)
    assert_rows(load(path, '"W').load_kw, slots(NIGHT, 30, [2, 1]))
    assert "reaches 90.0 kW" in load(save(tmp_path, halves("time,kW", 90, 1))).remarks.notes[0]


def test_a_logged_power_holds_but_a_metered_one_has_gaps(load, tmp_path):
    cells = "".join(f"2026-01-13 0{hour}:00,{hour % 2}\n" for hour in (0, 1, 2, 5, 6))
    logged = load(save(tmp_path, f"last_updated,kW\n{cells}"))
    assert_rows(logged.load_kw, slots(NIGHT, [60, 60, 180, 60, 60], [0, 1, 0, 1, 0]))
    metered = load(save(tmp_path, f"time,kW\n{cells}"))
    assert_rows(metered.load_kw, slots(NIGHT, 60, [0, 1, 0, None, None, 1, 0]))


def test_most_rows_must_be_usable(load, tmp_path):
    with pytest.raises(InputError, match=r"most rows cannot be used \(3 of 5\), first row 4"):
        load(save(tmp_path, halves("time,kW", 1, 2, "", "", "")))
