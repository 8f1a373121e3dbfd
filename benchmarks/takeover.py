"""Two daemons share the transformers, and one freezes or dies while its cars are overloading."""

import math
import signal
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path

import psutil

from benchmarks.figures import Figure, Sizes, check
from benchmarks.fleet import Fleet
from benchmarks.rig import Site, running_broker
from tests.daemon.fleet import stored
from tests.store.support import Postgres
from tests.support import DaemonProcess

# One daemon must carry them all after the other has gone, on a machine that they share.
_SHARE_OF_SCALE = 0.4
_KW_PER_CAR = 5.0
_OVERLOAD_SHARE = 0.1
_IN_FLIGHT_S = 1.0


def measure(sizes: Sizes) -> list[Figure]:
    site = Site(sizes.cars, 2 * math.ceil(_SHARE_OF_SCALE * sizes.transformers / 2), _KW_PER_CAR)
    with ExitStack() as running:
        folder, broker = running.enter_context(running_broker())
        url = running.enter_context(Postgres()).new_database()
        config_file = site.write(folder, broker, f"[store]\nurl='{url}'\n[cluster]\nshared=true")
        one, other = (running.enter_context(DaemonProcess(config_file)) for _ in range(2))
        fleet = Fleet(broker.port, site.names, site.capacity_kw)
        running.enter_context(closing(fleet.link))

        def wait_until_shared() -> None:
            half = site.transformers / 2
            _poll(fleet, lambda: len(one.owned()) == len(other.owned()) == half, "equal shares")

        wait_until_shared()
        fleet.fill(sizes.cars, at_once=True)
        title = f"{len(fleet.cars):,} cars on two daemons"
        figures = [_steady_load(title, fleet, [one, other], sizes.duration_s / 30)]
        figures.append(_survive(f"{title}, one frozen", fleet, one, signal.SIGSTOP))
        one.process.send_signal(signal.SIGCONT)
        _poll(fleet, lambda: len(other.owned()) < site.transformers, "the handover")
        wait_until_shared()
        figures.append(_survive(f"{title}, one killed", fleet, other, signal.SIGKILL))
        _check_billed_once(fleet, config_file)
    check(not fleet.overfull_raises, f"{fleet.overfull_raises} raises passed the capacity")
    check(not fleet.expired, f"{fleet.expired} setpoints expired")
    return figures


def _steady_load(title: str, fleet: Fleet, daemons: list[DaemonProcess], for_s: float) -> Figure:
    _wait_until_full(fleet)
    processes = [psutil.Process(each.process.pid) for each in daemons]
    for process in processes:
        process.cpu_percent()
    fleet.link.run_for(for_s)
    return Figure(
        f"{title}: the busier one's share of one core",
        max(process.cpu_percent() for process in processes),
        "%",
        f"{max(process.memory_info().rss for process in processes) / 1e6:.0f} MB without workers",
    )


def _survive(title: str, fleet: Fleet, victim: DaemonProcess, failure: signal.Signals) -> Figure:
    _wait_until_full(fleet)
    topics = {f"ampherd/{name}" for name in victim.owned()}
    orphans = [car for car in fleet.cars.values() if car.garage.topic in topics]
    overloaded = orphans[-1].garage
    victim.process.send_signal(failure)
    failed_s = time.monotonic()
    fleet.link.run_for(_IN_FLIGHT_S)
    fleet.overload(overloaded, _OVERLOAD_SHARE)
    since_s = overloaded.overloaded_s
    _poll(fleet, lambda: all(car.commanded_s > since_s for car in orphans), "fresh setpoints")
    fresh_s = time.monotonic() - failed_s
    _poll(fleet, lambda: overloaded.overloaded_s is None, "the overload to be cut")
    cut_s = since_s + fleet.cuts_s[-1] - failed_s
    fleet.relieve(overloaded)
    _wait_until_full(fleet)
    detail = (
        f"an overload that began meanwhile was cut after {cut_s:.1f} s, "
        f"and all room was in use again after {time.monotonic() - failed_s:.0f} s"
    )
    measure = f"{title}: until its {len(orphans):,} cars have fresh setpoints"
    return Figure(measure, fresh_s, "s", detail, at_most=10)


def _wait_until_full(fleet: Fleet) -> None:
    def is_full() -> bool:
        return all(g.drawn_kw > 0.95 * (g.capacity_kw - g.base_kw) for g in fleet.garages)

    _poll(fleet, is_full, "the cars to fill the room")


def _check_billed_once(fleet: Fleet, config_file: Path) -> None:
    cars = list(fleet.cars.values())
    for car in cars:
        fleet.disconnect(car)
        # Mosquitto's default queue drops what passes a thousand.
        fleet.link.run_for(0.005)

    def billed() -> list[tuple[str, float]]:
        receipts = stored(config_file, lambda store: store.receipts())
        return [(f"ampherd/{at}/ev/{each.charger_id}", each.energy_kwh) for at, each in receipts]

    _poll(fleet, lambda: len(billed()) >= len(cars), "a receipt for every stay", every_s=1.0)
    receipts = billed()
    counts, billed_kwh = Counter(topic for topic, _ in receipts), dict(receipts)
    check(counts == {car.topic: 1 for car in cars}, "a stay was lost or billed twice")
    worst_kwh = max(abs(billed_kwh[car.topic] - car.energy_kwh) for car in cars)
    check(worst_kwh < 0.01, f"a bill is {worst_kwh:.3f} kWh off")


def _poll(fleet: Fleet, condition: Callable[[], object], what: str, every_s: float = 0.05) -> None:
    """For conditions that are too dear to ask after every message."""
    fleet.link.run_until(lambda: condition() or fleet.link.run_for(every_s), what)
