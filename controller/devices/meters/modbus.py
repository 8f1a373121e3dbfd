"""A Modbus meter, as its register table describes it."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from pymodbus.client.mixin import ModbusClientMixin

from controller.config.meter import MeterConfig
from controller.config.registers import Registers, RegisterType, register_count
from controller.devices.meters.meter import Sample, signed
from controller.devices.meters.modbus_link import ModbusLink
from controller.devices.meters.polled import PolledMeter, Requests
from controller.model.errors import Refused
from controller.model.site import Transformer


class _Value(NamedTuple):
    address: int
    type: RegisterType
    scale: float

    @property
    def addresses(self) -> range:
        return range(self.address, self.address + register_count(self.type))


class Modbus(PolledMeter[ModbusLink]):
    voltage_hint = (
        "check the meter's voltage inputs, `model` and `phases`. On a supply without a neutral, "
        "set registers.voltage_v = false"
    )

    def __init__(self, config: MeterConfig, site: Transformer, circuit_id: str | None) -> None:
        super().__init__(config, site, circuit_id)
        assert config.registers is not None
        table = self._table = config.registers
        channels = len(config.phases)
        self._values = {name: self._listed(r)[:channels] for name, r in table.by_channel.items()}
        # The total would include the channels that `phases` leaves out.
        if table.phase_power_kw is None or len(table.phase_power_kw.address) == channels:
            self._values["power_kw"] = [v for each in table.power_kw for v in self._listed(each)]
        every_value = [value for values in self._values.values() for value in values]
        self._blocks = _blocks(every_value, table.max_registers)
        self._answer_may_be_late = False

    @property
    def location(self) -> str:
        return f"{super().location} unit {self.config.unit_id}"

    def new_link(self) -> ModbusLink:
        return ModbusLink(self.config.link)

    def read(self, link: ModbusLink) -> Requests:
        if self._answer_may_be_late:
            # A serial frame does not say which request it answers. After a failure, one answer is
            # thrown away, and the link discards any other before the next poll.
            self._request(link, self._blocks[0])
            return None
        words: dict[int, int] = {}
        for block in self._blocks:
            if words:
                yield
            words.update(zip(block, self._request(link, block), strict=True))
        return self._sample(words)

    def _request(self, link: ModbusLink, block: range) -> list[int]:
        self._answer_may_be_late = self.config.link.protocol == "rtu"
        words = link.read(self.config.unit_id, self._table.function, block.start, len(block))
        self._answer_may_be_late = False
        return words

    def _sample(self, words: dict[int, int]) -> Sample:
        voltages_v, currents_a, powers_kw, terms_kw = (
            [self._decode(name, value, words) for value in self._values.get(name, ())]
            for name in ("voltage_v", "current_a", "phase_power_kw", "power_kw")
        )
        if powers_kw and currents_a:
            currents_a = list(map(signed, currents_a, powers_kw))
        if not (terms_kw or powers_kw):
            volts = voltages_v or [self.site.phase_voltage] * len(currents_a)
            powers_kw = [v * amperes / 1000 for v, amperes in zip(volts, currents_a, strict=True)]
        return Sample(sum(terms_kw or powers_kw), currents_a, None, voltages_v)

    def _decode(self, name: str, value: _Value, words: dict[int, int]) -> float:
        high_first = [words[address] for address in value.addresses]
        if self._table.word_order == "low-first":
            high_first.reverse()
        data_type = ModbusClientMixin.DATATYPE[value.type.upper()]
        number = ModbusClientMixin.convert_from_registers(high_first, data_type)
        assert isinstance(number, int | float)
        if not math.isfinite(number) or _means_no_value(value.type, high_first):
            raise Refused(
                f"{name}: register {value.address} holds the code for an overflow or a missing "
                "value; check the meter's wiring, `model` and `phases`"
            )
        return number * value.scale

    def _listed(self, registers: Registers) -> list[_Value]:
        of_type = registers.type or self._table.type
        return [_Value(address, of_type, registers.scale) for address in registers.address]


def _means_no_value(of_type: RegisterType, high_first: list[int]) -> bool:
    """Meters mark a missing integer with the highest or lowest value of its type."""
    if of_type.startswith("uint"):
        return all(word == 0xFFFF for word in high_first)
    return of_type.startswith("int") and high_first[0] in (0x7FFF, 0x8000)


def _blocks(values: Iterable[_Value], max_registers: int) -> list[range]:
    """Joins only neighbouring values, because many meters refuse a request that spans a gap."""
    blocks: list[range] = []
    for span in sorted((value.addresses for value in values), key=lambda each: each.start):
        last = blocks[-1] if blocks else None
        if last and span.start <= last.stop and span.stop - last.start <= max_registers:
            blocks[-1] = range(last.start, max(last.stop, span.stop))
        else:
            blocks.append(span)
    return blocks
