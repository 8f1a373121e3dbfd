import numpy as np
import pytest

from controller.config import load_config
from controller.config.base_load import base_load_curve
from controller.inputs.hints import Hints
from controller.inputs.loads import read_load
from controller.inputs.prices.reader import REFERENCE_DAY
from controller.inputs.regulation import read_signal
from controller.model.errors import InputError
from tests.inputs.samples import OSLO, at, rows, save, slots

START = "2026-01-13T00:00+01:00"


def read(path, **hints):
    return read_load(path, timezone=OSLO, hints=Hints(**hints))


def halves(header, *values, day="2026-01-13"):
    lines = (f"{day} {i // 2:02}:{i % 2 * 30:02},{value}" for i, value in enumerate(values))
    return "\n".join([header, *lines])


@pytest.mark.parametrize(
    "content",
    [
        halves("time,Load (kW)", 2, -1),
        halves("time,power_w", 2000, -1000),
        halves("Timestamp,Consumption kWh", 1, -0.5),
        halves("time,use_k_w_h", 1, -0.5),
        halves("time,value,unit", "2,kW", "-1,kW"),
        halves(",GC,GG", "2.5,0.5", "1,2"),
        halves("time,load_kw,solar_w", "2.5,500", "1,2000"),
        halves("time,grid_kw,solar_kw", "2,9", "-1,9"),
    ],
)
def test_units_and_solar(tmp_path, content):
    assert rows(read(save(tmp_path, content))) == slots(START, 30, [2, -1])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (halves("time,load", 2, 1), "--unit kW or --unit W or --unit kWh"),
        (halves("time,price (EUR/MWh)", 2, 1), "has no unit"),
        (halves("time,a (kW),b (kW)", "1,2", "3,4"), "--column load=NAME"),
        (halves("time,kWh", *range(1000, 1048)), "like a meter's counter"),
        (halves("time,kW", 1, 1e7), "check the unit"),
        ("1\n2\n3\n", "has 3 values and no times"),
    ],
)
def test_questions(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(save(tmp_path, content))


def test_households_add_up_to_a_daily_profile(tmp_path):
    save(tmp_path, " 0.5 \r\n" * 720 + " 1.5 \r\n" * 720, "a.txt")
    save(tmp_path, "0,25\n" * 24, "b.txt")
    assert list(read(tmp_path).means(at(START) + np.array([0.0, 12, 24]) * 3600)) == [0.75, 1.75]


def test_meters_add_up_and_days_follow_each_other(tmp_path):
    save(tmp_path, halves("time,kW", 1, 2), "a.csv")
    save(tmp_path, halves("time,kW", 10, 20), "b.csv")
    assert rows(read(tmp_path)) == slots(START, 30, [11, 22])
    save(tmp_path, halves("time,kW", 10, 20, day="2026-01-14"), "b.csv")
    assert list(read(tmp_path).values) == [1, 2, 10, 20]
    save(tmp_path, halves("time,kW", 10, 20, 30), "b.csv")
    with pytest.raises(InputError, match="two values"):
        read(tmp_path)


def test_48_rows_on_a_day_of_25_hours(tmp_path):
    load = read(save(tmp_path, halves(",GC,GG", *(f"{n},0" for n in range(48)), day="2026-10-25")))
    assert rows(load) == slots("2026-10-25T00:00+02:00", 30, [*range(6), *range(4, 48)])


def test_the_configuration_names_keys(tmp_path):
    def curve(base_load):
        text = f"timezone = 'Europe/Oslo'\n[prices]\nsource = '{REFERENCE_DAY}'\n"
        text += f"[[transformer]]\nid = 'a'\ncapacity_kw = 9\nbase_load = {base_load}\n"
        config = load_config(save(tmp_path, text, "site.toml"))
        return base_load_curve(config.transformer[0].base_load, config.timezone)

    save(tmp_path, halves("time,house,roof", "3,1", "2,4"))
    with pytest.raises(InputError, match=r'base_load\.columns\.load = "NAME"'):
        curve("'file.csv'")
    table = "{source='file.csv', columns={load='house', solar=3}, unit='kW', scale=10}"
    assert rows(curve(table)) == slots(START, 30, [20, -20])
    assert curve(f"'{REFERENCE_DAY}'").values[0] == 12.12


@pytest.mark.parametrize(
    "content",
    [
        "seconds,regd\n0,-1\n2,0.5\n4,x\n6,1\n",
        "Time;Signal\n00:00:10;-1\n00:00:12;0,5\n00:00:14;\n00:00:16;1\n",
    ],
)
def test_a_regulation_signal_holds_and_repeats(tmp_path, content):
    signal = read_signal(save(tmp_path, content))
    assert [signal.value_at(seconds) for seconds in (0, 1.9, 5, 6, 10)] == [-1, -1, 0.5, 1, -1]
    assert signal.skipped == {"no time or no number": 1}


def test_a_signal_must_be_normalised(tmp_path):
    with pytest.raises(InputError, match="row 3: '40' is outside -1 to 1"):
        read_signal(save(tmp_path, "seconds,regd\n0,0\n2,40\n"))
