"""HomeWizard P1 and the first Shelly 3EM."""

import json

import pytest

from controller.config.address import Address
from controller.model.events import LoadReading
from simulators.emulators.http_meters import HttpServer
from tests.devices.meters.support import Polling, http

both = pytest.mark.parametrize("kind", ["homewizard", "shelly-3em"])


def latest(bench):
    reading = bench.run(8).of_kind(LoadReading)[-1]
    return [reading.power_kw, *reading.current_a]


@both
def test_import_and_export_are_read_by_phase(served, kind):
    bench = served(http(kind, phases=["L2", "L3", "L1"]))
    bench.meter.measure = lambda: [10.5, -4.5, 0.0]
    assert latest(bench) == pytest.approx([1.38, 0, 10.5, -4.5], abs=0.01)


@pytest.mark.parametrize(
    ("kind", "name", "value", "expected"),
    [
        ("homewizard", "hears_smart_meter", False, "passes on no new telegram"),
        ("homewizard", "api_is_enabled", False, "enable it in the HomeWizard app"),
        ("homewizard", "dead_channels", {0}, "channel 1 reads 0 V"),
        ("shelly-3em", "powered", False, "the request failed"),
        ("shelly-3em", "dead_channels", {1}, "channel 2 reads 0 V"),
        ("shelly-3em", "is_valid", False, "marks channel 1 as not valid"),
        ("shelly-3em", "login", "admin:secret", "set the meter's username and password"),
    ],
)
def test_a_fault_is_silence_with_its_cause_until_it_ends(served, kind, name, value, expected):
    bench = served(http(kind)).run(6)
    sound = getattr(bench.meter, name)
    assert bench.status.health.meter == "ok"
    setattr(bench.meter, name, value)
    assert bench.run(36, step_s=4).status.health.meter == "silent"
    assert expected in bench.problems
    setattr(bench.meter, name, sound)
    assert (bench.run(20, step_s=4).status.health.meter, bench.problems) == ("ok", "")


def test_a_p1_meter_that_froze_before_the_start_gives_no_reading(served):
    bench = served(http("homewizard"))
    bench.meter.report()
    bench.meter.hears_smart_meter = False
    assert not bench.run(10).of_kind(LoadReading)


def test_each_telegram_of_an_older_smart_meter_counts_once(served):
    bench = served(http("homewizard"))
    bench.meter.telegram_period_s = 10
    assert len(bench.run(46).of_kind(LoadReading)) == 4
    assert (bench.status.health.meter, bench.problems) == ("ok", "")


def test_a_shelly_takes_its_login_and_only_the_named_channels(served):
    bench = served(http("shelly-3em", phases=["L1"], username="admin", password="sécret"))
    bench.meter.login, bench.meter.dead_channels = "admin:sécret", {2}
    bench.meter.measure = lambda: [10.0, -30.0, 0.0]
    assert latest(bench) == pytest.approx([2.3, 10, 0, 0])


class Fixed:
    """Has no telegram, and gives one answer to every other request."""

    powered = True

    def __init__(self, body):
        self.body = body

    def get(self, path, authorization):
        return (404, "") if path.endswith("telegram") else (200, self.body)


def read(kind, body):
    table = http(kind)
    with HttpServer(Address.parse(table["address"]), Fixed(body)), Polling(table) as polling:
        return polling.run(2, apart_s=10).readings, polling.problem


@both
@pytest.mark.parametrize(
    "junk",
    ["<html>", "{}", '{"active_power_w": NaN, "emeters": [{}]}', "1" * 70_000],
    ids=["page", "empty", "nan", "huge"],
)
def test_junk_is_no_reading(kind, junk):
    readings, problem = read(kind, junk)
    assert not readings and "gives no usable reading" in problem and "Error" not in problem


def test_older_p1_firmware_gives_powers_alone():
    data = {"active_power_w": 460, "active_power_l1_w": 690, "active_power_l2_w": -230}
    readings, _ = read("homewizard", json.dumps(data | {"active_power_l3_w": 0}))
    assert [readings[0].power_kw, *readings[0].current_a] == pytest.approx([0.46, 3, -1, 0])
