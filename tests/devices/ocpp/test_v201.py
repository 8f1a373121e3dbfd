"""What only OCPP 2.0.1 has: the car's own wishes, and transactions that begin in stages."""

import pytest
from pytest import approx

from simulators.emulators.ocpp_hardware import Vehicle
from tests.devices.ocpp.depot import TAG


def state_needs(depot, station, leaves_in_s, **parameters):
    needs = {
        "requestedEnergyTransfer": "AC_three_phase",
        "departureTime": depot.time(leaves_in_s),
        "acChargingParameters": {"energyAmount": 12_000, "evMaxCurrent": 16} | parameters,
    }
    reply = depot.say(station, "NotifyEVChargingNeeds", evseId=1, chargingNeeds=needs)
    assert reply == {"status": "Accepted"}


@pytest.mark.parametrize("before_the_start", [False, True])
def test_the_cars_own_departure_and_energy_replace_the_guess(open_depot, before_the_start):
    depot = open_depot("2.0.1", capacity_kw=30)
    station, vehicle = depot.station(), Vehicle()
    if not before_the_start:
        station.plug(vehicle, TAG)
        depot.run(30)
    leaves_s, drawn_kwh = depot.utc_s + 7200, vehicle.energy_kwh
    state_needs(depot, station, 7200)
    if before_the_start:
        station.plug(vehicle, TAG)
    depot.run(15)
    (car,) = depot.status.cars
    assert (car.departure.timestamp(), car.guessed) == (leaves_s, False)
    assert car.wanted_kwh == approx(12 + drawn_kwh, abs=0.04)
    assert station.outlets[1].limit_a == 16


def test_a_departure_in_the_past_does_not_cost_the_stated_energy(open_depot):
    depot = open_depot("2.0.1")
    station = depot.station()
    station.plug(Vehicle(), TAG)
    depot.run(5)
    state_needs(depot, station, -60)
    depot.run(5)
    assert depot.status.cars[0].wanted_kwh == 12


@pytest.mark.parametrize("first", ["cable", "tag"])
def test_a_transaction_charges_once_it_has_both_a_cable_and_a_tag(open_depot, first):
    depot = open_depot("2.0.1")
    station = depot.station(fixed_interval_s=900, triggers=False)
    station.plug(Vehicle(), TAG)
    whole = station.queue.pop().payload
    tag_only = {key: value for key, value in whole.items() if key not in ("evse", "meterValue")}
    cable_only = {key: value for key, value in whole.items() if key != "idToken"}
    started, updated = (cable_only, tag_only) if first == "cable" else (tag_only, cable_only)

    depot.say(station, "TransactionEvent", **started)
    depot.run(10)
    assert (depot.status.cars, depot.load_kw) == ((), 0)
    depot.say(station, "TransactionEvent", **updated | {"eventType": "Updated"})
    depot.run(10)
    assert station.outlets[1].limit_a == 10
    station.unplug()
    depot.run(5)
    assert [each.driver for each in depot.receipts] == [TAG]


@pytest.mark.parametrize("authorize", ["listed", "anyone"])
def test_a_transaction_that_began_with_the_cable_waits_until_it_has_a_tag(open_depot, authorize):
    depot = open_depot("2.0.1", ocpp={"authorize": authorize})
    station = depot.station()
    info = {"transactionId": "a", "chargingState": "EVConnected"}
    event = {"transactionInfo": info, "evse": {"id": 1}, "timestamp": depot.time()}
    depot.say(station, "TransactionEvent", eventType="Started", **event)
    assert depot.connector.state == "waiting"
    token = {"idToken": TAG, "type": "ISO14443"}
    depot.say(station, "TransactionEvent", eventType="Updated", idToken=token, **event)
    assert depot.connector.state == "started"


def test_a_station_may_reuse_a_transaction_id(open_depot):
    depot = open_depot("2.0.1")
    station = depot.station()
    for _ in range(2):
        station._charges = 0
        station.plug(Vehicle(), TAG)
        depot.run(20)
        assert station.outlets[1].limit_a == 10
        station.unplug()
        depot.run(5)
    assert len(depot.receipts) == 2
