"""`ampherd check --live`."""

import json

import pytest

from controller.devices.survey import Survey
from tests.devices.bench import CHARGERS, METERS, Bench, Daemon, config_of
from tests.support import Probe, free_port, run, write_config


class Listening:
    """Stands where the bench has its daemon."""

    adapters, hear, subscribe = (), Daemon.hear, Daemon.subscribe

    def __init__(self, bench, config):
        self.handlers = []
        self.survey = Survey(config, bench, self.subscribe)
        for topic, payload in bench.retained.items():
            self.hear(topic, payload, retained=True)

    def control(self):
        pass


def site(kind="go-e", meter="dsmr", **charger):
    return {"charger": [{"id": "bay", **CHARGERS[kind], **charger}], "meter": METERS[meter]}


def survey(real, configured=None, before=lambda bench: None, seconds=34):
    bench = Bench(config_of(real))
    bench.kill_daemon()
    before(bench)
    bench.daemon = Listening(bench, config_of(configured or real))
    bench.run(seconds)
    return bench.daemon.survey


def words(finding):
    return " ".join([finding.verdict, finding.heard, *finding.missing, *finding.causes])


@pytest.mark.parametrize(("kind", "meter"), [*zip(CHARGERS, [*METERS, "dsmr"], strict=True)])
def test_working_devices_are_heard(kind, meter):
    heard = survey(site(kind, meter), before=lambda bench: bench.plug(max_kw=3.68))
    of_meter, of_charger = heard.findings()
    assert heard.is_complete
    assert of_meter.verdict == "ok" and " kW, " in of_meter.heard
    assert of_charger.heard.startswith("a car, ") and "limit 32 A" in of_charger.heard
    assert ("the daemon will arm it" in words(of_charger)) == (kind in ("openevse", "warp"))


@pytest.mark.parametrize("kind", CHARGERS)
def test_a_mistyped_topic_is_answered_with_the_right_one(kind):
    heard = survey(site(kind), site(kind, topic="typo"))
    finding = heard.findings()[1]
    assert not heard.is_complete and finding.verdict == "failed"
    assert f"publishes on {CHARGERS[kind]['topic']};" in finding.causes[0]
    assert all(topic.startswith("typo/") for topic in finding.missing)


@pytest.mark.parametrize("kind", CHARGERS)
def test_retained_values_are_no_sign_of_life(kind):
    def switch_off(bench):
        bench.run(4).charger.power_off()
        bench.meter.powered = False
        bench.run(2)

    for finding in survey(site(kind), before=switch_off).findings():
        assert (finding.verdict, finding.heard) == ("failed", "old values")


@pytest.mark.parametrize(
    ("spoil", "device", "expected"),
    [
        (lambda bench: bench.set_base_a(-4), 0, "a clamp is reversed"),
        (lambda bench: bench.set_base_a(4000), 0, "is it in watts?"),
        (lambda bench: setattr(bench.meter, "lag_s", 32), 0, "s old and will be refused"),
        (lambda bench: setattr(bench.charger, "read_only", True), 1, "allow writing"),
        (lambda bench: setattr(bench.charger, "max_a", 16), 1, "allows only 16 A"),
    ],
)
def test_a_fault_of_the_installation_is_named(spoil, device, expected):
    assert expected in words(survey(site(), before=spoil, seconds=40).findings()[device])


def test_a_wrong_path_is_named():
    keys = CHARGERS["mqtt"]["map"] | {"power_kw": {"topic": "EVChargePower", "path": "watts"}}
    finding = survey(site("mqtt"), site("mqtt", map=keys)).findings()[1]
    assert finding.verdict == "failed" and "watts: is not in the payload" in words(finding)


def test_native_and_ocpp_chargers_are_judged_by_their_messages_and_the_daemons():
    kinds = {"idle": "native", "busy": "native", "up": "ocpp", "down": "ocpp"}
    config = config_of({"charger": [{"id": name, "kind": kind} for name, kind in kinds.items()]})
    bench = Bench(config)
    bench.daemon = listening = Listening(bench, config)
    assert "is not running" in words(listening.survey.findings()[3])

    problem = {"kind": "charger", "message": "down: not connected", "charger_id": "down"}
    car = {"id": "up", "power_kw": 7, "silent": False}
    bench.publish("ampherd/garage/status", {"cars": [car], "health": {"problems": [problem]}})
    bench.publish("ampherd/garage/ev/busy/telemetry", {"power_kw": 3})
    bench.publish("ampherd/garage/load", {"power_kw": "much"})
    findings = bench.run(2).daemon.survey.findings()
    assert [each.verdict for each in findings] == ["failed", "unknown", "ok", "ok", "failed"]
    assert "power_kw: should be a valid number" in words(findings[0])
    assert findings[4].causes == ["down: not connected"]


BAY = 'metered = false\n[[transformer.charger]]\nid = "bay"\nkind = "go-e"\ntopic = "go-e/1"'


def test_the_command_publishes_nothing_and_fails_for_a_silent_charger(mosquitto, tmp_path):
    with Probe(mosquitto.port, base="go-e") as probe:
        probe.send("2/rbt", "1000", retain=True)
        path = write_config(tmp_path, mosquitto, BAY)
        result = run("controller", "check", path, "--live", "--timeout-s", 3, "--json")
        assert [message.topic for message in probe.messages] == ["go-e/2/rbt"]
    report = json.loads(result.stdout)
    assert (result.returncode, report["ok"]) == (1, False)
    assert "publishes on go-e/2" in report["devices"][0]["causes"][0]


def test_the_command_names_a_broker_that_is_not_there(tmp_path):
    path = write_config(tmp_path, f'url = "mqtt://127.0.0.1:{free_port()}"', BAY)
    result = run("controller", "check", path, "--live")
    assert result.returncode == 1 and "cannot reach the broker" in result.stderr
