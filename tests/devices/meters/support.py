"""Polled meters on loopback."""

from controller.config.address import Address
from controller.devices.meters.site_meters import SiteMeters
from controller.model.time import Now
from simulators.emulators.modbus_meters import Sdm630
from simulators.emulators.modbus_server import ModbusServer
from tests.devices.bench import EVENING_S, config_of
from tests.support import PATIENCE_S, free_port

PATIENT = {"timeout_s": 30}
"""So that a loaded machine causes no time-out where a test expects none."""


def modbus(model="sdm630", **keys):
    address = f"127.0.0.1:{free_port()}"
    return {"kind": "modbus", "model": model, "address": address, **PATIENT, **keys}


def http(kind, **keys):
    return {"kind": kind, "address": f"127.0.0.1:{free_port()}", **PATIENT, **keys}


def emulated(*amperes, model=Sdm630):
    return model("", EVENING_S, lambda: amperes)


def server_for(table, meters):
    return ModbusServer(Address.parse(table["address"]), meters, rtu=table.get("framing") == "rtu")


class Polling:
    """The meters of a site without its control. The first is the main one."""

    def __init__(self, main, *others):
        circuits = [{"id": f"c{n}", "max_current_a": 32, "meter": m} for n, m in enumerate(others)]
        (site,) = config_of({"meter": main, "circuit": circuits}).transformer
        self.readings, self._now_s = [], EVENING_S
        self.meters = SiteMeters(site, self, lambda _, reading: self.readings.append(reading))

    def now(self):
        return Now(self._now_s, self._now_s)

    def tick(self, seconds=1):
        """Starts the polls that are due, and does not wait for them."""
        self._now_s += seconds
        self.meters.poll(self.now())

    def run(self, polls, apart_s=1):
        for _ in range(polls):
            self.tick(apart_s)
            assert self.meters.wait_until_idle(PATIENCE_S)
        return self

    def currents_a(self, circuit_id=None):
        return [each.current_a for each in self.readings if each.circuit_id == circuit_id]

    @property
    def problem(self):
        return self.meters.problem(self.now()) or ""

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.meters.close()
