import json

import pytest

from tests.daemon.alerts.servers import WebHook
from tests.inputs.samples import EXPORTS, save
from tests.store.support import add_driver, opened
from tests.support import write_config


def site(tmp_path, prices, load):
    text = f"timezone = 'Europe/Oslo'\n[prices]\nsource = '{EXPORTS / prices}'\n"
    text += f"[[transformer]]\nid = 'garage'\ncapacity_kw = 44\nbase_load = '{EXPORTS / load}'\n"
    return save(tmp_path, text, "site.toml")


def test_it_says_what_it_understood_of_each_file(ampherd, tmp_path):
    path = site(tmp_path, "entsoe-web-export.csv", "load-dash-in-unit-column.csv")
    shown = [" ".join(line.split()) for line in ampherd("check", path).out.splitlines()]
    assert shown[3:16] == [
        "prices.source",
        "Read as table, in EUR/MWh",
        "Span 2026-01-13 00:00 to 2026-01-13 01:00",
        "Values lowest 0.0405, mean 0.042, highest 0.0435 EUR/kWh",
        "Gaps none",
        "Skipped none",
        "",
        "garage: base_load",
        "Read as Usage, in kWh",
        "Span 2026-01-13 00:00 to 2026-01-13 04:00",
        "Values lowest 1.8, mean 1.93333, highest 2.1 kW",
        "Gaps 1",
        "Skipped no usable number (1)",
    ]


def test_as_json_with_an_open_end_and_registers(ampherd, tmp_path):
    path = site(tmp_path, "octopus-open-ended.json", "load-fluvius.csv")
    prices, load = json.loads(ampherd("check", path, "--json").out)["files"]
    assert (prices["end"], prices["mean"], prices["unit"]) == (None, 0.252, "GBP/kWh")
    assert load["read_as"] == "Offtake Night - Injection Night, in kWh"


def test_a_counter_is_not_valid_until_it_is_declared(ampherd, tmp_path):
    done = ampherd("check", site(tmp_path, "entsoe-web-export.csv", "load-counter-mostly-idle.csv"))
    assert (done.status, done.out) == (2, "")
    assert 'base_load.readings = "counter"' in done.err


def test_home_assistant_is_sent_from_the_embedded_broker_to_mosquitto(ampherd, tmp_path):
    path = site(tmp_path, "octopus-open-ended.json", "load-fluvius.csv")
    for lines, is_warned in [
        ("", False),
        ("[home_assistant]\ndiscovery = true\n", True),
        ("[broker]\nurl = 'mqtt://127.0.0.1'\n", False),
    ]:
        path.write_text(path.read_text() + lines)
        said = ampherd("check", path).out
        assert ("MQTT 5" in said and "Mosquitto" in said, "is valid" in said) == (is_warned, True)


def write(tmp_path, transformer, top=""):
    text = f"timezone = 'Europe/Oslo'\n{top}\n[prices]\nmarkup_per_kwh = 0.05\n"
    text += "grid_fee_per_kwh = 0.1\n"
    text += "tariff = [{ from = '22:00', to = '06:00', per_kwh = 0.15 }, { per_kwh = 0.3 }]\n"
    return save(tmp_path, f"{text}[[transformer]]\nid = 'garage'\n{transformer}", "site.toml")


ROW = "capacity_kw = 17\nmetered = true\n[[transformer.circuit]]\nid = 'row'\nmax_current_a = 16\n"


@pytest.mark.parametrize(
    ("keys", "warning"),
    [
        ("capacity_kw = 17; max_current_a = 25; base_load = 2; blind_limit_kw = 15", None),
        (
            "capacity_kw = 17000; max_current_a = 25",
            "at most 17.2 kW; is it 17 kW, given in watts?",
        ),
        ("capacity_kw = 17000", "is it 17 kW, given in watts?"),
        ("capacity_kw = 17; base_load = 2; blind_limit_kw = 17", "leaves only 15.0 kW"),
        ("capacity_kw = 17; base_load = 'load.csv'; blind_limit_kw = 15", "leaves only 8.0 kW"),
        ("capacity_kw = 17; voltage = 400", "write 231"),
        (
            "capacity_kw = 9; charger = [{ id = 'a', phases = ['L1', 'L2'], voltage = 230 }]",
            "set neutral = false",
        ),
        ("capacity_kw = 17; base_load = 17; metered = false", "no car charges"),
        (f"{ROW}metered = true; blind_current_a = 20", "the cars can overload it"),
        (
            f"{ROW}base_current_a = 11; [[transformer.charger]]; id = 'a'; circuit = 'row'",
            "charger a needs 6 A, and circuit row leaves 5 A",
        ),
    ],
)
def test_it_warns_of_what_is_valid_and_dangerous(ampherd, tmp_path, keys, warning):
    save(tmp_path, "time,power_kw\n00:00,1\n12:00,9\n", "load.csv")
    keys = keys if "metered" in keys else f"metered = true; {keys}"
    done = ampherd("check", write(tmp_path, keys.replace("; ", "\n")), "--json")
    assert [warning in each for each in json.loads(done.out)["warnings"]] == [True] * bool(warning)


def test_it_sends_a_test_message_and_says_why_one_failed(ampherd, tmp_path):
    with WebHook() as good, WebHook() as bad:
        bad.status = 401
        path = write(tmp_path, "capacity_kw = 9", f"[notify]\nurls = ['{good.url}', '{bad.url}']")
        done = ampherd("check", path, "--notify")
    assert (done.status, good.titles) == (1, ["Ampherd: test"])
    assert "notify.urls[0]: sent" in done.out and "401" in done.out.splitlines()[-1]


def test_prices_shows_what_a_site_would_use(ampherd, tmp_path):
    path = write(tmp_path, "capacity_kw = 9")
    slots = json.loads(ampherd("prices", path, "--json").out)["prices"]
    shown = [
        (each["start"][11:16], each["energy_per_kwh"], each["driver_per_kwh"]) for each in slots
    ]
    assert shown == [("00:00", 0.15, 0.3), *[("06:00", 0.3, 0.45), ("22:00", 0.15, 0.3)] * 2]
    assert "0.45000" in ampherd("prices", path).out
    assert ampherd("prices", path, "--unit", "EUR/MWh").status == 2


def test_a_stored_driver_counts_as_a_tag_that_may_charge(ampherd, tmp_path):
    path = write_config(tmp_path, "", 'charger = [{ id = "a", kind = "ocpp" }]')

    def warnings():
        return " ".join(json.loads(ampherd("check", path, "--json").out)["warnings"])

    assert "no tag may charge" in warnings() and not (tmp_path / "ampherd.db").exists()
    with opened(f"sqlite:///{tmp_path}/ampherd.db") as store:
        add_driver(store, "Flat 1", tags=["C0FFEE"])
    assert "no tag may charge" not in warnings()
