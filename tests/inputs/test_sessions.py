import json

import pytest

from controller.inputs.hints import Hints
from controller.inputs.sessions import ChargeRecord, read_sessions
from controller.model.errors import InputError
from tests.inputs.samples import OSLO, at, save

APARTMENTS = """\
"location";"user_id";"session_id";"plugin_time";"plugout_time";"connection_time";"energy_session"
"Tromsø";"u2";"b";2026-01-14 19:00:00;2026-01-15 08:00:00;13;19,96
"Tromsø";"u1";"a";2026-01-13 19:00:00;2026-01-13 20:30:00;1,5;5,125
"Tromsø";"u1";"c";2026-01-15 19:00:00;NA;NA;3
"Bodø";"u3";"d";2026-01-13 10:00:00;NA;NA;3
"""
FIRST = (at("2026-01-13T19:00+01:00"), at("2026-01-13T20:30+01:00"), 5.125)


def read(tmp_path, content, hints=None, **choices):
    path = save(tmp_path, content)
    return read_sessions(path, timezone=OSLO, hints=Hints(**hints or {}), **choices)


def test_sorted_chosen_and_counted(tmp_path):
    found = read(tmp_path, APARTMENTS.encode("cp1252"), where={"Location": "tromsø"})
    assert found.records[0] == ChargeRecord("a", None, "u1", *FIRST)
    assert [record.session for record in found.records] == ["a", "b"]
    assert found.skipped == {"no time of departure": 1}


def test_the_window_is_on_arrival_and_leaves_out_its_end(tmp_path):
    found = read(tmp_path, APARTMENTS, start_s=FIRST[0], end_s=at("2026-01-14T19:00+01:00"))
    assert ([record.session for record in found.records], found.skipped) == (["a"], {})


@pytest.mark.parametrize(
    ("where", "message"),
    [({"location": "Oslo"}, "it holds: Bodø, Tromsø"), ({"site": "x"}, "no column 'site'")],
)
def test_a_choice_that_finds_nothing(tmp_path, where, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, APARTMENTS, where=where)


@pytest.mark.parametrize(
    "content",
    [
        "Start,End,Energy (Wh)\n2026-01-13 19:00,2026-01-13 20:30,5125\n",
        "Start Date,Start Time,End Date,End Time,kWh\n1/13/26,7:00 PM,1/13/26,8:30 PM,5.125\n",
        "Date,Start,End,kWh\n13.01.2026,19:00,20:30,5.125\n",
        "Started (UTC),Duration (hh:mm:ss),Energy\n2026-01-13 18:00,01:30:00,5.125\n",
        "Start,End,Energy\n2026-01-13 19:00,2026-01-13 20:30,5125 Wh\n",
        "Start,End,energy (k Wh)\n2026-01-13 19:00,2026-01-13 20:30,5.125\n",
        "Arrival,Duration (min),Energy\n2026-01-13 19:00,90,5.125\n",
        "UTCTRANSACTIONSTART;UTCTRANSACTIONSTOP;KWH\n2026-01-13 18:00;2026-01-13 19:30;5,125\n",
        "Created,ChargeStop,kWh\n46035.7916666667,46035.8541666667,5.125\n",
        "Car Disconnected,Car Connected,kWh\n2026-01-13 20:30,2026-01-13 19:00,5.125\n",
        "Start,Stop,startValue,stopValue\n2026-01-13 19:00,2026-01-13 20:30,100,105.125\n",
        "Arrival,Ladedauer,Energy\n2026-01-13 19:00,1h30m0s,5.125\n",
        "Date demarrage;Date fin;Prix total;Consommation totale (Wh)\n"
        "2026-01-13 19:00;2026-01-13 20:30;3,5;5125\n",
        "Ladebeginn;Ladeende;Geladene Energie\n13.01.2026 19:00;13.01.2026 20:30;5,125\n",
        "Start Date,End Date,Start Time,End Time,kWh\n2026-01-13,2026-01-13,19:00,20:30,5.125\n",
        "Start,Arrived,End,Energy,Total kWh\n,2026-01-13 19:00,2026-01-13 20:30,,5.125\n",
        "Start,Stop,MeterStart (Wh),MeterStop (Wh)\n2026-01-13 19:00,2026-01-13 20:30,1000,6125\n",
        "Start (Pacific Time),End,kWh\n2026-01-13 10:00,2026-01-13 11:30,5.125\n",
        "Start,End,Time Zone,kWh\n2026-01-13 18:00,2026-01-13 19:30,Europe/Lisbon,5.125\n",
        "Start,End,kWh\nTue Jan 13 18:00:00 UTC 2026,"
        "Tue Jan 13 2026 20:30:00 GMT+0100 (Central European Standard Time),5.125\n",
    ],
)
def test_ordinary_tables(tmp_path, content):
    assert read(tmp_path, content).records == [ChargeRecord("#1", None, None, *FIRST)]


def test_unknown_columns_and_units_are_asked_for(tmp_path):
    content = "inn,ut,mengde\n2026-01-13 19:00,2026-01-13 20:30,5125\n"
    with pytest.raises(InputError, match=r"--column arrival=NAME from: inn, ut$"):
        read(tmp_path, content)
    hints = {"columns": {"arrival": "inn", "departure": "ut", "energy": "mengde"}}
    with pytest.raises(InputError, match="--unit kWh or --unit Wh"):
        read(tmp_path, content, hints)
    assert read(tmp_path, content, {**hints, "unit": "Wh"}).records[0].energy_kwh == 5.125


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Start,End,kWh\n2026-01-13,2026-01-14,5\n", "Start has dates without times of day"),
        (
            "Start,End,TimeZone,kWh\n2026-01-13 12:00,2026-01-13 13:00,CST,5\n",
            "'CST' in TimeZone does not name one time zone; name it with --file-timezone",
        ),
    ],
)
def test_times_that_are_not_known_well_enough(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


def test_stays_of_a_month_are_doubted(tmp_path):
    found = read(tmp_path, "Start,End,kWh\n2026-02-03 23:50,2026-03-03 00:14,5\n")
    assert "day and month swapped" in found.notes[0]


def test_stays_across_midnight_and_clock_changes(tmp_path):
    lines = ["2026-03-28,22:00,07:00,1", "2026-10-24,22:00,07:00,1", "2026-10-25,02:50,02:10,1"]
    found = read(tmp_path, "\n".join(["date,start,end,kwh", *lines])).records
    assert [(each.departure_s - each.arrival_s) / 60 for each in found] == [480, 600, 20]


def test_only_claimed_charges_have_stated_wishes(tmp_path):
    header = "arrival,departure,requested_energy (kWh),delivered_energy (kWh),station_id,"
    header += "session_id,estimated_departure,claimed\n"
    line = (
        "2026-01-13 10:00-08:00,2026-01-13 11:30-08:00,20.0,5.125,A1,{},2026-01-13 12:00-08:00,{}"
    )
    found = read(tmp_path, f"{header}{line.format('a', True)}\n{line.format('b', False)}")
    assert found.records == [
        ChargeRecord("a", "A1", None, *FIRST, at("2026-01-13T20:00Z"), 20.0),
        ChargeRecord("b", "A1", None, *FIRST),
    ]


def test_acn_data(tmp_path):
    item = {
        "_id": "x",
        "connectionTime": "Tue, 13 Jan 2026 18:00:00 GMT",
        "disconnectTime": "Tue, 13 Jan 2026 19:30:00 GMT",
        "kWhDelivered": 5.125,
        "stationID": "2-39",
    }
    requests = [
        {"kWhRequested": kwh, "requestedDeparture": "Tue, 13 Jan 2026 20:00:00 GMT", "userID": 7}
        for kwh in (15.5, 30)
    ]
    items = [
        {**item, "sessionID": "a", "userID": "007", "userInputs": requests},
        {**item, "sessionID": "b", "userID": None, "userInputs": None},
    ]
    assert read(tmp_path, json.dumps({"_meta": {}, "_items": items})).records == [
        ChargeRecord("a", "2-39", "007", *FIRST, at("2026-01-13T20:00Z"), 15.5),
        ChargeRecord("b", "2-39", None, *FIRST),
    ]


def test_bad_and_repeated_rows(tmp_path):
    stay = "2026-01-13 19:00,2026-01-13 20:30"
    lines = [f"a,{stay},1", f"a,{stay},1", f"a,{stay},2", f"b,{stay},", f"c,{stay},-1"]
    lines += ["d,2026-01-13 19:00,2026-01-13 18:00,1", "e,,2026-01-13 18:00,1"]
    with pytest.raises(InputError, match=r"most rows cannot be used \(4 of 7\), first row 5"):
        read(tmp_path, "\n".join(["id,start,end,kwh", *lines]))
    lines.append(f"f,{stay},3")
    found = read(tmp_path, "\n".join(["id,start,end,kwh", *lines]))
    assert len({record.session for record in found.records}) == 3
    assert found.skipped == {
        "repeats another row": 1,
        "no energy": 1,
        "energy outside 0 to 10,000 kWh": 1,
        "does not leave after it arrives": 1,
        "no time of arrival": 1,
    }
