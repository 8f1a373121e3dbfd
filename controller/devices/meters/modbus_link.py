"""One Modbus connection: TCP, serial frames through a gateway, or a serial port. It only reads."""

import errno
import logging
import socket
import time

import serial
from pymodbus import FramerType
from pymodbus.client import ModbusSerialClient, ModbusTcpClient
from pymodbus.exceptions import ConnectionException, ModbusException

from controller.config.meter import LinkSettings
from controller.model.errors import Refused

# It logs every failed request, without the meter's name. The callers report each cause.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL)

_FRAME_GAP_S = 0.02
"""Silence before a serial frame, in which the last sender releases the line."""
_TIMEOUTS_BEFORE_RECONNECTING = 2
_CHECK_TABLE = "check `model` or `registers`"
_EXCEPTIONS = {
    1: f"it does not know that function; {_CHECK_TABLE}",
    2: f"it has no such registers; {_CHECK_TABLE}",
    3: f"it refuses that many registers; {_CHECK_TABLE}, or lower registers.max_registers",
    4: "the meter reports a failure of its own",
    6: "it is busy",
    10: "the gateway has no path to that unit; check unit_id and the gateway's settings",
    11: "the meter does not answer the gateway; check unit_id, the wires and the baud rate",
}
_SERIAL_ADVICE = {
    errno.ENOENT: "there is no such port; check serial_port, and that the service may see devices",
    errno.EACCES: "permission is denied; add this user to the port's group, usually dialout",
    errno.EPERM: "the service may not use devices; allow this one in its unit or container",
    errno.EAGAIN: "another program is using it",
}


class ModbusLink:
    def __init__(self, settings: LinkSettings) -> None:
        self._settings = settings
        self._client: ModbusTcpClient | ModbusSerialClient | None = None
        self._timeouts = 0

    def read(self, unit_id: int, function: int, address: int, count: int) -> list[int]:
        """Raises `Refused` with the cause of any failure."""
        if self._settings.protocol == "rtu":
            time.sleep(_FRAME_GAP_S)
        self._discard_late_answers()
        client = self._client = self._client or self._connect()
        request = client.read_holding_registers if function == 3 else client.read_input_registers
        try:
            answer = request(address, count=count, device_id=unit_id)
        except (ConnectionException, OSError):
            self.close()
            raise Refused("the connection was lost; another client may have taken it") from None
        except ModbusException:
            # One dead meter is no reason to drop a connection on which others answer.
            self._timeouts += 1
            if self._timeouts >= _TIMEOUTS_BEFORE_RECONNECTING:
                self.close()
            is_port = isinstance(self._settings.endpoint, str)
            keys = "baud_rate, parity and the wires" if is_port else "framing and its network"
            raise Refused(
                f"no valid answer within {self._settings.timeout_s:g} s; check its power, "
                f"unit_id, {keys}"
            ) from None
        self._timeouts = 0
        asked = f"registers {address} to {address + count - 1}"
        if answer.isError():
            meaning = _EXCEPTIONS.get(answer.exception_code, "see the meter's manual")
            raise Refused(f"exception {answer.exception_code} for {asked}: {meaning}")
        if (answer.function_code, len(answer.registers)) != (function, count):
            raise Refused(f"the answer does not fit {asked}; another client may be on the line")
        return list(answer.registers)

    def close(self) -> None:
        client, self._client, self._timeouts = self._client, None, 0
        if client is not None:
            client.close()  # type: ignore[no-untyped-call]

    def _connect(self) -> ModbusTcpClient | ModbusSerialClient:
        """Opens the socket or port itself, because pymodbus does not tell why it could not."""
        endpoint, protocol, timeout_s, baud_rate, parity, stop_bits = self._settings
        if isinstance(endpoint, str):
            port = ModbusSerialClient(endpoint, baudrate=baud_rate, timeout=timeout_s, retries=0)
            try:
                port.socket = serial.Serial(
                    endpoint,
                    baud_rate,
                    parity=parity[0].upper(),
                    stopbits=stop_bits,
                    timeout=timeout_s,
                    write_timeout=timeout_s,
                    exclusive=True,
                )
            except Exception as error:  # pyserial also lets termios.error and ValueError through.
                cause = _SERIAL_ADVICE.get(getattr(error, "errno", 0), str(error))
                raise Refused(f"cannot open the port: {cause}") from None
            return port
        framer = FramerType.RTU if protocol == "rtu" else FramerType.SOCKET
        client = ModbusTcpClient(
            endpoint.host, port=endpoint.port, framer=framer, timeout=timeout_s, retries=0
        )
        try:
            client.socket = socket.create_connection(endpoint, timeout_s)
        except OSError as error:
            cause = (error.strerror or str(error)).lower()
            raise Refused(
                f"cannot connect: {cause}; check `address`, and that Modbus is enabled"
            ) from None
        return client

    def _discard_late_answers(self) -> None:
        """Also notices that a gateway has closed an idle connection. Serial ports need neither."""
        connection = self._client and self._client.socket
        if not isinstance(connection, socket.socket):
            return
        connection.setblocking(False)
        try:
            if not connection.recv(65536):
                self.close()
        except BlockingIOError:
            pass
        except OSError:
            self.close()
