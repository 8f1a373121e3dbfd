"""Templates are rendered as Home Assistant would, and their requests go to the real parser."""

import json
import re
from datetime import datetime, time, timedelta

import pytest
from jinja2 import Environment, StrictUndefined

from controller.mqtt.native import messages
from tests.devices.bench import one_charger

ON = {"home_assistant": {"discovery": True}}


def devices(bench):
    found = [
        json.loads(payload)
        for topic, payload in bench.retained.items()
        if re.fullmatch(r"homeassistant/device/[A-Za-z0-9_-]+/config", topic) and payload
    ]
    return {device["device"]["name"]: device for device in found}


def render(bench, template, **variables):
    now = datetime.fromtimestamp(bench.plant.now_s, bench.config.timezone)

    def today_at(text):
        return datetime.combine(now, time(*map(int, text.split(":"))), now.tzinfo)

    template = Environment(undefined=StrictUndefined).from_string(template)
    return template.render(now=lambda: now, today_at=today_at, timedelta=timedelta, **variables)


def shown(bench, name):
    device = devices(bench)[name]
    state = json.loads(bench.retained[device["state_topic"]])
    return {
        entity["name"]: render(bench, entity["value_template"], value_json=state)
        for entity in device["components"].values()
    }


def operate(bench, key, value):
    entity = devices(bench)["bay"]["components"][key]
    payload = entity.get(value) or render(bench, entity["command_template"], value=value)
    assert entity["command_topic"] == "ampherd/garage/ev/bay/request"
    bench.daemon.submit("garage", messages.parse(messages.Request, payload.encode()).event("bay"))
    return shown(bench.run(2), "bay")


@pytest.fixture
def bench():
    bench = one_charger("warp", top=ON).run(4)
    bench.plug()
    return bench.run(60)


def test_nothing_is_announced_unless_asked_for():
    assert not devices(one_charger("warp").run(4))


def test_a_charger_and_its_transformer_show_their_values(bench):
    assert shown(bench, "garage") == {"Load": "8.05", "Room for cars": "26.55", "Problem": "OFF"}
    values = shown(bench, "bay")
    assert float(values.pop("Energy")) == pytest.approx(bench.charger.car.energy_kwh, abs=0.03)
    assert float(values.pop("Cost")) == pytest.approx(bench.car.cost, abs=0.01)
    assert values == {
        "Power": "4.6",
        "Reason": bench.car.reason,
        "Departure": "2026-01-15T07:00:00+01:00",
        "Leave at": "07:00",
        "Demand": "20.0",
        "Charge now": "OFF",
    }


def test_the_controls_change_the_stay(bench):
    assert operate(bench, "demand_kwh", 12.5)["Demand"] == "12.5"
    assert operate(bench, "departure_time", "6:15")["Departure"] == "2026-01-15T06:15:00+01:00"
    assert operate(bench, "departure_time", "23:30")["Departure"] == "2026-01-14T23:30:00+01:00"
    assert operate(bench, "charge_now", "payload_on")["Charge now"] == "ON"
    assert operate(bench, "charge_now", "payload_off")["Charge now"] == "OFF"


def test_without_a_car_every_value_is_legal_and_the_controls_are_unavailable(bench):
    bench.unplug()
    values, entities = shown(bench.run(4), "bay"), devices(bench)["bay"]["components"]
    assert values["Reason"] in entities["reason"]["options"]
    assert re.fullmatch(entities["departure_time"]["pattern"], values["Leave at"])
    assert (values["Departure"], values["Power"]) == ("None", "0")
    has_car = entities["charge_now"]["availability"][1]
    state = json.loads(bench.retained[has_car["topic"]])
    assert render(bench, has_car["value_template"], value_json=state) == "offline"


def test_all_is_told_again_when_home_assistant_starts(bench):
    bench.retained.clear()
    bench.publish("homeassistant/status", "online")
    assert shown(bench.run(4), "bay")["Power"] == "4.6"


def test_any_name_makes_a_legal_id_and_a_renamed_charger_is_removed(bench):
    renamed = one_charger("warp", charger={"id": 'Bäy {{ "1" }}'}, top=ON)
    other_site = bench.retained["homeassistant/device/ampherd_x/config"] = json.dumps(
        {"device": {"name": "other"}, "state_topic": "ampherd/depot/ev/other/home-assistant"}
    )
    renamed.retained = {k: v for k, v in bench.retained.items() if k.startswith("homeassistant")}
    renamed.reconnect()
    assert set(devices(renamed.run(4))) == {"garage", 'Bäy {{ "1" }}', "other"}
    assert other_site in renamed.retained.values()
