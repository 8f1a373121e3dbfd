"""The unit file, and the notices that it waits for."""

import select
import socket
import subprocess
import sys
import tempfile
from types import SimpleNamespace

import pytest
from structlog.testing import capture_logs

from controller.adapter import Adapter
from controller.config import load_config
from controller.control.aggregator import Aggregator
from controller.daemon.service import Daemon
from controller.daemon.systemd import SystemdAdapter, adapters
from controller.model.time import Now, SystemClock
from tests.mqtt.support import ThreadSolvers
from tests.support import PATIENCE_S, ROOT, Mosquitto, need_program, wait_for, write_config


def analyze(tmp_path, *arguments):
    unit = (ROOT / "deploy/systemd/ampherd.service").read_text()
    path = tmp_path / "ampherd.service"
    # systemd-analyze wants the program to be there.
    path.write_text(unit.replace("/opt/ampherd/bin/ampherd", sys.executable))
    command = [need_program("systemd-analyze"), *arguments, path]
    return subprocess.run(command, capture_output=True, text=True)


def test_the_unit_verifies(tmp_path):
    done = analyze(tmp_path, "verify")
    assert done.returncode == 0
    assert "ampherd" not in done.stdout + done.stderr


def test_the_unit_is_hardened(tmp_path):
    done = analyze(tmp_path, "security", "--offline=true", "--threshold=20")
    assert done.returncode == 0, done.stdout


@pytest.fixture
def manager(request, monkeypatch):
    """A socket of the test's own, in the place of systemd's."""
    with (
        tempfile.TemporaryDirectory() as folder,
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager,
    ):
        path, abstract = f"{folder}/notify", getattr(request, "param", False)
        manager.bind("\0" * abstract + path)
        manager.settimeout(PATIENCE_S)
        monkeypatch.setenv("NOTIFY_SOCKET", "@" * abstract + path)
        yield manager


def waiting_notices(manager):
    notices = []
    while select.select([manager], [], [], 0)[0]:
        notices.append(manager.recv(100))
    return notices


def test_it_is_ready_and_alive_even_without_its_broker(manager, tmp_path):
    config = load_config(write_config(tmp_path, Mosquitto(tmp_path)))
    with Daemon(config, solvers=ThreadSolvers()).running():
        assert [manager.recv(100), manager.recv(100)] == [b"READY=1", b"WATCHDOG=1"]
    assert waiting_notices(manager)[-1] == b"STOPPING=1"


@pytest.mark.parametrize("manager", [sys.platform == "linux"], indirect=True, ids=["abstract"])
def test_a_daemon_on_standby_is_alive_too(manager):
    config = SimpleNamespace(transformer=[SimpleNamespace(id="garage")])
    (adapter,) = adapters(SimpleNamespace(config=config, owns=lambda name: False))
    for _ in range(2):
        adapter.tick(SystemClock().now())
    assert waiting_notices(manager) == [b"READY=1", b"WATCHDOG=1"]


class Clockwork(Adapter):
    """A clock that gains five seconds at every tick, so that the test need not wait for them."""

    def __init__(self):
        self.ticks = 0

    def now(self):
        now = SystemClock().now()
        return Now(now.utc_s + 5 * self.ticks, now.steady_s + 5 * self.ticks)

    def tick(self, now):
        self.ticks += 1


def test_the_watchdog_is_not_fed_while_control_fails(manager, tmp_path, monkeypatch):
    clock = Clockwork()
    config = load_config(write_config(tmp_path, Mosquitto(tmp_path)))
    daemon = Daemon(config, clock, ThreadSolvers())
    daemon.loop.adapters.append(clock)

    def notices_over_ticks(count):
        waiting_notices(manager)
        until = clock.ticks + count
        wait_for(lambda: clock.ticks >= until, "the ticks")
        return waiting_notices(manager)

    with daemon.running():
        assert b"WATCHDOG=1" in notices_over_ticks(4)
        with monkeypatch.context() as broken:
            broken.setattr(Aggregator, "commands", lambda *_: 1 / 0)
            notices_over_ticks(2)
            assert notices_over_ticks(5) == []
        assert b"WATCHDOG=1" in notices_over_ticks(4)


def test_a_missing_socket_is_logged_once_and_stops_nothing(tmp_path):
    adapter = SystemdAdapter(None, str(tmp_path / "absent"))
    with capture_logs() as logs:
        adapter.stop()
        adapter.stop()
    assert len(logs) == 1
