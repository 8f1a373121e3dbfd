"""What must hold for every make of charger."""

from itertools import product

import pytest

from controller.model.commands import Reason, Setpoint
from controller.model.events import Connected, Telemetry
from tests.devices.bench import CHARGERS, METERS, Bench, config_of, one_charger

every_make = pytest.mark.parametrize("kind", CHARGERS)


def charging(kind, seconds=80, **settings):
    bench = one_charger(kind, **settings).run(40)
    bench.plug()
    bench.run(seconds)
    assert bench.amperes == 20
    return bench


@every_make
def test_an_empty_charger_is_paused_and_a_car_starts_within_the_room(kind):
    bench = one_charger(kind).run(40)
    assert bench.charger.pilot_a == 0
    bench.set_base_a(15)
    bench.plug()
    bench.run(80)
    assert bench.amperes == 10
    assert bench.feeder.phases[None, 0].peak == pytest.approx(25)
    assert bench.car.power_kw == pytest.approx(2.3)
    assert not bench.problems and not bench.errors


@every_make
def test_it_follows_the_house_down_to_a_pause_and_up_again(kind):
    bench = charging(kind)
    for base_a, expected_a in [(17, 8), (21, 0), (12, 13)]:
        bench.set_base_a(base_a)
        assert bench.run(100).amperes == expected_a
    assert not bench.overloaded


@every_make
def test_commands_are_never_retained_or_queued(kind):
    assert {(qos, retain) for *_, qos, retain in charging(kind).sent} == {(0, False)}


@every_make
@pytest.mark.parametrize(("before_a", "after_a"), [(20, 10), (10, 20)])
def test_a_lost_command_is_repeated(kind, before_a, after_a):
    bench = one_charger(kind, max_current_a=63).run(40)
    bench.plug()
    session = bench.run(80).car.session

    def set_limit(current_a):
        """In place of the controller, whose later setpoints would hide a missing repeat."""
        setpoint = Setpoint("bay", session, 0, 60, 0, Reason.PLAN, 0, current_a)
        bench.daemon.adapters[0].tell("garage", setpoint)

    bench.controls = False
    set_limit(before_a)
    bench.run(12).loses = lambda topic: True
    set_limit(after_a)
    assert bench.run(4).amperes == before_a
    bench.loses = lambda topic: False
    assert bench.run(6).amperes == after_a


@every_make
def test_a_limit_that_will_not_stick_is_named_and_the_other_cars_yield(kind):
    bays = [
        {"id": "bay", "phases": ["L1"], "max_current_a": 16, **CHARGERS[kind]},
        {"id": "other", "phases": ["L1"], "kind": "warp", "topic": "warp/other"},
    ]
    bench = Bench(config_of({"charger": bays, "meter": METERS["shelly"], "max_current_a": 32}))
    bench.charger.read_only, bench.charger.watchdog_ma = True, None
    bench.run(100)
    assert "bay: it does not take its limit" in bench.problems
    bench.plug()
    bench.run(40).plug("other")
    bench.run(80)
    assert (bench.amperes, bench.garage.chargers["other"].currents_a[0]) == (16, 11)
    assert not bench.overloaded

    bench.charger.read_only = False
    assert "its limit" not in bench.run(60).problems


@every_make
def test_a_silent_charger_is_named_and_keeps_its_stay_and_its_room(kind):
    bench = charging(kind)
    session = bench.car.session
    bench.unreachable.add(bench.charger)
    bench.set_base_a(10)
    assert "its limit" not in bench.run(50).problems
    bench.set_base_a(5)
    bench.run(20)
    assert bench.car.silent and "nothing is heard" in bench.problems
    bench.unreachable.clear()
    bench.run(80)
    assert (bench.car.session, bench.amperes, bench.problems) == (session, 20, "")


@every_make
def test_retained_values_of_a_dead_charger_start_no_stay(kind):
    bench = one_charger(kind)
    bench.kill_daemon()
    bench.plug()
    bench.run(40).charger.power_off()
    bench.run(4).start_daemon()
    bench.run(70)
    assert not bench.of_kind(Connected)
    assert "nothing is heard" in bench.problems


@every_make
def test_a_reboot_keeps_the_stay_its_energy_and_its_limit(kind):
    bench = charging(kind).run(600, step_s=10)
    session = bench.car.session
    bench.charger.power_off()
    bench.run(40).charger.power_on()
    bench.run(90)
    assert (bench.car.session, bench.amperes, bench.receipts) == (session, 20, [])
    assert bench.car.delivered_kwh == pytest.approx(bench.charger.car.energy_kwh, abs=0.02)


@every_make
def test_a_restarted_daemon_carries_on_without_a_pause(kind):
    bench = charging(kind).run(600, step_s=10)
    session = bench.car.session
    bench.kill_daemon()
    bench.run(10).start_daemon()
    bench.run(80)
    assert (bench.car.session, bench.amperes, bench.charger.car.pauses) == (session, 20, 0)
    assert bench.car.delivered_kwh == pytest.approx(bench.charger.car.energy_kwh, abs=0.05)


@pytest.mark.parametrize(
    ("kind", "away", "swapped"), list(product(CHARGERS, ["daemon", "charger"], [0, 1]))
)
def test_a_car_that_left_unseen_gets_its_receipt(kind, away, swapped):
    bench = charging(kind)
    first, session = bench.run(900, step_s=10).charger.car, bench.car.session
    bench.kill_daemon() if away == "daemon" else bench.unreachable.add(bench.charger)
    bench.unplug()
    bench.run(60)
    if swapped:
        bench.plug()
    bench.run(20)
    bench.start_daemon() if away == "daemon" else bench.unreachable.clear()
    bench.run(100)
    (receipt,) = bench.receipts
    assert receipt.session == session
    assert receipt.energy_kwh == pytest.approx(first.energy_kwh, abs=0.2)
    assert [car.session != session for car in bench.status.cars] == [True] * swapped


@every_make
def test_each_stay_is_billed_its_own_energy_and_never_a_negative_one(kind):
    bench, cars = one_charger(kind).run(40), []
    for seconds in (900, 300):
        cars.append(bench.plug())
        bench.run(seconds, step_s=4).unplug()
        bench.run(12)
        assert bench.charger.pilot_a == 0
    billed_kwh = [receipt.energy_kwh for receipt in bench.receipts]
    assert billed_kwh == pytest.approx([car.energy_kwh for car in cars], abs=0.05)
    assert len({receipt.session for receipt in bench.receipts}) == 2
    assert all(0 <= each.energy_kwh < 2 for each in bench.of_kind(Telemetry))


@every_make
def test_a_lifetime_or_resetting_counter_is_rebased(kind):
    bench = charging(kind).run(600, step_s=10)
    car = bench.charger.car
    drawn_kwh, car.energy_kwh = car.energy_kwh, 0.0
    bench.run(600, step_s=10).unplug()
    (receipt,) = bench.run(40).receipts
    assert receipt.energy_kwh == pytest.approx(drawn_kwh + car.energy_kwh, abs=0.1)


@pytest.mark.parametrize("kind", ["go-e", "warp", "mqtt"])
def test_a_one_phase_car_leaves_the_other_phases_free(kind):
    bench = one_charger(kind, charger={"phases": ["L2", "L3", "L1"]}).run(20)
    bench.plug(phases=1)
    offered = {limit.name: limit.offered for limit in bench.run(150).status.limits}
    assert [offered[f"garage {phase}"] for phase in ("L1", "L2", "L3")] == [0, 20, 0]


@pytest.mark.parametrize(
    ("kind", "shown", "tag"),
    [("openevse", "12e4", "12e4"), ("warp", "04:A1", "04:A1"), ("go-e", "2", "bay-card-2")],
)
def test_a_tag_brings_its_own_defaults(kind, shown, tag):
    driver = {"tag": tag, "defaults": {"energy_kwh": 33}}
    bench = one_charger(kind, top={"driver": [driver]}, defaults={"energy_kwh": 9}).run(10)
    bench.plug(driver=shown)
    assert bench.run(60).car.wanted_kwh == 33
    bench.unplug()
    bench.run(4).plug()
    assert bench.run(60).car.wanted_kwh == 9
    assert bench.receipts[0].driver == tag


@every_make
def test_a_car_goes_on_past_a_guessed_demand(kind):
    bench = charging(kind, defaults={"energy_kwh": 0.1}).run(200, step_s=4)
    assert (bench.car.reason, bench.amperes) == ("spare-room", 20)


@every_make
def test_nothing_is_sent_to_the_devices_of_a_transformer_that_another_daemon_has(kind):
    bench = charging(kind)
    bench.owned = False
    bench.sent.clear()
    bench.set_base_a(15)
    assert not bench.run(20).sent
    bench.owned = True
    assert bench.run(80).amperes == 10


@every_make
def test_stalled_control_moves_the_charger_to_its_fallback_and_then_says_no_more(kind):
    bench = charging(kind)
    bench.controls = False
    assert bench.run(80).amperes == 0
    bench.sent.clear()
    assert not bench.run(120).sent


@every_make
@pytest.mark.parametrize(
    "junk",
    [b"\xff\xfe", b"NaN", b"1e999", b'{"a":', b"[" * 5000, b"null", b"[]", b"x" * 70_000],
    ids=range(8),
)
def test_junk_on_any_topic_harms_nobody_else(kind, junk):
    bays = [
        {"id": "bay", "phases": ["L2"], **CHARGERS[kind]},
        {"id": "other", "phases": ["L1"], "kind": "warp", "topic": "warp/other"},
    ]
    bench = Bench(config_of({"charger": bays, "meter": METERS["shelly"]}))
    bench.plug("other")
    bench.run(10)
    for topic, _ in bench.daemon.handlers:
        if not topic.startswith(("warp/other", "shelly")):
            bench.publish(topic.replace("+", "1"), junk)
    bench.run(10)
    assert bench.garage.chargers["other"].currents_a[0] == 20
    assert bench.errors
    assert all(
        error["topic"].startswith((bench.charger.topic, "openevse/")) for error in bench.errors
    )
