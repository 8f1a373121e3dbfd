"""Hints at misspelt fields and topics."""

import json

import pytest

from controller.mqtt.native import stray_topics
from controller.mqtt.native.messages import Connect, Telemetry
from controller.mqtt.native.spelling import field_hints, topic_hint
from tests.daemon.support import running
from tests.support import Probe, wait_for, write_config


@pytest.mark.parametrize(
    ("kind", "given", "meant"),
    [
        (Connect, "energy_kWh", "energy_kwh"),
        (Connect, "depature", "departure"),
        (Connect, "departureTime", "departure"),
        (Connect, "energy", "energy_kwh"),
        (Connect, "targetSoc", "target_soc"),
        (Telemetry, "power_w", "power_kw"),
        (Telemetry, "firmware", None),
        (Telemetry, "Session", None),
    ],
)
def test_a_field_is_matched_only_with_one_that_is_missing(kind, given, meant):
    hints = field_hints(kind, json.dumps({"session": "s", given: 1}).encode())
    assert [each.endswith(f"did you mean {meant}?") for each in hints] == [True] * bool(meant)


@pytest.mark.parametrize(
    ("topic", "meant"),
    [
        ("ev/a/conect", "ev/<id>/connect?"),
        ("ev/a/Telemetry", "ev/<id>/telemetry?"),
        ("a/connect", "ev/<id>/connect?"),
        ("ev/a/connect/", "ev/<id>/connect?"),
        ("ev/a/plugged", "ev/<id>/connect or ev/<id>/request"),
        ("loads", "load or circuit/<id>/load?"),
        ("door/state", None),
    ],
)
def test_a_topic_is_matched(topic, meant):
    hint = topic_hint(topic.split("/"))
    assert hint is None if meant is None else f"did you mean {meant}" in hint


def test_the_daemon_hints_and_still_accepts(tmp_path, mosquitto, monkeypatch):
    monkeypatch.setattr(stray_topics, "MOST_CARS", 0)
    site = "metered = false\nreaction_s = 0.2\ndefaults.energy_kwh = 5"
    with running(write_config(tmp_path, mosquitto, site)) as daemon, Probe(mosquitto.port) as probe:
        (listener,) = (
            it for it in daemon.loop.adapters if isinstance(it, stray_topics.StrayTopics)
        )
        wait_for(lambda: probe.send("ev/a/conect", {}) or probe.heard("error"))
        probe.send("ev/a/connect", {"session": "s", "max_kw": 4, "energy_kWh": 9, "vendor": 1})
        for _ in range(3):
            probe.send("ev/a/telemetry", {"power_kw": 0, "energy_wh": 0})
        probe.send("ev/a/request", {"energy_kwh": -1, "depature": "soon"})
        probe.wait("error", lambda error: "depature" in error["message"])
        assert probe.wait("ev/a/plan")["planned_kwh"] == 5
        topics = [each["topic"].rpartition("/")[2] for each in probe.heard("error")]
        assert topics == ["conect", "connect", "telemetry", "request"]
        assert daemon.refusals.counts == {"garage": 1}
        wait_for(lambda: not listener._is_listening, "it to stop listening on a large site")
