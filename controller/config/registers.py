"""Where a Modbus meter keeps its values: the built-in models, and a meter's own `registers`."""

import tomllib
from functools import cache
from importlib.resources import files
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from controller.config.mapping import Scale, as_list
from controller.model.fields import Section

RegisterType = Literal[
    "int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"
]


def as_integer(value: Any) -> Any:
    """Takes a number in quotes too, as other numeric keys do."""
    return int(value) if isinstance(value, str) and value.strip().isdecimal() else value


_Address = Annotated[int, Field(ge=0, le=0xFFFF, strict=True), BeforeValidator(as_integer)]


def register_count(of_type: RegisterType) -> int:
    return int(of_type[-2:]) // 16


class Registers(Section):
    address: Annotated[
        tuple[_Address, ...], Field(min_length=1, max_length=3), BeforeValidator(as_list)
    ] = Field(description="Counted from 0; one for each channel")
    type: RegisterType | None = Field(None, description="Left out, that of the table")
    scale: Scale = Field(1.0, description="Multiplies the value; negative turns its sign")


_Optional = Annotated[
    Registers | None, BeforeValidator(lambda value: None if value is False else value)
]
_Terms = Annotated[
    tuple[Registers, ...], BeforeValidator(lambda value: () if value is False else as_list(value))
]


class RegisterTable(Section):
    function: Annotated[Literal[3, 4], BeforeValidator(as_integer)] = Field(
        description="3 reads holding registers, and 4 input registers"
    )
    type: RegisterType
    word_order: Literal["high-first", "low-first"] = "high-first"
    max_registers: Annotated[int, Field(ge=1, le=125)] = Field(125, description="In one request")
    voltage_v: _Optional = None
    current_a: _Optional = None
    phase_power_kw: _Optional = None
    power_kw: _Terms = Field((), description="The total. Several values are added")

    @property
    def by_channel(self) -> dict[str, Registers]:
        names = ("voltage_v", "current_a", "phase_power_kw")
        return {name: each for name in names if (each := getattr(self, name)) is not None}

    @model_validator(mode="after")
    def _can_be_read(self) -> Self:
        if not (self.power_kw or self.phase_power_kw or self.current_a):
            raise ValueError("power_kw: is required, or else phase_power_kw or current_a")
        totals = [("power_kw", each) for each in self.power_kw]
        for name, registers in (*self.by_channel.items(), *totals):
            of_type, starts = registers.type or self.type, sorted(registers.address)
            count = register_count(of_type)
            if count > self.max_registers:
                raise ValueError(f"max_registers: must be at least {count} for {of_type}")
            for start, following in zip(starts, [*starts[1:], 0x10000], strict=True):
                if start + count > following:
                    raise ValueError(
                        f"{name}.address: {start} leaves no room for the {count} registers "
                        f"of one {of_type}; correct the addresses or the type"
                    )
        return self


@cache
def models() -> dict[str, dict[str, Any]]:
    return tomllib.loads(files("controller").joinpath("data/modbus-meters.toml").read_text("utf-8"))
