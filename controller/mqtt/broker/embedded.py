"""The broker that runs inside the daemon when none is configured."""

import asyncio
import contextlib
import logging
import socket
import threading

from controller.config.address import Address, listening_socket
from controller.config.broker import BrokerConfig
from controller.mqtt.broker.compat import PatchedBroker


class EmbeddedBroker:
    def __init__(self, config: BrokerConfig) -> None:
        self._config = config

    def start(self) -> None:
        listener = listening_socket(
            Address.parse(self._config.listen),
            "set broker.url to use the broker that runs there, or broker.listen to another port",
        )
        for name in ("amqtt", "transitions"):
            logging.getLogger(name).setLevel(logging.CRITICAL)
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, name="broker", daemon=True)
        self._thread.start()
        self._broker = asyncio.run_coroutine_threadsafe(self._start(listener), self._loop).result()

    def stop(self) -> None:
        with contextlib.suppress(TimeoutError):
            asyncio.run_coroutine_threadsafe(self._stop(), self._loop).result(timeout=5)
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    async def _start(self, listener: socket.socket) -> PatchedBroker:
        broker = PatchedBroker(listener, self._config.login)
        await broker.start()
        return broker

    async def _stop(self) -> None:
        # The last setpoints may still be on their way through.
        await asyncio.sleep(0.2)
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self._broker.shutdown(), 2)
        others = asyncio.all_tasks() - {asyncio.current_task()}
        for task in others:
            task.cancel()
        await asyncio.gather(*others, return_exceptions=True)
