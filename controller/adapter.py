"""The interfaces between the daemon and its adapters: MQTT, devices and pages."""

from collections.abc import Callable, Mapping
from concurrent.futures import Future
from typing import Literal, Protocol, runtime_checkable

from controller.config import Config
from controller.model.audit import RefusedTag
from controller.model.commands import Notice, Receipt, Settlement
from controller.model.connectors import ConnectorStatus, RemoteCommand
from controller.model.drivers import Directory
from controller.model.errors import Refused
from controller.model.events import Event
from controller.model.history import OpenStay
from controller.model.status import Status
from controller.model.time import Clock, Now

Outcome = Callable[[Refused | None], None]
"""Called once, on any thread: with the refusal, or with None when the event is accepted.

A connect, request or disconnect is accepted once it is stored, or after three seconds while the
store is failing.
"""

Timing = Literal["reaction", "solve"]


class KnownDrivers(Protocol):
    """The stored drivers. Safe to use from any thread, and never blocks."""

    @property
    def directory(self) -> Directory:
        """Another daemon's change shows within a second."""
        ...

    def note_refusal(self, refusal: RefusedTag) -> None:
        """Offers a tag to the operator, who can give it to a driver."""
        ...


class Archive(Protocol):
    """The store, as adapters see it. Calls may block, so never make them on the control thread.

    They raise `ServiceError` while the store is out of reach.
    """

    @property
    def drivers(self) -> KnownDrivers: ...

    def receipts(
        self,
        transformer_id: str | None = None,
        since_s: float | None = None,
        until_s: float | None = None,
        limit: int | None = None,
    ) -> list[tuple[str, Receipt]]:
        """Each with its transformer's id, the latest departure first."""
        ...

    def settlements(
        self, transformer_id: str | None = None, since_s: float | None = None
    ) -> list[tuple[str, Settlement]]:
        """Each with its transformer's id, newest first."""
        ...

    def value(self, key: str) -> str | None:
        """A small text that an adapter keeps across restarts."""
        ...

    def set_value(self, key: str, value: str | None) -> None:
        """A value of None removes the key."""
        ...


class Hub(Protocol):
    """The daemon, as its adapters see it. Safe to call from any thread, and never blocks."""

    config: Config
    clock: Clock

    @property
    def archive(self) -> Archive: ...

    def report_problem(
        self, kind: str, message: str | None, transformer_id: str | None = None
    ) -> None:
        """Shows a problem in one transformer's status or in all, until it is reported as None."""
        ...

    def submit(self, transformer_id: str, event: Event, outcome: Outcome | None = None) -> None: ...

    def open_stays(self, transformer_id: str) -> Mapping[str, OpenStay] | None:
        """By charger; None while this daemon does not control the transformer.

        Unlike the rest, call it only on the control thread: in an adapter's `tell` or `tick`.
        """
        ...

    def owns(self, transformer_id: str) -> bool:
        """Whether this daemon may command it now. Always, unless daemons share the site."""
        ...

    def seconds_since_control(self) -> float:
        """How long ago the control loop last finished a round."""
        ...


@runtime_checkable
class Stations(Protocol):
    """The OCPP stations, as the pages see them. Safe to call from any thread, and never blocks."""

    def connectors(self, transformer_id: str) -> list[ConnectorStatus]: ...

    def command(self, transformer_id: str, charger_id: str, command: RemoteCommand) -> Future[str]:
        """Gives the station's answer, or raises `Refused` or `ServiceError`."""
        ...


class Adapter:
    """`tell`, `timed` and `tick` run on the control thread, so they must never wait."""

    def start(self) -> None:
        """Runs before the broker connection opens. `ServiceError` stops the daemon."""

    def tell(self, transformer_id: str, notice: Notice | Status) -> None:
        """Gets every notice of every transformer; a `Status` every two to five seconds.

        A `Receipt` waits for the store, so it may follow setpoints of the charger's next session.
        """

    def timed(self, transformer_id: str, what: Timing, seconds: float) -> None:
        """Real time from an event to the setpoints that answer it, or of a solve."""

    def tick(self, now: Now) -> None:
        """Runs about once a second."""

    def ownership_changed(self, transformer_id: str, owned: bool) -> None:
        """Runs on the control thread, where daemons share the site. Each starts with none.

        What the adapter knew of the transformer is stale from here on, as after a restart.
        """

    def reconfigure(self) -> None:
        """Runs on the control thread, after a reload has replaced the hub's `config`."""

    def stop(self) -> None:
        """Runs after the last setpoints were sent, while the broker is still connected."""
