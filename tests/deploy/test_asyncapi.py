"""docs/asyncapi.json."""

import json

import pytest
from jsonschema import Draft7Validator
from paho.mqtt.client import topic_matches_sub

from controller import asyncapi
from tests.mqtt.support import plug_in, running_site
from tests.support import ROOT, Probe, write_config

DOCUMENT = json.loads((ROOT / "docs/asyncapi.json").read_text())


def validator(topic):
    (name,) = [
        name
        for name, channel in DOCUMENT["channels"].items()
        if topic_matches_sub(
            channel["address"].format(prefix="ampherd", transformer="+", id="+"), topic
        )
    ]
    payload = DOCUMENT["channels"][name]["messages"][name]["payload"]
    return Draft7Validator({**payload, "components": DOCUMENT["components"]})


def test_it_is_current():
    assert asyncapi.document() == DOCUMENT, "run: python -m controller.asyncapi >docs/asyncapi.json"


def test_a_real_stay_fits_it(mosquitto, tmp_path):
    with Probe(mosquitto.port) as probe, running_site(write_config(tmp_path, mosquitto)):
        probe.send("load", {"power_kw": 3, "current_a": [4, 4, 5]})
        plug_in(probe, "bay-1")
        probe.wait("ev/bay-1/plan")
        probe.wait("status", lambda status: status["cars"])
        probe.send("ev/bay-2/request", {"charge_now": True})
        probe.send("ev/bay-1/disconnect", {"session": "s1"})
        for topic in ("ev/bay-1/receipt", "ev/bay-1/setpoint", "error"):
            probe.wait(topic)
    for message in probe.messages:
        if text := message.payload.decode():
            validator(message.topic).validate(json.loads(text) if "{" in text else text)


@pytest.mark.parametrize(
    ("topic", "payload"),
    [
        ("ev/a/connect", {"max_kw": 11}),
        ("ev/a/connect", {"session": "s", "soc": 55}),
        ("ev/a/connect", {"session": "s", "max_kw": 0}),
        ("ev/a/telemetry", {"power_kw": -5}),
        ("load", {"current_a": [1, 2, "3 A"]}),
        ("regulation/signal", {"value": 2}),
    ],
)
def test_it_states_the_limits_of_fields(topic, payload):
    assert not validator(f"ampherd/garage/{topic}").is_valid(payload)
