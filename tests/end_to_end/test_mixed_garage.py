"""config/garage.toml and an OCPP station for one night, through the real daemon and Mosquitto.

All share a clock that moves only once every message has arrived, so a slow machine plays the
night slower, not worse. Currents and energies are the emulated cars' own.
"""

import threading
import tomllib
from contextlib import closing
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from controller.config import Config
from controller.daemon.service import Daemon
from controller.devices.ocpp.server import CentralSystem
from controller.inputs.prices.reader import REFERENCE_DAY
from controller.model.curves import Constant
from controller.model.time import HOUR_S, Now
from simulators.emulators.device import Wallbox
from simulators.emulators.garage import Garage
from simulators.emulators.network import Network
from simulators.emulators.ocpp_hardware import Vehicle
from simulators.emulators.ocpp_station import OcppStation
from simulators.plant.feeder import BaseLoad, Feeder
from simulators.plant.plant import Plant
from simulators.plant.visits import Visit
from tests.support import PATIENCE_S, ROOT, free_port

STEP_S = 20
SHORT_STEP_S = 4
"""After a change, which real meters and chargers report at once."""
EVENING_S = datetime(2026, 1, 14, 23, tzinfo=ZoneInfo("Europe/Oslo")).timestamp()
GRACE_S = 10
"""To clear an overload that the flats have caused."""


def at(hour):
    """Counted from midnight."""
    return EVENING_S + round((hour + 1) * HOUR_S / STEP_S) * STEP_S


def visit(bay, arrival, departure, energy_kwh, max_kw, phases, driver=None):
    times = at(arrival), at(departure)
    return Visit(bay, bay, *times, energy_kwh, max_kw, phases=phases, driver=driver)


VISITS = [
    visit("bay-1", -0.9, 7, 20, 7.4, 1),
    visit("bay-2", -0.8, 7, 20, 7.4, 1),
    visit("bay-3", -0.7, 5.5, 30, 22, 3, driver="04A1B2C3"),
    visit("bay-4", -0.5, 7.5, 24, 11, 3),  # Later, and more, than is guessed for it.
    visit("bay-5", -0.6, 7, 20, 11, 3, driver="visitor"),
]


class Flats(BaseLoad):
    """Uneven over the phases, with a heater that cycles on L1."""

    def phases_kw(self, utc_s):
        return 3.0 + 3.5 * (utc_s % 2400 < 600), 2.0, 4.0

    def next_change_s(self, utc_s):
        return (utc_s // 600 + 1) * 600


class Station(Wallbox):
    """Hangs a car of the plant on the OCPP emulator."""

    def __init__(self, port):
        super().__init__("", EVENING_S)
        self.ocpp = OcppStation(f"ws://127.0.0.1:{port}", "bay-5", "secret", lambda: self.now_s)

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
    def __init__(self, broker_url):
        table = tomllib.loads((ROOT / "config/garage.toml").read_text())
        table["prices"]["source"] = REFERENCE_DAY
        table["transformer"][0]["charger"].append({"id": "bay-5", "kind": "ocpp"})
        port = free_port()
        table |= {
            "ocpp": {
                "listen": f"127.0.0.1:{port}",
                "passwords": {"bay-5": "secret"},
                "authorize": "anyone",
            },
            "broker": {"url": broker_url},
            "store": {"url": "sqlite://"},
            "web": {"listen": "127.0.0.1:0"},
            "planning": {"gather_s": 0},
        }
        self.config = Config.without_environment(table)
        site, prices = self.config.transformer[0], self.config.prices.read(self.config.timezone)
        self.plant = Plant(VISITS, Feeder(site, Flats(Constant(0)), GRACE_S), prices, EVENING_S)
        self.garage = Garage(site, self.plant)
        self.network = Network(self.garage.devices, self.config.broker)
        self.wallboxes = list(self.garage.chargers.values())
        self.station = self.garage.chargers["bay-5"] = Station(port)
        self._now_s, self._pilots_a = EVENING_S, None
        self.daemon = Daemon(self.config, self)
        self._marks = threading.Semaphore(0)
        self.daemon.connection.subscribe("mark", 0, lambda _: self._marks.release())
        self.daemon.connection.subscribe_to_readings("mark", lambda _: self._marks.release())
        (self._central,) = (e for e in self.daemon.loop.adapters if isinstance(e, CentralSystem))

    def now(self):
        return Now(self._now_s, self._now_s)

    def run_until(self, end_s, or_until=lambda: False):
        while self._now_s < end_s and not or_until():
            pilots_a = [each.pilot_a for each in self.garage.chargers.values()]
            length_s = STEP_S if pilots_a == self._pilots_a else SHORT_STEP_S
            self._pilots_a = pilots_a
            # Devices report, and a second later the daemon's tick takes their news.
            for step_s in (length_s - self._now_s % length_s - 1, 1):
                self.garage.advance(self._now_s + step_s)
                self._now_s += step_s
                self._exchange()

    def _exchange(self):
        speakers = self.network.flush()
        for client in speakers:
            client.publish("mark")
        for _ in range(2 * len(speakers)):
            assert self._marks.acquire(timeout=PATIENCE_S)
        self.station.ocpp.step()
        assert self.daemon.loop.wait_until_idle(PATIENCE_S)
        assert self._central.wait_until_idle(PATIENCE_S)
        self.station.settle()
        self.network.catch_up(self.daemon.connection.publish)


@pytest.fixture
def night(mosquitto):
    night = Night(mosquitto.url)
    with night.daemon.running(), closing(night.network), closing(night.station.ocpp):
        assert night.daemon.connection.connected.wait(PATIENCE_S)
        yield night


def test_all_are_served_and_no_phase_is_overloaded_through_reboots_and_a_meter_outage(night):
    plant, garage = night.plant, night.garage
    night.run_until(at(-0.4))
    cars = dict(plant.cars)

    # No controller could answer the heater in the half minute before the silence shows.
    night.run_until(at(3), or_until=lambda: plant.cars_kw > 14 and 60 <= plant.now_s % 600 < 500)
    assert plant.cars_kw > 14
    garage.meters[None].powered = False
    night.run_until(plant.now_s + 60)
    for _ in range(15):
        assert plant.cars_kw <= garage.site.blind_limit_kw
        night.run_until(plant.now_s + 60)
    garage.meters[None].powered = True

    waiting = night.wallboxes
    while waiting:
        night.run_until(at(6), or_until=lambda: any(each.power_w for each in waiting))
        charger = next(each for each in waiting if each.power_w)
        waiting.remove(charger)
        charger.power_off()
        night.run_until(plant.now_s + 80)
        charger.power_on()
        night.run_until(plant.now_s + 80)
    night.run_until(at(7.6))

    drawn_kwh = {name: car.energy_kwh for name, car in cars.items()}
    assert drawn_kwh == pytest.approx({v.charger_id: v.energy_kwh for v in VISITS}, abs=0.1)
    assert [each.name for each in plant.feeder.conductors if each.caused_h] == []
    assert not night.daemon.refusals.counts
    receipts = [receipt for _, receipt in night.daemon.archive.receipts()]
    assert len(receipts) == len(VISITS)
    assert {r.charger_id: r.energy_kwh for r in receipts} == pytest.approx(drawn_kwh, abs=0.1)
