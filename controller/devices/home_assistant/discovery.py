"""The devices and entities that Home Assistant is told of."""

import hashlib
import re
from importlib.metadata import version
from typing import Any

from controller.model.commands import Reason
from controller.model.fields import MAX_ENERGY_KWH

ORIGIN = "Ampherd"
NO_CAR = "no-car"

Document = dict[str, Any]

_NEXT_TIME = (
    "{% set at = today_at(value) %}"
    '{"departure": "{{ (at if at > now() else at + timedelta(days=1)).isoformat() }}"}'
)
_POWER = {"device_class": "power", "unit_of_measurement": "kW", "state_class": "measurement"}


def device_id(prefix: str, *names: str) -> str:
    """Only plain letters are allowed, and the digest keeps `bay 1` apart from `bay_1`."""
    path = "/".join([prefix, *names])
    plain = re.sub(r"[^A-Za-z0-9]+", "_", "_".join(names))[:40]
    return f"ampherd_{plain}_{hashlib.sha256(path.encode()).hexdigest()[:8]}"


def state_topic(prefix: str, transformer_id: str, charger_id: str | None = None) -> str:
    charger = "" if charger_id is None else f"/ev/{charger_id}"
    return f"{prefix}/{transformer_id}{charger}/home-assistant"


def transformer_device(prefix: str, transformer_id: str) -> Document:
    entities = {
        "load_kw": _entity("sensor", "Load", **_POWER),
        "room_kw": _entity("sensor", "Room for cars", **_POWER),
        "problem": _entity("binary_sensor", "Problem", device_class="problem"),
    }
    return _device(prefix, [transformer_id], {"model": "Transformer"}, entities)


def charger_device(
    prefix: str, transformer_id: str, charger_id: str, currency: str | None
) -> Document:
    has_car = {
        "topic": state_topic(prefix, transformer_id, charger_id),
        "value_template": f"{{{{ 'offline' if value_json.reason == '{NO_CAR}' else 'online' }}}}",
    }
    control = {
        "command_topic": f"{prefix}/{transformer_id}/ev/{charger_id}/request",
        "qos": 1,
        "availability": [{"topic": f"{prefix}/status"}, has_car],
        "availability_mode": "all",
    }
    money = {"device_class": "monetary", "unit_of_measurement": currency} if currency else {}
    entities = {
        "power_kw": _entity("sensor", "Power", **_POWER),
        "energy_kwh": _entity(
            "sensor",
            "Energy",
            device_class="energy",
            unit_of_measurement="kWh",
            state_class="total_increasing",
        ),
        "cost": _entity("sensor", "Cost", suggested_display_precision=2, **money),
        "reason": _entity("sensor", "Reason", device_class="enum", options=[NO_CAR, *Reason]),
        "departure": _entity("sensor", "Departure", device_class="timestamp"),
        "departure_time": _entity(
            "text",
            "Leave at",
            pattern=r"^(([01]?\d|2[0-3]):[0-5]\d)?$",
            command_template=_NEXT_TIME,
            **control,
        ),
        "demand_kwh": _entity(
            "number",
            "Demand",
            min=0,
            max=MAX_ENERGY_KWH,
            step=0.1,
            mode="box",
            unit_of_measurement="kWh",
            command_template='{"energy_kwh": {{ value }}}',
            **control,
        ),
        "charge_now": _entity(
            "switch",
            "Charge now",
            payload_on='{"charge_now": true}',
            payload_off='{"charge_now": false}',
            state_on="ON",
            state_off="OFF",
            **control,
        ),
    }
    about = {"model": "Charger", "via_device": device_id(prefix, transformer_id)}
    return _device(prefix, [transformer_id, charger_id], about, entities)


def _entity(platform: str, name: str, **options: Any) -> Document:
    return {"platform": platform, "name": name, **options}


def _device(
    prefix: str, names: list[str], about: Document, entities: dict[str, Document]
) -> Document:
    identifier = device_id(prefix, *names)
    return {
        "device": {"identifiers": [identifier], "name": names[-1], **about},
        "origin": {"name": ORIGIN, "sw_version": version("ampherd")},
        "state_topic": state_topic(prefix, *names),
        "components": {
            key: {
                "unique_id": f"{identifier}_{key}",
                "value_template": f"{{{{ value_json.{key} }}}}",
                "availability": [{"topic": f"{prefix}/status"}],
                **entity,
            }
            for key, entity in entities.items()
        },
    }
