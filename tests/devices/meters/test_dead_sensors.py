"""MQTT meters that go on reporting although their values are wrong."""

import pytest

from controller.model.events import LoadReading
from tests.devices.bench import METERS, Bench, config_of, one_charger
from tests.devices.meters.test_meters import charging, every_meter, mapped, readings


def latest(bench):
    reading = bench.run(6).of_kind(LoadReading)[-1]
    return [reading.power_kw, *reading.current_a]


@every_meter
@pytest.mark.parametrize("dead", [{0}, {2}, {0, 1, 2}], ids=str)
def test_a_channel_at_0_volts_is_silence_and_is_named(meter, dead):
    bench = charging(meter)
    bench.meter.dead_channels = dead
    assert bench.run(40).amperes == 6
    assert bench.status.health.meter == "silent"
    assert f"channel {min(dead) + 1} reads 0 V" in bench.problems
    bench.meter.dead_channels = set()
    assert (bench.run(40).amperes, bench.problems) == (20, "")


@pytest.mark.parametrize("common_voltage", [False, True])
def test_a_tasmota_that_has_lost_its_sensor_lets_no_car_start(common_voltage):
    bench = one_charger("go-e", "tasmota")
    bench.meter.has_common_voltage = common_voltage
    bench.meter.dead_channels = {0, 1, 2}
    bench.set_base_a(20)
    bench.run(10).plug()
    assert (bench.run(60).amperes, bench.overloaded) == (0, [])


@pytest.mark.parametrize("meter", ["shelly", "tasmota"])
def test_channels_that_phases_leaves_out_are_ignored(meter):
    bench = Bench(config_of({"meter": {**METERS[meter], "phases": ["L2"]}}))
    bench.meter.measure = lambda: [10.0, -30.0, 0.0]
    bench.meter.dead_channels = {2}
    assert latest(bench) == pytest.approx([2.3, 0, 10, 0])


@pytest.mark.parametrize("error", ["power_meter_failure", "ct_type_not_set"])
def test_a_shelly_that_reports_a_failure_gives_no_reading(error):
    bench = charging("shelly")
    bench.meter.errors = [error]
    assert bench.run(40).amperes == 6
    assert error in bench.problems
    bench.meter.errors = ["phase_sequence"]
    assert (bench.run(40).amperes, bench.problems) == (20, "")


def test_a_shelly_clamp_beyond_its_range_counts_only_if_it_shows_an_overload():
    bench = charging("shelly")
    bench.meter.clamp_a = 30
    bench.set_base_a(15)
    assert bench.run(8).amperes < 20
    assert bench.errors == []

    bench = charging("shelly")
    bench.meter.clamp_a = 20
    bench.run(4).events.clear()
    assert not bench.run(20).of_kind(LoadReading)
    assert "out_of_range:current" in bench.problems


def test_dsmr_currents_follow_the_measured_voltage():
    bench = Bench(config_of({"meter": METERS["dsmr"]}), base_a=20.9)
    bench.meter.volts = 207
    assert latest(bench)[1:] == pytest.approx([20.9] * 3, abs=0.01)


def test_l2_at_0_volts_is_normal_for_a_smart_meter_without_neutral():
    bench = Bench(config_of({"meter": METERS["dsmr"]}), base_a=10)
    bench.meter.has_neutral = False
    assert latest(bench) == pytest.approx([3.98, 10, 10, 10], abs=0.01)


def test_a_mapped_meter_at_0_volts_gives_no_reading():
    meter = mapped(power_kw={"path": "kw"}, voltage_v={"path": "v"})
    found, errors = readings(meter, ("m", {"kw": 2, "v": 230}), ("m", {"kw": 0, "v": 0}))
    assert found == [(2, None)]
    assert "channel 1 reads 0 V" in errors[0]


@pytest.mark.parametrize("unknown", ["unavailable", ""])
def test_a_mapped_value_is_forgotten_once_its_topic_has_none(unknown):
    messages = [("m/l1", "10"), ("m/l2", "0"), ("m/l3", "0"), ("m/l1", unknown), ("m/l2", "1")]
    found, _ = readings(mapped(current_a=["l1", "l2", "l3"]), *messages)
    assert found == [(2.3, (10, 0, 0))]


def test_a_map_adds_several_values():
    def net(name, scale):
        return [{"path": f"{name}.in", "scale": scale}, {"path": f"{name}.out", "scale": -scale}]

    meter = mapped(
        power_kw=[{"topic": f"emeter/{n}/power", "scale": 0.001} for n in range(3)],
        current_a=[net("l1", 1), {"path": "l2"}, net("l3", 0.1)],
    )
    powers = [(f"m/emeter/{n}/power", str(watts)) for n, watts in enumerate([500, 250, -1000])]
    currents = {"l1": {"in": 3, "out": 1}, "l2": 1, "l3": {"in": 0, "out": 40}}
    found, _ = readings(meter, ("m", currents), *powers)
    assert found == [(-0.25, (2, 1, -4))]


def test_a_shelly_on_a_one_phase_site_needs_no_phases():
    bench = one_charger("go-e")
    bench.meter.dead_channels = {1, 2}
    bench.run(10).plug()
    assert (bench.run(40).amperes, bench.problems) == (20, "")
