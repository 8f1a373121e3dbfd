"""A driver who is changed on one daemon, while another controls their car."""

from controller.model.demand import Demand
from controller.model.events import Requested
from tests.daemon.support import AT_ONCE, plug_in, running, write_shared_config
from tests.store.support import add_driver, change_driver
from tests.support import Probe, wait_for


def test_a_link_and_a_block_hold_on_the_daemon_that_has_the_car(tmp_path, mosquitto, postgres):
    url = postgres.new_database()
    config = write_shared_config(tmp_path, mosquitto, url, "metered = false", AT_ONCE)
    with running(config) as owner, Probe(mosquitto.port) as probe:
        wait_for(lambda: owner.owns("garage") and owner.owns("depot"), "the first daemon's claims")
        with running(config) as second:
            wait_for(lambda: second.owns("garage") or second.owns("depot"), "a transformer to move")
            name = "garage" if second.owns("garage") else "depot"
            probe.base = f"ampherd/{name}"
            probe.wait("status")
            account = add_driver(owner.archive, "Flat 1", tags=["C0FFEE"])
            change_driver(owner.archive, account, link_secret="s")
            plug_in(probe, "a", driver="c0ffee")
            probe.wait(
                "status", lambda each: [car["driver_id"] for car in each["cars"]] == [account.id]
            )
            wait_for(lambda: second.archive.drivers.directory.get(account.id).link_secret)
            probe.wait("ev/a/setpoint", lambda each: each["power_kw"] > 0)

            answers = []
            stop = Requested("a", "s1", demand=Demand(energy_kwh=0), by_bay_code=True)
            owner.submit(name, stop, answers.append)
            assert str(wait_for(lambda: answers)[0]).startswith("link: ")

            probe.send("ev/a/request", {"energy_kwh": 12})
            log = owner.archive.audit.entries
            (entry,) = wait_for(lambda: [each for each in log(account.id) if each.actor == "mqtt"])
            assert (entry.session, entry.details) == ("s1", {"energy_kwh": 12})

            change_driver(owner.archive, account, blocked=True)
            probe.wait("ev/a/setpoint", lambda each: each["power_kw"] == 0)
