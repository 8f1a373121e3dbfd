"""A real `ampherd run` with its SQLite store, a Mosquitto and a fleet, all on loopback."""

import os
import re
import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

import psutil

from benchmarks.figures import check
from benchmarks.fleet import BASE_KW, CAR_KW, Fleet
from tests.support import DaemonProcess, Mosquitto, write_config

_QUIET_S = 0.3


@dataclass
class Rig:
    config_file: Path
    daemon: psutil.Process
    broker: psutil.Process
    web_port: int
    fleet: Fleet

    def workers(self) -> list[psutil.Process]:
        return [each for each in self.daemon.children() if "spawn_main" in " ".join(each.cmdline())]

    def settle(self) -> None:
        """Until no solver has run and no plan has come for a moment."""
        workers, busy_s = self.workers(), time.monotonic()

        def is_quiet() -> bool:
            nonlocal busy_s
            busy_s = time.monotonic() if any_running(workers) else busy_s
            return time.monotonic() - max(busy_s, self.fleet.last_plan_s) > _QUIET_S

        self.fleet.link.run_until(is_quiet, "planning to end")

    def charge_all(self) -> None:
        """Ends any overload, and waits until every car draws its highest rate."""
        fleet = self.fleet
        for garage in fleet.garages:
            fleet.relieve(garage)
        full_kw = CAR_KW * len(fleet.cars) - 0.01
        fleet.link.run_until(
            lambda: sum(garage.drawn_kw for garage in fleet.garages) >= full_kw,
            "all cars to charge",
        )

    def cut_all(self) -> float:
        """Seconds from a reading that leaves no room to the last car's setpoint of zero."""
        fleet, (garage,) = self.fleet, self.fleet.garages
        fleet.overload(garage, share=1)
        fleet.link.run_until(lambda: garage.overloaded_s is None, "the lowered setpoints")
        check(not any(car.offer_kw for car in fleet.cars.values()), "a car was not stopped")
        return fleet.cuts_s[-1]

    def recover(self) -> None:
        self.fleet.link.run_until(lambda: not self.fleet.charging, "the cars to stop")
        self.charge_all()

    def check_nothing_refused(self) -> None:
        check(not self.fleet.refusals, f"the daemon refused {self.fleet.refusals[:1]}")


def any_running(processes: list[psutil.Process]) -> bool:
    return any(each.status() == psutil.STATUS_RUNNING for each in processes)


@dataclass(frozen=True)
class Site:
    """Alike transformers. Control and planning have their default settings."""

    cars_each: int
    transformers: int = 1
    kw_per_car: float = CAR_KW

    @property
    def names(self) -> list[str]:
        return ["garage", *(f"garage-{n}" for n in range(1, self.transformers))]

    @property
    def capacity_kw(self) -> float:
        return BASE_KW + self.cars_each * self.kw_per_car + 1

    def write(self, folder: str, broker: Mosquitto, top: str = "") -> Path:
        base, capacity_kw = f"base_load = {BASE_KW}\n", self.capacity_kw
        tables = base + "".join(
            f'[[transformer]]\nid = "{name}"\ncapacity_kw = {capacity_kw}\n{base}'
            for name in self.names[1:]
        )
        return write_config(folder, broker, tables, top=top, capacity_kw=capacity_kw)


@contextmanager
def running_broker() -> Iterator[tuple[str, Mosquitto]]:
    """With a folder for the run's files."""
    path = os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin"])
    check(shutil.which("mosquitto", path=path), "mosquitto is not installed")
    with tempfile.TemporaryDirectory() as folder, Mosquitto(folder) as broker:
        yield folder, broker


@contextmanager
def running_rig(cars: int, transformers: int = 1, kw_per_car: float = CAR_KW) -> Iterator[Rig]:
    """The fleet has no cars yet."""
    site = Site(cars, transformers, kw_per_car)
    with running_broker() as (folder, broker):
        config_file = site.write(folder, broker)
        with DaemonProcess(config_file) as daemon:
            log = daemon.wait_until_connected().log()
            web_port = int(re.search(r"http://127.0.0.1:(\d+)", log)[1])
            fleet = Fleet(broker.port, site.names, site.capacity_kw)
            processes = (psutil.Process(each.process.pid) for each in (daemon, broker))
            with closing(fleet.link):
                yield Rig(config_file, *processes, web_port, fleet)
