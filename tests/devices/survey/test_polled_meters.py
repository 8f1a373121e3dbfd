"""What `ampherd check --live` says of meters that it polls itself."""

import pytest

from controller.devices.survey.polled_meters import PolledMeterListener
from controller.model.time import Now
from controller.mqtt.native.adapter import to_payload
from controller.mqtt.transport.connection import Message
from tests.devices.bench import EVENING_S, Bench, config_of
from tests.devices.meters.support import emulated, modbus, server_for
from tests.support import PATIENCE_S


class Checking:
    def __init__(self, table):
        (site,) = config_of({"meter": table}).transformer
        self.now_s = EVENING_S
        self.listener = PolledMeterListener(site, None, site.meter, "ampherd", self)

    def now(self):
        return Now(self.now_s, self.now_s)

    def hear(self, key, payload, retained=False):
        self.listener.hear(key, Message("", payload, retained), self.now())

    def run(self, seconds):
        for _ in range(seconds):
            self.now_s += 1
            self.listener.poll(self.now())
            assert self.listener.poller.wait_until_idle(PATIENCE_S)
        self.listener.poller.close()
        finding = self.listener.finding([])
        return " ".join([finding.verdict, finding.heard, *finding.causes])


def test_a_sound_meter_shows_its_power_currents_and_voltages():
    table = modbus()
    with server_for(table, {1: emulated(10, 5, 0)}):
        checking = Checking(table)
        assert checking.run(1) == "ok 3.5 kW, 10.0/5.0/0.0 A, 230/230/230 V"
    assert checking.listener.is_complete


@pytest.mark.parametrize(
    ("registers", "expected"),
    [
        ({"power_kw": {"address": 0x34, "scale": 1e-6}}, "does not fit its currents"),
        ({"current_a": {"address": [6, 8, 10], "scale": 0.1}}, "does not fit its currents"),
        ({"word_order": "low-first"}, "channel 1 reads 0 V"),
        ({"function": 3}, "it does not know that function"),
    ],
)
def test_a_mistake_in_a_register_table_is_named(registers, expected):
    table = modbus(registers=registers)
    with server_for(table, {1: emulated(10, 10, 10)}):
        assert expected in Checking(table).run(2)


def test_slow_and_failed_polls_are_warnings():
    table, meter = modbus(), emulated(1, 1, 1)
    checking = Checking(table)
    assert checking.run(1).startswith("failed no reading 127.0.0.1:")

    def slowly():
        checking.now_s += 1.5
        return 1, 1, 1

    with server_for(table, {1: meter}):
        meter.measure = slowly
        words = checking.run(1)
    assert words.startswith("warning") and "1 of 2 polls failed: cannot connect" in words
    assert "a poll took 3.0 s" in words


def test_a_serial_line_is_left_to_a_running_daemon():
    table = modbus(framing="rtu")
    status = Bench(config_of({"meter": {"kind": "dsmr", "topic": "dsmr"}}), 10).run(6).status
    with server_for(table, {1: emulated(1, 1, 1)}) as server:
        checking = Checking(table)
        checking.hear("presence", b"online", retained=True)
        checking.run(5)
        checking.hear("status", to_payload(status))
        assert checking.run(20) == "ok 6.9 kW, 10.0/10.0/10.0 A, by the running daemon"
        assert server.connections == 0

        # The broker may keep `online` from a daemon that is gone.
        checking = Checking(table)
        checking.hear("presence", b"online", retained=True)
        assert checking.run(11).startswith("ok 0.7 kW")
