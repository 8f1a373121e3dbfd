import pytest

from controller.model.events import LoadReading
from tests.devices.bench import CHARGERS, EVENING_S, METERS, Bench, config_of, one_charger

every_meter = pytest.mark.parametrize("meter", METERS)


def charging(meter, kind="go-e"):
    bench = one_charger(kind, meter, blind_limit_kw=1.5).run(10)
    bench.plug()
    assert bench.run(60).amperes == 20
    return bench


def readings(meter, *messages):
    """What the controller is told, of a meter that is not emulated."""
    bench = Bench(config_of({"meter": meter}))
    bench.garage.meters.clear()
    bench.run(2)
    for message in messages:
        bench.run(message) if isinstance(message, int) else bench.publish(*message)
    bench.run(4)
    found = [(each.power_kw, each.current_a) for each in bench.of_kind(LoadReading)]
    return found, [error["message"] for error in bench.errors]


@every_meter
@pytest.mark.parametrize("amperes", [7.5, -12.0])
def test_a_steady_load_or_export_is_read_and_stays_fresh(meter, amperes):
    bench = Bench(config_of({"meter": METERS[meter]}), amperes).run(100)
    assert bench.status.health.meter == "ok"
    measured = [limit.measured for limit in bench.status.limits]
    assert measured == pytest.approx([0.69 * amperes, amperes, amperes, amperes], abs=0.01)


@every_meter
@pytest.mark.parametrize(
    ("phases", "expected"), [(["L3"], [0, 0, 1]), (["L2", "L3", "L1"], [3, 1, 2])]
)
def test_channels_land_on_the_phases_that_they_are_wired_to(meter, phases, expected):
    circuit = {"id": "level", "max_current_a": 16, "meter": {**METERS[meter], "phases": phases}}
    bench = Bench(config_of({"circuit": [circuit], "metered": False}))
    channels = 3 if meter == "shelly" else len(phases)
    bench.garage.meters["level"].measure = lambda: [1.0, 2.0, 3.0][:channels]
    measured = [limit.measured for limit in bench.run(6).status.limits[-3:]]
    assert measured == pytest.approx(expected)


@every_meter
@pytest.mark.parametrize("kind", CHARGERS)
def test_a_lost_meter_drops_the_car_to_the_blind_limit_and_hides_no_car(meter, kind):
    bench = charging(meter, kind)
    bench.meter.powered = False
    assert bench.run(40).amperes == 6
    assert "The main meter has been silent since" in bench.problems
    bench.unplug()
    assert len(bench.run(14).receipts) == 1


@every_meter
def test_a_retained_reading_is_never_fresh(meter):
    bench = charging(meter)
    # As a bridge or a setting on the meter would, keep the last of everything.
    bench.daemon.subscribe("#", 0, lambda m: bench.retained.update({m.topic: m.payload}))
    bench.run(4).meter.powered = False
    assert any(bench.meter.topic.split("/")[-1] in topic for topic in bench.retained)
    bench.kill_daemon()
    bench.run(2).start_daemon()
    bench.events.clear()
    assert bench.run(20).amperes <= 6
    assert not bench.of_kind(LoadReading)


@every_meter
def test_a_broker_outage_expires_the_reading_and_control_returns_after_it(meter):
    bench = charging(meter)
    bench.broker_is_up = False
    assert bench.run(40).status.health.meter == "silent"
    bench.set_base_a(15)
    bench.reconnect()
    assert (bench.run(40).amperes, bench.problems) == (10, "")


@every_meter
@pytest.mark.parametrize(
    "junk", [b"\xff", b"{}", b"[1]", b'{"params": 3, "ENERGY": 3}', b"x" * 70_000], ids=range(5)
)
def test_junk_is_no_reading(meter, junk):
    topics = [topic for topic, _ in Bench(config_of({"meter": METERS[meter]})).daemon.handlers]
    assert readings(METERS[meter], *((topic, junk) for topic in topics))[0] == []


def test_dsmr_telegrams_from_a_lagging_queue_are_refused_as_old():
    bench = charging("dsmr")
    bench.meter.lag_s = 45
    assert bench.run(70).amperes == 6
    assert "s old" in bench.errors[-1]["message"]


def test_shelly_changes_are_merged_but_not_across_a_gap():
    def notify(**fields):
        return "shellypro3em-1/events/rpc", {"method": "NotifyStatus", "params": {"em:0": fields}}

    whole = {f"{c}_{name}": v for c in "abc" for name, v in (("current", 1), ("act_power", 200))}
    change = notify(b_current=9, b_act_power=2000)
    found, _ = readings(METERS["shelly"], change, notify(**whole), change, 40, change)
    assert found == [(0.6, (1, 1, 1)), (2.4, (1, 9, 1))]


def test_shelly_in_the_wrong_profile_is_told_so():
    notification = {"method": "NotifyStatus", "params": {"em1:0": {"current": 1}}}
    _, errors = readings(METERS["shelly"], ("shellypro3em-1/events/rpc", notification))
    assert "triphase" in errors[0]


def mapped(**keys):
    return {"kind": "mqtt", "topic": "m", "map": keys}


def test_a_mapped_meter_takes_paths_scales_and_text():
    meter = mapped(
        power_kw={"path": "sml.power", "scale": -0.001},
        current_a=[{"path": f"sml.i.{n}"} for n in range(3)],
    )
    found, errors = readings(
        meter, ("m", {"sml": {"power": "-1500", "i": [1, 2, 3]}}), ("m", {"sml": {}})
    )
    assert found == [(1.5, (1, 2, 3))]
    assert errors == ["sml.power: is not in the payload; correct the path"]


def test_one_lively_topic_of_a_mapped_meter_does_not_cover_for_a_dead_one():
    meter = mapped(current_a=["l1", "l2", "l3"])
    found, _ = readings(meter, ("m/l1", "10"), ("m/l2", "0"), ("m/l3", "0"), 40, ("m/l1", "5"))
    assert found == [(2.3, (10, 0, 0))]


@pytest.mark.parametrize("stamp", [EVENING_S - 600, (EVENING_S - 600) * 1000, "2026-01-14T20:50Z"])
def test_a_mapped_meters_own_time_shows_an_old_reading(stamp):
    meter = mapped(power_kw={"path": "kw"}, time={"path": "at"})
    _, errors = readings(meter, ("m", {"kw": 1, "at": stamp}))
    assert "s old" in errors[0]
