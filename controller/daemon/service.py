"""Assembling the daemon, and starting and stopping its parts in order."""

import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import structlog

from controller import devices, feeds, web
from controller.adapter import Adapter, Outcome
from controller.config import Config
from controller.control.aggregator import Aggregator
from controller.daemon import systemd
from controller.daemon.alerts.adapter import Notifier
from controller.daemon.cluster.lease_manager import LeaseManager
from controller.daemon.cluster.member import Member
from controller.daemon.drivers import DriverWatcher, recording
from controller.daemon.history.recorder import Recorder
from controller.daemon.loop.control_loop import ControlLoop
from controller.daemon.problems import ProblemWatch
from controller.daemon.process import tune_interpreter
from controller.daemon.reload.reloader import Reloader
from controller.daemon.solvers.dask import DaskSolvers
from controller.daemon.solvers.local import LocalSolvers, Solvers
from controller.daemon.startup.identity import identify_site
from controller.daemon.startup.leftovers import report_damage
from controller.daemon.startup.reconciler import Reconciler
from controller.devices import ocpp
from controller.model.audit import Origin
from controller.model.commands import Receipt, Settlement
from controller.model.errors import ServiceError
from controller.model.events import Event, Requested
from controller.model.history import OpenStay
from controller.model.time import Clock, SystemClock, to_datetime
from controller.mqtt.native.adapter import NativeAdapter, Refusals
from controller.mqtt.native.stray_topics import StrayTopics
from controller.mqtt.transport.connection import Connection
from controller.store import schema
from controller.store.archive import Store
from controller.store.changes import Published
from controller.store.database import Database
from controller.store.locks import locked
from controller.store.writer import Writer

log = structlog.get_logger()


class Daemon:
    def __init__(
        self,
        config: Config,
        clock: Clock | None = None,
        solvers: Solvers | None = None,
        config_file: Path | None = None,
    ) -> None:
        """Without `config_file` it cannot tell that a transformer was removed from that file."""
        self.config = config
        self._config_file = config_file
        self.clock = clock or SystemClock()
        self._solvers = solvers or LocalSolvers(len(config.transformer))
        if config.cluster.scheduler is not None:
            report = partial(self.report_problem, "scheduler")
            self._solvers = DaskSolvers(config.cluster.scheduler, self._solvers, report)
        prices = config.prices.read(config.timezone)
        self.setups = {each.id: config.setup(each, prices) for each in config.transformer}
        self._store = Store(Database(config.store))
        self._writer = Writer(self._store, self.clock)
        self.loop = ControlLoop(self._solvers, self._writer, self.clock)
        self.loop.directory = lambda: self._store.drivers.directory
        self.loop.adapters.append(DriverWatcher(self, self._store))
        self.connection = Connection(config.broker, presence_topic=f"{config.broker.prefix}/status")
        self.refusals = Refusals(self, self.connection)
        wired = (self, self.connection, self.refusals)
        stations = self._stations = ocpp.adapters(self)
        pages = self._pages = web.adapters(*wired, stations)
        self.takeover_lock = threading.Lock()
        self._reloader = Reloader(self, config_file)
        self._added = ExitStack()
        """Stops the adapters that a reload has started."""
        self._member: Member | None = None
        if config.cluster.shared:
            self._member = Member(self, self.loop, self.connection, pages)
            self.loop.adapters.append(self._member)
        else:
            self._native = NativeAdapter(*wired)
            self.loop.adapters.extend([self._native, *devices.adapters(*wired)])
        self.loop.adapters.extend(
            [*stations, *feeds.adapters(*wired), *pages, *systemd.adapters(self)]
        )
        self.loop.adapters.append(StrayTopics(self, self.refusals))
        watch = ProblemWatch(self, self.connection, self.loop.site_problems)
        self.loop.adapters.extend(
            [watch, Notifier(self, watch), Recorder(self, self._store.history, watch)]
        )

    @property
    def archive(self) -> Store:
        return self._store

    def report_problem(
        self, kind: str, message: str | None, transformer_id: str | None = None
    ) -> None:
        self.loop.report_problem(kind, message, transformer_id)

    def submit(self, transformer_id: str, event: Event, outcome: Outcome | None = None) -> None:
        (self._member or self.loop).submit(transformer_id, event, outcome)

    def submit_from_broker(self, transformer_id: str, event: Event, outcome: Outcome) -> None:
        if isinstance(event, Requested):
            origin, audit = Origin(to_datetime(self.clock.now().utc_s), "mqtt"), self._store.audit
            outcome = recording(self.loop, audit, origin, transformer_id, event, outcome)
        self.loop.submit(transformer_id, event, outcome, from_broker=True)

    def published(self, transformer_id: str, statement: Receipt | Settlement) -> None:
        self._writer.put(transformer_id, [Published(statement)])

    def open_stays(self, transformer_id: str) -> dict[str, OpenStay] | None:
        return self.loop.open_stays(transformer_id)

    def owns(self, transformer_id: str) -> bool:
        is_claimed = self._member is None or self._member.owns(transformer_id)
        return is_claimed and transformer_id not in self.loop.lost

    def seconds_since_control(self) -> float:
        return time.monotonic() - self.loop.finished_round_s

    def reload(self, config: Config | None = None) -> list[str]:
        """Applies `config`, or else the file as it is now. Returns the keys that need a restart."""
        return self._reloader.reload(config)

    @property
    def serves_ocpp(self) -> bool:
        return bool(self._stations)

    def listen_for_stations(self, config: Config) -> None:
        for server in [] if self._stations else ocpp.adapters(self, config):
            self._start_added(server)
            self._stations.append(server)
            web.show_stations(self._pages, self._stations)

    def adopt(self, config: Config) -> None:
        self.config = config
        self.loop.adapter_group.reconfigure()
        if self._member is None:
            wired = (self, self.connection, self.refusals)
            for adapter in devices.missing_adapters(*wired, self.loop.adapters):
                self._start_added(adapter)

    def _start_added(self, adapter: Adapter) -> None:
        adapter.start()
        self._added.callback(adapter.stop)
        self.loop.adapters.append(adapter)

    def run(self, stop: threading.Event, reload: threading.Event | None = None) -> None:
        """Controls until `stop` is set, and leaves the chargers at their fallback.

        Setting `reload` reads the configuration's file again.
        """
        with self._started():
            tune_interpreter()
            if reload is not None:
                self._reloader.start(reload)
            self.loop.run(stop)

    @contextmanager
    def running(self) -> Iterator["Daemon"]:
        """Like `run`, on a thread of its own."""
        stop = threading.Event()
        with self._started():
            thread = threading.Thread(target=self.loop.run, args=[stop], name="control")
            thread.start()
            try:
                yield self
            finally:
                stop.set()
                thread.join()

    @contextmanager
    def _started(self) -> Iterator[None]:
        with ExitStack() as started:
            database = self._store.database
            started.callback(database.close)
            self._lock_transformers(started)
            schema.upgrade(database)
            site = identify_site(self.config, self._config_file, database)
            if self._member is None:
                self.connection.use_session(self.config.broker.client_id or site.client_id or "")
            if self.config.broker.url is None:
                from controller.mqtt.broker.embedded import EmbeddedBroker

                broker = EmbeddedBroker(self.config.broker)
                broker.start()
                started.callback(broker.stop)
                log.info("embedded broker started", address=self.config.broker.listen)
            self._writer.start()
            started.callback(self._writer.stop)
            if self._member is None:
                for name in self.setups:
                    self.loop.add(self._resume(name, self._native))
            self._solvers.start()
            started.callback(self._solvers.stop)
            started.callback(self.connection.close)
            # Claims are released only after every adapter has sent its last commands.
            claims = started.enter_context(ExitStack())
            for adapter in self.loop.adapters:
                adapter.start()
                started.callback(adapter.stop)
            started.enter_context(self._added)
            started.callback(self._reloader.stop)
            any_setup = next(iter(self.setups.values()))
            reconciler = Reconciler(self, self._store, self.connection, site, any_setup)
            reconciler.start()
            started.callback(reconciler.stop)
            self.connection.open()
            if self._member is not None:
                lease_manager = LeaseManager(
                    self,
                    self._member,
                    self.loop,
                    self.connection,
                    self.refusals,
                    database,
                    self._writer,
                    self._resume,
                    self.takeover_lock,
                )
                lease_manager.start()
                claims.callback(lease_manager.stop)
            log.info("running", transformers=[each.id for each in self.config.transformer])
            yield
        log.info("stopped")
        if self.loop.lost:
            raise ServiceError(
                f"another daemon took transformer {min(self.loop.lost)!r} while the store was out "
                "of reach, so this one has stopped; run only one, or set cluster.shared"
            )

    def _lock_transformers(self, started: ExitStack) -> None:
        names, shared = list(self.setups), self.config.cluster.shared
        locks = started.enter_context(locked(self._store.database, names, shared=shared))
        if locks is not None:
            started.enter_context(locks.kept(self.loop.stop_without))
            # Where daemons share the site, the lease manager replaces this with their claims.
            self._writer.fence = locks.fence

    def _resume(self, name: str, native: NativeAdapter) -> Aggregator:
        saved = self._store.saved(name)
        if saved.damaged:
            # Queued before any record that could replace those rows.
            self._writer.put(name, saved.damaged)
        self.loop.report_stored_problems(name, report_damage(name, saved.damaged))
        aggregator = Aggregator(self.setups[name])
        aggregator.restore(saved.records, saved.ended, saved.memory, self.clock.now())
        for statement in saved.unpublished:
            native.tell(name, statement)
        if saved.records:
            log.info("stays resumed", transformer=name, stays=len(saved.records))
        return aggregator
