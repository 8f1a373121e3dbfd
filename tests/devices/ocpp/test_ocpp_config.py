import json
import subprocess
import sys

import pytest

from controller.config import load_config
from controller.config.ocpp import check_one_transformer_each, station_warnings
from controller.model.errors import InputError
from tests.support import ROOT, environment, run, write_config

BAY = '[[transformer.charger]]\nid = "{}"\nkind = "ocpp"\n'


def load(tmp_path, chargers, ocpp=""):
    return load_config(write_config(tmp_path, "", chargers, top=f"[ocpp]\n{ocpp}"))


def test_the_depot_example_is_valid_as_it_stands():
    result = run("controller", "check", ROOT / "config" / "depot.toml", "--json")
    assert result.returncode == 0, result.stderr
    assert json.loads(result.stdout)["transformers"][0]["chargers"] == 8


@pytest.mark.parametrize("password", ["12345678", "null", '{"a": 1}', "Mixed Case"])
@pytest.mark.parametrize("in_file", ["", 'passwords."Yard-1" = "old"', 'passwords.yard_1 = "old"'])
def test_a_password_from_the_environment_wins_and_stays_as_typed(
    tmp_path, monkeypatch, password, in_file
):
    monkeypatch.setenv("AMPHERD_OCPP__PASSWORDS__YARD_1", password)
    config = load(tmp_path, BAY.format("Yard-1"), in_file)
    assert config.ocpp.password_of("Yard-1") == password
    assert password not in repr(config.ocpp)


@pytest.mark.parametrize(
    ("chargers", "ocpp", "message"),
    [
        (
            BAY.format("a") + BAY.format("b") + 'station = "a"',
            "",
            "both connector 1 of station 'a'",
        ),
        (BAY.format("a-1") + BAY.format("A_1"), "", "would share AMPHERD_OCPP__PASSWORDS__A_1"),
        (BAY.format("a:1"), "", "station: needs a letter or digit"),
        (BAY.format("a") + "connector = 0", "", "connector: should be greater"),
        ('[[transformer.charger]]\nid = "a"\nconnector = 2', "", 'only for kind = "ocpp"'),
        (BAY.format("a"), 'passwords.b = "hidden"', "has the station 'b'"),
        (BAY.format("a"), 'passwords.a = ""', "the one for 'a' is empty"),
        (BAY.format("a"), "station.b.without_password = true", "has the station 'b'"),
        (BAY.format("a"), 'station.a.version = "2.1"', "version: should be"),
        (
            BAY.format("a"),
            'passwords.a = "hidden"\nstation.a.without_password = true',
            "has both without_password and a password",
        ),
        ('[[transformer.charger]]\nid = "a"\nauto_start = true', "", 'only for kind = "ocpp"'),
        (BAY.format("a"), 'key_file = "site.toml"', "cert_file: is required"),
        (BAY.format("a"), 'cert_file = "site.toml"', "cert_file: cannot be used"),
    ],
)
def test_mistakes_are_named(tmp_path, chargers, ocpp, message):
    with pytest.raises(InputError, match=message) as error:
        load(tmp_path, chargers, ocpp)
    assert "hidden" not in str(error.value)


def test_a_station_belongs_to_one_transformer(tmp_path):
    config = load(tmp_path, BAY.format("a") + BAY.format("b") + 'station = "a"\nconnector = 2')
    first, second = config.transformer[0].charger
    check_one_transformer_each([[first, second], []])
    with pytest.raises(InputError, match="'a' has connectors on two transformers"):
        check_one_transformer_each([[first], [second]])


def test_what_keeps_cars_from_charging_is_a_warning(tmp_path):
    config = load(tmp_path, BAY.format("a"))
    assert station_warnings(config.ocpp, config.transformer[0].charger, drivers=0) == [
        "station a has no password and will be refused; set AMPHERD_OCPP__PASSWORDS__A",
        'no tag may charge; add [[driver]] tables, or set ocpp.authorize = "anyone"',
    ]


def test_a_station_without_a_password_needs_its_own_key_and_is_a_warning(tmp_path, monkeypatch):
    monkeypatch.setenv("AMPHERD_OCPP__STATION__BAY_1__WITHOUT_PASSWORD", "true")
    config = load(tmp_path, BAY.format("Bay-1") + BAY.format("b"), 'station."Bay-1".version = 1.6')
    assert config.ocpp.station_keys("Bay-1").version == "1.6"
    refused, let_in = station_warnings(config.ocpp, config.transformer[0].charger, drivers=1)
    assert refused.startswith("station b has no password and will be refused")
    assert let_in.startswith("station Bay-1 is let in without a password")


def test_without_an_ocpp_charger_nothing_listens_or_is_imported(tmp_path):
    program = (
        "import pathlib, sys, types, controller.config, controller.devices.ocpp as adapter\n"
        "config = controller.config.load_config(pathlib.Path(sys.argv[1]))\n"
        "print(adapter.adapters(types.SimpleNamespace(config=config)), 'ocpp' in sys.modules)"
    )
    command = [sys.executable, "-c", program, write_config(tmp_path, "")]
    assert subprocess.check_output(command, env=environment(), text=True) == "[] False\n"
