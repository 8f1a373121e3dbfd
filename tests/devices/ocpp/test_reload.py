"""Reloading a daemon that serves stations."""

from controller.config import Config
from controller.devices.ocpp.server import CentralSystem
from simulators.emulators.ocpp_hardware import Vehicle
from tests.devices.ocpp.depot import KW_PER_A, TAG, charging, limits


def reload(depot):
    assert depot.daemon.reload(Config.without_environment(depot.table)) == []
    (depot.central,) = (it for it in depot.daemon.loop.adapters if isinstance(it, CentralSystem))
    depot.settle()


def test_a_station_stays_connected_while_its_connectors_change(open_depot, version):
    depot = open_depot(version, capacity_kw=30, charger={"max_current_a": 16})
    station = charging(depot, seconds=40, outlets=2)
    wire, sent = station.wire, len(limits(station))
    assert limits(station)[-1] == 16

    (first,) = chargers = depot.table["transformer"][0]["charger"]
    first["max_current_a"] = 10
    chargers.append(first | {"id": "bay-2", "connector": 2})
    depot.table["driver"].append({"tag": "NEW"})
    reload(depot)
    depot.run(10)
    assert set(limits(station)[sent:]) == {10}
    station.plug(Vehicle(), "NEW", 2)
    depot.run(60)
    assert round(depot.load_kw / KW_PER_A) == 20 and not depot.problems

    del chargers[0]
    reload(depot)
    depot.run(10)
    assert [round(each.power_kw / KW_PER_A) for each in station.outlets.values()] == [0, 10]
    assert [(each.charger_id, each.driver) for each in depot.receipts] == [("bay-1", TAG)]
    assert station.wire is wire


def test_a_station_can_be_removed_and_come_back(open_depot):
    depot = open_depot()
    site, passwords = depot.table["transformer"][0], depot.table["ocpp"].pop("passwords")
    station, chargers, site["charger"] = depot.station(), site["charger"], []
    reload(depot)
    depot.run(10)
    assert station.wire is None and depot.central.connectors("depot") == [] and not depot.problems
    site["charger"], depot.table["ocpp"]["passwords"] = chargers, passwords
    reload(depot)
    depot.run(30)
    station.plug(Vehicle(), TAG)
    depot.run(30)
    assert depot.load_kw > 6
