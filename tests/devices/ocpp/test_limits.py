"""Charging profiles: what stations are told, and what holds when nobody tells them."""

from datetime import datetime

import pytest
from pytest import approx

from controller.config.ocpp import OcppKeys
from controller.devices.ocpp.profile_limit import ProfileLimit
from controller.model.commands import Reason, Setpoint
from controller.model.events import Connected, Telemetry
from controller.model.site import Transformer
from controller.model.time import Now
from simulators.emulators.ocpp_hardware import ENERGY, Profile, Vehicle
from tests.devices.ocpp.depot import KW_PER_A, TAG, charging, limits, profiles

EVERY_PURPOSE = ("TxProfile", "TxDefaultProfile", "ChargePointMaxProfile")


@pytest.mark.parametrize(
    "quirks",
    [
        {},
        {"unit": "W", "kilo_units": True},
        {"unit": "W", "tells_configuration": False, "max_periods": 1, "max_stack_level": 0},
    ],
    ids=["amperes", "watts", "taciturn"],
)
def test_every_command_comes_from_the_allocation(open_depot, version, quirks):
    """Field fault: a start, a resume or a reconnection sent a fixed 32 A."""
    depot = open_depot(version)
    station = charging(depot, **quirks)
    outlet = station.outlets[1]
    assert outlet.limit_a == approx(10)

    for upset in (station.close, station.reboot):
        upset()
        depot.run(30)
        assert outlet.limit_a == approx(10)
    station.unplug()
    depot.base_kw = 2.5
    depot.run(10)
    station.plug(Vehicle(), TAG)
    assert outlet.limit_a == 0
    depot.run(30)

    assert outlet.limit_a == approx(6)
    assert depot.peak_kw <= 7
    assert max(limits(station)) == (6900 if quirks else 10)
    assert depot.problems == ""


def test_connectors_share_the_room_and_give_way_to_the_base_load(open_depot, version):
    depot = open_depot(version, connectors=2, capacity_kw=14)
    station = charging(depot)
    station.plug(Vehicle(), TAG, outlet=2)
    depot.run(20)
    assert depot.peak_kw == approx(20 * KW_PER_A)

    depot.base_kw = 8
    depot.run(5)
    assert 8 < depot.load_kw <= 14
    # Before the first decrease is confirmed, so that the car's share of the reading is in doubt.
    depot.base_kw = 13
    depot.run(7, step_s=1)
    assert [outlet.status for outlet in station.outlets.values()] == ["SuspendedEVSE"] * 2


def test_a_limit_expires_to_nothing_and_a_new_car_waits(open_depot, version):
    depot = open_depot(version, connectors=2)
    station = charging(depot)
    valid_s = datetime.fromisoformat(profiles(station)[-1]["validTo"]).timestamp() - depot.utc_s
    assert 0 < valid_s <= 60

    station.has_network = False
    station.plug(Vehicle(), TAG, outlet=2)
    depot.run(60)
    assert depot.load_kw == 0
    assert depot.peak_kw <= 7
    assert "station yard-1 is offline" in depot.problems


@pytest.mark.parametrize(("periods", "then_a"), [(24, 6), (1, 0)])
def test_an_offline_station_steps_down_to_its_share_of_the_blind_limit(open_depot, periods, then_a):
    depot = open_depot(blind_limit_kw=4.2)
    station = charging(depot, max_periods=periods)
    assert station.outlets[1].limit_a == 10
    station.has_network = False
    depot.run(60, step_s=20)
    assert station.outlets[1].limit_a == then_a


def test_stopping_the_daemon_leaves_the_fallback(open_depot, version):
    depot = open_depot(version, blind_limit_kw=4.2)
    station = charging(depot)
    depot.stop_daemon()
    assert station.outlets[1].limit_a == 6
    depot.run(600, step_s=300)
    assert station.outlets[1].limit_a == 6


@pytest.mark.parametrize("reverts", [False, True])
def test_room_of_an_offline_station_is_reused_only_if_it_is_known_to_revert(open_depot, reverts):
    depot = open_depot(charger={"reverts_on_expiry": reverts}, capacity_kw=14.0)
    station = charging(depot, vehicle=Vehicle(wanted_kwh=0.01), holds_expired_limit=not reverts)
    station.has_network = False
    depot.run(5)
    depot.daemon.submit("depot", Connected("visitor", "a", max_kw=11))
    for _ in range(16):
        depot.daemon.submit("depot", Telemetry("visitor", 0.0))
        depot.run(5)
    assert station.outlets[1].limit_a == (0 if reverts else 20)
    (visitor,) = (car for car in depot.status.cars if car.id == "visitor")
    assert (visitor.setpoint_kw > 1) is reverts


def test_an_earlier_owners_default_is_cleared_once(open_depot, version):
    depot = open_depot(version)
    station = depot.station()
    assert [action for action, _ in station.commands].count("ClearChargingProfile") == 1
    depot.stop_daemon()
    depot.start_daemon().run(10)
    assert [action for action, _ in station.commands].count("ClearChargingProfile") == 1
    assert len(profiles(station, "TxDefaultProfile")) == 2


def test_a_foreign_default_does_not_outrank_ours(open_depot):
    depot = open_depot()
    depot.stop_daemon()
    station = depot.station()
    periods = [{"startPeriod": 0, "limit": 32}]
    station.profiles.install(Profile(9, 1, "TxDefaultProfile", 2, None, "A", 0, 2e9, periods), None)
    depot.start_daemon().run(5)
    station.plug(Vehicle(), TAG)
    assert station.outlets[1].limit_a == 0


def test_a_station_that_rejects_limits_is_counted_at_full_power(open_depot, version):
    depot = open_depot(version, connectors=2, capacity_kw=30)
    station = charging(depot, rejected_purposes=EVERY_PURPOSE)
    assert "bay-1: rejects its charging profiles, so it is counted at full" in depot.problems
    station.quirks.rejected_purposes = ()
    depot.run(50)
    assert station.outlets[1].limit_a == 32
    assert depot.problems == ""


def test_without_a_default_a_limit_never_expires_to_full_power(open_depot, version):
    depot = open_depot(version)
    station = charging(depot, rejected_purposes=("TxDefaultProfile",))
    assert "rejects the default profile" in depot.problems
    assert station.outlets[1].limit_a == 10
    station.has_network = False
    depot.run(80, step_s=20)
    assert station.outlets[1].limit_a == 0


@pytest.mark.parametrize(("capacity_kw", "is_stopped"), [(7, True), (30, False)])
def test_an_uncontrollable_charge_is_ended_only_in_an_overload(
    open_depot, version, capacity_kw, is_stopped
):
    depot = open_depot(version, capacity_kw=capacity_kw)
    station = charging(depot, 60, rejected_purposes=EVERY_PURPOSE)
    assert (station.outlets[1].charge is None) is is_stopped
    assert depot.load_kw <= capacity_kw


def test_without_a_neutral_a_one_phase_car_gets_the_watts_between_two_phases():
    limit = ProfileLimit(Transformer(id="s", capacity_kw=20, neutral=False), OcppKeys(id="a"))
    limit.want_setpoint(Setpoint("a", "s", 3.68, 60, 0, Reason.PLAN, 1, 16, 0), Now(0, 0))
    assert (limit.wanted.phases, limit.wanted.volts) == (1, approx(230))


def test_a_one_phase_car_gets_its_amperes_from_a_station_that_wants_watts(open_depot):
    depot = open_depot(capacity_kw=30, max_current_a=16, metered=False)
    station = charging(depot, 30, Vehicle(phases=1), unit="W")
    assert station.outlets[1].currents_a == approx((16, 0, 0))


@pytest.mark.parametrize(
    "quirks",
    [
        {"fixed_interval_s": 900},
        {"fixed_interval_s": 900, "triggers": False},
        {"measurands": (ENERGY,)},
        {"clock_error_s": -3600},
        {"clock_error_s": 7200},
    ],
    ids=["slow", "slow-and-deaf", "energy-only", "clock-behind", "clock-ahead"],
)
def test_a_station_that_reports_poorly_still_charges_within_the_limit(open_depot, version, quirks):
    depot = open_depot(version, capacity_kw=12, charger={"max_current_a": 16})
    vehicle = Vehicle()
    station = charging(depot, 120, vehicle, **quirks)
    assert station.outlets[1].limit_a == 16
    assert (depot.status.cars[0].silent, depot.status.cars[0].pauses) == (False, 0)
    assert ("its clock is" in depot.problems) is ("clock_error_s" in quirks)
    station.unplug()
    depot.run(5)
    assert [each.energy_kwh for each in depot.receipts] == [approx(vehicle.energy_kwh, abs=0.002)]
