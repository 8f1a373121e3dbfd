"""Modbus meters where daemons share the site."""

import threading

from tests.daemon.support import AT_ONCE, problems, running, write_shared_config
from tests.devices.meters.support import emulated, modbus, server_for
from tests.support import Probe, wait_for


def test_the_owner_polls_and_names_a_fault_in_that_transformer_alone(tmp_path, mosquitto, postgres):
    table, meters = modbus(), {1: emulated(10, 10, 10), 2: emulated(1, 1, 1)}
    meters[2].exception_code = 4
    keys = f'kind = "modbus", model = "sdm630", address = "{table["address"]}", timeout_s = 30'
    garage = (
        f"meter = {{ {keys} }}\n"
        f'circuit = [{{ id = "level", max_current_a = 9, meter = {{ {keys}, unit_id = 2 }} }}]'
    )
    site = "reaction_s = 0.2\nmeter_timeout_s = 2"
    path = write_shared_config(tmp_path, mosquitto, postgres.new_database(), site, AT_ONCE, garage)

    def is_read(status):
        return status["load_kw"] == 6.9 and "meter-unreadable" in problems(status)

    with server_for(table, meters), Probe(mosquitto.port, base="ampherd") as probe, running(path):
        status = probe.wait("garage/status", is_read)
        heard = len(probe.heard("depot/status"))
        of_depot = wait_for(lambda: probe.heard("depot/status")[heard:])[0]
    assert "circuit level" in problems(status)["meter-unreadable"]
    assert "meter-unreadable" not in problems(of_depot)
    wait_for(lambda: all(table["address"] not in each.name for each in threading.enumerate()))
