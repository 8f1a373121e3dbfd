"""Reading the file again and applying it: all of it that can be applied, or nothing."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Protocol, TypeVar

import structlog

from controller.adapter import Hub
from controller.config import Config, load_config
from controller.config.prices import Market
from controller.control.aggregator import Setup
from controller.control.reconfiguration import DeviceChanges
from controller.daemon.loop.control_loop import ControlLoop
from controller.daemon.reload import transformers
from controller.daemon.reload.keys import applicable
from controller.feeds.history import are_same
from controller.model.errors import InputError, ServiceError

log = structlog.get_logger()

T = TypeVar("T")

_POLL_S = 0.1
_LONGEST_WAIT_FOR_METER_S = 30.0


class Reloadable(Hub, Protocol):
    loop: ControlLoop
    setups: dict[str, Setup]
    takeover_lock: threading.Lock
    """Held while a transformer is being resumed from `config` and `setups`."""

    @property
    def serves_ocpp(self) -> bool: ...

    def listen_for_stations(self, config: Config) -> None:
        """Starts the OCPP server if `config` is the first to need it. May block."""
        ...

    def adopt(self, config: Config) -> None:
        """Makes it every adapter's configuration. Runs on the control thread."""
        ...


class _Stopped(Exception):
    """The daemon stops, so the control thread will do nothing more for a reload."""


class Reloader:
    """Files are read and checked on a thread of its own. Control sees only the finished result."""

    def __init__(self, daemon: Reloadable, config_file: Path | None) -> None:
        self._daemon = daemon
        self._config_file = config_file
        self._lock = threading.Lock()
        self._stopping = threading.Event()

    def start(self, asked: threading.Event) -> None:
        threading.Thread(target=self._run, args=[asked], name="reload", daemon=True).start()

    def stop(self) -> None:
        self._stopping.set()

    def _run(self, asked: threading.Event) -> None:
        while asked.wait() and not self._stopping.is_set():
            asked.clear()
            with suppress(InputError, ServiceError):
                self.reload()

    def reload(self, wanted: Config | None = None) -> list[str]:
        """Returns the changed keys that wait for a restart. Never call it on the control thread.

        Raises `InputError` or `ServiceError`, which are also logged and shown in the status.
        """
        try:
            with self._lock:
                return self._reload(wanted or self._read())
        except _Stopped:
            raise ServiceError("the daemon is stopping") from None
        except Exception as error:
            is_foreseen = isinstance(error, InputError | ServiceError)
            cause = "; ".join(str(error).splitlines()) if is_foreseen else "the log says why"
            message = f"The configuration was not reloaded, so the last one holds: {cause}"
            log.error(message, exc_info=not is_foreseen)
            self._daemon.report_problem("config", message)
            raise error if is_foreseen else ServiceError(message) from None

    def _read(self) -> Config:
        if self._config_file is None:
            raise InputError("this daemon was not started from a file")
        return load_config(self._config_file)

    def _reload(self, wanted: Config) -> list[str]:
        daemon, running = self._daemon, self._daemon.config
        config, waiting = applicable(running, wanted, serves_ocpp=daemon.serves_ocpp)
        setups = self._setups(config)
        daemon.listen_for_stations(config)
        with daemon.takeover_lock:
            awaited = self._on_control_thread(partial(self._apply, config, setups))
        daemon.report_problem("config", None)
        message = f"Restart the daemon to apply {', '.join(waiting)}."
        daemon.report_problem("restart-needed", message if waiting else None)
        log.info("configuration reloaded")
        if waiting:
            log.warning("these changes need a restart, and are not applied", keys=waiting)
        self._await_meters(awaited)
        return waiting

    def _setups(self, config: Config) -> dict[str, Setup]:
        """Reads the price source if its keys have changed, and every base-load file."""
        if config.prices is not self._daemon.config.prices:
            config.prices.read(config.timezone)
        prices = config.prices.prices(config.prices.first_update.market, config.timezone)
        setups = {}
        for site in config.transformer:
            setup, curve = config.setup(site, prices), self._daemon.setups[site.id].base_load_kw
            is_same = are_same(Market(setup.base_load_kw), Market(curve))
            setups[site.id] = replace(setup, base_load_kw=curve) if is_same else setup
        return setups

    def _apply(self, config: Config, setups: dict[str, Setup]) -> dict[str, set[str | None]]:
        """Returns the meters that have yet to report, by transformer."""
        daemon, running, awaited = self._daemon, self._daemon.config, {}
        for before in running.transformer:
            transformers.refuse_renamed(
                before, config.transformer, daemon.open_stays(before.id) or ()
            )
        has_new_terms = config.prices is not running.prices or config.driver != running.driver
        for before, after in zip(running.transformer, config.transformer, strict=True):
            old, new = daemon.setups[after.id], setups[after.id]
            if has_new_terms or after != before or new.base_load_kw is not old.base_load_kw:
                awaited[after.id] = meters = transformers.awaited_meters(before, after)
                setup = transformers.until_meters_report(old, new, meters)
                daemon.loop.reconfigure(setup, transformers.device_changes(before, after))
        daemon.setups = setups
        daemon.adopt(config)
        return {name: meters for name, meters in awaited.items() if meters}

    def _await_meters(self, awaited: dict[str, set[str | None]]) -> None:
        daemon, began_s = self._daemon, self._daemon.clock.now().steady_s

        def finish_those_ready() -> None:
            for name, meters in list(awaited.items()):
                setup, aggregator = daemon.setups[name], daemon.loop.aggregator(name)
                patience_s = min(setup.transformer.meter_timeout_s, _LONGEST_WAIT_FOR_METER_S)
                is_overdue = daemon.clock.now().steady_s - began_s >= patience_s
                if not aggregator or is_overdue or transformers.have_reported(aggregator, meters):
                    del awaited[name]
                    daemon.loop.reconfigure(setup, DeviceChanges())

        while awaited:
            time.sleep(_POLL_S)
            self._on_control_thread(finish_those_ready)

    def _on_control_thread(self, work: Callable[[], T]) -> T:
        result: Future[T] = Future()

        def run() -> None:
            try:
                if self._daemon.loop.is_stopping:
                    raise _Stopped
                result.set_result(work())
            except Exception as error:
                result.set_exception(error)

        self._daemon.loop.call_soon(run)
        while not self._stopping.is_set():
            with suppress(TimeoutError):
                return result.result(_POLL_S)
        raise _Stopped
