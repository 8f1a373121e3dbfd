"""Finding a form of limit that a station takes and applies, and naming a station that has none."""

import pytest
from pytest import approx

from controller.model.errors import Refused
from simulators.emulators.ocpp_hardware import Vehicle
from tests.devices.ocpp.depot import TAG, charging, sent

OWN, DEFAULT, MAXIMUM = "TxProfile", "TxDefaultProfile", "ChargePointMaxProfile"


@pytest.mark.parametrize(
    ("version", "quirks", "form"),
    [
        ("1.6", {"rejected_stack_levels": (1,)}, "Absolute TxProfile at stack level 0"),
        ("2.0.1", {"rejected_kinds": ("Absolute",)}, "Relative TxProfile at stack level 1"),
        (
            "1.6",
            {"rejected_kinds": ("Absolute", "Relative"), "rejects_durations": True, "unit": "W"},
            "Recurring TxProfile at stack level 1, in W",
        ),
        ("2.0.1", {"ignored_purposes": (OWN,)}, "TxDefaultProfile at"),
        ("1.6", {"rejected_outlets": (1,)}, "TxDefaultProfile for the whole station"),
        ("2.0.1", {"rejected_purposes": (OWN, DEFAULT)}, "ChargePointMaxProfile"),
        ("1.6", {"composite_schedule": "rating"}, "Absolute TxProfile at stack level 1"),
    ],
    ids=["level", "kind", "several", "ignored", "connector-0", "maximum", "wrong-schedule"],
)
def test_a_form_is_found_verified_and_remembered(open_depot, version, quirks, form):
    depot = open_depot(version)
    station = charging(depot, 35, **quirks)
    outlet = station.outlets[1]
    assert outlet.limit_a == approx(10)
    assert form in depot.connector.limit_form
    assert (depot.connector.limit_verified, depot.problems) == (True, "")

    station.unplug()
    depot.run(5)
    depot.stop_daemon()
    station.commands.clear()
    depot.start_daemon().run(5)
    station.plug(Vehicle(), TAG)
    assert outlet.limit_a == 0
    depot.run(10)
    assert outlet.limit_a == approx(10)
    assert len(sent(station, "SetChargingProfile")) <= 3

    station.has_network = False
    depot.run(80, step_s=40)
    assert outlet.limit_a == 0


def test_a_limit_that_outlasts_its_transaction_is_taken_back_for_the_next_car(open_depot):
    depot = open_depot(connectors=2, capacity_kw=14)
    station = charging(depot, 15, rejected_purposes=(OWN,), rejected_outlets=(0,))
    station.plug(Vehicle(), TAG, outlet=2)
    depot.run(20)
    first, second = station.outlets.values()
    assert first.limit_a + second.limit_a == 20
    station.unplug()
    depot.run(5)
    station.plug(Vehicle(), TAG)
    assert (first.limit_a, second.limit_a > 0, depot.peak_kw <= 14) == (0, True, True)


@pytest.mark.parametrize("schedule", ["missing", "rating"])
def test_the_measured_current_shows_a_form_that_is_not_applied(open_depot, schedule):
    depot = open_depot()
    station = charging(depot, 100, ignored_purposes=(OWN,), composite_schedule=schedule)
    assert station.outlets[1].limit_a == 10
    assert (depot.connector.limit_verified, depot.problems, depot.peak_kw <= 7) == (True, "", True)


def test_a_form_that_gets_no_answer_is_given_up(open_depot, monkeypatch):
    depot = open_depot()
    station = depot.station(rejected_kinds=("Absolute",))
    answer = station.wire._result

    def garble(message_id, result):
        return "[3," if result == {"status": "Rejected"} else answer(message_id, result)

    monkeypatch.setattr(station.wire, "_result", garble)
    station.plug(Vehicle(), TAG)
    depot.run(60)
    assert (station.outlets[1].limit_a, depot.problems) == (10, "")


def test_a_station_that_applies_no_limit_is_named(open_depot):
    depot = open_depot(capacity_kw=30, charger={"max_current_a": 16})
    charging(depot, 45, ignored_purposes=(OWN, DEFAULT, MAXIMUM), composite_schedule="missing")
    assert "bay-1: accepts its limits, but its car draws more; turn on smart" in depot.problems


def test_a_default_that_is_not_applied_is_not_relied_on(open_depot):
    depot = open_depot()
    station = charging(depot, 15, ignored_purposes=(DEFAULT,))
    assert "ignores the default profile" in depot.problems
    assert station.outlets[1].limit_a == 10
    station.has_network = False
    depot.run(80, step_s=40)
    assert station.outlets[1].limit_a == 0


def test_a_station_that_is_left_at_its_default_raises_an_alarm_and_is_not_flooded(open_depot):
    depot = open_depot(connectors=2, capacity_kw=14, charger={"max_current_a": 10})
    station = charging(depot, 15, rejected_outlets=(1,))
    assert "bay-1: rejects its charging profiles but keeps a limit of 0 A" in depot.problems
    station.commands.clear()
    station.plug(Vehicle(), TAG, outlet=2)
    depot.run(25)
    assert [each.limit_a for each in station.outlets.values()] == [0, 10]
    assert len(sent(station, "SetChargingProfile")) < 30


def test_an_earlier_systems_maximum_is_named_and_can_be_cleared(open_depot, version):
    depot = open_depot(version, rules={"min_pause_minutes": 0, "wake_timeout_s": 30})
    station = charging(depot, 60, leftover_max_a=0)
    assert "limits the whole station to 0 A" in depot.problems
    assert "ChargePointMaxProfile from an earlier system does; press Clear limits" in depot.problems
    assert "asleep" not in depot.problems
    assert station.profiles.station_max_a(depot.utc_s) == 0

    assert depot.command("clear-limits") == "Accepted"
    depot.run(25)
    assert (station.outlets[1].limit_a, depot.problems) == (10, "")
    assert "TxProfile" in depot.connector.limit_form
    with pytest.raises(Refused, match="has no ChargePointMaxProfile"):
        depot.command("clear-limits")


def test_a_lower_maximum_is_named_and_left_alone(open_depot):
    depot = open_depot()
    station = charging(depot, 15, leftover_max_a=7)
    assert "gives at most 7 A" in depot.problems
    assert station.outlets[1].limit_a == 7


def test_a_station_that_has_no_limit_after_an_offline_reboot_is_limited_once_it_is_back(open_depot):
    """As on MicroOcpp, where no profile applies until the clock has been set."""
    depot = open_depot()
    station = charging(depot, 10, loses_clock=True, keeps_transactions=True)
    session, station.has_network = depot.connector.session, False
    station.reboot()
    depot.run(10)
    assert station.outlets[1].limit_a == 32
    station.has_network = True
    depot.run(5)
    assert (station.outlets[1].limit_a <= 10, depot.connector.session) == (True, session)


def test_new_firmware_is_offered_the_best_form_again(open_depot):
    depot = open_depot()
    station = charging(depot, 15, rejected_purposes=(OWN,))
    station.quirks.rejected_purposes = ()
    boot = {"chargePointVendor": "Sim", "chargePointModel": "AC", "firmwareVersion": "2"}
    depot.say(station, "BootNotification", **boot)
    depot.run(10)
    assert "Absolute TxProfile" in depot.connector.limit_form
    station.unplug()
    station.plug(Vehicle(), TAG)
    assert station.outlets[1].limit_a == 0
