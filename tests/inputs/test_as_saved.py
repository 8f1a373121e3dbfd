"""However a file was saved, it gives what the clean one gives, or a question."""

import codecs
import gzip
import io
import re
import zipfile
from datetime import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st
from openpyxl import Workbook

from controller.inputs import limits
from controller.inputs.documents import Document
from controller.inputs.hints import DateOrder, DecimalMark, Hints
from controller.inputs.prices.reader import PriceReader
from controller.inputs.tables.text import read_text
from controller.model.errors import InputError
from tests.inputs import samples
from tests.inputs.samples import OSLO, at, read, rows, save, slots

HEADER = "time,price (€/MWh)\n"
CLEAN = HEADER + "2026-01-13 12:00,1234.5\n2026-01-13 13:00,-7.25\n2026-01-13 14:00,0\n"
EXPECTED = slots("2026-01-13T12:00+01:00", 60, [1.2345, -0.00725, 0.0])
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def zipped(files):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return packed.getvalue()


def workbook(**sheets):
    book = Workbook()
    for title, lines in sheets.items():
        sheet = book.create_sheet(title)
        for line in lines:
            sheet.append(line)
    packed = io.BytesIO()
    book.save(packed)
    return packed.getvalue()


SHEET = [
    ["Day-ahead prices"],
    [],
    [None, "Time", "Price (€/MWh)"],
    [None, datetime.fromisoformat("2026-01-13 12:00"), 1234.5],
    [None, datetime.fromisoformat("2026-01-13 12:59:59.990"), "-7,25"],
    [None, "13.01.2026 14:00", 0],
]

SAVED = {
    "clean": CLEAN,
    "utf-8 mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "cp1252": EUROPEAN.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "semicolons": EUROPEAN,
    "pipes": CLEAN.replace(",", " | "),
    "sep line": "sep=;\n" + EUROPEAN,
    "thousands": EUROPEAN.replace("1234", "1.234"),
    "thousands with spaces": EUROPEAN.replace("1234", "1\xa0234").replace("-7", "−7"),
    "quoted thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "header case": CLEAN.replace(HEADER, " TIME , Price ( €/mwh ) \n"),
    "empty rows": "\n\n" + CLEAN.replace("\n", ",,\n\n,,\n"),
    "title": "Prices for January 2026\nExported,2026-02-01\n\n" + CLEAN,
    "unit in title": "All in EUR/MWh\n" + CLEAN.replace(" (€/MWh)", ""),
    "unit row": CLEAN.replace(HEADER, "time,price\n,EUR/MWh\n"),
    "units in cells": CLEAN.replace("(€/MWh)", "per kWh").replace("5\n", "5 €/MWh\n"),
    "split unit": CLEAN.replace("price (€/MWh)", "price_eur_per_m_wh"),
    "stray byte": CLEAN.encode().replace(b"time", b"time (\xe5)"),
    "tight spans": re.sub(r"(\d\d):00", lambda m: f"{m[0]}-{int(m[1]) + 1}:00", CLEAN),
    "unknown names": CLEAN.replace(HEADER, "quand,combien EUR/MWh\n"),
    "joined files": CLEAN.replace("\n2026-01-13 14", "\n\ufeff" + HEADER + "2026-01-13 14"),
    "newest first": HEADER + "".join(reversed(CLEAN.splitlines(keepends=True)[1:])),
    "date beside time": CLEAN.replace("13 ", "13,").replace("time", "date,time"),
    "gzip": gzip.compress(CLEAN.encode()),
    "zip": zipped({"a/b.csv.gz": gzip.compress(CLEAN.encode()), "__MACOSX/._b": "x"}),
    "xlsx": workbook(notes=[["nothing here"]], prices=SHEET),
    "json": '[{"time": "2026-01-13T11:00Z", "EUR_per_MWh": 1234.5},'
    '{"time": "2026-01-13T12:00Z", "EUR_per_MWh": -7.25},'
    '{"time": "2026-01-13T13:00Z", "EUR_per_MWh": 0}]',
    "json columns": '{"unix_seconds": [1768302000, 1768305600, 1768309200],'
    '"price": [1234.5, -7.25, 0], "unit": "EUR / MWh"}',
}


@pytest.mark.parametrize("name", SAVED)
def test_gives_what_the_clean_file_gives(tmp_path, name):
    reading = read(save(tmp_path, SAVED[name], "no-suffix"))
    assert rows(reading.energy_per_kwh) == EXPECTED
    assert (reading.currency, reading.skipped) == ("EUR", {})


@pytest.mark.parametrize(
    "spelling",
    [
        "13.01.2026 13:00",
        "13.1.26 kl. 13.00",
        "13/01/2026 13:00:00",
        "1/13/2026 1:00 PM",
        "1/13/26, 1:00\u202fp.m.",
        "2026/01/13 13:00",
        "13-Jan-26 13:00",
        "13. Januar 2026 13:00",
        "January 13, 2026 1:00 PM",
        "Tue, 13 Jan 2026 12:00:00 GMT",
        "2026-01-13 07:00 EST",
        "2026-01-13 17:30 +0530",
        "2026-01-13T12:00:00.000Z",
        "20260113T120000Z",
        "202601131300",
        "1768305600",
        "1768305600000",
        "46035.5416666667",
        "13.01.2026 13:00 - 13.01.2026 14:00",
        "13.01.2026 13:00 - 14:00",
    ],
)
def test_date_spellings(tmp_path, spelling):
    path = save(tmp_path, CLEAN.replace("2026-01-13 13:00", f'"{spelling}"'))
    assert rows(read(path).energy_per_kwh) == EXPECTED


def test_day_or_month_first_is_asked_for(tmp_path):
    path = save(tmp_path, CLEAN.replace("2026-01-13", "01/02/2026"))
    with pytest.raises(InputError, match=r"01/02/2026 12:00.*--date-order day-first"):
        read(path)
    with pytest.raises(InputError, match=r'prices\.date_order = "day-first" or "month-first"'):
        read(path, section="prices")
    for order, day in ((DateOrder.DAY_FIRST, "02-01"), (DateOrder.MONTH_FIRST, "01-02")):
        assert read(path, date_order=order).energy_per_kwh.starts_s[0] == at(f"2026-{day}T11:00Z")


def test_one_telling_date_settles_the_order(tmp_path):
    path = save(tmp_path, HEADER + "12/01/2026 23:00,1\n13/01/2026 00:00,2\n")
    assert rows(read(path).energy_per_kwh) == slots("2026-01-12T22:00Z", 60, [0.001, 0.002])
    with pytest.raises(InputError, match="cannot be month-first"):
        read(path, date_order=DateOrder.MONTH_FIRST)


def test_decimals_or_thousands_are_asked_for(tmp_path):
    text = "time;price EUR/MWh\n2026-01-13 12:00;1.234\n2026-01-13 13:00;987\n"
    path = save(tmp_path, text)
    with pytest.raises(InputError, match=r"row 2: '1.234'.*--decimal point or --decimal comma"):
        read(path)
    assert read(path, decimal=DecimalMark.COMMA).energy_per_kwh.values[0] == 1.234
    assert read(path, decimal=DecimalMark.POINT).energy_per_kwh.values[0] == 0.001234
    assert read(save(tmp_path, text.replace("987", "987,5"))).energy_per_kwh.values[0] == 1.234


def test_the_unit_is_asked_for(tmp_path):
    path = save(tmp_path, CLEAN.replace(" (€/MWh)", ""))
    with pytest.raises(InputError, match=r"per kWh or per MWh.*--unit EUR/MWh"):
        read(path)
    assert rows(read(path, unit="MWh").energy_per_kwh) == EXPECTED
    with pytest.raises(InputError, match="'litres' is no unit"):
        read(path, unit="litres")


@pytest.mark.parametrize(
    ("header", "unit", "value", "currency"),
    [
        ("Preis (ct/kWh)", None, 12.345, None),
        ("Pris øre/kWh", None, 12.345, None),
        ("price per kWh (cents)", None, 12.345, None),
        ("Rate (p/kWh)", None, 12.345, "GBP"),
        ("SEK_per_kWh", None, 1234.5, "SEK"),
        ("Zone C price per kWh", None, 1234.5, None),
        ("Price (ct)", "kWh", 12.345, None),
        ("SpotPrice DKK", "MWh", 1.2345, "DKK"),
    ],
)
def test_units_in_headers(tmp_path, header, unit, value, currency):
    reading = read(save(tmp_path, CLEAN.replace("price (€/MWh)", header)), unit=unit)
    assert (reading.energy_per_kwh.values[0], reading.currency) == (value, currency)


def test_a_load_file_is_not_taken_for_prices(tmp_path):
    with pytest.raises(InputError, match="--unit"):
        read(save(tmp_path, CLEAN.replace("price (€/MWh)", "Energy (kWh)")))


def test_the_column_is_asked_for(tmp_path):
    text = "time,NO1 (EUR/MWh),NO2 (EUR/MWh)\n2026-01-13 12:00,1,2\n2026-01-13 13:00,3,4\n"
    path = save(tmp_path, text)
    with pytest.raises(InputError, match=r"--column price=NAME from: NO1 \(EUR/MWh\), NO2"):
        read(path)
    for hints in ({"columns": {"price": "no2"}}, {"columns": {"price": "3"}}, {"zone": "NO2"}):
        assert list(read(path, **hints).energy_per_kwh.values) == [0.002, 0.004]
    with pytest.raises(InputError, match="no such role"):
        read(path, columns={"prize": "NO2"})


def test_the_sheet_is_asked_for(tmp_path):
    path = save(tmp_path, workbook(Old=SHEET[:-1], New=SHEET))
    with pytest.raises(InputError, match="--sheet NAME from: Old, New"):
        read(path)
    assert rows(read(path, sheet="new").energy_per_kwh) == EXPECTED


def test_another_code_page(tmp_path, caplog):
    path = save(tmp_path, CLEAN.replace("price (€", "Цена (EUR").encode("cp1251"))
    assert rows(read(path).energy_per_kwh) == EXPECTED
    assert "--encoding" in caplog.text
    reading = read(path, encoding="cp1251", columns={"price": "цена"})
    assert rows(reading.energy_per_kwh) == EXPECTED


def test_skipped_rows_are_counted_and_leave_gaps(tmp_path):
    more = "2026-01-13 14:00,0\n2026-01-13 15:00,n/e\n2026-01-13 16:00,1e999\n"
    more += "2026-01-13 17:00,4,5\n2026-01-13 18:00,8\nTotal,99\n"
    reading = read(save(tmp_path, CLEAN + more))
    assert rows(reading.energy_per_kwh) == EXPECTED + slots("2026-01-13T17:00Z", 60, [0.008])
    assert reading.skipped == {
        "repeats another row": 1,
        "no usable number": 2,
        "more cells than headers": 1,
        "no date and time": 1,
    }


def test_a_folder_leaves_out_clutter(tmp_path):
    save(tmp_path, CLEAN, "2026/january.csv")
    for name in (".DS_Store", "~$january.xlsx", "README.txt", "february.csv.part"):
        save(tmp_path, b"\x00\x01", name)
    assert rows(read(tmp_path).energy_per_kwh) == EXPECTED


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_configuration_text(tmp_path, encoding):
    path = save(tmp_path, 'id = "Tromsø"\r\nkw = 3\r\n'.encode(encoding))
    assert read_text(path) == 'id = "Tromsø"\nkw = 3\n'


def nested(levels):
    packed = CLEAN.encode()
    for _ in range(levels):
        packed = gzip.compress(packed)
    return packed


def workbook_with_entity():
    with zipfile.ZipFile(io.BytesIO(workbook(prices=SHEET))) as book:
        parts = {name: book.read(name) for name in book.namelist()}
    name = "xl/worksheets/sheet2.xml"
    parts[name] = b'<!DOCTYPE a [<!ENTITY b "9">]>' + parts[name].replace(b"1234.5", b"&b;")
    return zipped(parts)


REFUSED = {
    "workbook": workbook_with_entity(),
    "mixes the units": CLEAN.replace("4.5", "4.5 ct/kWh").replace("25", "25 EUR/MWh"),
    "is not text": bytes(range(256)),
    "has no rows": "time,price\n",
    "is a web page": "<!DOCTYPE html><html></html>",
    "entities are never expanded": '<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>',
    "32 levels": "<a>" * 100 + "</a>" * 100,
    "is not valid XML": "<a><b></a>",
    "recursion limit": "[" * 100_000,
    "is not valid JSON": '{"data": [{"a": 1}',
    "cannot be unpacked": gzip.compress(CLEAN.encode())[:-12],
    "archives deep": nested(limits.NESTING + 1),
    "old or password-protected": b"\xd0\xcf\x11\xe0 more",
    "not a readable .xlsx": zipped({"[Content_Types].xml": "<x"}),
    "1,000 columns": "1," * 2000 + "\n",
    "2,000,000 rows": CLEAN + "\n" * limits.ROWS,
    "never closed": CLEAN.replace("1234.5", '"1234.5'),
    "more cells than there are headers": CLEAN.replace(".", ","),
    "is no date and time": CLEAN.replace("2026-01-13", "1" + "a" * 60),
    "two values for 2026-01-13T13:00": CLEAN + "2026-01-13 14:00,5\n",
    "add an end": HEADER + "2026-01-13 12:00,1\n",
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals_name_the_file_and_the_cause(tmp_path, message):
    with pytest.raises(InputError, match=f"file.csv.*{message}"):
        read(save(tmp_path, REFUSED[message]))


@pytest.mark.parametrize(
    ("limit", "content", "message"),
    [
        ("FILE_BYTES", "1" * 2000, "split it"),
        ("FILE_BYTES", gzip.compress(b"1" * 2000), "split it"),
        ("FILE_BYTES", zipped({"a": "1" * 2000}), "split it"),
        ("SOURCE_BYTES", zipped({f"{n}": CLEAN + "\n" * 300 for n in range(3)}), "in all"),
        ("FILES", zipped({f"{n}": "" for n in range(1001)}), "1,000 files"),
    ],
    ids=["plain", "gzip", "zip", "total", "count"],
)
def test_size_limits(tmp_path, monkeypatch, limit, content, message):
    monkeypatch.setattr(limits, limit, 1000)
    with pytest.raises(InputError, match=message):
        read(save(tmp_path, content))


def test_a_folder_that_links_to_itself(tmp_path):
    (tmp_path / "again").symlink_to(tmp_path)
    with pytest.raises(InputError, match="folders or archives deep"):
        read(tmp_path)


@pytest.mark.parametrize(
    "sound",
    [
        CLEAN,
        "hour,price per kWh\n00:00,1\n12:00,2\n",
        samples.entsoe(samples.entsoe_series("2026-01-13", 2, "PT60M", {1: 5})),
        samples.nord_pool(slots("2026-01-13T12:00Z", 60, [{"NO1": 1}])),
        samples.octopus(EXPECTED),
    ],
    ids=["table", "profile", "entsoe", "nord pool", "octopus"],
)
@given(place=st.floats(0, 1), cut=st.integers(0, 12), put=st.text('0159-:,;."\n<[T ', max_size=3))
def test_damage_gives_prices_or_a_message(sound, place, cut, put):
    start = int(place * len(sound))
    reader = PriceReader(OSLO, Hints())
    try:
        reader.add(Document("damaged", (sound[:start] + put + sound[start + cut :]).encode()))
        assert len(reader.result(["damaged"]).energy_per_kwh.values) > 0
    except InputError as error:
        assert str(error).startswith("damaged: ")
