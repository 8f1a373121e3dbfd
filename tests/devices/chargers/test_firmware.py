"""What the vendors' firmware does that defeats a command, or outdates a value."""

import pytest

from tests.devices.bench import CHARGERS, METERS, Bench, config_of, one_charger
from tests.devices.chargers.test_chargers import charging
from tests.devices.survey.test_survey import site, survey, words

HANDS_OFF = {"fail_safe": False}


def with_neighbour(kind, **charger):
    """Two chargers on L1, which has 27 A for them."""
    bays = [
        {"id": "bay", "phases": ["L1"], **CHARGERS[kind], **charger},
        {"id": "other", "phases": ["L1"], "kind": "go-e", "topic": "go-e/other"},
    ]
    return Bench(config_of({"charger": bays, "meter": METERS["shelly"], "max_current_a": 32}))


def checked(kind, spoil, **charger):
    """What `check --live` says of the charger."""
    return words(survey(site(kind, **charger), before=lambda b: spoil(b.charger)).findings()[1])


@pytest.mark.parametrize("restarts", [False, True])
def test_openevse_override_that_ended_at_unplugging_no_longer_counts(restarts):
    bench = with_neighbour("openevse").run(40)
    bench.plug()
    bench.run(10).publish("openevse-1a2b/override/set", {"state": "active"})
    assert "manual override" in bench.run(6).problems
    bench.unplug()
    bench.run(10)
    if restarts:
        bench.start_daemon()
    bench.plug(), bench.plug("other")
    bench.run(120, step_s=4)
    assert "active" in bench.retained["openevse-1a2b/override"] and not bench.problems
    assert bench.amperes + bench.garage.chargers["other"].currents_a[0] >= 26


def test_openevse_that_cannot_see_cars_while_paused_is_set_right():
    bench = one_charger("openevse")
    bench.charger.config["pause_uses_disabled"] = True
    bench.run(40).plug()
    assert (bench.run(60).amperes, bench.problems) == (20, "")


@pytest.mark.parametrize("firmware", [(5, 1, 5), (4, 2, 2)])
def test_openevse_that_cannot_see_cars_while_paused_is_named_if_it_stays_so(firmware):
    bench = one_charger("openevse", charger=HANDS_OFF)
    bench.charger.firmware, bench.charger.config["pause_uses_disabled"] = firmware, True
    bench.run(40).plug()
    assert "pause_uses_disabled" in bench.run(30).problems


def test_openevse_without_config_charges_and_is_named():
    def downgrade(charger):
        charger.firmware = (4, 2, 2)

    bench = one_charger("openevse")
    downgrade(bench.charger)
    bench.plug()
    assert bench.run(80).amperes == 20
    assert "5.0.0" in bench.problems
    said = checked("openevse", downgrade)
    assert said.startswith("warning") and "5.0.0" in said


def test_openevse_whose_shaper_was_turned_off_hears_the_feed_again():
    bench = one_charger("openevse")
    bench.charger.config["mqtt_live_pwr"] = "openevse-1a2b/ampherd/watchdog"
    bench.run(40).plug()
    assert (bench.run(60).amperes, bench.problems) == (20, "")
    bench.kill_daemon()
    assert bench.run(130, step_s=10).amperes == 0


def test_openevse_resumes_at_the_first_feed():
    bench = charging("openevse")
    bench.kill_daemon()
    assert bench.run(130, step_s=10).amperes == 0
    bench.start_daemon()
    assert bench.run(50).amperes == 20


@pytest.mark.parametrize("away_s", range(70, 100, 6))
def test_openevse_readings_from_before_an_outage_do_not_hide_a_swap(away_s):
    """Its current comes each second, long before the plug state and the energy do."""
    bench = charging("openevse").run(600, step_s=10)
    bench.unreachable.add(bench.charger)
    bench.unplug()
    bench.run(10).plug()
    bench.run(away_s - 10).unreachable.clear()
    assert len(bench.run(40).receipts) == 1


def test_openevse_session_limit_that_outranks_a_pause_is_named():
    bench = charging("openevse")
    bench.charger.session_limit_wh = 50_000
    bench.set_base_a(22)
    assert "session limit" in bench.run(80).problems


def _deaf_shaper(charger):
    feed = "openevse-1a2b/ampherd/watchdog"
    charger.config |= {"current_shaper_enabled": True, "mqtt_live_pwr": feed}


@pytest.mark.parametrize(
    ("kind", "spoil", "expected"),
    [
        ("openevse", _deaf_shaper, "restart the charger"),
        ("openevse", lambda box: box.config.update(rfid_enabled=True), "RFID"),
        ("openevse", lambda box: setattr(box, "session_limit_wh", 1), "session limit"),
        ("go-e", lambda box: setattr(box, "blocked_by", 2), "card"),
        ("go-e", lambda box: setattr(box, "blocked_by", 27), "load balancing"),
        ("go-e", lambda box: setattr(box, "blocked_by", 99), "modelStatus 99"),
        ("warp", lambda box: box.other_slots_ma.update({4: 0}), "button"),
        ("warp", lambda box: box.other_slots_ma.update({6: 0}), "NFC tag"),
        ("warp", lambda box: box.other_slots_ma.update({7: 0}), "charge management"),
        ("mqtt", lambda box: setattr(box, "error", "RCM Tripped"), "RCM Tripped"),
    ],
)
def test_a_charger_that_holds_its_car_back_is_named_with_the_cause(kind, spoil, expected):
    bench = charging(kind, charger=HANDS_OFF)
    spoil(bench.charger)
    assert bench.run(60, step_s=4).amperes == 0
    assert expected in bench.problems and not bench.receipts


def test_a_watchdog_that_is_not_fed_on_purpose_is_not_blamed_on_the_charger():
    bench = charging("openevse", blind_limit_kw=2)
    bench.meter.powered = False
    assert "bay: its watchdog" in bench.run(240, step_s=4).problems


def test_go_e_that_allows_no_pauses_is_named():
    bench = charging("go-e")
    bench.charger.allows_pauses = False
    bench.set_base_a(22)
    assert "allow charge pauses" in bench.run(40).problems


def test_warp_with_external_control_off_is_switched_on():
    bench = one_charger("warp")
    bench.charger.external_enabled = False
    bench.run(10).plug()
    assert (bench.run(60).amperes, bench.problems, bench.overloaded) == (20, "", [])
    assert bench.charger.defaults == {"current": 0, "clear_on_disconnect": True}


def test_warp_with_external_control_left_off_is_named_and_its_neighbour_yields():
    def switch_off(charger):
        charger.external_enabled = False

    bench = with_neighbour("warp", max_current_a=16, **HANDS_OFF)
    switch_off(bench.charger)
    bench.run(10).plug(), bench.plug("other")
    assert "evse/external_enabled" in bench.run(80).problems
    assert (bench.amperes, bench.garage.chargers["other"].currents_a[0]) == (16, 11)
    assert not bench.overloaded
    said = checked("warp", switch_off, **HANDS_OFF)
    assert said.startswith("warning") and "evse/external_enabled" in said


def test_warp_that_echoes_a_limit_is_judged_by_the_current_that_it_allows():
    bench = one_charger("warp")
    bench.charger.external_enabled = False
    publish = bench.publish
    bench.publish = lambda topic, *rest: "external_enabled" in topic or publish(topic, *rest)
    assert "does not take its limit" in bench.run(40).problems


@pytest.mark.parametrize("while_charging", [False, True])
def test_warp_meter_that_repeats_its_last_values_is_not_believed(while_charging):
    bench = charging("warp") if while_charging else one_charger("warp").run(10)
    bench.charger.meter_is_cut_off = True
    if not while_charging:
        bench.plug()
    bench.set_base_a(15)
    assert "its meter" in bench.run(300, step_s=4).problems
    assert (bench.amperes, bench.car.power_kw) == (10, pytest.approx(2.3))
    bench.charger.meter_is_cut_off = False
    assert "its meter" not in bench.run(10).problems


def test_smartevse_with_a_full_car_is_not_said_to_disobey():
    bench = one_charger("mqtt").run(20)
    bench.plug(kwh=0.05)
    bench.run(80).set_base_a(15)
    assert "limit" not in bench.run(120, step_s=4).problems


def test_smartevse_without_an_override_is_not_taken_for_paused():
    bench = one_charger("mqtt", base_load=0).run(20)
    bench.charger.mode = "Normal"
    assert bench.run(20).charger.pilot_a == 0


@pytest.mark.parametrize("word", ["unavailable", "Unknown", '"unavailable"', "null", "", "booting"])
def test_a_plug_state_that_is_unknown_for_a_moment_keeps_the_stay(word):
    bench = charging("mqtt")
    session = bench.car.session
    bench.publish("SmartEVSE/5678/EVPlugState", word)
    assert (bench.run(30).car.session, bench.amperes, bench.receipts) == (session, 20, [])


def json_charger():
    """A mapped charger that sends one document, which the test writes."""
    names = {"plugged": "plug", "power_kw": "kw", "energy_kwh": "kwh", "driver": "tag"}
    keys = {name: {"topic": "all", "path": path} for name, path in names.items()}
    keys |= {"charge": {"topic": "set"}, "pause": {"topic": "set"}}
    bench = one_charger("mqtt", charger={"map": keys})

    def send(seconds, **changes):
        for _ in range(seconds // 2):
            document = {"plug": "on", "kw": 0, "kwh": 0, "tag": "04A1"} | changes
            bench.publish("SmartEVSE/5678/all", document)
            bench.run(2)
        return bench

    return send


def test_unknown_words_need_no_setting_and_are_named_if_they_last():
    send = json_charger()
    send(10)
    assert not send(4, plug="unavailable", tag="unavailable").problems
    assert "whether a car" in send(70, plug="unavailable", tag="unknown").problems
    assert not send(4).receipts
    assert [each.driver for each in send(6, plug="off", tag="unknown").receipts] == ["04A1"]


def test_one_unreadable_value_does_not_lose_the_others_in_its_message():
    bench = json_charger()(10, kwh="much")
    assert not bench.car.silent and "kwh" in bench.errors[0]["message"]


def test_an_unreadable_power_is_named_with_its_cause():
    assert "kw: should be a valid number" in json_charger()(70, kw="much").problems


@pytest.mark.parametrize("kind", ["openevse", "warp"])
def test_a_charger_that_boots_paused_gets_no_setpoint_from_before(kind):
    bench = charging(kind, setpoint_valid_s=300)
    bench.charger.power_off()
    bench.run(4).charger.power_on()
    bench.controls = False
    assert bench.run(40).charger.pilot_a == 0
    bench.controls = True
    assert bench.run(200, step_s=4).amperes == 20


@pytest.mark.parametrize(("kind", "off_s"), [("openevse", 20), ("openevse", 64), ("warp", 64)])
def test_a_charger_that_boots_paused_is_not_given_room_that_has_gone_meanwhile(kind, off_s):
    bench = charging(kind)
    bench.charger.power_off()
    bench.run(4).set_base_a(18)
    bench.run(off_s).charger.power_on()
    assert bench.run(400, step_s=4).amperes == 7
    assert bench.feeder.phases[None, 0].peak == pytest.approx(25)


def test_a_car_that_a_watchdog_paused_during_a_meter_outage_is_not_taken_for_asleep():
    bench = one_charger("warp", blind_limit_kw=1.5).run(10)
    bench.plug()
    bench.run(600, step_s=10).meter.powered = False
    assert bench.run(600, step_s=10).amperes == 0
    assert bench.daemon.aggregator.stays["bay"].acceptance.asleep_since_s is None
