import json

from tests.inputs.samples import EXPORTS, save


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
