"""Emulated Modbus meters behind pymodbus's own server: a meter, a gateway or a serial line."""

import asyncio
import threading
from collections.abc import Coroutine, Mapping
from functools import partial
from typing import Any, Self

from pymodbus import FramerType
from pymodbus.constants import ExcCodes
from pymodbus.exceptions import NoSuchIdException
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from controller.config.address import Address
from simulators.emulators.modbus_meters import ModbusMeter


class ModbusServer:
    """A meter without power does not answer. Between `stop` and `start`, nothing listens."""

    def __init__(
        self, endpoint: Address | str, meters: Mapping[int, ModbusMeter], *, rtu: bool = False
    ) -> None:
        """`endpoint` is a host and port, or a serial port. `meters` are by unit id."""
        self.meters = meters
        self.delays_s: dict[int, float] = {}
        """By unit id: how long it takes to answer."""
        self.requests: list[tuple[int, int]] = []
        """The unit id and the first address of each."""
        self.connections = 0
        """How many have been opened."""
        self._endpoint = endpoint
        self._framer = FramerType.RTU if rtu or isinstance(endpoint, str) else FramerType.SOCKET
        self._server: ModbusTcpServer | ModbusSerialServer | None = None
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, name="modbus", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def start(self) -> None:
        self._run(self._listen())

    def stop(self) -> None:
        self._run(self._shut_down())

    def _run(self, coroutine: Coroutine[Any, Any, None]) -> None:
        asyncio.run_coroutine_threadsafe(coroutine, self._loop).result()

    async def _listen(self) -> None:
        devices = []
        for unit_id, meter in self.meters.items():
            addresses = meter.registers().keys()
            count = max(addresses) - min(addresses) + 1
            span = SimData(min(addresses), count=count, datatype=DataType.REGISTERS)
            devices.append(SimDevice(unit_id, span, action=partial(self._answer, unit_id)))
        options: dict[str, Any] = {
            "framer": self._framer,
            "ignore_missing_devices": True,
            "trace_connect": self._count_connection,
        }
        if isinstance(self._endpoint, str):
            self._server = ModbusSerialServer(devices, port=self._endpoint, **options)
        else:
            self._server = ModbusTcpServer(devices, address=self._endpoint, **options)
        await self._server.serve_forever(background=True)

    async def _shut_down(self) -> None:
        server, self._server = self._server, None
        if server is not None:
            await server.shutdown()  # type: ignore[no-untyped-call]
        unanswered = asyncio.all_tasks() - {asyncio.current_task()}
        for task in unanswered:
            task.cancel()
        await asyncio.gather(*unanswered, return_exceptions=True)

    def _count_connection(self, is_connected: bool) -> None:
        self.connections += is_connected

    async def _answer(
        self,
        unit_id: int,
        function: int,
        first_address: int,
        address: int,
        count: int,
        words: list[int],
        written: list[int] | list[bool] | None,
    ) -> ExcCodes | None:
        self.requests.append((unit_id, address))
        meter = self.meters[unit_id]
        if not meter.powered:
            raise NoSuchIdException(f"unit {unit_id} has no power")  # The server then stays silent.
        registers, asked = meter.registers(), range(address, address + count)
        await asyncio.sleep(self.delays_s.get(unit_id, 0))
        if meter.exception_code is not None:
            return ExcCodes(meter.exception_code)
        if function not in meter.functions:
            return ExcCodes.ILLEGAL_FUNCTION
        if count > meter.max_registers:
            return ExcCodes.ILLEGAL_VALUE
        if any(each not in registers for each in asked):
            return ExcCodes.ILLEGAL_ADDRESS
        for each in asked:
            words[each - first_address] = registers[each]
        return None
