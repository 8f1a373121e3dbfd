"""How much busy browsers delay a cut. Rounds with and without them alternate."""

import http.client
import multiprocessing
import threading
from multiprocessing.sharedctypes import Synchronized
from multiprocessing.synchronize import Event

from benchmarks.figures import Figure, Sizes, check, latency
from benchmarks.rig import running_rig

_CLIENTS = 32
_ROUNDS_PER_SAMPLE = 10
_GARAGE = "/api/transformers/garage"
_PATHS = (
    "/api/site",
    _GARAGE,
    f"{_GARAGE}/plans",
    f"{_GARAGE}/outlook",
    "/metrics",
    "/api/receipts",
)


def measure(sizes: Sizes) -> list[Figure]:
    spawning = multiprocessing.get_context("spawn")
    busy, served, active = spawning.Event(), spawning.Value("i", 0), spawning.Value("i", 0)
    alone_s, crowded_s = [], []
    with running_rig(sizes.cars) as rig:
        link = rig.fleet.link
        crowd = spawning.Process(target=_browse, args=[rig.web_port, busy, served, active])
        crowd.start()
        try:
            rig.fleet.fill(sizes.cars, at_once=True)
            rig.charge_all()
            for _ in range(max(sizes.rounds // _ROUNDS_PER_SAMPLE, 1)):
                rig.settle()
                alone_s.append(rig.cut_all())
                rig.recover()
                busy.set()
                link.run_until(lambda: active.value == _CLIENTS, "the browsers to start")
                rig.settle()
                crowded_s.append(rig.cut_all())
                busy.clear()
                rig.recover()
                link.run_until(lambda: not active.value, "the browsers to finish")
        finally:
            crowd.kill()
            crowd.join()
        rig.check_nothing_refused()
    check(served.value, "no browser was served")
    cut = f"Overload reading to the last of {sizes.cars} lowered setpoints"
    return [
        latency(f"{cut}, no browser", alone_s),
        latency(
            f"{cut}, {_CLIENTS} busy browsers", crowded_s, note=f"{served.value} requests served"
        ),
    ]


def _browse(port: int, busy: Event, served: Synchronized, active: Synchronized) -> None:
    def add(counter: Synchronized, amount: int) -> None:
        with counter.get_lock():
            counter.value += amount

    def client() -> None:
        while busy.wait():
            add(active, 1)
            connection = http.client.HTTPConnection("127.0.0.1", port)
            while busy.is_set():
                for path in _PATHS:
                    connection.request("GET", path, headers={"accept-encoding": "gzip"})
                    response = connection.getresponse()
                    response.read()
                    add(served, response.status == http.client.OK)
            connection.close()
            add(active, -1)

    for _ in range(_CLIENTS):
        threading.Thread(target=client, daemon=True).start()
    multiprocessing.parent_process().join()
