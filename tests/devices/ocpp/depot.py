"""The real daemon and emulated stations, on one clock that moves only when all is quiet."""

from contextlib import ExitStack

from ocpp.messages import MessageType, get_validator

from controller.adapter import Adapter
from controller.config import Config
from controller.daemon.service import Daemon
from controller.devices.ocpp.server import CentralSystem
from controller.inputs.prices.reader import REFERENCE_DAY
from controller.model.connectors import RemoteCommand
from controller.model.events import Disconnected, LoadReading
from controller.model.status import Status
from controller.model.time import Now, to_iso
from controller.web.adapter import WebAdapter
from simulators.emulators.ocpp_hardware import Quirks, Vehicle
from simulators.emulators.ocpp_station import OcppStation
from tests.daemon.support import InlineSolvers
from tests.support import PATIENCE_S, free_port, wait_for

EVENING_S = 1_768_500_000.0  # 2026-01-15 19:00 in Oslo
PASSWORD = "correct horse"
TAG = "04A1B2C3"
KW_PER_A = 0.69


class Depot(Adapter):
    """Transformer `depot` with connectors `bay-1`, `bay-2` ... of station `yard-1`."""

    def __init__(
        self, folder, broker, version, connectors=1, ocpp=(), charger=(), web=False, **site
    ):
        self.has_web = web
        self.version = version
        self.utc_s = EVENING_S
        self.base_kw = 0.0
        self.peak_kw = 0.0
        self.status = None
        self.stations = []
        self.port = free_port()
        self.daemon = None
        self._running = ExitStack()
        bays = [
            {"id": f"bay-{n}", "kind": "ocpp", "station": "yard-1", "connector": n, **dict(charger)}
            for n in range(1, connectors + 1)
        ]
        self.table = {
            "timezone": "Europe/Oslo",
            "broker": {"url": broker.url, "prefix": f"ampherd-{self.port}"},
            "store": {"url": f"sqlite:///{folder}/ampherd.db"},
            "web": {"listen": "127.0.0.1:0"},
            "ocpp": {
                "listen": f"127.0.0.1:{self.port}",
                "passwords": {"yard-1": PASSWORD},
                **dict(ocpp),
            },
            "planning": {"scheme": "baseline", "gather_s": 0},
            "prices": {"source": REFERENCE_DAY},
            "driver": [{"tag": TAG}],
            "transformer": [
                {
                    "id": "depot",
                    "capacity_kw": 7,
                    "rules": {"min_pause_minutes": 0},
                    "charger": bays,
                    **site,
                }
            ],
        }

    def now(self):
        return Now(self.utc_s, self.utc_s)

    def tell(self, transformer_id, notice):
        if isinstance(notice, Status):
            self.status = notice

    def start_daemon(self):
        self.daemon = Daemon(Config.without_environment(self.table), self, InlineSolvers())
        adapters = self.daemon.loop.adapters
        (self.central,) = (adapter for adapter in adapters if isinstance(adapter, CentralSystem))
        (self.web,) = (adapter for adapter in adapters if isinstance(adapter, WebAdapter))
        if not self.has_web:
            adapters.remove(self.web)  # It takes longer to start and stop than most tests take.
        adapters.append(self)
        self._running.enter_context(self.daemon.running())
        return self

    def stop_daemon(self):
        self._running.close()
        self.daemon = None

    def close(self):
        # With no cars left, the daemon has no fallback to wait for on a clock that stands still.
        for car in self.status.cars if self.daemon and self.status else ():
            self.daemon.submit("depot", Disconnected(car.id))
        self.stop_daemon()
        for station in self.stations:
            station.close()
            # Whatever a test provokes, every command must fit the standard's schemas.
            for action, payload in station.commands:
                get_validator(MessageType.Call, action, self.version).validate(payload)

    def station(self, outlets=None, **quirks):
        outlets = outlets or len(self.table["transformer"][0]["charger"])
        url, clock = f"ws://127.0.0.1:{self.port}", lambda: self.utc_s
        station = OcppStation(
            url, "yard-1", PASSWORD, clock, self.version, outlets, quirks=Quirks(**quirks)
        )
        self.stations.append(station)
        self.run(5)
        return station

    def run(self, seconds, step_s=5):
        for _ in range(round(seconds / step_s)):
            self.utc_s += step_s
            for station in self.stations:
                was_connected = station.wire is not None
                station.step()
                if self.daemon and was_connected and station.wire is None:
                    wait_for(lambda: not self.is_connected, "the hang-up to be noticed")
            self.peak_kw = max(self.peak_kw, self.load_kw)
            if self.daemon:
                self.settle()
                self.daemon.submit("depot", LoadReading(self.load_kw))
                self.settle()
                self.peak_kw = max(self.peak_kw, self.load_kw)

    def settle(self):
        assert self.daemon.loop.wait_until_idle(PATIENCE_S)
        assert self.central.wait_until_idle(PATIENCE_S)

    def say(self, station, action, **payload):
        """A message that the emulator would not send by itself."""
        reply = station.wire.call(action, payload)
        self.settle()
        return reply

    def command(self, action, charger="bay-1", **fields):
        answer = self.central.command("depot", charger, RemoteCommand(action, **fields))
        return answer.result(PATIENCE_S)

    @property
    def connector(self):
        return self.central.connectors("depot")[0]

    def time(self, offset_s=0):
        return to_iso(self.utc_s + offset_s)

    @property
    def is_connected(self):
        station = self.central.station("yard-1")
        return station is not None and station.offline_reason is None

    @property
    def load_kw(self):
        outlets = [each for station in self.stations for each in station.outlets.values()]
        return self.base_kw + sum(each.power_kw for each in outlets)

    @property
    def problems(self):
        return " | ".join(problem.message for problem in self.status.health.problems)

    @property
    def receipts(self):
        """Oldest first."""
        self.settle()
        return [receipt for _, receipt in reversed(self.daemon.archive.receipts())]


def charging(depot, seconds=20, vehicle=None, **quirks):
    station = depot.station(**quirks)
    station.plug(vehicle or Vehicle(), TAG)
    depot.run(seconds)
    return station


def sent(station, action):
    return [payload for name, payload in station.commands if name == action]


def profiles(station, purpose="TxProfile"):
    """The profiles that a station was sent, each with its one schedule merged in."""
    found = []
    for action, request in station.commands:
        if action == "SetChargingProfile":
            profile = request.get("csChargingProfiles") or request["chargingProfile"]
            schedule = profile["chargingSchedule"]
            found.append(profile | (schedule[0] if isinstance(schedule, list) else schedule))
    return [each for each in found if each["chargingProfilePurpose"] == purpose]


def limits(station):
    return [each["chargingSchedulePeriod"][0]["limit"] for each in profiles(station)]
