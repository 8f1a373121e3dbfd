"""Modbus meters, against pymodbus's server."""

import struct

import pytest

from controller.config.registers import models
from controller.model.events import LoadReading
from simulators.emulators.modbus_meters import MODELS, ModbusMeter
from tests.devices.meters.support import Polling, emulated, modbus, server_for
from tests.support import wait_for

every_model = pytest.mark.parametrize("model", models())


def read(table, meter, polls=1, apart_s=1):
    with server_for(table, {1: meter}), Polling(table) as polling:
        polling.run(polls, apart_s)
        return [(each.power_kw, *(each.current_a or ())) for each in polling.readings], polling


def cause(table, meter):
    found, polling = read(table, meter, polls=2, apart_s=10)
    assert found == []
    return polling.problem


@every_model
def test_each_model_gives_its_power_and_signed_currents(model):
    found, _ = read(modbus(model), emulated(80.25, -12.5, 0, model=MODELS[model]))
    assert found == [pytest.approx((15.5825, 80.25, -12.5, 0), abs=1e-3)]


@every_model
def test_channels_that_phases_leaves_out_are_neither_read_nor_added(model):
    meter = emulated(10, -30, 0, model=MODELS[model])
    meter.dead_channels = meter.channels_without_value = {2}
    assert read(modbus(model, phases=["L3"]), meter)[0] == [pytest.approx((2.3, 0, 0, 10))]


@every_model
@pytest.mark.parametrize(
    ("fault", "expected"),
    [("dead_channels", "channel 2 reads 0 V"), ("channels_without_value", "a missing value")],
)
def test_0_volts_nan_and_overflow_codes_are_no_reading(model, fault, expected):
    meter = emulated(5, 5, 5, model=MODELS[model])
    setattr(meter, fault, {1})
    assert expected in cause(modbus(model), meter)


@pytest.mark.parametrize(
    ("configured", "real", "expected"),
    [
        ("sdm630", "janitza", "exception 2 for registers 0 to 17"),
        ("em340", "em24", "lower registers.max_registers"),
        ("em24", "sdm630", "`model`"),
        ("iem3000", "abb-b23", "`model`"),
    ],
)
def test_the_wrong_model_gives_no_reading(configured, real, expected):
    assert expected in cause(modbus(configured), emulated(5, 5, 5, model=MODELS[real]))


@pytest.mark.parametrize("fault", ["exception", "no server"])
def test_a_failing_meter_is_silent_with_its_cause_and_comes_back(served, fault):
    bench = served(modbus()).run(10)
    bench.plug()
    assert bench.run(30).amperes == 20
    (server,) = bench.servers
    bench.meter.exception_code = 11 if fault == "exception" else None
    if fault == "no server":
        server.stop()
    assert (bench.run(40).amperes, bench.status.health.meter) == (6, "silent")
    expected = {
        "exception": "exception 11 for registers 0 to 17: the meter does not answer the gateway",
        "no server": "cannot connect: connection refused",
    }
    assert f"unit 1: {expected[fault]}" in bench.problems

    bench.meter.exception_code = None
    if fault == "no server":
        server.start()
    bench.set_base_a(15)
    assert (bench.run(40).amperes, bench.problems, bench.overloaded) == (10, "", [])


@pytest.mark.parametrize("framing", ["tcp", "rtu"])
def test_a_time_out_is_no_reading_and_polling_goes_on(framing):
    table, meter = modbus(timeout_s=0.1, framing=framing), emulated(1, 2, 3)
    meter.powered = False
    with server_for(table, {1: meter}), Polling(table) as polling:
        assert "unit 1: no valid answer within 0.1 s" in polling.run(2, apart_s=10).problem
        assert not polling.readings
        meter.powered = True
        assert wait_for(lambda: polling.run(1).currents_a()) == [(1, 2, 3)]
        assert polling.problem == ""


def test_only_the_owner_of_the_transformer_polls(served):
    bench = served(modbus())
    bench.owned = False
    assert bench.run(10).servers[0].connections == 0
    bench.owned = True
    assert bench.run(6).of_kind(LoadReading)


def test_a_key_of_registers_replaces_that_of_the_model():
    meter = emulated(10, 10, 10)
    meter.has_neutral = False
    assert "registers.voltage_v = false" in cause(modbus(), meter)
    found, _ = read(modbus(registers={"voltage_v": False}), meter)
    assert found == [pytest.approx((6.9, 10, 10, 10))]


class Other(ModbusMeter):
    """Keeps import and export apart, as 64-bit integers with the low word first."""

    def registers(self):
        words = struct.unpack("<11H", struct.pack("<2Q3h", 70_000, 500, 123, -45, 0))
        return dict(enumerate(words, 100))


def test_a_table_of_ones_own_adds_values_of_any_type():
    registers = {
        "function": 3,
        "type": "uint64",
        "word_order": "low-first",
        "power_kw": [{"address": 100, "scale": 0.001}, {"address": 104, "scale": -0.001}],
        "current_a": {"address": [108, 109, 110], "type": "int16", "scale": 0.1},
    }
    found, _ = read(modbus(None, registers=registers), emulated(model=Other))
    assert found == [pytest.approx((69.5, 12.3, -4.5, 0))]


def test_without_a_power_register_the_power_follows_from_the_currents():
    meter = emulated(10, 20, 30)
    meter.volts = 200
    found, _ = read(modbus(registers={"power_kw": False, "phase_power_kw": False}), meter)
    assert found == [pytest.approx((12, 10, 20, 30))]
