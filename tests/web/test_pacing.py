"""Browsers get what the control loop can spare, and never hold it."""

import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from controller.model.commands import Reason, Setpoint
from controller.web import pacing
from controller.web.status_cache import TransformerCache
from tests.support import PATIENCE_S, wait_for
from tests.web.support import car, plan, status


class FakeTime:
    def __init__(self):
        self.now_s = self.cpu_s = 0.0
        self.on_sleep = lambda: None

    def monotonic(self):
        return self.now_s

    def thread_time(self):
        return self.cpu_s

    def sleep(self, seconds):
        self.now_s += seconds
        self.on_sleep()


@pytest.fixture
def clock(monkeypatch):
    monkeypatch.setattr(pacing, "time", FakeTime())
    return pacing.time


def connect(site):
    return socket.create_connection(("127.0.0.1", site.http.base_url.port), PATIENCE_S)


def test_a_busy_event_loop_works_a_fifth_of_the_time_on_a_few_sockets(clock):
    with ExitStack() as stack:
        selector = stack.enter_context(pacing.PacedSelector(pacing.Pace()))
        for _ in range(10):
            for end in socket.socketpair():
                selector.register(stack.enter_context(end), pacing.selectors.EVENT_WRITE)
        for _ in range(100):
            clock.now_s += 0.002
            clock.cpu_s += 0.002
            assert len(selector.select(0)) == 4
    assert clock.cpu_s / clock.now_s == pytest.approx(0.2)


def test_web_work_waits_for_setpoints_but_not_for_ever(clock):
    pace = pacing.Pace()
    clock.on_sleep = lambda: clock.now_s < 0.02 and pace.setpoint_told()
    pace.rest()
    assert 0.02 <= clock.now_s < 0.03
    clock.on_sleep = pace.setpoint_told
    pace.rest()
    assert 0.07 <= clock.now_s < 0.1


def test_a_stuck_store_and_a_client_that_never_reads_hold_up_nothing(site):
    entered, release, left = (threading.Event() for _ in range(3))

    def stuck(*_):
        entered.set()
        release.wait(PATIENCE_S)
        left.set()
        return []

    site.archive = SimpleNamespace(find_receipts=stuck)
    site.tell(status(*(car(f"bay-{n}") for n in range(2000))))
    with connect(site) as deaf, ThreadPoolExecutor(1) as pool:
        deaf.sendall(b"GET /api/transformers/garage HTTP/1.1\r\nhost: 127.0.0.1\r\n\r\n" * 20)
        pool.submit(site.http.get, "/api/receipts.csv")
        assert entered.wait(PATIENCE_S)
        site.tell(Setpoint("bay-1", "s", 1, 60, 0, Reason.PLAN, 1), status(load_kw=33))
        assert site.http.get("/api/transformers/garage").json()["load_kw"] == 33
        assert not left.is_set()
        release.set()


def test_idle_connections_are_bounded_and_lock_nobody_out(site, monkeypatch):
    monkeypatch.setattr("controller.web.compat.MOST_CONNECTIONS", 5)
    with ExitStack() as stack:
        idle = [stack.enter_context(connect(site)) for _ in range(8)]
        assert site.http.get("/healthz").status_code == 200
        for each in idle:
            each.setblocking(False)

        def is_closed(each):
            try:
                return not each.recv(1)
            except BlockingIOError:
                return False

        wait_for(lambda: sum(map(is_closed, idle)) >= 4, "the quietest to be dropped")


def test_plans_whose_receipts_never_came_do_not_pile_up(site):
    cache = TransformerCache(site.clock)
    for n in range(1000):
        cache.take(plan(f"car-{n}"))
        cache.take(status(car(f"car-{n}")))
    assert len(cache.plans) <= 101 and cache.current_plans() == [plan("car-999")]
