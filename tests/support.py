"""Brokers, daemons and MQTT probes for tests. Everything stays on loopback."""

import itertools
import json
import os
import shutil
import socket
import subprocess
import sys
import threading
import time
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
from paho.mqtt.client import Client, topic_matches_sub
from paho.mqtt.enums import CallbackAPIVersion

from controller.inputs.prices.reader import REFERENCE_DAY

ROOT = Path(__file__).parent.parent
PATIENCE_S = 60


def wait_for(condition, what="the condition", timeout_s=PATIENCE_S):
    """Polls until `condition()` is true, and returns that value."""
    deadline_s = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline_s, f"gave up waiting for {what}"
        time.sleep(0.01)
    return value


def need_program(name, *more_folders):
    """The program's path. Without it the test skips, except in CI, where it fails."""
    path = os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin", *map(str, more_folders)])
    found = shutil.which(name, path=path)
    if found is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    return found


_PORTS = itertools.cycle(range(100))


def free_port():
    """Below the system's own range, so that no connection takes it while its server is down."""
    for _ in range(100):
        port = 10_000 + os.getpid() % 200 * 100 + next(_PORTS)
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port
    raise AssertionError("no port is free")


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def in_hours(hours):
    return (datetime.now(UTC) + timedelta(hours=hours)).isoformat()


def command_line(package, *arguments):
    """`controller` is `ampherd`, and `simulators` is `ampherd-sim`."""
    return [sys.executable, "-m", package, *map(str, arguments)]


def environment(**more):
    return {**os.environ, "PYTHONPATH": str(ROOT), **more}


def run(package, *arguments, cwd=None, **variables):
    return subprocess.run(
        command_line(package, *arguments),
        capture_output=True,
        text=True,
        cwd=cwd,
        env=environment(**variables),
        timeout=280,
    )


def write_config(folder, broker, transformer="", *, top="", capacity_kw=20, web="127.0.0.1:0"):
    """A site with transformer `garage`. `broker` is a Mosquitto, or the section's own lines."""
    broker = broker if isinstance(broker, str) else f'url = "{broker.url}"'
    path = Path(folder) / "site.toml"
    path.write_text(
        f'timezone = "Europe/Oslo"\n[broker]\n{broker}\n[web]\nlisten = "{web}"\n{top}\n'
        f"[prices]\nsource = '{REFERENCE_DAY}'\nmarkup_per_kwh = 0.05\n"
        f'[[transformer]]\nid = "garage"\ncapacity_kw = {capacity_kw}\n{transformer}\n'
    )
    return path


class Mosquitto:
    def __init__(self, folder, settings="allow_anonymous true"):
        self.program = need_program("mosquitto")
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.file = Path(folder) / f"mosquitto-{self.port}.conf"
        # As root it would switch to a user who cannot read the test's files.
        user = "user root\n" if os.geteuid() == 0 else ""
        self.file.write_text(
            f"{user}set_tcp_nodelay true\nlistener {self.port} 127.0.0.1\n{settings}\n"
        )
        self.process = None

    def start(self):
        self.process = subprocess.Popen(
            [self.program, "-c", self.file], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )
        wait_for(lambda: is_listening(self.port), "Mosquitto to listen")
        return self

    def kill(self):
        if self.process is not None:
            self.process.kill()
            self.process.wait()

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()


class DaemonProcess:
    """`ampherd run` as users start it. Its JSON log is in `log()`."""

    def __init__(self, config_file, **variables):
        self.log_file = Path(config_file).with_name(f"daemon-{time.monotonic_ns()}.log")
        with self.log_file.open("w") as log:
            self.process = subprocess.Popen(
                command_line("controller", "run", config_file),
                stderr=log,
                env=environment(**variables),
            )

    def log(self):
        return self.log_file.read_text()

    def owned(self):
        """Its transformers, where daemons share them."""
        owned = set()
        for line in self.log().split("\n")[:-1]:
            if "transformer taken over" in line or "transformer given up" in line:
                owned ^= {json.loads(line)["transformer"]}
        return owned

    def wait_for_log(self, text):
        wait_for(lambda: text in self.log() or self.process.poll() is not None, repr(text))
        assert text in self.log(), self.log()
        return self

    def wait_until_connected(self):
        return self.wait_for_log("connected to the broker")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()


class Probe:
    """An MQTT client that records everything, and publishes under `ampherd/garage/`."""

    def __init__(self, port, base="ampherd/garage", prepare=lambda client: None):
        self.base = base
        self.messages = []
        subscribed = threading.Event()
        self.client = Client(CallbackAPIVersion.VERSION2)
        self.client.reconnect_delay_set(1, 1)
        prepare(self.client)
        self.client.on_connect = lambda client, *_: client.subscribe("#", 1)
        self.client.on_subscribe = lambda *_: subscribed.set()
        self.client.on_message = lambda _client, _data, message: self.messages.append(message)
        self.client.connect("127.0.0.1", port)
        self.client.loop_start()
        assert subscribed.wait(PATIENCE_S), "the probe could not subscribe"

    def send(self, topic, payload, qos=1, retain=False):
        payload = payload if isinstance(payload, bytes | str) else json.dumps(payload)
        self.client.publish(f"{self.base}/{topic}", payload, qos, retain).wait_for_publish(10)

    def heard(self, topic):
        """The payloads so far on a topic or filter; an empty one is None."""
        return [
            json.loads(message.payload) if message.payload else None
            for message in list(self.messages)
            if topic_matches_sub(f"{self.base}/{topic}", message.topic)
        ]

    def wait(self, topic, condition=lambda payload: True):
        """Until the latest payload on the topic meets the condition; returns it."""

        def latest():
            return [payload for payload in self.heard(topic)[-1:] if condition(payload)]

        return wait_for(latest, f"a fitting message on {topic}")[0]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.client.disconnect()
        self.client.loop_stop()
