"""The README's commands and its charger client, run as they stand there."""

import json
import re
import shlex
import signal
import subprocess
import sys
from contextlib import contextmanager

import pytest

from tests.support import (
    PATIENCE_S,
    ROOT,
    DaemonProcess,
    Mosquitto,
    Probe,
    free_port,
    need_program,
    run,
    wait_for,
)

CLIENT = ROOT / "examples/charger.py"


def block_with(text):
    blocks = re.findall(r"^```\w*\n(.*?)^```", (ROOT / "README.md").read_text(), re.S | re.M)
    return next(block for block in blocks if text in block)


@pytest.fixture
def port(tmp_path):
    """The README's daemon, with only its ports changed."""
    init, command = map(shlex.split, block_with("init --try").splitlines())
    assert run("controller", *init[1:], cwd=tmp_path).returncode == 0
    assert command[:2] == ["ampherd", "run"]
    config_file = tmp_path / command[2]
    port = free_port()
    with DaemonProcess(
        config_file, AMPHERD_BROKER__LISTEN=f"127.0.0.1:{port}", AMPHERD_WEB__LISTEN="127.0.0.1:0"
    ) as daemon:
        daemon.wait_until_connected()
        yield port


@contextmanager
def started(command, output, **options):
    # Started in the background, the tests ignore Ctrl-C, and their children would too.
    options["preexec_fn"] = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    with output.open("w") as file, subprocess.Popen(command, stdout=file, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def test_a_car_is_driven_by_hand(port, tmp_path):
    address = f"-h 127.0.0.1 -p {port}"
    watch = [need_program("mosquitto_sub"), *shlex.split(block_with("mosquitto_sub -"))[1:]]
    screen = tmp_path / "screen"

    def shown(topic):
        lines = (line.partition(" ") for line in screen.read_text().split("\n")[:-1])
        return [json.loads(text) for name, _, text in lines if name.endswith(topic) and "{" in text]

    with (
        started([*watch, *address.split()], screen),
        started(["sh"], tmp_path / "shell", stdin=subprocess.PIPE, text=True) as shell,
    ):

        def paste(line):
            print(line, file=shell.stdin, flush=True)

        paste(f'mosquitto_pub() {{ command mosquitto_pub {address} "$@"; }}')
        names, connect, request, telemetry, disconnect = block_with("mosquitto_pub -").splitlines()
        paste(names)
        paste(connect)
        assert wait_for(lambda: shown("/plan"), "a plan")[0]["expected_cost"] >= 0
        paste(request)
        wait_for(lambda: any(each["power_kw"] == 11 for each in shown("/setpoint")), "11 kW")
        paste(telemetry)
        paste(disconnect)
        assert wait_for(lambda: shown("/receipt"), "a receipt")[0]["wanted_kwh"] == 20
        assert shown("/error") == []


def test_the_readme_shows_the_example_client():
    assert block_with("import paho") == CLIENT.read_text()


def test_the_client_charges_and_unplugs(port, tmp_path):
    command = [sys.executable, CLIENT, "127.0.0.1", str(port)]
    with Probe(port) as probe, started(command, tmp_path / "screen") as client:
        probe.wait("ev/bay-2/telemetry", lambda report: report["power_kw"] > 0)
        client.send_signal(signal.SIGINT)
        assert client.wait(PATIENCE_S) == 0
        assert probe.wait("ev/bay-2/receipt")["wanted_kwh"] == 21


def test_the_client_repeats_its_connect_and_lets_setpoints_expire(mosquitto, tmp_path):
    command = [sys.executable, CLIENT, "127.0.0.1", str(mosquitto.port)]
    with Probe(mosquitto.port) as daemon, started(command, tmp_path / "screen"):
        daemon.client.publish("ampherd/status", "online", retain=True)
        connect = daemon.wait("ev/bay-2/connect")
        daemon.client.publish("ampherd/status", "offline")
        daemon.client.publish("ampherd/status", "online")
        wait_for(lambda: daemon.heard("ev/bay-2/connect") == [connect] * 2, "the same connect")

        setpoint = {"session": connect["session"], "power_kw": 9, "fallback_kw": 2}
        daemon.send("ev/bay-2/setpoint", setpoint | {"valid_for_s": 600})
        daemon.wait("ev/bay-2/telemetry", lambda report: report["power_kw"] == 9)
        daemon.send("ev/bay-2/setpoint", setpoint | {"valid_for_s": 0.5})
        daemon.send("ev/bay-2/setpoint", setpoint | {"session": "other", "valid_for_s": 600})
        daemon.wait("ev/bay-2/telemetry", lambda report: report["power_kw"] == 2)


def test_the_client_logs_in_or_says_that_it_was_refused(tmp_path):
    passwords = tmp_path / "passwords"
    subprocess.run(
        [need_program("mosquitto_passwd"), "-c", "-b", passwords, "bay", "secret"], check=True
    )
    with Mosquitto(tmp_path, f"password_file {passwords}") as broker:
        command = [sys.executable, CLIENT, "127.0.0.1", str(broker.port)]
        done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_S)
        assert done.returncode == 1 and "the broker refused the login" in done.stderr
        with (
            Probe(broker.port, prepare=lambda it: it.username_pw_set("bay", "secret")) as probe,
            started([*command, "bay", "secret"], tmp_path / "screen"),
        ):
            assert probe.wait("ev/bay-2/telemetry") == {"power_kw": 0}
