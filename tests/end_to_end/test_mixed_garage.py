"""config/garage.toml for one night, with a Modbus main meter and devices that have quirks."""

import tomllib
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from controller.config import Config
from controller.inputs.prices.reader import REFERENCE_DAY
from controller.model.curves import Constant
from controller.model.time import HOUR_S
from simulators.emulators.device import Publication
from simulators.emulators.ocpp_hardware import Quirks
from simulators.plant.feeder import BaseLoad, Feeder
from simulators.plant.plant import Plant
from simulators.plant.visits import Visit
from tests.devices.meters.support import modbus
from tests.end_to_end.garage_night import STEP_S, Night
from tests.support import ROOT, free_port

MIDNIGHT_S = datetime(2026, 1, 15, tzinfo=ZoneInfo("Europe/Oslo")).timestamp()
GRACE_S = 10
"""To clear an overload that the flats have caused."""
HEATER_S = 180
"""Its switching is set off from the slots, as a rise during a start can pass for that car."""


def at(hour):
    return MIDNIGHT_S + round(hour * HOUR_S / STEP_S) * STEP_S


def visit(bay, arrival, departure, energy_kwh, max_kw, phases, driver=None):
    times = at(arrival), at(departure)
    return Visit(bay, bay, *times, energy_kwh, max_kw, phases=phases, driver=driver)


VISITS = [
    visit("bay-1", 2.05, 7, 8, 7.4, 1),
    visit("bay-5", 2.05, 7, 8, 11, 3, driver="visitor"),
    visit("bay-2", 2.1, 7, 8, 7.4, 1),
    visit("bay-6", 2.1, 7, 8, 11, 3, driver="neighbour"),
    visit("bay-3", 2.15, 5.5, 12, 22, 3, driver="04A1B2C3"),
    visit("bay-7", 2.15, 7, 8, 11, 3, driver="caretaker"),
    visit("bay-4", 2.2, 7.1, 10, 11, 3),  # Later, and more, than is guessed for it.
]
STATIONS = {
    "bay-5": (
        "1.6",
        Quirks(
            rejected_stack_levels=(1,),
            rejected_kinds=("Absolute",),
            sends_pongs=False,
            names_subprotocol=False,
            local_time_offset_s=-5 * HOUR_S,
            null_samples=True,
            extra_answer_field=True,
        ),
    ),
    "bay-6": (
        "1.6",
        Quirks(
            stops_when_paused=True,
            identity_in_path=False,
            offers_broken_201=True,
            settings_need_reboot=True,
            truncates_answers=True,
            broken_json=True,
        ),
    ),
    "bay-7": (
        "2.0.1",
        Quirks(
            needs_remote_start=True,
            leftover_max_a=0,
            notifications=(
                "LogStatusNotification",
                "NotifyMonitoringReport",
                "ReservationStatusUpdate",
            ),
        ),
    ),
}


class Flats(BaseLoad):
    """Uneven over the phases, with a heater that cycles on L1."""

    def phases_kw(self, utc_s):
        return 3.0 + 3.5 * ((utc_s - HEATER_S) % 2400 < 600), 2.0, 4.0

    def next_change_s(self, utc_s):
        return ((utc_s - HEATER_S) // 600 + 1) * 600 + HEATER_S


def configuration(broker_url):
    table = tomllib.loads((ROOT / "config/garage.toml").read_text())
    site = table["transformer"][0]
    site["circuit"].append({"id": "level-3", "max_current_a": 32, "meter": site["meter"]})
    station = {"kind": "ocpp", "circuit": "level-3", "max_current_a": 16}
    site["charger"] += [{"id": name, **station} for name in STATIONS]
    site["charger"][-1]["auto_start"] = True
    site["meter"] = modbus("sdm630")
    # Each simulated hour takes seconds of real time, so the cars come late and need little.
    site["defaults"]["energy_kwh"], table["driver"][0]["defaults"]["energy_kwh"] = 8, 12
    table["prices"]["source"] = REFERENCE_DAY
    table |= {
        "ocpp": {
            "listen": f"127.0.0.1:{free_port()}",
            "passwords": dict.fromkeys(STATIONS, "secret"),
            "station": {"bay-6": {"version": "1.6"}},
            "authorize": "anyone",
        },
        "broker": {"url": broker_url},
        "store": {"url": "sqlite://"},
        "web": {"listen": "127.0.0.1:0"},
        "planning": {"gather_s": 0},
    }
    return Config.without_environment(table)


@pytest.fixture
def night(mosquitto):
    config = configuration(mosquitto.url)
    feeder = Feeder(config.transformer[0], Flats(Constant(0)), GRACE_S)
    plant = Plant(VISITS, feeder, config.prices.read(config.timezone), at(2))
    night = Night(config, plant, STATIONS)
    openevse, go_e, warp, _ = night.wallboxes.values()
    openevse.config["pause_uses_disabled"] = True
    go_e.zeroed = "power"
    warp.external_enabled = False
    with night.running():
        yield night


def press_when_told_to(night, bay, button, command):
    def is_told():
        return any(bay in each and f"press {button}" in each for each in night.problems())

    night.run_until(at(6), or_until=is_told)
    assert is_told()
    assert night.web.post(f"/api/transformers/garage/chargers/{bay}/{command}").is_success


def lose_the_main_meter(night):
    plant, (server,) = night.plant, night.modbus_servers
    # No controller could answer the heater in the half minute before the silence shows.
    night.run_until(
        at(4), or_until=lambda: plant.cars_kw > 14 and 60 <= (plant.now_s - HEATER_S) % 600 < 500
    )
    assert plant.cars_kw > 14
    server.stop()
    night.run(60)
    for _ in range(15):
        assert plant.cars_kw <= night.garage.site.blind_limit_kw
        night.run(60)
    assert any("connection refused" in each for each in night.problems())
    server.start()


def reboot_each_mqtt_charger_while_it_charges(night):
    waiting = list(night.wallboxes.values())
    while waiting:
        night.run_until(at(6.5), or_until=lambda: any(each.power_w for each in waiting))
        charger = next(each for each in waiting if each.power_w)
        waiting.remove(charger)
        charger.power_off()
        night.run(80)
        charger.power_on()
        night.run(80)


def test_all_are_served_and_no_phase_is_overloaded_through_reboots_and_a_meter_outage(night):
    press_when_told_to(night, "bay-6", "Reset", "reset")
    night.run_until(at(2.25))
    cars = dict(night.plant.cars)
    smartevse = night.wallboxes["bay-4"]
    smartevse.outbox.append(Publication(f"{smartevse.topic}/EVPlugState", "unavailable"))
    press_when_told_to(night, "bay-7", "Clear limits", "clear-limits")
    lose_the_main_meter(night)
    reboot_each_mqtt_charger_while_it_charges(night)
    night.run_until(at(7.15))

    drawn_kwh = {name: car.energy_kwh for name, car in cars.items()}
    overloads = {
        each.name: each.first_caused_s for each in night.plant.feeder.conductors if each.caused_h
    }
    assert overloads == {}
    assert drawn_kwh == pytest.approx({v.charger_id: v.energy_kwh for v in VISITS}, abs=0.1)
    assert not night.daemon.refusals.counts
    receipts = [receipt for _, receipt in night.daemon.archive.receipts()]
    assert len(receipts) == len(VISITS)
    assert {r.charger_id: r.energy_kwh for r in receipts} == pytest.approx(drawn_kwh, abs=0.1)
