"""The configuration file and its environment overrides."""

import subprocess
from datetime import time

import pytest

from controller.config import load_config
from controller.model.errors import InputError
from controller.mqtt.client import tls_context
from tests.mqtt.support import write_certificates
from tests.support import ROOT, need_program

LEAST = """timezone = "Europe/Oslo"
[prices]
source = "prices.csv"
[[transformer]]
id = "garage"
capacity_kw = 44
"""


@pytest.fixture
def load(tmp_path):
    (tmp_path / "prices.csv").write_bytes((ROOT / "controller/data/reference-day.csv").read_bytes())

    def load(text=LEAST, encoding="utf-8"):
        (tmp_path / "site.toml").write_bytes(text.encode(encoding))
        return load_config(tmp_path / "site.toml")

    return load


def test_the_defaults_are_those_promised(load):
    config = load()
    broker, planning, site = config.broker, config.planning, config.transformer[0]
    assert (broker.url, broker.listen, broker.prefix) == (None, "127.0.0.1:1883", "ampherd")
    assert config.web.listen == "127.0.0.1:8080"
    assert (planning.objective, planning.scheme, planning.every) == ("cost", "updating", 1)
    assert (planning.rescue, planning.cost_cap, planning.slot_minutes) == (True, "baseline", 15)
    assert (site.meter_timeout_s, site.blind_limit_kw, site.voltage) == (30, 0, 230)


def test_paths_are_relative_to_the_file(load, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path.parent)
    config = load()
    assert config.prices.read(config.timezone).markup_per_kwh == 0


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_it_is_read_as_windows_saves_it(load, encoding):
    text = LEAST.replace("garage", "kjeller-ø").replace("\n", "\r\n")
    assert load(text, encoding).transformer[0].id == "kjeller-ø"


@pytest.mark.parametrize("departure", ['"07:30"', "07:30:00"])
def test_a_departure_is_text_or_a_toml_time(load, departure):
    config = load(f"{LEAST}[transformer.defaults]\ndeparture = {departure}")
    assert config.transformer[0].defaults.departure == time(7, 30)


@pytest.mark.parametrize("path", sorted((ROOT / "config").glob("*.toml")), ids=lambda p: p.name)
def test_the_example_sites_load(path):
    assert load_config(path).transformer


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (LEAST.replace('timezone = "Europe/Oslo"', ""), "timezone: is required"),
        (LEAST.replace("Europe/Oslo", "Europe"), "timezone: 'Europe' is no time zone"),
        (LEAST.replace("prices.csv", "absent.csv"), "absent.csv does not exist"),
        (LEAST.replace("= 44", "= 44 kW"), "line 6"),
        (LEAST.replace("= 44", "= -1"), "transformer[0].capacity_kw: should be greater than 0"),
        (LEAST.replace("= 44", "= nan"), "transformer[0].capacity_kw: should be a finite"),
        (LEAST.replace("= 44", "= true"), "transformer[0].capacity_kw: should be a number"),
        (LEAST.replace("capacity_kw", "capacity"), "transformer[0].capacity: is not a known key"),
        (LEAST.replace('"garage"', '"a/b"'), "transformer[0].id: must be"),
        (LEAST.replace("[[transformer]]", "[transformer]"), "[[transformer]]"),
        (LEAST + '[[transformer]]\nid = "garage"\ncapacity_kw = 1', "'garage' is used twice"),
        (LEAST + "blind_limit_kw = 45", "blind_limit_kw: must not be above"),
        (LEAST + '[[transformer.charger]]\nid = "a"\ncircuit = "x"', "there is no circuit 'x'"),
        (LEAST + '[planning]\nscheme = "static"', 'use "updating"'),
        (LEAST + '[planning]\nobjective = "speed"', "planning.objective: should be 'cost' or"),
        (LEAST + "[brokr]", "brokr: is not a known key"),
        ('_env_file = "x"\n' + LEAST, "_env_file: is not a known key"),
        ('self = "x"\n' + LEAST, "self: is not a known key"),
        ('broker = "mqtt://host"\n' + LEAST, "[broker]"),
    ],
    ids=lambda value: value if "\n" not in value else "",
)
def test_a_mistake_is_named_with_its_file(load, tmp_path, text, complaint):
    with pytest.raises(InputError) as error:
        load(text)
    assert str(error.value).startswith(str(tmp_path / "site.toml"))
    assert complaint in str(error.value)


@pytest.mark.parametrize(
    ("lines", "complaint"),
    [
        *(
            (f'url = "{url}"', "broker.url: should look like")
            for url in [
                "",
                "host:1883",
                "http://u:hush@host",
                "mqtt://",
                "mqtt://a..b",
                "mqtt://u:hush@host:port",
                "mqtt://u:12/hush@host",
            ]
        ),
        ('listen = "1883"', "broker.listen: should be a host and a port"),
        ('listen = "127.0.0.1:0"', "broker.listen: needs a port"),
        ('listen = "0.0.0.0:1883"', "needs a username and a password"),
        ('listen = "0.0.0.0:1883"\nusername = "u"\npassword = ""', "needs a username and a"),
        ('password = "hush"', "username: is required"),
        ('pasword = "hush"', "broker.pasword: is not a known key"),
        ('prefix = "a/#"', "broker.prefix: must be"),
        ('prefix = "$SYS"', "broker.prefix: must not start"),
        ('url = "mqtt://host"\nca_file = "prices.csv"', "must start with mqtts://"),
        ('url = "mqtts://host"\nkey_file = "prices.csv"', "cert_file: is required"),
    ],
)
def test_a_bad_broker_is_refused_without_its_secret(load, lines, complaint):
    with pytest.raises(InputError) as error:
        load(f"{LEAST}[broker]\n{lines}")
    assert complaint in str(error.value)
    assert "hush" not in str(error.value)


@pytest.mark.parametrize(
    ("url", "address", "login"),
    [
        ("mqtt://host/", "host:1883", (None, None)),
        ("mqtts://u@[::1]", "[::1]:8883", ("u", None)),
        ("MQTT://u:a%40hush@host:1", "host:1", ("u", "a@hush")),
    ],
)
def test_broker_urls(load, url, address, login):
    config = load(f'{LEAST}[broker]\nurl = "{url}"')
    assert (str(config.broker.address), config.broker.login) == (address, login)
    assert "hush" not in repr(config)


@pytest.mark.parametrize(
    ("lines", "key"),
    [
        ('ca_file = "prices.csv"', "broker.ca_file"),
        ('cert_file = "client.crt"', "broker.cert_file"),
        ('cert_file = "client.crt"\nkey_file = "server.key"', "broker.cert_file"),
        ('cert_file = "client.crt"\nkey_file = "locked.key"', "without a passphrase"),
    ],
)
def test_an_unusable_certificate_is_named(load, tmp_path, lines, key):
    write_certificates(tmp_path)
    lock = "pkey -in client.key -out locked.key -aes128 -passout pass:hush"
    subprocess.run([need_program("openssl"), *lock.split()], cwd=tmp_path, check=True)
    with pytest.raises(InputError, match=key):
        tls_context(load(f'{LEAST}[broker]\nurl = "mqtts://host"\n{lines}').broker)


@pytest.mark.parametrize("password", ["hush", "12345678", "true", "null", '{"a": 1}'])
def test_the_environment_overrides_single_keys(load, monkeypatch, password):
    monkeypatch.setenv("AMPHERD_BROKER__PASSWORD", password)
    monkeypatch.setenv("AMPHERD_PLANNING__EVERY", "3")
    monkeypatch.setenv("AMPHERD_TIMEZONE", "UTC")
    monkeypatch.setenv("AMPHERD_UNRELATED", "is ignored")
    config = load(f'{LEAST}[broker]\nusername = "u"\npassword = "old"\n[planning]\nrescue = false')
    assert config.broker.login == ("u", password)
    assert (config.planning.every, config.planning.rescue) == (3, False)
    assert config.timezone.key == "UTC"


@pytest.mark.parametrize(
    "name", ["AMPHERD_PLANNING__EVERY", "AMPHERD_BROKER__PASWORD", "AMPHERD_BROKER"]
)
def test_a_bad_variable_is_named_without_its_value(load, monkeypatch, name):
    monkeypatch.setenv(name, "hush")
    with pytest.raises(InputError) as error:
        load()
    assert name in str(error.value)
    assert "hush" not in str(error.value)


@pytest.mark.parametrize("text", ["12", "12.0", " 12 kW"])
def test_a_base_load_in_quotes_is_a_number(load, text):
    assert load(f"{LEAST}base_load = '{text}'").transformer[0].base_load == 12


def test_defaults_name_days_as_tariffs_do_and_the_fewest_days_win(load):
    lines = """
        weekday.Friday.departure = "6:30"
        weekday.mon-fri = { departure = "07:00", energy_kwh = 20 }
        weekday."sat, sun".energy_kwh = 5
    """
    days = load(f"{LEAST}[transformer.defaults]{lines}").transformer[0].defaults.weekday
    assert [(days[day].departure, days[day].energy_kwh) for day in ("tue", "fri", "sun")] == [
        (time(7), 20),
        (time(6, 30), 20),
        (None, 5),
    ]
    with pytest.raises(InputError, match=r"defaults\.weekday: 'workdays' names no days"):
        load(f"{LEAST}defaults.weekday.workdays.energy_kwh = 5")
