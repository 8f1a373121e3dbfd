"""Real Mosquitto with the shipped settings. Only its folders and its address are changed."""

import os
import shutil
import ssl
import subprocess

import pytest

from tests.mqtt.support import plug_in, running_site, wait_for_kw, write_passwords
from tests.support import ROOT, Mosquitto, Probe, need_program, write_config

SHIPPED = ROOT / "deploy/mosquitto"
USERS = ["ampherd", "bay-1", "bay-2", "meter", "grid", "homeassistant"]


def make_certificates(folder, *names):
    need_program("openssl")
    command = [SHIPPED / "make-certificates", folder, *names]
    return subprocess.run(command, capture_output=True, text=True)


class ShippedMosquitto(Mosquitto):
    def __init__(self, folder, certificates):
        super().__init__(folder)
        self.folder = folder
        shutil.copy(SHIPPED / "acl", folder)
        shutil.copytree(certificates, folder / "certs")
        write_passwords(folder / "passwords", {user: f"{user}-secret" for user in USERS})
        settings = (SHIPPED / "mosquitto.conf").read_text()
        assert settings.count("\nlistener") == settings.count("\nlistener 8883\n") == 1
        self.file.write_text(
            "user root\n" * (os.geteuid() == 0)
            + settings.replace("/etc/mosquitto", str(folder))
            .replace("/var/lib/mosquitto", str(folder))
            .replace("listener 8883", f"listener {self.port} 127.0.0.1")
        )

    def probe(self, user, base="ampherd/garage"):
        """It subscribes to every topic."""

        def prepare(client):
            context = ssl.create_default_context(cafile=self.folder / "certs/ca.crt")
            context.verify_flags |= ssl.VERIFY_X509_STRICT  # As from Python 3.13.
            client.tls_set_context(context)
            client.username_pw_set(user, f"{user}-secret")

        return Probe(self.port, base, prepare)

    def site(self, transformer):
        section = (
            f'url = "mqtts://127.0.0.1:{self.port}"\nca_file = "certs/ca.crt"\n'
            'username = "ampherd"\npassword = "ampherd-secret"'
        )
        return running_site(write_config(self.folder, section, transformer, capacity_kw=30))


@pytest.fixture(scope="module")
def certificates(tmp_path_factory):
    folder = tmp_path_factory.mktemp("certs")
    assert make_certificates(folder, "localhost", "127.0.0.1", "::1").returncode == 0
    return folder


@pytest.fixture
def broker(tmp_path, certificates):
    with ShippedMosquitto(tmp_path, certificates) as broker:
        yield broker


def topics(probe):
    return {message.topic for message in list(probe.messages)}


def test_one_charger_can_neither_read_nor_write_anothers_topics(broker):
    with (
        broker.probe("ampherd") as operator,
        broker.probe("bay-1") as one,
        broker.probe("bay-2") as two,
        broker.probe("meter") as meter,
        broker.site("meter_timeout_s = 600\nreaction_s = 0.5"),
    ):
        meter.send("load", {"power_kw": 1})
        for probe, charger_id in ((one, "bay-1"), (two, "bay-2")):
            plug_in(probe, charger_id)
            wait_for_kw(probe, charger_id)
            probe.wait(f"ev/{charger_id}/plan")
        for topic in ["ev/bay-2/disconnect", "ev/bay-2/setpoint", "ev/bay-1/setpoint", "load"]:
            one.send(topic, {"session": "s1", "power_kw": 0, "from": "bay-1"})
        one.send("ev/bay-1/disconnect", {"session": "s1"})
        one.wait("ev/bay-1/receipt")

        status = operator.wait("status", lambda status: len(status["cars"]) == 1)
        operator.wait("ev/bay-1/receipt")
        assert status["load_kw"] == 1
        assert operator.heard("ev/bay-2/receipt") == []
        assert not any(b'"from"' in message.payload for message in list(operator.messages))
    own = {f"ampherd/garage/ev/bay-1/{name}" for name in ("setpoint", "plan", "receipt")}
    assert topics(one) == own | {"ampherd/status"}
    assert not any("bay-1" in topic for topic in topics(two))


def test_each_user_writes_only_what_its_role_needs(broker):
    car = ["connect", "request", "telemetry", "disconnect"]
    allowed = {
        "bay-1": {*(f"ampherd/garage/ev/bay-1/{name}" for name in car), "devices/bay-1/amp"},
        "bay-2": {*(f"ampherd/garage/ev/bay-2/{name}" for name in car), "devices/bay-2/amp"},
        "meter": {"ampherd/garage/load", "ampherd/garage/circuit/c/load"},
        "grid": {"ampherd/prices", "ampherd/garage/limit", "ampherd/garage/regulation/signal"},
        "homeassistant": {
            "homeassistant/status",
            *(f"ampherd/garage/ev/bay-{n}/request" for n in "12"),
        },
    }
    every_topic = {"ampherd/status", "ampherd/garage/ev/bay-1/setpoint"}.union(*allowed.values())
    with broker.probe("ampherd", "check") as operator:
        for user in allowed:
            with broker.probe(user) as probe:
                for topic in every_topic:
                    last = probe.client.publish(topic, user, qos=1)
                last.wait_for_publish(10)
        operator.send("end", 1)
        operator.wait("end")
    for user, expected in allowed.items():
        assert {m.topic for m in operator.messages if m.payload == user.encode()} == expected


@pytest.mark.parametrize(
    ("options", "works"),
    [
        ("--cafile certs/ca.crt -u bay-1 -P bay-1-secret", True),
        ("--cafile certs/ca.crt -u bay-1 -P wrong", False),
        ("--cafile certs/ca.crt", False),
        ("-u bay-1 -P bay-1-secret", False),
    ],
)
def test_it_takes_tls_and_a_password(broker, options, works):
    command = f"-h 127.0.0.1 -p {broker.port} {options} -q 1 -t devices/bay-1/x -m 1".split()
    done = subprocess.run([need_program("mosquitto_pub"), *command], cwd=broker.folder, timeout=60)
    assert (done.returncode == 0) == works


def test_a_large_burst_waits_for_the_daemon_through_a_restart_of_the_broker(broker):
    count = 1500
    session = [need_program("mosquitto_sub"), "-c", "-i", "daemon", "-q", "1", "-t", "#"]
    session += f"-h 127.0.0.1 -p {broker.port} --cafile certs/ca.crt".split()
    session += ["-u", "ampherd", "-P", "ampherd-secret"]
    subprocess.run([*session, "-E"], cwd=broker.folder, check=True, timeout=60)
    with broker.probe("bay-1") as charger:
        for number in range(count):
            last = charger.client.publish("ampherd/garage/ev/bay-1/request", number, qos=1)
        last.wait_for_publish(60)
    broker.process.terminate()
    broker.process.wait()
    broker.start()
    done = subprocess.run(
        [*session, "-C", str(count), "-W", "30"], cwd=broker.folder, capture_output=True
    )
    assert list(map(int, done.stdout.split())) == list(range(count))


def test_a_new_certificate_keeps_the_authority_and_a_bad_name_changes_nothing(
    certificates, tmp_path
):
    def contents():
        return {path.name: path.read_bytes() for path in folder.iterdir()}

    folder = shutil.copytree(certificates, tmp_path / "certs")
    before = contents()
    for name in ("a b", "300.1.1.1"):
        assert make_certificates(folder, name).returncode != 0
        assert contents() == before
    assert make_certificates(folder, "broker.example").returncode == 0
    changed = {name for name, content in contents().items() if content != before[name]}
    assert changed == {"server.crt", "server.key"}
    assert not any(path.stat().st_mode & 0o077 for path in folder.glob("*.key"))
