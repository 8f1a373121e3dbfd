import pytest

from controller.config.meter import MeterConfig
from controller.model.errors import InputError
from tests.devices.bench import config_of

GATEWAY = {"kind": "modbus", "model": "sdm630", "address": "127.0.0.1"}
PORT = {"kind": "modbus", "model": "sdm630", "serial_port": "/dev/ttyUSB0"}
OWN = {"kind": "modbus", "address": "127.0.0.1"}
TABLE = {"function": 3, "type": "float32", "power_kw": {"address": 0}}
CLUSTER = {
    "cluster": {"shared": True},
    "store": {"url": "postgresql://127.0.0.1/ampherd"},
    "broker": {"url": "mqtt://127.0.0.1"},
}


def mistake(main, *others, **top):
    circuits = [{"id": f"c{n}", "max_current_a": 9, "meter": m} for n, m in enumerate(others)]
    with pytest.raises(InputError) as error:
        config_of({"meter": main, "circuit": circuits}, **top)
    return str(error.value)


@pytest.mark.parametrize(
    ("meters", "expected"),
    [
        ([{"kind": "shelly"}], "topic: is required for shelly"),
        ([{"kind": "shelly", "address": "h"}], 'address: is not used by kind = "shelly"'),
        ([GATEWAY | {"topic": "t"}], 'topic: is not used by kind = "modbus"'),
        ([{"kind": "homewizard"}], "address: is required for homewizard"),
        ([{"kind": "shelly-3em", "address": "h", "username": "u"}], "give both or neither"),
        ([{"kind": "shelly-3em", "address": "u:secret@h"}], "address: should be a host"),
        ([GATEWAY | {"address": "tcp://h:502"}], "address: should be a host"),
        ([GATEWAY | {"address": "h:70000"}], "address: should be a host"),
        ([GATEWAY | {"address": ""}], "address: should be a host"),
        ([GATEWAY | PORT], "give one of the two"),
        ([GATEWAY | {"baud_rate": 19200}], "set it on the gateway"),
        ([PORT | {"unit_id": 0}], "from 1 to 247"),
        ([GATEWAY | {"model": "sdm631"}], "model: should be one of sdm630, em340"),
        ([GATEWAY | {"poll_s": 20}], "meter_timeout_s: must be at least twice"),
        ([OWN], "model: is required, or else registers"),
        ([OWN | {"registers": TABLE | {"power_kw": False}}], "power_kw: is required"),
        ([OWN | {"registers": TABLE | {"function": 6}}], "registers.function: should be 3 or 4"),
        ([GATEWAY | {"registers": {"current_a": {"address": [1, 2, 3]}}}], "1 leaves no room"),
        ([GATEWAY | {"registers": {"power_kw": {"address": 65535}}}], "65535 leaves no room"),
        ([GATEWAY | {"registers": {"current_a": {"address": 6}}}], "list the phases"),
        ([GATEWAY | {"registers": {"max_registers": 1}}], "must be at least 2 for float32"),
        ([PORT, OWN | {"registers": TABLE}], "registers.current_a: is required for a circuit"),
        ([GATEWAY, GATEWAY], "circuit[0].meter: is the same meter as transformer[0].meter"),
        ([PORT, PORT | {"unit_id": 2, "parity": "even"}], "give both the same"),
    ],
)
def test_a_mistake_is_named(meters, expected):
    assert expected in mistake(*meters)


def test_a_cluster_takes_no_line_that_only_one_daemon_can_use():
    assert "connect the meter through a gateway" in mistake(PORT, **CLUSTER)

    def transformers(framing):
        meters = [GATEWAY | {"framing": framing, "unit_id": n} for n in (1, 2)]
        return [{"id": f"t{n}", "capacity_kw": 9, "meter": m} for n, m in enumerate(meters)]

    assert "two daemons would talk" in mistake(None, transformer=transformers("rtu"), **CLUSTER)
    config_of({}, transformer=transformers("tcp"), **CLUSTER)
    config_of({}, transformer=transformers("rtu"))


@pytest.mark.parametrize(
    ("table", "endpoint"),
    [
        (GATEWAY | {"model": "SDM630", "framing": "RTU"}, "127.0.0.1:502"),
        (GATEWAY | {"address": "[::1]"}, "[::1]:502"),
        ({"kind": "homewizard", "address": "http://localhost/"}, "localhost:80"),
    ],
)
def test_an_address_needs_no_port(table, endpoint):
    assert str(MeterConfig(**table).link.endpoint) == endpoint
