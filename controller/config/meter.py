"""The `meter` table of a transformer or a circuit."""

from collections.abc import Iterable
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import BeforeValidator, Field, SecretStr, field_validator, model_validator

from controller.config.address import Address
from controller.config.mapping import MeterMap, Topic
from controller.config.registers import RegisterTable, as_integer, models
from controller.model.fields import Number, Section
from controller.model.site import PHASES, Phase

_POLLING_KEYS = {"address", "poll_s", "timeout_s"}
_SERIAL_KEYS = {"baud_rate", "parity", "stop_bits"}
_MODBUS_KEYS = {"model", "registers", "unit_id", "framing", "serial_port", *_SERIAL_KEYS}
_KEYS = {
    "shelly": {"topic"},
    "tasmota": {"topic"},
    "dsmr": {"topic"},
    "mqtt": {"topic", "map"},
    "modbus": _POLLING_KEYS | _MODBUS_KEYS,
    "homewizard": _POLLING_KEYS,
    "shelly-3em": _POLLING_KEYS | {"username", "password"},
}
"""Beside `kind` and `phases`."""
_LowerCase = BeforeValidator(lambda value: value.lower() if isinstance(value, str) else value)


class LinkSettings(NamedTuple):
    """How a polled meter is reached. Meters with equal settings share one connection."""

    endpoint: Address | str
    """A host and port, or a serial port."""
    protocol: Literal["http", "tcp", "rtu"]
    timeout_s: float
    baud_rate: int
    parity: str
    stop_bits: int


class MeterConfig(Section):
    kind: Literal["shelly", "tasmota", "dsmr", "mqtt", "modbus", "homewizard", "shelly-3em"]
    topic: Topic = ""
    phases: Annotated[tuple[Phase, ...], Field(min_length=1, max_length=3)] = Field(
        PHASES, description="The grid phases that its channels measure, in order"
    )
    map: MeterMap | None = None

    address: str | None = Field(None, description="A host, with a port unless it is 502 or 80")
    poll_s: Annotated[Number, Field(ge=1)] = 1
    timeout_s: Annotated[Number, Field(gt=0, le=30)] | None = Field(
        None, description="For one request. Left out, 1 for Modbus and 3 for HTTP"
    )
    username: str | None = None
    password: SecretStr | None = None

    model: str | None = Field(None, description="A built-in register table")
    registers: RegisterTable | None = Field(None, description="Its keys replace those of `model`")
    unit_id: Annotated[int, Field(ge=0, le=255)] = 1
    framing: Annotated[Literal["tcp", "rtu"], _LowerCase] = Field(
        "tcp", description='"rtu" for a gateway that passes serial frames on unchanged'
    )
    serial_port: Annotated[str, Field(min_length=1)] | None = None
    baud_rate: Annotated[int, Field(ge=300, le=1_000_000)] = 9600
    parity: Annotated[Literal["none", "even", "odd"], _LowerCase] = "none"
    stop_bits: Annotated[Literal[1, 2], BeforeValidator(as_integer)] = 1

    @property
    def is_polled(self) -> bool:
        """It is asked over a connection of its own, and not heard through the broker."""
        return "topic" not in _KEYS[self.kind]

    @property
    def link(self) -> LinkSettings:
        line = (self.baud_rate, self.parity, self.stop_bits)
        if self.serial_port is not None:
            return LinkSettings(self.serial_port, "rtu", self.timeout_s or 1, *line)
        if self.kind == "modbus":
            return LinkSettings(self._address(502), self.framing, self.timeout_s or 1, *line)
        return LinkSettings(self._address(80), "http", self.timeout_s or 3, *line)

    def _address(self, usual_port: int) -> Address:
        text = (self.address or "").strip()
        if self.kind != "modbus":
            text = text.removeprefix("http://").rstrip("/")
        has_port = ":" in text.rpartition("]")[2]
        try:
            address = Address.parse(text if has_port else f"{text}:{usual_port}")
            address.host.encode("idna")
            if address.port and not set(text) & set("@?# "):
                return address
        except ValueError:
            pass
        raise ValueError(
            f'address: should be a host, or a host and a port, as in "meter.local:{usual_port}"'
        )

    @model_validator(mode="before")
    @classmethod
    def _start_from_the_model(cls, table: Any) -> Any:
        if not isinstance(table, dict) or table.get("kind") != "modbus":
            return table
        built_in, own = models().get(str(table.get("model")).lower()), table.get("registers", {})
        if built_in is None or not isinstance(own, dict):
            return table
        return table | {"registers": built_in | own}

    @field_validator("model")
    @classmethod
    def _is_built_in(cls, name: str | None) -> str | None:
        if name is not None and name.lower() not in models():
            raise ValueError(
                f"should be one of {', '.join(models())}; for another meter, leave it out and "
                "give `registers`"
            )
        return name and name.lower()

    @model_validator(mode="after")
    def _can_be_read(self) -> Self:
        if len(set(self.phases)) != len(self.phases):
            raise ValueError("phases: names a phase twice")
        if (self.kind == "mqtt") != (self.map is not None):
            raise ValueError('map: is required with kind = "mqtt", and allowed only there')
        if unused := sorted(self._changed_keys() - _KEYS[self.kind] - {"kind", "phases"}):
            kinds = " or ".join(f'"{kind}"' for kind, keys in _KEYS.items() if unused[0] in keys)
            raise ValueError(
                f'{unused[0]}: is not used by kind = "{self.kind}"; remove it, or set kind to '
                f"{kinds}"
            )
        if not self.is_polled:
            self._check_topics()
        elif self.kind == "modbus":
            self._check_modbus()
        elif self.address is None:
            raise ValueError(f"address: is required for {self.kind}; add the meter's host")
        elif (self.username is None) != (self.password is None):
            raise ValueError("username: goes together with password; give both or neither")
        if self.address is not None:
            self._address(502 if self.kind == "modbus" else 80)
        return self

    def _changed_keys(self) -> set[str]:
        fields = type(self).model_fields
        return {name for name, value in self if value != fields[name].default}

    def _check_topics(self) -> None:
        if not self.topic:
            raise ValueError(f"topic: is required for {self.kind}; add the device's base topic")
        if self.map and self.map.current_a and len(self.map.current_a) != len(self.phases):
            raise ValueError(
                f"phases: names {len(self.phases)} phases, but map.current_a has "
                f"{len(self.map.current_a)} sources; list the phases that are measured"
            )

    def _check_modbus(self) -> None:
        if (self.address is None) == (self.serial_port is None):
            raise ValueError("address: is required, or else serial_port; give one of the two")
        if self.serial_port is None and (unused := sorted(self._changed_keys() & _SERIAL_KEYS)):
            raise ValueError(f"{unused[0]}: is for a serial_port; set it on the gateway instead")
        is_serial_line = self.serial_port is not None or self.framing == "rtu"
        if is_serial_line and not 1 <= self.unit_id <= 247:
            raise ValueError("unit_id: must be from 1 to 247 on a serial line")
        if self.registers is None:
            raise ValueError(f"model: is required, or else registers; one of {', '.join(models())}")
        for name, registers in self.registers.by_channel.items():
            if len(registers.address) < len(self.phases):
                raise ValueError(
                    f"phases: names {len(self.phases)} phases, but registers.{name} has "
                    f"{len(registers.address)} addresses; list the phases that are measured"
                )


def check_polled_meters(
    meters: Iterable[tuple[str, str, MeterConfig]], *, is_cluster: bool
) -> None:
    """Takes each meter with its key and its transformer, and raises `ValueError` for a clash."""
    earlier: dict[Address | str, list[tuple[str, str, MeterConfig]]] = {}
    for key, transformer_id, meter in meters:
        if not meter.is_polled:
            continue
        if is_cluster and meter.serial_port is not None:
            raise ValueError(
                f"{key}.serial_port: only one machine can read it, but with cluster.shared any "
                "daemon may take the transformer; connect the meter through a gateway"
            )
        link = meter.link
        for other_key, other_transformer_id, other in earlier.setdefault(link.endpoint, []):
            if other.link != link:
                raise ValueError(
                    f"{key}: shares {link.endpoint} with {other_key}; give both the same framing, "
                    "timeout_s, baud_rate, parity and stop_bits"
                )
            if (other.unit_id, other.registers) == (meter.unit_id, meter.registers):
                own = "unit_id" if meter.kind == "modbus" else "address"
                raise ValueError(f"{key}: is the same meter as {other_key}; correct its {own}")
            if is_cluster and link.protocol == "rtu" and other_transformer_id != transformer_id:
                raise ValueError(
                    f"{key}.framing: two daemons would talk at once on the serial line behind "
                    f'{link.endpoint}; switch the gateway to Modbus TCP, and set framing = "tcp"'
                )
        earlier[link.endpoint].append((key, transformer_id, meter))
