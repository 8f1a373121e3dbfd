import json

import pytest

from tests.support import ROOT

THREE_CARS = ROOT / "tests/cases/three-cars.json"
TOO_LITTLE_ROOM = ROOT / "tests/cases/too-little-room.json"


def test_json_holds_the_schedules_in_input_order(ampherd):
    done = ampherd("plan", THREE_CARS, "--json")
    result = json.loads(done.out)
    assert (done.status, result["shortfall_kwh"]) == (0, 0)
    assert [each["id"] for each in result["schedules"]] == ["a", "b", "c"]
    assert [each["energy_kwh"] for each in result["schedules"]] == pytest.approx([8, 7, 1])
    assert result["cost"] == pytest.approx(sum(each["cost"] for each in result["schedules"]))
    assert "revenue" in result
    for each in result["schedules"]:
        assert {
            len(each[f"{key}_kw"]) for key in ("power", "regulation_up", "regulation_down")
        } == {4}


def test_the_table_sums_up(ampherd):
    done = ampherd("plan", THREE_CARS, "--objective", "revenue", "--scheme", "updating")
    assert done.status == 0
    assert "energy 16.0 kWh" in done.out


def test_a_shortfall_is_printed_and_exits_with_3(ampherd):
    table, document = ampherd("plan", TOO_LITTLE_ROOM), ampherd("plan", TOO_LITTLE_ROOM, "--json")
    assert table.status == document.status == 3
    assert "Short: " in table.out
    assert json.loads(document.out)["shortfall_kwh"] > 0


@pytest.mark.parametrize(
    "option", [("--every", 0), ("--solver", "abacus"), ("--cost-cap", "nan"), ("--cost-cap", "x")]
)
def test_a_bad_option_exits_with_2(ampherd, option):
    done = ampherd("plan", THREE_CARS, *option)
    assert (done.status, done.out) == (2, "")
    assert option[0].split("-")[-1] in done.err


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ('"capacity_kw": 10,', "", "capacity_kw: is required"),
        ('"capacity_kw"', '"capacity"', "capacity: is not a known key"),
        ('"capacity_kw": 10', '"capacity_kw": NaN', "capacity_kw: should be a finite"),
        ('"slot_minutes": 60', '"slot_minutes": 0', "slot_minutes: should be greater"),
        ("[4, 3, 2, 2]", "[4, 3]", "base_load_kw: has 2 values"),
        ('"id": "b"', '"id": "a"', "tasks[1].id: 'a' is used twice"),
        ("T18:15:00+01:00", "T18:15:00", "tasks[1].arrival: needs a UTC offset"),
        ("T21:30", "T23:30", "tasks[1].departure: is after the last slot"),
        ("T19:40", "T19:00", "departure: must be after arrival"),
        ('"soc": 0.45', '"soc": 45', "tasks[0].soc: should be less than or equal to 1"),
        ('"battery_kwh": 16, ', "", "battery_kwh: is required"),
        ('"energy_kwh": 7, ', "", "energy_kwh: is required"),
        ('"tasks": [', '"tasks": ', "line 11"),
    ],
)
def test_a_bad_scenario_names_the_file_and_the_key(ampherd, tmp_path, old, new, complaint):
    (path := tmp_path / "night.json").write_text(THREE_CARS.read_text().replace(old, new))
    done = ampherd("plan", path)
    assert (done.status, done.out) == (2, "")
    assert done.err.startswith(f"error: {path}")
    assert complaint in done.err


@pytest.mark.parametrize("command", ["plan", "check", "run", "status"])
@pytest.mark.parametrize("name", ["absent", ".", "empty", "picture"])
def test_a_file_that_is_no_input_is_named(ampherd, tmp_path, command, name):
    (tmp_path / "empty").touch()
    (tmp_path / "picture").write_bytes(b"\x89PNG\r\n\x1a\n" + bytes(range(256)))
    done = ampherd(command, tmp_path / name)
    assert (done.status, done.out) == (2, "")
    assert str(tmp_path / name) in done.err
