"""Starts, stops, unlocks and resets: on request, on plug-in, and after a pause."""

import pytest
from pytest import approx

from controller.model.errors import Refused, ServiceError
from simulators.emulators.ocpp_hardware import Vehicle
from tests.devices.ocpp.depot import TAG, charging, sent


def pause(depot, seconds=20):
    depot.base_kw = 6
    depot.run(seconds)
    depot.base_kw = 0


def test_a_waiting_car_is_shown_started_stopped_and_unlocked(open_depot, version):
    depot = open_depot(version)
    station = charging(depot, 20, vehicle := Vehicle(), needs_remote_start=True)
    outlet = station.outlets[1]
    assert depot.connector.state == "waiting"
    assert "bay-1: has a car that waits for a start" in depot.problems
    with pytest.raises(Refused, match="driver: is not a listed tag"):
        depot.command("start", driver="0BADCAFE")

    assert depot.command("start", driver=TAG) == "Accepted"
    depot.run(15)
    assert (outlet.limit_a, depot.connector.state, depot.problems) == (10, "started", "")
    with pytest.raises(Refused, match="already started"):
        depot.command("start")
    with pytest.raises(Refused, match="session: that stay is not at this charger"):
        depot.command("stop", session="another")
    if version == "2.0.1":
        with pytest.raises(Refused, match="OngoingAuthorizedTransaction; stop the charge first"):
            depot.command("unlock")

    assert depot.command("stop", session=depot.connector.session) == "Accepted"
    assert (depot.command("unlock"), outlet.unlocks) == ("Unlocked", 1)
    depot.run(5)
    assert [(each.driver, each.energy_kwh) for each in depot.receipts] == [
        (TAG, approx(vehicle.energy_kwh, abs=0.002))
    ]
    station.has_network = False
    depot.run(5)
    with pytest.raises(ServiceError, match="is offline"):
        depot.command("reset")


def test_a_charger_starts_by_itself_once_for_each_plug_in(open_depot, version):
    depot = open_depot(version, charger={"auto_start": True})
    station = charging(depot, 25, needs_remote_start=True)
    outlet = station.outlets[1]
    assert (outlet.limit_a, depot.problems) == (10, "")

    depot.command("stop")
    depot.run(5)
    depot.stop_daemon()
    depot.start_daemon().run(15)
    depot.run(120, step_s=20)
    depot.run(5)
    assert outlet.charge is None
    assert "has a car whose charge was ended on request" in depot.problems

    station.unplug()
    depot.run(5)
    station.plug(Vehicle(), TAG)
    depot.run(25)
    assert (outlet.limit_a, [each.driver for each in depot.receipts]) == (10, [None])


def test_settings_that_need_a_reboot_are_kept_and_a_reset_applies_them(open_depot, version):
    depot = open_depot(version)
    station = depot.station(settings_need_reboot=True)
    depot.run(5)
    assert "needs a reboot" in depot.problems
    assert depot.command("reset") == "Accepted"
    depot.run(10)
    assert depot.problems == ""
    last_written = (sent(station, "ChangeConfiguration") or sent(station, "SetVariables"))[-1]
    assert "Power.Active.Import,Current.Import" in str(last_written)


@pytest.mark.parametrize(
    ("version", "quirks"),
    [
        ("1.6", {"session_samples": True}),
        ("2.0.1", {}),
        ("2.0.1", {"ignores_start_profile": True, "rejected_stack_levels": (1,)}),
        ("1.6", {"ignored_purposes": ("TxProfile",), "composite_schedule": "missing"}),
    ],
    ids=["1.6", "2.0.1", "drops-the-profile", "default-only"],
)
def test_a_charge_that_ends_at_each_pause_goes_on_as_one_stay(open_depot, version, quirks):
    depot = open_depot(version)
    station = charging(depot, 50, vehicle := Vehicle(), stops_when_paused=True, **quirks)
    outlet, session = station.outlets[1], depot.connector.session
    assert outlet.limit_a == 10
    pause(depot)
    assert (outlet.status, depot.connector.state) == ("Finishing", "interrupted")
    stale = [{"sampledValue": [{"measurand": "Power.Active.Import", "value": "6900"}]}]
    depot.say(station, "MeterValues", connectorId=1, evseId=1, meterValue=stale)
    depot.run(75)
    assert (outlet.limit_a, depot.connector.session, depot.problems) == (10, session, "")

    pause(depot)
    station.unplug()
    depot.run(5)
    (receipt,) = depot.receipts
    assert (receipt.driver, receipt.energy_kwh) == (TAG, approx(vehicle.energy_kwh, abs=0.002))
    assert receipt.departure.timestamp() == approx(depot.utc_s, abs=5)


def test_a_charge_that_ended_while_the_daemon_was_down_goes_on(open_depot, version):
    depot = open_depot(version)
    station = charging(depot, 30, stops_when_paused=True)
    session = depot.connector.session
    depot.stop_daemon()
    depot.run(120, step_s=60)
    assert station.outlets[1].charge is None
    depot.start_daemon().run(30)
    assert (station.outlets[1].limit_a, depot.connector.session) == (10, session)


def test_a_start_that_is_reported_late_is_still_the_same_stay(open_depot):
    depot = open_depot()
    station = charging(depot, 5, stops_when_paused=True)
    session = depot.connector.session
    assert [message.action for message in station.queue] == ["StartTransaction"]
    station.has_network = False
    depot.run(40, step_s=20)
    station.has_network = True
    depot.run(15)
    assert (station.outlets[1].limit_a, depot.connector.session, depot.receipts) == (
        10,
        session,
        [],
    )


def test_another_car_is_not_started_on_the_first_drivers_tag(open_depot, version):
    depot = open_depot(version)
    station = charging(depot, 30, stops_when_paused=True)
    pause(depot)
    station.has_network, station.quirks.needs_remote_start = False, True
    station.unplug()
    depot.run(1200, step_s=600)
    station.plug(Vehicle(), "0BADCAFE")
    station.has_network = True
    depot.run(25)
    assert (station.outlets[1].charge, len(depot.receipts)) == (None, 1)
    assert "waits for a start" in depot.problems


def test_a_driver_who_ends_a_paused_charge_is_not_overruled(open_depot, version):
    depot = open_depot(version)
    station = charging(depot, 10)
    pause(depot, 30)
    station.stop_with_tag()
    depot.run(30)
    assert (station.outlets[1].charge, len(depot.receipts)) == (None, 1)


def test_a_station_that_does_not_start_again_is_named_and_asked_ever_more_rarely(open_depot):
    depot = open_depot()
    station = charging(depot, 120, stops_when_paused=True, leftover_max_a=0)
    assert "ended its charge at a pause, and does not start again" in depot.problems
    assert 3 <= len(sent(station, "RemoteStartTransaction")) <= 4


def test_a_charge_that_the_default_ends_at_once_goes_on_at_a_station_that_was_idle(
    open_depot, version
):
    depot = open_depot(version)
    station = depot.station(stops_when_paused=True)
    depot.run(60, step_s=20)
    station.plug(Vehicle(), TAG)
    depot.run(30)
    assert (station.outlets[1].limit_a, depot.receipts) == (10, [])
