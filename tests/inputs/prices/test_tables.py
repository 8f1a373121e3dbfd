"""Finding the prices in tables and JSON replies of many shapes."""

import json

import pytest

from controller.inputs.steps import OPEN_END_S
from controller.model.errors import InputError
from tests.inputs import samples
from tests.inputs.samples import assert_rows, at, iso, lines, save, slots

NOON = "2026-01-13T12:00+01:00"
NIGHT = "2026-01-13T00:00+01:00"
TWO = slots(NOON, 60, [0.05, 0.06])
T0, T1 = "2026-01-13 12:00", "2026-01-13 13:00"
U0, U1, U2 = (iso(at(NOON) + hour * 3600) for hour in range(3))

TABLES = {
    "other separators in quotes": f'time,note,EUR/MWh\n{T0},"a;1;2|3",50\n{T1},"b;3;4|5",60',
    "a bar without quotes": f"time,area,EUR/MWh\n{T0},BZN|FI,50\n{T1},BZN|FI,60",
    "commas between semicolons": f"time;note;EUR/MWh\n{T0};a, b, c;50,0\n{T1};d, e, f;60,0",
    "a wide preamble": f"a,b,c,d,e\n1,x,2026-01-01,y,z\ntime,EUR/MWh\n{T0},50\n{T1},60",
    "a preamble like a row": f"made,id\n2026-02-01 08:00,7\ntime,EUR/MWh\n{T0},50\n{T1},60",
    "a long preamble": "key,1\n" * 80 + f"time,EUR/MWh\n{T0},50\n{T1},60",
    "a full row of units": f"time,price,volume\nlocal,EUR/MWh,MW\n{T0},50,1\n{T1},60,2",
    "an empty usual column": f"start,price,when,spot EUR/MWh\n,,{T0},50\n,,{T1},60",
    "bare hours as the time": f"time,when,price EUR/MWh\n12,{T0},50\n13,{T1},60",
    "the time of the export": f"date,slot,EUR/MWh\n{T1},{T0},50\n{T1},{T1},60",
    "a day beside the full time": f"date,slot,EUR/MWh\n2026-01-13,{T0},50\n2026-01-13,{T1},60",
    "local time and UTC": f"Zeit (lokal),Zeit (UTC),EUR/MWh\n{T0},{U0[:16]},50\n{T1},{U1[:16]},60",
    "UTC inside a word": f"UTCDeliveryStart,PriceEURPerMWh\n{U0[:16]},50\n{U1[:16]},60",
    "words run together": f"INTERVALENDTIME_GMT,INTERVALSTARTTIME_GMT,EUR/MWh\n{U1},{U0},50\n"
    f"{U2},{U1},60",
    "two named zones": "beginning_ept,beginning_utc,EUR/MWh\n"
    "1/13/2026 6:00 AM,1/13/2026 11:00 AM,50\n1/13/2026 7:00 AM,1/13/2026 12:00 PM,60",
    "Unix time beside another clock": "Ajatempel (UTC);Kuupäev;EUR/MWh\n"
    "1768302000;13.01.2026 13:00;50\n1768305600;13.01.2026 14:00;60",
    "UTC in the title": f"All times are UTC\ntime,EUR/MWh\n{U0[:16]},50\n{U1[:16]},60",
    "a title made in UTC": f"Export time 09:30 UTC\ntime,EUR/MWh\n{T0},50\n{T1},60",
    "a place in the header": f"Time (Europe/London),EUR/MWh\n{U0[:16]},50\n{U1[:16]},60",
    "a column of offsets": f"time,UTC offset,EUR/MWh\n{T1},+02:00,50\n{T1},+01:00,60",
    "dates, then clocks": "Startdatum;Einddatum;Starttijd;Eindtijd;prijs EUR/MWh\n"
    "13-01-2026;13-01-2026;12:00;13:00;50\n13-01-2026;13-01-2026;13:00;14:00;60",
    "ranges of hours": "Dia;Hora;Precio EUR/MWh\n13/01/2026;12-13;50\n13/01/2026;13-14;60",
    "hours that end": "date,HE,EUR/MWh\n2026-01-13,13,50\n2026-01-13,14,60",
    "a date in three columns": "year,month,day,hour ending,EUR/MWh\n"
    "2026,1,13,13,50\n2026,1,13,14,60",
    "megawatt hours": f"time,euros per megawatt-hour\n{T0},50\n{T1},60",
}


@pytest.mark.parametrize("name", TABLES)
def test_tables(prices, tmp_path, name):
    assert_rows(prices(save(tmp_path, TABLES[name]))["rows"], TWO)


@pytest.mark.parametrize(
    "header",
    ["Date de fin", "Zeitraum bis", "Intervallende", "Fecha fin", "Ora fine", "Sluttid", "Data do"],
)
def test_a_header_that_names_the_end(prices, tmp_path, header):
    path = save(tmp_path, lines(f"{header},EUR/MWh", T1, 60, [50, 60]))
    assert_rows(prices(path)["rows"], TWO)


@pytest.mark.parametrize("header", ["Kalendertag", "Data do registo", "Weekend or weekday time"])
def test_a_header_that_only_seems_to(prices, tmp_path, header):
    assert_rows(prices(save(tmp_path, lines(f"{header},EUR/MWh", T0, 60, [50, 60])))["rows"], TWO)


def test_times_that_run_up_to_midnight_end_their_interval(prices, tmp_path):
    cells = [f"VIC1,{n}" for n in range(288)]
    text = lines("SETTLEMENTDATE,REGION,RRP", "2026-01-13 00:05", 5, cells, "%Y/%m/%d %H:%M:%S")
    found = prices(save(tmp_path, text), " MWh")
    assert_rows(found["rows"], slots(NIGHT, 5, [n / 1000 for n in range(288)]))
    assert "end of its interval" in found["notes"][0]


@pytest.mark.parametrize(("answer", "first"), [("start", "01:00"), ("end", "00:00")])
def test_hours_from_one_to_midnight_are_a_question(prices, tmp_path, answer, first):
    path = save(tmp_path, lines("time,EUR/kWh", "2026-01-13 01:00", 60, [1] * 24))
    assert_rows(prices(path, answer)["rows"], slots(f"2026-01-13T{first}+01:00", 60, [1] * 24))


@pytest.mark.parametrize(
    ("day", "start", "ends"),
    [
        ("10-25", "+02:00", [1, 2, 3, 3, 4]),
        ("10-25", "+02:00", [1, 2, 2, 3, 4]),
        ("03-29", "+01:00", [1, 2, 4, 5]),
        ("03-29", "+01:00", [1, 3, 4, 5]),
    ],
)
def test_ends_by_the_old_or_the_new_clock(prices, tmp_path, day, start, ends):
    body = "".join(f"2026-{day},{hour:02}:00,{n}\n" for n, hour in enumerate(ends))
    found = prices(save(tmp_path, f"date,hour ending,EUR/kWh\n{body}"))
    assert_rows(found["rows"], slots(f"2026-{day}T00:00{start}", 60, list(range(len(ends)))))


def test_ends_in_the_hour_that_clocks_skip_are_counted(prices, tmp_path):
    found = prices(save(tmp_path, lines("end,EUR/kWh", "2026-03-29 01:00", 60, [1, 0, 2, 3])))
    assert found["rows"] == slots("2026-03-29T00:00+01:00", 60, [1, 2, 3])
    assert "--file-timezone" in found["notes"][0]


@pytest.mark.parametrize(
    ("header", "numbers", "minutes"),
    [
        ("SettlementPeriod", range(1, 49), 30),
        ("Periodo", range(1, 97), 15),
        ("Õhtutund", range(1, 25), 60),
        ("Hour,Interval", [f"{h},{q}" for h in range(1, 25) for q in range(1, 5)], 15),
    ],
)
def test_numbered_intervals(prices, tmp_path, header, numbers, minutes):
    body = "".join(f"2026-01-13,{number},{n / 8}\n" for n, number in enumerate(numbers))
    found = prices(save(tmp_path, f"date,{header},ct/kWh\n{body}"))
    assert_rows(found["rows"], slots(NIGHT, minutes, [n / 800 for n in range(len(numbers))]))


def records(*values, **more):
    return [{"startsAt": t, "price": v, **more} for t, v in zip((U0, U1), values, strict=False)]


REPLIES = {
    "today and tomorrow": {
        "homes": [{"info": {"today": records(50), "tomorrow": records(0, 60)[1:]}}]
    },
    "hours inside days": {
        "days": [
            {
                "date": "2026-01-13",
                "price": 55,
                "hours": [{"time": "12:00", "value": 50}, {"time": "13:00", "value": 60}],
            }
        ]
    },
    "a nested price": {"base": records({"value": "50"}, {"value": "60"})},
    "pairs": {"series": [[at(U0) * 1000, 50], [at(U1) * 1000, 60]]},
    "nested columns": {"hourly": {"time": [U0, U1], "price": [50, 60]}},
}


@pytest.mark.parametrize("name", REPLIES)
def test_replies(prices, tmp_path, name):
    found = prices(save(tmp_path, json.dumps({"unit": "EUR/MWh", **REPLIES[name]})))
    assert_rows(found["rows"], TWO)
    assert found["skipped"] == {}


def test_a_longer_list_without_prices_is_counted(prices, tmp_path):
    reply = {"unit": "EUR/MWh", "areas": [{"id": 1, "name": "a"}] * 5, "data": records(50, 60)}
    found = prices(save(tmp_path, json.dumps(reply)))
    assert (found["rows"], found["skipped"]) == (TWO, {"in the list 'areas'": 5})


@pytest.mark.parametrize("other", [records(1, 2), [{"from": t, "m3": 1} for t in (U0, U1)]])
def test_lists_for_the_same_time_are_a_question(prices, tmp_path, other):
    reply = {"unit": "EUR/MWh", "gas": other, "power": records(50, 60)}
    found = prices(save(tmp_path, json.dumps(reply)), "power")
    assert (found["rows"], found["skipped"]) == (TWO, {"in the list 'gas'": 2})


def test_the_column_that_tells_series_apart_is_offered(prices, tmp_path):
    rows = [
        (T0, 1, "Hub North", 50),
        (T0, 2, "West", 1),
        (T1, 1, "Hub North", 60),
        (T1, 2, "West", 2),
    ]
    body = "".join(f"{time},{number},ok,{name},{price}\n" for time, number, name, price in rows)
    path = save(tmp_path, f"time,point id,state,Point Name,EUR/MWh\n{body}")
    assert prices(path, "Hub North")["rows"] == TWO
    assert prices(path, flags="--zone 'hub north'")["rows"] == TWO


def test_a_utc_column_that_repeats_an_hour_loses_to_one_that_does_not(prices, tmp_path):
    reply = [
        {"datetime": f"2026-10-25T02:00{offset}", "datetime_utc": "2026-10-25T00:00Z", "value": n}
        for n, offset in enumerate(["+02:00", "+01:00"])
    ]
    found = prices(save(tmp_path, json.dumps(reply)), " kWh")
    assert found["rows"] == slots("2026-10-25T00:00Z", 60, [0, 1])


def test_columns_with_the_same_header_can_be_chosen(prices, tmp_path):
    path = save(tmp_path, lines("time,EUR/MWh,EUR/MWh", T0, 60, ["1,50", "2,60"]))
    assert prices(path, "column 3 (EUR/MWh)")["rows"] == TWO


def test_advice_on_the_unit_keeps_the_currency(prices, tmp_path):
    found = prices(save(tmp_path, lines("time,SpotPriceSEK", T0, 60, [50, 60])), "/MWh")
    assert (found["rows"], found["currency"]) == (TWO, "SEK")


def test_an_unlikely_price_is_doubted(prices, tmp_path):
    found = prices(save(tmp_path, lines("time,EUR/kWh", T0, 60, [50, 60])))
    assert "a typical price is 55 EUR/kWh, which is unlikely" in found["notes"][0]


def test_most_rows_must_be_usable_but_the_future_may_be_empty(prices, tmp_path):
    found = prices(save(tmp_path, lines("time,EUR/MWh", T0, 60, [50, 60, "", "-", "n/e"])))
    assert (found["rows"], found["skipped"]) == (TWO, {"no usable number": 3})
    for cells in (["", "-", "", 50, 60], [50, 60, "5O", "6O", "7O"]):
        with pytest.raises(InputError, match=r"most rows cannot be used \(3 of 5\)"):
            prices(save(tmp_path, lines("time,price EUR/MWh", T0, 60, cells)))


def test_only_a_tariffs_last_rate_is_open_ended(prices, tmp_path):
    found = prices(save(tmp_path, f"from,to,EUR/MWh\n{U0},{U1},50\n{U1},,60"))
    assert (found["rows"], found["is_open_ended"]) == (TWO, False)
    for end in ("", "9999-12-31"):
        text = f"from,to,EUR/MWh\n2025-01-01,2025-12-31,50\n2026-01-01,{end},60"
        found = prices(save(tmp_path, text))
        assert found["rows"][1] == (at("2026-01-01T00:00+01:00"), OPEN_END_S, 0.06)


def test_a_day_with_only_intraday_prices_does_not_join_day_ahead_ones(prices, tmp_path):
    save(tmp_path, samples.entsoe(samples.entsoe_series(U0, 2, "PT60M", {1: 50, 2: 60})), "a.xml")
    contract = "<contract_MarketAgreement.type>A07</contract_MarketAgreement.type><curveType>"
    later = samples.entsoe(samples.entsoe_series(U2, 1, "PT60M", {1: 9}))
    save(tmp_path, later.replace("<curveType>", contract), "b.xml")
    save(tmp_path, samples.nord_pool([]), "c.json")
    found = prices(tmp_path)
    assert (found["rows"], found["skipped"]) == (TWO, {"a file that holds no prices": 1})
    assert "left out: A07" in found["notes"][0]
