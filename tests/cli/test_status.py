import json
import threading

import pytest

from tests.mqtt.support import plug_in, running_site, wait_for_kw
from tests.support import Mosquitto, Probe, free_port, run, write_config

SITE = 'metered = false\nreaction_s = 0.5\n[[transformer]]\nid = "yard"\ncapacity_kw = 5'


def test_it_shows_every_transformer_and_car(ampherd, mosquitto, tmp_path):
    config_file = write_config(tmp_path, mosquitto, SITE)
    with running_site(config_file), Probe(mosquitto.port) as probe:
        plug_in(probe, "[red]bay")
        wait_for_kw(probe, "[red]bay", lambda power_kw: power_kw == 11)
        table = ampherd("status", config_file, "--timeout-s", 60)
        document = run("controller", "status", config_file, "--json", "--timeout-s", 60)
    assert (table.status, document.returncode) == (0, 0)
    assert "11.0 of 20.0 kW given to 1 car," in table.out
    assert ["[red]bay", "11.00"] in [line.split()[:2] for line in table.out.splitlines()]
    assert "yard: load unknown, capacity 5 kW" in table.out
    garage, yard = json.loads(document.stdout)["transformers"]
    assert (garage["cars"][0]["id"], yard["health"]["meter"]) == ("[red]bay", "silent")

    # The broker still holds the last statuses.
    stopped = ampherd("status", config_file, "--timeout-s", 2)
    assert (stopped.status, stopped.out) == (1, "")
    assert "the daemon is offline" in stopped.err


def test_with_no_broker_it_says_what_to_start(ampherd, tmp_path):
    embedded = ampherd("status", write_config(tmp_path, f'listen = "127.0.0.1:{free_port()}"'))
    outside = ampherd("status", write_config(tmp_path, Mosquitto(tmp_path)))
    assert embedded.status == outside.status == 1
    assert "ampherd run" in embedded.err
    assert "broker.url" in outside.err


def test_it_names_the_transformer_that_an_online_daemon_lacks(ampherd, mosquitto, tmp_path):
    with Probe(mosquitto.port, "ampherd") as probe:
        probe.send("status", "online", retain=True)
    done = ampherd("status", write_config(tmp_path, mosquitto), "--timeout-s", 2)
    assert done.status == 1
    assert "says nothing of garage" in done.err


@pytest.mark.parametrize("payload", ["on", "{}"])
def test_another_programs_status_is_no_crash(ampherd, mosquitto, tmp_path, payload):
    stop = threading.Event()
    with Probe(mosquitto.port) as probe:

        def chatter():
            while not stop.wait(0.1):
                probe.send("status", payload)

        (thread := threading.Thread(target=chatter)).start()
        try:
            done = ampherd("status", write_config(tmp_path, mosquitto), "--timeout-s", 60)
        finally:
            stop.set()
            thread.join()
    assert done.status == 1
    assert "broker.prefix" in done.err
