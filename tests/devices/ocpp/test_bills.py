"""Faulty registers, from a station's messages to the receipt."""

import json
from dataclasses import replace

import pytest
from pydantic import TypeAdapter
from pytest import approx

from controller.control.billing.energy_counter import EnergyMeter
from controller.devices.ocpp.readings import POWER
from simulators.emulators.ocpp_hardware import Vehicle
from tests.control.billing.test_energy_counter import RELEASED
from tests.devices.ocpp.depot import TAG
from tests.store.support import opened, write


class Script:
    """A 1.6 station that says only what the test tells it to."""

    def __init__(self, depot, start_wh):
        self.depot, self.station = depot, depot.station()
        started = self.say("StartTransaction", connectorId=1, idTag=TAG, meterStart=start_wh)
        self.id = started["transactionId"]

    def say(self, action, **payload):
        return self.depot.say(self.station, action, timestamp=self.depot.time(), **payload)

    def sample(self, after_s, register_wh, power_w, *, clock_aligned=False):
        self.depot.utc_s += after_s
        context = {"context": "Sample.Clock" if clock_aligned else "Sample.Periodic"}
        values = [{"value": str(register_wh)}, {"value": str(power_w), "measurand": POWER}]
        self.depot.say(
            self.station,
            "MeterValues",
            connectorId=1,
            meterValue=[
                {"timestamp": self.depot.time(), "sampledValue": [v | context for v in values]}
            ],
            **{} if clock_aligned else {"transactionId": self.id},
        )

    def stop(self, stop_wh):
        self.say("StopTransaction", transactionId=self.id, meterStop=stop_wh)
        (receipt,) = self.depot.receipts
        return receipt.energy_kwh, receipt.energy_estimated


@pytest.mark.parametrize("clock_aligned", [True, False])
def test_a_lifetime_sample_after_hours_of_parking_is_not_billed(open_depot, clock_aligned):
    """Field fault: 158 kWh were billed for 8."""
    script = Script(open_depot(capacity_kw=30, metered=False), 0)
    for quarter in range(5):
        script.sample(900 * bool(quarter), 2000 * quarter, 8000 * (quarter < 4))
    script.sample(36_000, 158_000, 0, clock_aligned=clock_aligned)
    assert script.stop(8000) == (8, False)


def test_power_decides_where_the_register_counts_kwh_and_calls_them_wh(open_depot):
    """Field fault: 0.009 kWh were billed for an hour at 9.4 kW."""
    script = Script(open_depot(capacity_kw=30, metered=False), 500)
    for n in range(13):
        script.sample(300 * bool(n), 500 + int(9.4 * n / 12), 9400)
    assert script.stop(509) == (approx(9.4, abs=0.1), True)


def test_a_transaction_stored_by_the_first_release_goes_on(open_depot, version):
    depot = open_depot(version)
    station, vehicle = depot.station(), Vehicle()
    station.plug(vehicle, TAG)
    depot.run(60)
    record = json.loads(depot.daemon.archive.value("ocpp/yard-1"))
    current = record["pages"]["1"]["current"]
    (start_kwh,) = current["register"]["zeros_kwh"]
    current["register"] = {
        "rose_s": depot.utc_s,
        "energy_kwh": vehicle.energy_kwh,
        "zeros_kwh": [start_kwh],
        "start_kwh": start_kwh,
    }
    depot.stop_daemon()
    # That release gave the controller the register's rise, and not its value.
    meter = TypeAdapter(EnergyMeter).validate_python(
        RELEASED | dict.fromkeys(("booked_kwh", "counter_kwh"), vehicle.energy_kwh)
    )
    with opened(depot.table["store"]["url"]) as store:
        store.set_value("ocpp/yard-1", json.dumps(record))
        (stay,) = store.saved("depot").records
        write(store, replace(stay, meter=meter), transformer="depot")

    depot.run(20)
    depot.start_daemon().run(60)
    station.unplug()
    depot.run(5)
    (receipt,) = depot.receipts
    assert (receipt.session, receipt.energy_estimated) == (current["session"], False)
    assert receipt.energy_kwh == approx(vehicle.energy_kwh, abs=0.002)
