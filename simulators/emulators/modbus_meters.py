"""The registers of Modbus meters, after other drivers for them and not after our own tables."""

import struct
from collections.abc import Callable, Sequence

from simulators.emulators.meters import Meter


class ModbusMeter(Meter):
    """A `ModbusServer` answers for it. Registers that are not listed do not exist."""

    functions: tuple[int, ...] = (3,)
    max_registers = 125

    def __init__(self, topic: str, now_s: float, measure: Callable[[], Sequence[float]]) -> None:
        super().__init__(topic, now_s, measure)
        self.exception_code: int | None = None
        """Given in answer to every request."""
        self.channels_without_value: set[int] = set()
        """Counted from 0. Their current is the meter's code for an overflow or no value."""
        self.has_neutral = True
        """Wired with three wires, it has currents and a total, but no values against neutral."""

    def registers(self) -> dict[int, int]:
        channels = self.channels()
        volts = [each.volts * self.has_neutral for each in channels]
        watts = [each.watts * self.has_neutral for each in channels]
        amperes = [
            None if number in self.channels_without_value else each.amperes
            for number, each in enumerate(channels)
        ]
        unused = [0.0] * (3 - len(channels))
        total_w = sum(each.watts for each in channels)
        runs = self._runs([*volts, *unused], [*amperes, *unused], [*watts, *unused], total_w)
        return {
            start + offset: word
            for start, data in runs.items()
            for offset, (word,) in enumerate(struct.iter_unpack(">H", data))
        }

    def _runs(
        self, volts: list[float], amperes: list[float | None], watts: list[float], total_w: float
    ) -> dict[int, bytes]:
        """The bytes of each run of registers, by its first address."""
        raise NotImplementedError


def _floats(*values: float | None) -> bytes:
    return b"".join(struct.pack(">f", float("nan") if v is None else v) for v in values)


def _unsigned(amperes: list[float | None]) -> list[float | None]:
    return [each and abs(each) for each in amperes]


class Sdm630(ModbusMeter):
    functions = (4,)
    max_registers = 80

    def _runs(
        self, volts: list[float], amperes: list[float | None], watts: list[float], total_w: float
    ) -> dict[int, bytes]:
        return {0: _floats(*volts, *_unsigned(amperes), *watts), 52: _floats(total_w)}


class Em340(ModbusMeter):
    """Quirks: the low word comes first, and currents carry a sign."""

    functions = (3, 4)
    max_registers = 50

    def _runs(
        self, volts: list[float], amperes: list[float | None], watts: list[float], total_w: float
    ) -> dict[int, bytes]:
        def integers(factor: int, *values: float | None) -> bytes:
            whole = (0x7FFFFFFF if v is None else round(v * factor) for v in values)
            return b"".join(struct.pack(">Hh", each & 0xFFFF, each >> 16) for each in whole)

        between_phases = integers(10, 398, 398, 398)
        by_phase = integers(10, *volts) + between_phases + integers(1000, *amperes)
        return {0: by_phase + integers(10, *watts), 40: integers(10, total_w)}


class Em24(Em340):
    """Quirk: it takes only short requests. The true limit is unconfirmed."""

    max_registers = 11


class AbbB23(ModbusMeter):
    def _runs(
        self, volts: list[float], amperes: list[float | None], watts: list[float], total_w: float
    ) -> dict[int, bytes]:
        decivolts = (round(10 * each) for each in (*volts, 398, 398, 398))
        centiamperes = (2**32 - 1 if a is None else round(100 * abs(a)) for a in (*amperes, None))
        centiwatts = (round(100 * each) for each in (total_w, *watts))
        return {23296: struct.pack(">10I4i", *decivolts, *centiamperes, *centiwatts)}


class Iem3000(ModbusMeter):
    """Quirks: powers are in kW, and each address is one below the number in its manual."""

    def _runs(
        self, volts: list[float], amperes: list[float | None], watts: list[float], total_w: float
    ) -> dict[int, bytes]:
        return {
            0x0BB7: _floats(*_unsigned(amperes)),
            0x0BD3: _floats(*volts),
            0x0BED: _floats(*(each / 1000 for each in (*watts, total_w))),
        }


class Janitza(ModbusMeter):
    def _runs(
        self, volts: list[float], amperes: list[float | None], watts: list[float], total_w: float
    ) -> dict[int, bytes]:
        return {0x4A38: _floats(*volts, 398, 398, 398, *_unsigned(amperes), 0, *watts, total_w)}


MODELS: dict[str, type[ModbusMeter]] = {
    "sdm630": Sdm630,
    "em340": Em340,
    "em24": Em24,
    "abb-b23": AbbB23,
    "iem3000": Iem3000,
    "janitza": Janitza,
}
