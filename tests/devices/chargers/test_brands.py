"""The quirks and fail-safes of single makes."""

import json

import pytest

from controller.model.events import Connected, Disconnected
from tests.devices.bench import CHARGERS, METERS, one_charger
from tests.devices.chargers.test_chargers import charging

WITH_WATCHDOG = pytest.mark.parametrize("kind", ["openevse", "warp"])


@WITH_WATCHDOG
def test_the_watchdog_stops_the_car_when_the_daemon_dies_and_lets_go_afterwards(kind):
    bench = charging(kind)
    bench.kill_daemon()
    assert bench.run(130).amperes == 0
    bench.start_daemon()
    assert bench.run(400, step_s=4).amperes == 20


@WITH_WATCHDOG
@pytest.mark.parametrize("circuit_id", [None, "level"])
def test_the_watchdog_is_not_fed_while_a_meter_above_the_charger_is_silent(kind, circuit_id):
    level = {"id": "level", "max_current_a": 32, "blind_current_a": 8, "meter": METERS["tasmota"]}
    bench = charging(kind, charger={"circuit": "level"}, circuit=[level], blind_limit_kw=2)
    bench.garage.meters[circuit_id].powered = False
    assert bench.run(44).amperes == 8
    assert bench.run(130).amperes == 0


@WITH_WATCHDOG
def test_once_armed_it_starts_paused_and_its_flash_is_written_once(kind):
    bench = charging(kind)
    bench.kill_daemon()
    bench.charger.power_off()
    bench.run(4).charger.power_on()
    assert bench.run(10).amperes == 0
    bench.start_daemon()
    assert bench.run(300, step_s=4).amperes == 20
    assert bench.charger.flash_writes == 1


@WITH_WATCHDOG
def test_settings_can_be_left_alone(kind):
    assert charging(kind, charger={"fail_safe": False}).charger.flash_writes == 0


@WITH_WATCHDOG
def test_settings_that_do_not_stick_are_tried_three_times_and_then_named(kind):
    bench = one_charger(kind)
    bench.loses = lambda topic: topic.endswith(("config/set", "defaults_update"))
    bench.run(900, step_s=10)
    assert sum(bench.loses(topic) for topic, *_ in bench.sent) == 3
    assert "set them by hand" in bench.problems


@pytest.mark.parametrize(
    ("kind", "after_another_car", "expected_a"),
    [
        *((kind, False, 0) for kind in CHARGERS),
        ("warp", True, 0),
        ("go-e", True, 20),
        ("mqtt", True, 20),
        ("openevse", True, 20),
    ],
)
def test_what_a_car_draws_that_comes_while_the_daemon_is_down(kind, after_another_car, expected_a):
    bench = charging(kind) if after_another_car else one_charger(kind).run(40)
    bench.kill_daemon()
    if after_another_car:
        bench.unplug()
    bench.run(4).plug()
    assert bench.run(10).amperes == expected_a


def test_openevse_that_forgets_its_current_on_resuming_is_told_again():
    bench = one_charger("openevse").run(40)
    bench.charger.forgets_current_on_resume = True
    bench.plug()
    assert bench.run(16).amperes == 20
    assert bench.charger.car.pauses == 0


def test_openevse_override_is_named_and_budgeted_at_the_maximum():
    bench = charging("openevse")
    bench.publish("openevse-1a2b/override/set", {"state": "active", "charge_current": 10})
    assert "manual override" in bench.run(6).problems
    assert bench.daemon.aggregator.stays["bay"].timeline.uncontrolled_kw == pytest.approx(32 * 0.23)
    bench.publish("openevse-1a2b/override/set", "clear")
    assert (bench.run(100).amperes, bench.problems) == (20, "")


@pytest.mark.parametrize(
    ("kind", "key", "payload", "expected"),
    [
        ("openevse", "state", "6", "a ground fault tripped"),
        ("go-e", "err", "3", "it reports error 3"),
        (
            "warp",
            "evse/state",
            {"charger_state": 4, "error_state": 3, "allowed_charging_current": 0},
            "it reports error 3",
        ),
    ],
)
def test_a_fault_is_named_and_the_stay_goes_on(kind, key, payload, expected):
    bench = charging(kind).run(4)
    bench.publish(f"{bench.charger.topic}/{key}", payload)
    assert expected in bench.run(6).problems
    assert not bench.receipts


def test_openevse_will_is_heeded_at_once_and_only_its_own():
    bench = charging("openevse")
    bench.publish("openevse/announce/ffff", {"state": "disconnected", "id": "another"})
    assert not bench.run(4).car.silent
    bench.unreachable.add(bench.charger)
    assert bench.run(4).car.silent


def test_openevse_keeps_a_shaper_that_its_owner_uses():
    bench = one_charger("openevse")
    bench.charger.config |= {"current_shaper_enabled": True, "mqtt_live_pwr": "house/watts"}
    bench.run(40)
    written = [json.loads(payload) for topic, payload, *_ in bench.sent if "config/set" in topic]
    assert written == [{"default_state": False}]


def test_go_e_turned_up_by_its_button_is_turned_down_again():
    bench = charging("go-e")
    bench.charger.amp = 32
    assert bench.run(2).charger.amp == 20


def test_go_e_that_forgets_its_pause_gives_only_the_lowest_current():
    bench = one_charger("go-e").run(10)
    bench.kill_daemon()
    bench.charger.power_on()
    bench.plug()
    assert bench.run(10).amperes == 6


def test_go_e_with_a_lower_ceiling_than_configured_still_charges():
    bench = one_charger("go-e")
    bench.charger.max_a = bench.charger.amp = 16
    bench.run(10).plug()
    assert (bench.run(40).amperes, bench.problems) == (16, "")


def test_go_e_shows_a_swap_even_if_the_new_car_has_drawn_more():
    bench = charging("go-e").run(200, step_s=10)
    bench.kill_daemon()
    bench.unplug()
    bench.run(10).plug()
    bench.run(900, step_s=10).start_daemon()
    bench.run(20)
    assert len(bench.receipts) == 1
    assert bench.car.delivered_kwh == pytest.approx(bench.charger.car.energy_kwh, abs=0.05)


def test_go_e_that_misses_its_car_while_starting_keeps_the_stay():
    bench = charging("go-e")
    bench.charger.power_on()
    bench.run(2).publish("/go-eCharger/012345/car", "1")
    bench.run(4).publish("/go-eCharger/012345/car", "2")
    assert not bench.run(30).receipts


def test_warp_without_a_meter_is_taken_to_draw_its_limit():
    bench = one_charger("warp")
    bench.charger.has_meter = False
    car = bench.plug()
    assert bench.run(300, step_s=4).car.power_kw == pytest.approx(4.6)
    assert bench.car.delivered_kwh == pytest.approx(car.energy_kwh, abs=0.03)


def test_warp_limit_of_the_owners_own_rule_is_left_while_the_watchdog_is_fed():
    bench = charging("warp")
    bench.charger.automation_ma = 8000
    assert bench.run(60).amperes == 8


def test_mapped_charger_without_read_back_is_told_again_and_again():
    keys = {k: v for k, v in CHARGERS["mqtt"]["map"].items() if k not in ("limit_a", "paused")}
    bench = charging("mqtt", charger={"map": keys})
    bench.charger.override_da = 0
    assert bench.run(20).charger.override_da > 0


def test_a_native_client_can_replace_or_end_the_stay_of_a_listed_charger():
    bench = charging("go-e").run(300, step_s=10)
    bench.daemon.submit("garage", Connected("bay", "from-an-app"))
    assert (bench.run(30).car.session, bench.amperes) == ("from-an-app", 20)
    bench.daemon.submit("garage", Disconnected("bay"))
    assert bench.run(30).car.session != "from-an-app"
    billed_kwh = bench.car.delivered_kwh + sum(each.energy_kwh for each in bench.receipts)
    assert billed_kwh == pytest.approx(bench.charger.car.energy_kwh, abs=0.03)


@pytest.mark.parametrize(("zeroed", "source"), [("power", "currents"), ("nrg", "energy count")])
def test_go_e_that_charges_with_zero_power_keeps_its_current_and_is_named(zeroed, source):
    """Field fault: with firmware 60.4, the car was taken to be asleep and cut to 6 A."""
    bench = one_charger("go-e", charger={"max_current_a": 16}).run(10)
    bench.charger.zeroed = zeroed
    car = bench.plug()
    assert bench.run(60).run(600, step_s=10).amperes == 16
    assert bench.car.power_kw == pytest.approx(3.68, abs=0.1)
    assert f"reports no power, which is worked out from its {source}" in bench.problems

    bench.set_base_a(14.5)
    bench.run(60)
    assert {bench.run(2).amperes for _ in range(20)} == {10}
    assert not bench.overloaded
    bench.charger.zeroed = None
    assert bench.run(10).problems == ""
    bench.unplug()
    (receipt,) = bench.run(6).receipts
    assert receipt.energy_kwh == pytest.approx(car.energy_kwh, abs=0.002)
    assert not receipt.energy_estimated


def test_a_stay_that_the_controller_has_lost_is_begun_again():
    bench = charging("go-e")
    session = bench.car.session
    del bench.daemon.aggregator.stays["bay"]
    assert (bench.run(40).car.session != session, bench.amperes) == (True, 20)
