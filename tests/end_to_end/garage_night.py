"""Emulated chargers, stations and meters around the real daemon and Mosquitto.

All share a clock that moves only once every message has arrived, so a slow machine plays the
night slower, not worse. Currents and energies are the emulated cars' own.
"""

import threading
from contextlib import ExitStack, closing, contextmanager

import httpx

from controller.daemon.service import Daemon
from controller.devices.ocpp.server import CentralSystem
from controller.devices.site import SiteDevices
from controller.model.time import Now
from controller.web.adapter import WebAdapter
from simulators.emulators.device import Wallbox
from simulators.emulators.garage import Garage
from simulators.emulators.network import Network
from simulators.emulators.ocpp_hardware import Vehicle
from simulators.emulators.ocpp_station import OcppStation
from tests.daemon.support import InlineSolvers
from tests.support import PATIENCE_S

STEP_S = 20
SHORT_STEP_S = 4
"""After a change, which real meters and chargers report at once."""
OVERLOAD_STEP_S = 2
"""A real Modbus meter is read every second, so a second cut never waits for a long step."""


class Station(Wallbox):
    """Hangs a car of the plant on the OCPP emulator."""

    def __init__(self, url, identity, now_s, version, quirks):
        super().__init__("", now_s)
        self.ocpp = OcppStation(url, identity, "secret", lambda: self.now_s, version, quirks=quirks)

    @property
    def pilot_a(self):
        return self.ocpp.outlets[1].limit_a

    def plug(self, car):
        self.ocpp.plug(Vehicle(car.visit.energy_kwh, car.visit.max_kw / 0.69), car.visit.driver)
        super().plug(car)

    def unplug(self):
        self.ocpp.unplug()
        super().unplug()


class Night:
    def __init__(self, config, plant, stations):
        """`stations` are the OCPP version and the quirks of each, by charger."""
        self.plant, self._now_s, self._pilots_a = plant, plant.now_s, None
        self.garage = Garage(config.transformer[0], plant)
        self.network = Network(self.garage.devices, config.broker)
        self.wallboxes = dict(self.garage.chargers)
        self.stations = {
            name: Station(f"ws://{config.ocpp.listen}", name, plant.now_s, *kind)
            for name, kind in stations.items()
        }
        self.garage.chargers |= self.stations
        self.modbus_servers = []
        self.daemon = Daemon(config, self, InlineSolvers())
        self._marks = threading.Semaphore(0)
        self.daemon.connection.subscribe("mark", 0, lambda _: self._marks.release())
        self.daemon.connection.subscribe_to_readings("mark", lambda _: self._marks.release())
        adapters = {type(each): each for each in self.daemon.loop.adapters}
        self._central, self._meters = adapters[CentralSystem], adapters[SiteDevices].meters
        self._web, self.web = adapters[WebAdapter], None

    @contextmanager
    def running(self):
        with ExitStack() as stack:
            self.modbus_servers = stack.enter_context(self.garage.serving())
            stack.enter_context(self.daemon.running())
            for client in (self.network, *(each.ocpp for each in self.stations.values())):
                stack.enter_context(closing(client))
            client = httpx.Client(base_url=self._web.url, trust_env=False, timeout=PATIENCE_S)
            self.web = stack.enter_context(client)
            assert self.daemon.connection.connected.wait(PATIENCE_S)
            yield self

    def now(self):
        return Now(self._now_s, self._now_s)

    def problems(self):
        """As the operator's page shows them."""
        status = self.web.get(f"/api/transformers/{self.garage.site.id}").json()
        return [each["message"] for each in status["health"]["problems"]]

    def run(self, seconds):
        self.run_until(self._now_s + seconds)

    def run_until(self, end_s, or_until=lambda: False):
        while self._now_s < end_s and not or_until():
            pilots_a = [each.pilot_a for each in self.garage.chargers.values()]
            length_s = STEP_S if pilots_a == self._pilots_a else SHORT_STEP_S
            length_s = OVERLOAD_STEP_S if self._is_overloaded() else length_s
            self._pilots_a = pilots_a
            # Devices report, and a second later the daemon's tick takes their news.
            for step_s in (length_s - self._now_s % length_s - 1, 1):
                self.garage.advance(self._now_s + step_s)
                self._now_s += step_s
                self._exchange()

    def _is_overloaded(self):
        return max(self.garage.currents_a(None)) > self.garage.site.max_current_a

    def _exchange(self):
        speakers = self.network.flush()
        for client in speakers:
            client.publish("mark")
        for _ in range(2 * len(speakers)):
            assert self._marks.acquire(timeout=PATIENCE_S)
        for station in self.stations.values():
            station.ocpp.step()
        # The tick starts the Modbus poll, and its reading gives the control loop more to do.
        assert self.daemon.loop.wait_until_idle(PATIENCE_S)
        assert self._meters.wait_until_idle(PATIENCE_S)
        assert self.daemon.loop.wait_until_idle(PATIENCE_S)
        assert self._central.wait_until_idle(PATIENCE_S)
        for station in self.stations.values():
            station.settle()
        self.network.catch_up(self.daemon.connection.publish)
