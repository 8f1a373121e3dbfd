"""Reloading a running daemon."""

import re
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

from controller.config import Config, load_config
from controller.daemon.reload.keys import applicable
from controller.model.errors import InputError, ServiceError
from controller.web.adapter import WebAdapter
from tests.daemon.support import AT_ONCE, plug_in, problems, running, write_shared_config
from tests.support import ROOT, Probe, free_port, is_listening, wait_for, write_config

SITE = "reaction_s = 0.2\nmeter_lag_s = 0"
METER = """
[transformer.meter]
kind = "mqtt"
topic = "devices/{}"
map.power_kw = {{ topic = "power" }}
"""
GO_E = (
    '[[transformer.charger]]\nid = "{}"\nkind = "go-e"\ntopic = "devices/bay"\nmax_current_a = 16\n'
)


def test_limits_tariffs_and_a_first_meter_apply_while_a_car_charges(tmp_path, mosquitto):
    def write(site, capacity_kw, markup=0.05):
        file = write_config(
            tmp_path, mosquitto, f"{SITE}\n{site}", top=AT_ONCE, capacity_kw=capacity_kw
        )
        file.write_text(file.read_text().replace("0.05", str(markup)))
        return file

    def load_is_heard(topic, power_kw):
        probe.client.publish(f"devices/{topic}/power", str(power_kw))
        return daemon.loop.aggregator("garage").loads.meters[None].last_event

    file = write("metered = false", 20)
    with running(file) as daemon, Probe(mosquitto.port) as probe:
        plug_in(probe, "a", max_kw=11)
        probe.wait("ev/a/setpoint", lambda each: each["power_kw"] == 11)
        before = probe.wait("ev/a/plan")["slots"][-1]["price_per_kwh"]

        write("metered = false", 7, markup=100)
        assert daemon.reload() == []
        probe.wait("ev/a/setpoint", lambda each: each["power_kw"] == 7)
        probe.wait("ev/a/plan", lambda each: each["slots"][-1]["price_per_kwh"] > before + 99)

        for topic, power_kw in (("first", 7), ("second", 6.9)):
            write(METER.format(topic), 7, markup=100)
            with ThreadPoolExecutor() as pool:
                reloaded = pool.submit(daemon.reload)
                wait_for(lambda t=topic, p=power_kw: (e := load_is_heard(t, p)) and e.power_kw == p)
                assert reloaded.result() == []
        assert "devices/first/power" not in daemon.connection.topic_filters
        probe.wait("status", lambda each: each["health"]["meter"] == "ok")
        offers = [each["power_kw"] for each in probe.heard("ev/a/setpoint")]
        assert all(offers[offers.index(11) :])


def test_a_bad_file_changes_nothing_and_a_key_that_needs_a_restart_is_named(tmp_path, mosquitto):
    file = write_config(tmp_path, mosquitto, f"{SITE}\nmetered = false")
    good = file.read_text().replace("capacity_kw = 20", "capacity_kw = 9")
    (tmp_path / "empty.csv").write_text("start,price\n")
    with running(file) as daemon, Probe(mosquitto.port) as probe:
        config = daemon.config
        for text, cause in [
            (good + "[", "is not valid TOML"),
            (re.sub("source = .*", "source = 'empty.csv'", good), "empty.csv"),
            (good + "base_load = 'empty.csv'", "empty.csv"),
            (good + "capacity = 3", "capacity: is not a known key"),
        ]:
            file.write_text(text)
            with pytest.raises(InputError, match=cause):
                daemon.reload()
            assert daemon.config is config
        status = probe.wait("status", lambda each: cause in problems(each).get("config", ""))
        assert status["capacity_kw"] == 20

        file.write_text(good.replace("127.0.0.1:0", "127.0.0.1:1") + "voltage = 120")
        assert daemon.reload() == ["web.listen", "voltage of transformer 'garage'"]
        status = probe.wait("status", lambda each: "restart-needed" in problems(each))
        assert (status["capacity_kw"], list(problems(status))) == (9, ["restart-needed"])
        assert "web.listen" in problems(status)["restart-needed"]


def test_a_charger_is_added_not_renamed_under_its_car_and_stopped_when_removed(tmp_path, mosquitto):
    def write(charger=""):
        return write_config(tmp_path, mosquitto, f"{SITE}\nmetered = false\n{charger}", top=AT_ONCE)

    with running(write()) as daemon, Probe(mosquitto.port, "devices/bay") as bay:
        for key, value in {"car": 2, "amp": 6, "frc": 1, "wh": 0, "nrg": [0] * 16}.items():
            bay.send(key, value, retain=True)
        write(GO_E.format("bay"))
        daemon.reload()
        wait_for(lambda: daemon.connection.received >= 5, "the retained values")
        wait_for(lambda: bay.send("rbt", 90_000) or bay.heard("amp/set")[-1:] == [16])
        write(GO_E.format("other"))
        with pytest.raises(InputError, match="'bay' has a car, which would be billed twice"):
            daemon.reload()
        write()
        daemon.reload()
        bay.wait("frc/set", lambda value: value == 1)
        ((_, receipt),) = wait_for(daemon.archive.receipts)
        assert receipt.charger_id == "bay"
        assert not any("devices" in each for each in daemon.connection.topic_filters)


def config_of(*sites, **top):
    table = {"timezone": "UTC", "prices": {"tariff": [{"per_kwh": 1}]}, **top}
    return Config.without_environment(table | {"transformer": list(sites)})


def test_transformers_come_and_go_only_with_a_restart():
    garage, yard = ({"id": name, "capacity_kw": 9} for name in ("garage", "yard"))
    config, waiting = applicable(config_of(garage), config_of(yard), serves_ocpp=False)
    assert [each.id for each in config.transformer] == ["garage"]
    assert waiting == ["transformer 'garage' (removed)", "transformer 'yard' (added)"]
    station = yard | {"charger": [{"id": "s", "kind": "ocpp"}]}
    wanted = config_of(garage, station, ocpp={"passwords": {"s": "secret"}})
    with pytest.raises(InputError, match=r"'yard' \(added\): needs a restart, and the other"):
        applicable(config_of(garage), wanted, serves_ocpp=False)


@pytest.mark.parametrize("file", sorted(ROOT.glob("config/*.toml")), ids=lambda each: each.stem)
def test_an_unchanged_file_is_no_change(file):
    running = load_config(file)
    config, waiting = applicable(running, load_config(file), serves_ocpp=True)
    assert (waiting, config.transformer) == ([], running.transformer)
    assert config.prices is running.prices


def test_the_first_station_starts_the_server_unless_its_port_is_taken(tmp_path, mosquitto):
    with running(write_config(tmp_path, mosquitto)) as daemon:
        station = '[[transformer.charger]]\nid = "s"\nkind = "ocpp"'
        write_config(
            tmp_path, mosquitto, station, top=f"[ocpp]\nlisten = '127.0.0.1:{mosquitto.port}'"
        )
        with pytest.raises(ServiceError, match=r"ocpp\.listen"):
            daemon.reload()
        assert not daemon.config.transformer[0].charger
        port = free_port()
        write_config(tmp_path, mosquitto, station, top=f"[ocpp]\nlisten = '127.0.0.1:{port}'")
        assert daemon.reload() == [] and is_listening(port)
        (pages,) = (each for each in daemon.loop.adapters if isinstance(each, WebAdapter))
        path = f"{pages.url}api/transformers/garage/connectors"
        (connector,) = wait_for(lambda: httpx.get(path, trust_env=False).json())
        assert connector["state"] == "offline"
    assert not is_listening(port)


def test_a_daemon_of_a_cluster_reloads_what_it_owns(tmp_path, mosquitto, postgres):
    def write(garage):
        return write_shared_config(tmp_path, mosquitto, url, SITE, AT_ONCE, garage)

    url = postgres.new_database()
    with running(write("metered = false")) as daemon, Probe(mosquitto.port) as probe:
        wait_for(lambda: daemon.owns("garage"))
        plug_in(probe, "a", max_kw=11)
        probe.wait("ev/a/setpoint", lambda each: each["power_kw"] == 11)
        write(METER.format("main"))
        with ThreadPoolExecutor() as pool:
            reloaded = pool.submit(daemon.reload)
            wait_for(lambda: probe.client.publish("devices/main/power", "25") and reloaded.done())
            assert reloaded.result() == []
        probe.wait("ev/a/setpoint", lambda each: each["power_kw"] < 11)
