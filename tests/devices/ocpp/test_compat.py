"""Fails when the `ocpp` library changes the private names that compat.py relies on."""

import asyncio
import json

import pytest
from ocpp import v16, v201

from controller.devices.ocpp.compat import set_routes


@pytest.mark.parametrize("package", [v16, v201])
def test_a_route_is_called_without_schema_validation(package):
    sent, received = [], []

    class Socket:
        async def send(self, text):
            sent.append(json.loads(text))

    async def heartbeat(**fields):
        received.append(fields)
        return package.call_result.Heartbeat(current_time="now")

    charge_point = package.ChargePoint("a", Socket())
    set_routes(charge_point, {"Heartbeat": heartbeat})
    asyncio.run(charge_point.route_message('[2, "7", "Heartbeat", {"notInSchema": 1}]'))
    assert (received, sent) == ([{"not_in_schema": 1}], [[3, "7", {"currentTime": "now"}]])
