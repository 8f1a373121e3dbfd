"""Every kind of bad message is refused with its field named, while another car charges on."""

import json
from datetime import datetime

import pytest

from tests.mqtt.support import plug_in, running_site, wait_for_kw
from tests.support import Probe, free_port, in_hours, wait_for, write_config

STAY = {"session": "s", "departure": in_hours(9), "energy_kwh": 10, "max_kw": 7}
NO_OFFSET = datetime.fromisoformat(in_hours(9)).replace(tzinfo=None).isoformat()

BAD_CONNECTS = [
    (b"", "payload"),
    (b"{", "payload"),
    (b"\xff\xfe\x00", "payload"),
    (b"[]", "payload"),
    (b"null", "payload"),
    (b"[" * 50_000, "payload"),
    (json.dumps(STAY | {"padding": "x" * 65_536}), "payload"),
    *(({k: v for k, v in STAY.items() if k != key}, key) for key in STAY),
    *(
        (STAY | changes, next(iter(changes)))
        for changes in [
            {"session": ""},
            {"session": "x" * 1000},
            {"session": ["s"]},
            {"departure": "tomorrow"},
            {"departure": NO_OFFSET},
            {"departure": in_hours(-1)},
            {"departure": in_hours(24 * 400)},
            {"departure": "9999-12-31T23:59:59-23:59"},
            {"energy_kwh": float("nan")},
            {"energy_kwh": float("inf")},
            {"energy_kwh": -1},
            {"energy_kwh": 1e300},
            {"energy_kwh": 10**400},
            {"energy_kwh": True},
            {"energy_kwh": "lots"},
            {"energy_kwh": 5, "target_soc": 0.8},
            {"max_kw": 0},
            {"min_kw": 8},
            {"soc": 55},
            {"soc": None, "energy_kwh": None, "target_soc": 0.8, "battery_kwh": 60},
            {"efficiency": 0},
            {"phases": 4},
            {"time": "1970-01-01T00:00:00Z"},
        ]
    ),
]
BAD_OTHERS = [
    ("ev//connect", STAY, "id"),
    (f"ev/{'x' * 200}/connect", STAY, "id"),
    ("ev/nobody/request", {"charge_now": True}, "session"),
    ("ev/nobody/telemetry", {"power_kw": 3}, "session"),
    ("ev/good/request", {"energy_kwh": 1, "departure": in_hours(-1)}, "departure"),
    ("ev/good/request", {"charge_now": "perhaps"}, "charge_now"),
    ("ev/good/telemetry", {}, "power_kw"),
    ("ev/good/telemetry", {"power_kw": -5}, "power_kw"),
    ("ev/good/telemetry", {"power_kw": 11_000}, "power_kw"),
    ("ev/good/telemetry", {"power_kw": 11, "current_a": [1, 2, 3, 4]}, "current_a"),
    ("ev/good/telemetry", {"power_kw": 11, "time": in_hours(-1)}, "time"),
    ("ev/good/disconnect", {}, "session"),
    ("ev/good/disconnect", {"session": "s1", "energy_kwh": -1}, "energy_kwh"),
    ("load", {}, "power_kw"),
    ("load", {"power_kw": float("-inf")}, "power_kw"),
    ("load", {"power_kw": 19, "current_a": [1, 2]}, "current_a"),
    ("circuit/unknown/load", {"current_a": [1, 2, 3]}, "circuit"),
    ("regulation/signal", {"value": 2}, "value"),
    ("limit", {"limit_kw": -1, "end": in_hours(1)}, "limit_kw"),
]
CASES = [(f"ev/bad-{n}/connect", *case) for n, case in enumerate(BAD_CONNECTS)] + BAD_OTHERS


@pytest.fixture
def probe(tmp_path):
    """On a site where the car `good` charges at 11 kW."""
    port = free_port()
    site = "meter_timeout_s = 600\ncharger_timeout_s = 600\nreaction_s = 0.5"
    config_file = write_config(tmp_path, f'listen = "127.0.0.1:{port}"', site)
    with running_site(config_file), Probe(port) as probe:
        probe.send("load", {"power_kw": 2})
        plug_in(probe, "good")
        probe.send("ev/good/request", {"charge_now": True})
        wait_for_kw(probe, "good", lambda power_kw: power_kw == 11)
        probe.send("ev/good/telemetry", {"power_kw": 11, "time": in_hours(0)})
        already = len(probe.heard("ev/good/setpoint"))
        yield probe
        probe.send("load", {"power_kw": 13.25})
        status = probe.wait("status", lambda status: status["load_kw"] == 13.25)
        assert [(car["id"], car["wanted_kwh"]) for car in status["cars"]] == [("good", 22)]
        assert {each["power_kw"] for each in probe.heard("ev/good/setpoint")[already - 1 :]} == {11}


def test_each_is_refused_by_field(probe):
    answers, expected = [], []
    for number, (topic, payload, field) in enumerate(CASES):
        probe.send(topic, payload)
        error = wait_for(lambda n=number: probe.heard("error")[n:], f"a refusal on {topic}")[0]
        answers.append((error["topic"], error["message"].partition(":")[0].partition("[")[0]))
        expected.append((f"ampherd/garage/{topic}", field))
    assert answers == expected


def test_a_flood_of_them_gets_few_answers(probe):
    for _ in range(1000):
        probe.client.publish("ampherd/garage/ev/noisy/telemetry", "{")
    probe.send("regulation/signal", "{")
    wait_for(lambda: any("signal" in each["topic"] for each in probe.heard("error")), "the last")
    assert len(probe.heard("error")) < 100
