"""Gateways and serial lines, and several meters on one."""

import os
import select
import socket
import threading
import tty
from itertools import pairwise
from types import SimpleNamespace

import pytest
import serial

from controller.config.address import Address
from controller.devices.meters import poller
from controller.devices.meters.modbus_link import ModbusLink
from controller.model.errors import Refused
from simulators.emulators.modbus_meters import Em340
from simulators.emulators.modbus_server import ModbusServer
from tests.devices.meters.support import PATIENT, Polling, emulated, modbus, server_for
from tests.support import PATIENCE_S, wait_for


@pytest.fixture
def cable(stack):
    """Two serial ports with a wire between them."""
    (near, near_port), (far, far_port) = os.openpty(), os.openpty()
    for descriptor in (near, near_port, far, far_port):
        tty.setraw(descriptor)
        stack.callback(os.close, descriptor)
    done = threading.Event()

    def carry():
        while not done.is_set():
            for end in select.select([near, far], [], [], 0.02)[0]:
                os.write(far if end == near else near, os.read(end, 1024))

    thread = threading.Thread(target=carry)
    thread.start()
    stack.callback(thread.join)
    stack.callback(done.set)
    return os.ttyname(near_port), os.ttyname(far_port)


def on_port(port, **keys):
    return {"kind": "modbus", "model": "sdm630", "serial_port": port, **PATIENT, **keys}


def test_two_makes_share_a_serial_port(cable):
    ours, theirs = cable
    meters = {1: emulated(1, 2, 3), 7: emulated(4, 5, 6, model=Em340)}
    tables = on_port(ours), on_port(ours, model="em340", unit_id=7)
    with ModbusServer(theirs, meters), Polling(*tables) as polling:
        assert polling.run(1).currents_a() == [(1, 2, 3)]
        assert polling.currents_a("c0") == [(4, 5, 6)]


def test_a_serial_port_that_is_missing_or_taken_is_named(cable, tmp_path):
    tables = on_port(str(tmp_path / "ttyUSB0")), on_port(cable[0])
    with serial.Serial(cable[0], exclusive=True), Polling(*tables) as polling:
        main, circuit = polling.run(2, apart_s=10).problem.split("The meter of circuit c0")
    assert "there is no such port" in main and "another program is using it" in circuit


@pytest.mark.parametrize("framing", ["tcp", "rtu"])
def test_the_meters_of_two_transformers_share_one_connection_to_a_gateway(framing):
    table = modbus(framing=framing)
    meters = {1: emulated(1, 1, 1), 2: emulated(2, 2, 2)}
    with server_for(table, meters) as server, Polling(table | {"unit_id": 2}) as second:
        with Polling(table) as first:
            assert first.run(1).currents_a() == [(1, 1, 1)]
            second.run(1)
        assert second.run(1).currents_a() == [(2, 2, 2)] * 2
        assert server.connections == 1


def test_the_connection_is_closed_with_its_last_meter():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(PATIENCE_S)
        address = str(Address(*listener.getsockname()))
        with Polling(modbus(address=address, timeout_s=0.2)) as polling:
            polling.tick()
            connection, _ = listener.accept()
        with connection:
            connection.settimeout(PATIENCE_S)
            assert [len(connection.recv(100)), connection.recv(100)] == [12, b""]


def test_a_gateway_that_closes_an_idle_connection_costs_no_reading():
    table = modbus()
    with server_for(table, {1: emulated(1, 1, 1)}) as server, Polling(table) as polling:
        polling.run(1)
        server.stop()
        server.start()
        assert len(polling.run(1).readings) == 2


def test_a_meter_that_hangs_delays_none_on_another_link():
    hanging, sound = modbus(), modbus()
    with (
        server_for(hanging, {1: emulated(1, 1, 1)}) as server,
        server_for(sound, {1: emulated(2, 2, 2)}),
        Polling(hanging, sound) as polling,
    ):
        server.delays_s[1] = 3600
        wait_for(lambda: polling.tick() or len(polling.readings) >= 5)
        assert (server.requests, polling.currents_a(), polling.problem) == ([(1, 0)], [], "")


def test_on_one_line_a_prompt_meter_waits_for_one_slow_request_at_most(monkeypatch):
    table, requests, elapsed_s = modbus(), [], [0.0]
    tables = [table | {"unit_id": unit_id} for unit_id in (1, 2, 3, 4)]
    polling = Polling(*tables)

    def read(link, unit_id, function, address, count):
        """Units 1 and 2 are slow, 3 is dead, and 4 is prompt."""
        requests.append(unit_id)
        if unit_id != 4:
            elapsed_s[0] += 1
            if len(requests) < 60:
                polling.tick()
        if unit_id == 3:
            raise Refused("no answer")
        registers = emulated(1, 1, 1).registers()
        return [registers[each] for each in range(address, address + count)]

    monkeypatch.setattr(ModbusLink, "read", read)
    monkeypatch.setattr(poller, "time", SimpleNamespace(monotonic=lambda: elapsed_s[0]))
    with polling:
        polling.tick()
        wait_for(lambda: len(requests) >= 60 and polling.meters.wait_until_idle(PATIENCE_S))
    once_known = requests[requests.index(4) : 60]
    assert all(4 in pair for pair in pairwise(once_known))
    assert 3 in once_known and len(polling.currents_a()) > 1 and len(polling.currents_a("c0")) > 1


def test_a_dead_meter_is_asked_seldom_and_its_neighbour_keeps_every_reading():
    table = modbus()
    meters = {1: emulated(1, 1, 1), 2: emulated(2, 2, 2)}
    meters[1].exception_code = 11
    with server_for(table, meters) as server, Polling(table, table | {"unit_id": 2}) as polling:
        assert len(polling.run(12).currents_a("c0")) == 12
    assert server.requests.count((1, 0)) == 4


def test_a_late_serial_answer_is_not_taken_for_the_next_request(stack):
    """Three of this meter's four requests are for six registers, so their answers look alike."""
    table, line = modbus("em24", framing="rtu", timeout_s=1), modbus(framing="rtu")
    stack.enter_context(server_for(line, {1: emulated(1, 2, 3, model=Em340)}))
    to_meter = stack.enter_context(socket.create_connection(Address.parse(line["address"])))
    gateway = stack.enter_context(socket.create_server(Address.parse(table["address"])))
    polling = stack.enter_context(Polling(table))
    polling.tick()
    client = stack.enter_context(gateway.accept()[0])
    client.settimeout(PATIENCE_S)

    def next_answer():
        to_meter.sendall(client.recv(8))
        return to_meter.recv(256)

    late = next_answer()
    assert polling.meters.wait_until_idle(PATIENCE_S)
    polling.tick()
    surplus = next_answer()
    client.sendall(late)
    assert polling.meters.wait_until_idle(PATIENCE_S)
    client.sendall(surplus)
    polling.tick()
    for _ in range(4):
        client.sendall(next_answer())
    assert wait_for(polling.currents_a) == [(1, 2, 3)]
