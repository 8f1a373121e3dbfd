from contextlib import ExitStack

import pytest

from tests.devices.bench import CHARGERS, Bench, config_of


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def served(stack):
    """Makes a bench whose polled meters answer on loopback. `bench.servers` are the Modbus ones."""

    def serve(meter, base_a=5.0, **site):
        bay = {"id": "bay", "phases": meter.get("phases", ["L1"])[:1], **CHARGERS["go-e"]}
        site = {"meter": meter, "charger": [bay], "blind_limit_kw": 1.5, **site}
        bench = Bench(config_of(site), base_a)
        bench.servers = stack.enter_context(bench.garage.serving())
        for adapter in bench.daemon.adapters:
            stack.callback(adapter.stop)
        return bench

    return serve
