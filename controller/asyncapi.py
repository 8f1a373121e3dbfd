"""The AsyncAPI document of the MQTT topics: `python -m controller.asyncapi >docs/asyncapi.json`."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any, Literal, cast

from pydantic import TypeAdapter
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaMode, JsonSchemaValue

from controller.feeds.messages import PricesMessage
from controller.model.fields import with_standard_bounds
from controller.mqtt.native.adapter import OUTBOUND
from controller.mqtt.native.messages import INBOUND

Presence = Literal["online", "offline"]

_ABOUT = (
    "Times are ISO 8601 with an offset, and a field's name carries its unit. Unknown fields in "
    "messages to the daemon are ignored, and its own messages may gain fields. A message over "
    "64 KiB is refused. `receive` and `send` are from the daemon's side."
)
_PARAMETERS = {
    "prefix": {"description": "broker.prefix", "default": "ampherd"},
    "transformer": {"description": "The id of a transformer in the configuration"},
    "id": {"description": "The charger; under circuit/, the circuit"},
}
# What the daemon's own types leave unsaid, by topic.
_NOTES = {
    "ev/+/setpoint": "The most that the car may draw; repeated. After `valid_for_s` without a "
    "new one, it draws at most `fallback_kw`.",
    "ev/+/plan": "The car's plan. An empty message clears it when the stay ends.",
    "ev/+/receipt": "A stay has ended.",
    "regulation/offer": "The regulation capacity on offer, by slot.",
    "status": "Load, room, cars and health; every two to five seconds.",
}


@dataclass(frozen=True)
class _Topic:
    name: str
    address: str
    kind: Any
    action: Literal["receive", "send"]
    qos: int
    retain: bool = False
    note: str | None = None

    @property
    def mode(self) -> JsonSchemaMode:
        return "validation" if self.action == "receive" else "serialization"


class _Draft7(GenerateJsonSchema):
    """AsyncAPI's schemas build on draft 7 of JSON Schema."""

    def generate_inner(self, schema: Any) -> JsonSchemaValue:
        return cast(JsonSchemaValue, with_standard_bounds(super().generate_inner(schema)))

    def tuple_schema(self, schema: Any) -> JsonSchemaValue:
        result = super().tuple_schema(schema)
        if "prefixItems" in result:
            result["items"] = result.pop("prefixItems")
        return result

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def _topics() -> Iterator[_Topic]:
    def place(pattern: str) -> tuple[str, str]:
        name = pattern.replace("/+", "").replace("/", ".")
        return name, "{prefix}/{transformer}/" + pattern.replace("+", "{id}")

    for pattern, (inbound, qos) in INBOUND.items():
        yield _Topic(*place(pattern), inbound, "receive", qos)
    yield _Topic("prices", "{prefix}/prices", PricesMessage, "receive", 1)
    for kind, (pattern, qos, retain) in OUTBOUND.items():
        yield _Topic(*place(pattern), kind, "send", qos, retain, _NOTES.get(pattern))
    note = "`offline` is also the will. Clients repeat their connect whenever this turns `online`."
    yield _Topic("presence", "{prefix}/status", Presence, "send", 0, True, note)


def document() -> dict[str, Any]:
    topics = list(_topics())
    payloads, definitions = TypeAdapter.json_schemas(
        [(topic.name, topic.mode, TypeAdapter(topic.kind)) for topic in topics],
        ref_template="#/components/schemas/{model}",
        schema_generator=_Draft7,
    )
    return {
        "asyncapi": "3.0.0",
        "info": {"title": "Ampherd", "version": version("ampherd"), "description": _ABOUT},
        "defaultContentType": "application/json",
        "servers": {
            "broker": {"host": "127.0.0.1:1883", "protocol": "mqtt", "protocolVersion": "3.1.1"}
        },
        "channels": {each.name: _channel(each, payloads[each.name, each.mode]) for each in topics},
        "operations": {
            each.name: {
                "action": each.action,
                "channel": {"$ref": f"#/channels/{each.name}"},
                "bindings": {"mqtt": {"qos": each.qos, "retain": each.retain}},
            }
            for each in topics
        },
        "components": {"parameters": _PARAMETERS, "schemas": definitions["$defs"]},
    }


def _channel(topic: _Topic, payload: JsonSchemaValue) -> dict[str, Any]:
    plain = {"contentType": "text/plain"} if topic.kind is Presence else {}
    return {
        "address": topic.address,
        "description": topic.note or topic.kind.__doc__.splitlines()[0],
        "parameters": {
            name: {"$ref": f"#/components/parameters/{name}"}
            for name in _PARAMETERS
            if f"{{{name}}}" in topic.address
        },
        "messages": {topic.name: {"payload": payload, **plain}},
    }


if __name__ == "__main__":
    print(json.dumps(document(), indent=1))
