"""Whatever restarts or goes missing, each transaction is billed once and charging goes on."""

import pytest
from pytest import approx

from controller.model.errors import ServiceError
from controller.model.events import Disconnected
from simulators.emulators.ocpp_hardware import Vehicle
from tests.devices.ocpp.depot import TAG


def start(depot, seconds=30, **quirks):
    station, vehicle = depot.station(**quirks), Vehicle()
    station.plug(vehicle, TAG)
    depot.run(seconds)
    assert station.outlets[1].limit_a == 10
    return station, vehicle


def finish(depot, station):
    station.unplug()
    depot.run(5)
    return [each.energy_kwh for each in depot.receipts]


def energy_of(vehicle):
    assert vehicle.energy_kwh > 0.02
    return approx(vehicle.energy_kwh, abs=0.002)


@pytest.mark.parametrize("quirks", [{}, {"session_samples": True, "kilo_units": True}])
def test_a_charge_is_billed_to_its_driver(open_depot, version, quirks):
    """Field fault: per-session samples after a lifetime start were booked as −4,076 kWh."""
    depot = open_depot(version)
    station, vehicle = start(depot, 60, **quirks)
    assert depot.status.cars[0].delivered_kwh == approx(vehicle.energy_kwh, abs=0.02)
    assert finish(depot, station) == [energy_of(vehicle)]
    (receipt,) = depot.receipts
    assert (receipt.driver, receipt.energy_estimated) == (TAG, False)


@pytest.mark.parametrize("lost", ["nothing", "state", "store"])
def test_a_charge_goes_on_after_a_restart(open_depot, version, lost, tmp_path):
    """Field fault: after the controller restarted, the charger no longer charged."""
    depot = open_depot(version)
    station, vehicle = start(depot)
    if lost == "state":
        depot.daemon.archive.set_value("ocpp/yard-1", "{broken")
    depot.stop_daemon()
    before_kwh = vehicle.energy_kwh
    if lost == "store":
        depot.table["store"]["url"] = f"sqlite:///{tmp_path}/another.db"
    depot.run(20)
    depot.start_daemon().run(60)

    assert station.outlets[1].limit_a == 10
    assert depot.peak_kw <= 7
    expected_kwh = vehicle.energy_kwh - before_kwh * (lost == "store")
    # Without the register's start, the energy since the last reading before the restart is unknown.
    within_kwh = 0.002 if lost == "nothing" else 6.9 * 10 / 3600
    assert finish(depot, station) == [approx(expected_kwh, abs=within_kwh)]


def test_a_stop_while_the_daemon_was_down_is_billed_at_its_own_time(open_depot, version):
    depot = open_depot(version, blind_limit_kw=4.2)
    station, vehicle = start(depot)
    depot.stop_daemon()
    depot.run(1800, step_s=300)
    station.unplug()
    left_s = depot.utc_s
    depot.run(600, step_s=300)
    depot.start_daemon().run(10)
    (receipt,) = depot.receipts
    assert receipt.energy_kwh == energy_of(vehicle)
    assert receipt.departure.timestamp() == approx(left_s, abs=1)


def test_a_reconnection_in_mid_charge_keeps_the_stay(open_depot, version):
    depot = open_depot(version)
    station, vehicle = start(depot)
    station.has_network = False
    depot.run(200, step_s=20)
    station.has_network = True
    depot.run(20)
    assert station.outlets[1].limit_a == 10
    assert depot.problems == ""
    assert finish(depot, station) == [energy_of(vehicle)]


def test_whole_transactions_made_offline_are_billed_each(open_depot, version):
    depot = open_depot(version, capacity_kw=30)
    station, vehicles = depot.station(forgets_profiles=True), [Vehicle(3), Vehicle(5)]
    station.has_network = False
    station.reboot()
    spans_s = []
    for vehicle in vehicles:
        station.plug(vehicle, TAG)
        depot.run(1200, step_s=300)
        station.unplug()
        spans_s.append((depot.utc_s - 1200, depot.utc_s))
        depot.run(300, step_s=300)
    station.has_network = True
    depot.run(10)

    receipts = depot.receipts
    assert [each.energy_kwh for each in receipts] == [approx(3), approx(5)]
    assert [(r.arrival.timestamp(), r.departure.timestamp()) for r in receipts] == spans_s
    station.plug(Vehicle(), TAG)
    assert station.outlets[1].limit_a == 0


@pytest.mark.parametrize("loses_stop", [False, True])
def test_a_reboot_ends_one_stay_and_begins_another(open_depot, version, loses_stop):
    depot = open_depot(version)
    station, vehicle = start(depot, forgets_profiles=True)
    first_kwh = vehicle.energy_kwh
    station.reboot()
    if loses_stop:
        station.queue.popleft()
    depot.run(30)
    assert station.outlets[1].limit_a == 10
    expected_kwh = [first_kwh, vehicle.energy_kwh - first_kwh]
    assert finish(depot, station) == approx(expected_kwh, abs=0.002)


def test_messages_sent_twice_count_once(open_depot, version):
    depot = open_depot(version)
    station, vehicle = depot.station(), Vehicle()
    station.plug(vehicle, TAG)
    began = station.queue[-1]
    depot.run(5)
    depot.stop_daemon()
    station.queue.appendleft(began)
    depot.start_daemon().run(60)
    station.unplug()
    station.queue.append(station.queue[-1])
    depot.run(5)
    assert [each.energy_kwh for each in depot.receipts] == [energy_of(vehicle)]
    assert depot.status.cars == ()


def test_a_lost_stop_is_concluded_from_the_status_and_a_late_one_bills_the_rest(
    open_depot, version
):
    depot = open_depot(version)
    station, vehicle = start(depot)
    station.has_network = False
    depot.run(40)
    station.unplug()
    stop = station.queue[-1]
    station.queue.clear()
    station.has_network = True
    depot.run(40)
    assert depot.status.cars == ()
    assert len(depot.receipts) == 1

    station.queue.extend([stop, stop])
    depot.run(5)
    assert sum(each.energy_kwh for each in depot.receipts) == energy_of(vehicle)


def test_an_ended_transaction_that_is_still_quoted_neither_returns_nor_blocks_the_next(open_depot):
    """Field fault: the charger kept quoting an ended transaction."""
    depot = open_depot()
    station, first = start(depot, quotes_first_transaction=True)
    old_id = station.outlets[1].charge.id
    finish(depot, station)
    for quoted in (old_id, 12345):
        values = [{"timestamp": depot.time(), "sampledValue": [{"value": "4076100"}]}]
        depot.say(station, "MeterValues", connectorId=1, transactionId=quoted, meterValue=values)
    depot.run(40)
    assert depot.status.cars == ()

    station.plug(second := Vehicle(), TAG)
    depot.run(30)
    assert station.outlets[1].limit_a == 10
    station.outlets[1].charge.id = old_id
    assert finish(depot, station) == [energy_of(first), energy_of(second)]


def test_the_wait_for_the_next_car_is_not_billed_when_a_stop_is_lost(open_depot):
    depot = open_depot()
    station, vehicle = start(depot)
    while station.outlets[1].sampled_s < depot.utc_s:
        depot.run(5)
    station.has_network = False
    station.unplug()
    station.queue.clear()
    depot.run(900, step_s=300)
    station.plug(Vehicle(), TAG)
    station.has_network = True
    depot.run(5)
    assert [each.energy_kwh for each in depot.receipts] == [energy_of(vehicle)]


def test_a_charge_whose_start_never_came_is_found_and_limited(open_depot):
    depot = open_depot()
    station = depot.station()
    station.plug(Vehicle(), TAG)
    station.queue.clear()
    depot.run(60)
    assert station.outlets[1].limit_a == 10
    assert len(finish(depot, station)) == 1
    assert depot.status.cars == ()


def test_a_stop_with_a_strange_id_ends_nobody_elses_charge(open_depot):
    depot = open_depot()
    station, _ = start(depot)
    depot.say(station, "StopTransaction", transactionId=77, meterStop=5, timestamp=depot.time())
    depot.run(40)
    assert (depot.receipts, station.outlets[1].limit_a) == ([], 10)


def test_a_stay_ended_from_elsewhere_does_not_strand_the_car(open_depot, version):
    depot = open_depot(version)
    station, vehicle = start(depot)
    depot.daemon.submit("depot", Disconnected("bay-1"))
    depot.run(90)
    assert station.outlets[1].limit_a == 10
    assert sum(finish(depot, station)) == approx(vehicle.energy_kwh, abs=0.04)


def test_a_broken_store_does_not_stop_charging(open_depot, monkeypatch):
    depot = open_depot()

    def fail(*_):
        raise ServiceError("the store is out of reach")

    with monkeypatch.context() as patch:
        patch.setattr(depot.daemon.archive, "set_value", fail)
        station, _ = start(depot)
    depot.run(35)
    assert str(station.outlets[1].charge.id) in depot.daemon.archive.value("ocpp/yard-1")
