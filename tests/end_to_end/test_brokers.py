"""Logins, TLS, and brokers that are absent or in the way."""

import socket

import pytest

from controller.config import load_config
from controller.daemon.service import Daemon
from tests.mqtt.support import (
    ThreadSolvers,
    plug_in,
    running_site,
    wait_for_kw,
    write_certificates,
    write_passwords,
)
from tests.support import DaemonProcess, Mosquitto, Probe, free_port, run, wait_for, write_config

SITE = "metered = false\nreaction_s = 0.5"
PASSWORD = "p@ss/word#1"


def trouble_of(config_file):
    with Daemon(load_config(config_file), solvers=ThreadSolvers()).running() as daemon:
        return wait_for(lambda: daemon.connection.trouble, "a complaint")


def with_login(folder):
    return Mosquitto(folder, f"password_file {write_passwords(folder / 'users', {'u': PASSWORD})}")


def with_tls(folder, more=""):
    files = f"certfile {folder}/server.crt\nkeyfile {folder}/server.key\ncafile {folder}/ca.crt"
    return Mosquitto(folder, f"allow_anonymous true\n{files}\n{more}")


def assert_charges(port, prepare=lambda client: None):
    with Probe(port, prepare=prepare) as probe:
        plug_in(probe, "bay-1")
        assert wait_for_kw(probe, "bay-1")["session"] == "s1"


@pytest.mark.parametrize("place", ["environment", "url", "embedded"])
def test_user_name_and_password(tmp_path, monkeypatch, place):
    with with_login(tmp_path) as broker:
        port = free_port() if place == "embedded" else broker.port
        section = {
            "environment": f'url = "{broker.url}"\nusername = "u"',
            "url": f'url = "mqtt://u:p%40ss%2Fword%231@127.0.0.1:{port}"',
            "embedded": f'listen = "127.0.0.1:{port}"\nusername = "u"\npassword = "{PASSWORD}"',
        }[place]
        if place == "environment":
            monkeypatch.setenv("AMPHERD_BROKER__PASSWORD", PASSWORD)
        with running_site(write_config(tmp_path, section, SITE)):
            assert_charges(port, lambda client: client.username_pw_set("u", PASSWORD))


def test_a_refused_login_says_what_to_do_and_keeps_the_password_out_of_the_log(tmp_path):
    with with_login(tmp_path) as broker:
        config_file = write_config(tmp_path, f'url = "mqtt://u:not-it@127.0.0.1:{broker.port}"')
        with DaemonProcess(config_file) as daemon:
            daemon.wait_for_log("refused the login")
            assert daemon.process.poll() is None
    assert "AMPHERD_BROKER__PASSWORD" in daemon.log()
    assert "not-it" not in daemon.log()


def test_tls_with_a_client_certificate(tmp_path):
    context = write_certificates(tmp_path)
    context.load_cert_chain(tmp_path / "client.crt", tmp_path / "client.key")
    with with_tls(tmp_path, "require_certificate true") as broker:
        section = f'url = "mqtts://127.0.0.1:{broker.port}"\nca_file = "ca.crt"'
        assert "broker.cert_file" in trouble_of(write_config(tmp_path, section))
        section += '\ncert_file = "client.crt"\nkey_file = "client.key"'
        with running_site(write_config(tmp_path, section, SITE)):
            assert_charges(broker.port, lambda client: client.tls_set_context(context))


@pytest.mark.parametrize(
    ("certified", "section", "advice"),
    [
        ("127.0.0.1", 'url = "mqtts://{}"', "set broker.ca_file"),
        ("other.example", 'url = "mqtts://{}"\nca_file = "ca.crt"', "that the certificate lists"),
        ("127.0.0.1", 'url = "mqtt://{}"', "mqtt:// or mqtts://"),
    ],
)
def test_tls_trouble_says_what_to_do(tmp_path, certified, section, advice):
    write_certificates(tmp_path, certified)
    with with_tls(tmp_path) as broker:
        config_file = write_config(tmp_path, section.format(f"127.0.0.1:{broker.port}"))
        assert advice in trouble_of(config_file)


def test_a_taken_port_says_what_to_do(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        done = run("controller", "run", write_config(tmp_path, f'listen = "{address}"'))
    assert done.returncode == 1
    assert f"error: cannot listen on {address}: the port is taken; set broker.url" in done.stderr
    assert "Traceback" not in done.stderr


def test_a_broker_that_comes_late_and_then_restarts(tmp_path):
    broker = Mosquitto(tmp_path)
    config = load_config(write_config(tmp_path, broker, SITE))
    with Daemon(config, solvers=ThreadSolvers()).running() as daemon:
        trouble = wait_for(lambda: daemon.connection.trouble, "a complaint")
        assert f"cannot reach the broker at 127.0.0.1:{broker.port}" in trouble
        for charger_id in ("first", "second"):
            with broker, Probe(broker.port) as probe:
                wait_for(daemon.connection.connected.is_set, "the daemon to connect")
                plug_in(probe, charger_id, energy_kwh=10, max_kw=5)
                wait_for_kw(probe, charger_id)
                # The restarted broker has forgotten this, so the daemon has to tell it again.
                probe.wait("ev/first/plan")
            wait_for(lambda: not daemon.connection.connected.is_set(), "the loss to show")
