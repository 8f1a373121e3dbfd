"""Brokers with logins and certificates, daemons, and a client that does only what it is told."""

import hashlib
import inspect
import socket
import ssl
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import NamedTuple

import trustme

from controller.config import load_config
from controller.config.broker import BrokerConfig
from controller.daemon.service import Daemon
from controller.mqtt.broker.embedded import EmbeddedBroker
from controller.planning.live import solve
from tests.support import PATIENCE_S, free_port, in_hours, need_program, wait_for

DISCONNECT = b"\xe0\x00"


def assert_source_unchanged(owner, expected):
    """`expected` lists names in a library's class, each with a digest of its source."""
    sources = {name: inspect.getsource(getattr(owner, name)) for name in expected}
    found = {name: hashlib.sha256(text.encode()).hexdigest()[:8] for name, text in sources.items()}
    assert found == expected, "check compat.py against the library's new source, then update this"


@contextmanager
def embedded_broker(**settings):
    """Yields its port."""
    port = free_port()
    broker = EmbeddedBroker(BrokerConfig(listen=f"127.0.0.1:{port}", **settings))
    broker.start()
    try:
        yield port
    finally:
        broker.stop()


def write_passwords(path, passwords):
    path.write_text("".join(f"{user}:{password}\n" for user, password in passwords.items()))
    subprocess.run([need_program("mosquitto_passwd"), "-U", path], check=True, capture_output=True)
    return path


def write_certificates(folder, name="127.0.0.1"):
    """ca.crt, and server.crt and client.crt with their keys. Returns a context that trusts them."""
    authority = trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.crt")
    for role in ("server", "client"):
        issued = authority.issue_cert(name)
        issued.cert_chain_pems[0].write_to_path(folder / f"{role}.crt")
        issued.private_key_pem.write_to_path(folder / f"{role}.key")
    return ssl.create_default_context(cafile=folder / "ca.crt")


def _text(text):
    return len(text.encode()).to_bytes(2) + text.encode()


def _packet(first_byte, body):
    header, left = bytearray([first_byte]), len(body)
    while left > 127:
        header.append(left % 128 | 128)
        left //= 128
    return bytes([*header, left]) + body


def publish_packet(topic, payload):
    return _packet(0x30, _text(topic) + payload)


class Delivery(NamedTuple):
    topic: str
    payload: bytes
    qos: int = 0
    retained: bool = False


class PlainClient:
    """Unlike paho, it never pings, reconnects or reads by itself, as a hung device would not."""

    def __init__(self, port, name="", *, clean=True, keepalive_s=0, will=None, login=()):
        self.socket = socket.create_connection(("127.0.0.1", port), PATIENCE_S)
        self._stream = self.socket.makefile("rb")
        flags = 0x02 * clean | 0x24 * bool(will) | 0xC0 * bool(login)
        fields = b"".join(map(_text, [name, *(will or ()), *login]))
        start = _text("MQTT") + bytes([4, flags]) + keepalive_s.to_bytes(2)
        self.socket.sendall(_packet(0x10, start + fields))
        self.accepted = self._read()[1][1] == 0

    def _read(self):
        (first_byte,), length, shift = self._stream.read(1), 0, 0
        while True:
            (byte,) = self._stream.read(1)
            length, shift = length | (byte & 127) << shift, shift + 7
            if byte < 128:
                return first_byte, self._stream.read(length)

    def subscribe(self, topic_filter, qos=0):
        self.socket.sendall(_packet(0x82, b"\0\1" + _text(topic_filter) + bytes([qos])))
        assert self._read()[0] == 0x90, "something came before the subscription was granted"

    def receive(self):
        first_byte, body = self._read()
        qos, topic_end = first_byte >> 1 & 3, 2 + int.from_bytes(body[:2])
        if qos:
            self.socket.sendall(_packet(0x40, body[topic_end : topic_end + 2]))
        payload = body[topic_end + 2 * bool(qos) :]
        return Delivery(body[2:topic_end].decode(), payload, qos, bool(first_byte & 1))

    def wait_until_dropped(self):
        assert self._stream.read() == b""

    def leave(self):
        self.socket.sendall(DISCONNECT)
        self.wait_until_dropped()

    def vanish(self):
        self._stream.close()
        self.socket.close()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.vanish()


@contextmanager
def running_site(config_file, solvers=None):
    """A daemon in this process, once it is connected."""
    with Daemon(load_config(config_file), solvers=solvers or ThreadSolvers()).running() as daemon:
        wait_for(daemon.connection.connected.is_set, "the daemon to connect")
        yield daemon


class ThreadSolvers:
    """The real planner without the cost of a process. While `gate` is clear, solves hang."""

    def __init__(self):
        self.gate = threading.Event()
        self.gate.set()
        self.begun = self.ended = 0

    def start(self):
        self._pool = ThreadPoolExecutor(1)

    def submit(self, request, answer):
        def work():
            self.begun += 1
            self.gate.wait()
            reply = solve(request)
            self.ended += 1
            answer(reply)

        self._pool.submit(work)

    def stop(self):
        self.gate.set()
        self._pool.shutdown()


def plug_in(probe, charger_id, **changes):
    """A car that needs all of its 11 kW from now until it leaves."""
    stay = {"session": "s1", "departure": in_hours(2), "energy_kwh": 22, "max_kw": 11}
    probe.send(f"ev/{charger_id}/connect", stay | changes)


def wait_for_kw(probe, charger_id, condition=lambda power_kw: power_kw > 0):
    return probe.wait(f"ev/{charger_id}/setpoint", lambda each: condition(each["power_kw"]))
