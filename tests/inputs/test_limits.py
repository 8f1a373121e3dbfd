"""Oversized inputs are refused before they are parsed."""

import json

import openpyxl
import pytest

from controller.inputs import content, limits
from controller.inputs.scenario import load_scenario
from controller.inputs.tables import json_lists
from controller.model.errors import InputError
from tests.inputs.samples import read, save
from tests.inputs.test_as_saved import zipped


def never(*arguments, **keywords):
    pytest.fail("the input reached the parser")


@pytest.mark.parametrize(
    ("item", "count"), [("[]", limits.ROWS), ('{"a":1}', limits.ROWS), ("1", limits.JSON_VALUES)]
)
@pytest.mark.parametrize("reader", [read, load_scenario])
def test_json(tmp_path, monkeypatch, reader, item, count):
    monkeypatch.setattr(content, "from_json", never)
    with pytest.raises(InputError, match="values of JSON; split it"):
        reader(save(tmp_path, f"[{f'{item},' * (count + 1)}{item}]"))


def test_a_long_list_of_objects_without_times(tmp_path, monkeypatch):
    monkeypatch.setattr(json_lists, "table_of", never)
    with pytest.raises(InputError, match="holds no list of JSON objects with times"):
        read(save(tmp_path, json.dumps([{"a": 1}] * 100_001)))


@pytest.mark.parametrize("row", ["<row/>", "<row></row>", '<x:row r="1"/>'])
def test_a_workbook(tmp_path, monkeypatch, row):
    monkeypatch.setattr(openpyxl, "load_workbook", never)
    parts = {"[Content_Types].xml": "", "xl/worksheets/sheet1.xml": row * 2_100_000}
    with pytest.raises(InputError, match="more than 2,000,000 rows"):
        read(save(tmp_path, zipped(parts)))


def test_a_scenario_names_cars_times_slots(tmp_path):
    stay = {"arrival": "2026-01-13T00:00Z", "departure": "2026-01-14T00:00Z"}
    scenario = {
        "start": stay["arrival"],
        "slot_minutes": 1,
        "capacity_kw": 10,
        "energy_price_per_kwh": [1] * 40_000,
        "tasks": [{"id": f"{n}", "max_kw": 7, "energy_kwh": 5, **stay} for n in range(200)],
    }
    with pytest.raises(InputError, match="200 cars times 40,000 slots"):
        load_scenario(save(tmp_path, json.dumps(scenario)))
