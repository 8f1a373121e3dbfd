"""The problems that are present now, for the alerts and for the history's log."""

import time
from collections.abc import Callable
from typing import NamedTuple

from controller.adapter import Adapter, Hub
from controller.model.commands import Notice
from controller.model.status import Alert, Status
from controller.mqtt.transport.connection import Connection

_STALLED_S = 30.0
_CONNECTING_S = 5.0


class ProblemKey(NamedTuple):
    kind: str
    charger_id: str | None = None
    circuit_id: str | None = None


Problems = dict[ProblemKey, str]
"""Each with its message."""


class _Heard(NamedTuple):
    status: Status
    real_s: float
    first_steady_s: float


class ProblemWatch(Adapter):
    """The control thread only leaves each status here. Any thread may ask for the rest."""

    def __init__(
        self, hub: Hub, connection: Connection, site_problems: Callable[[], list[Alert]]
    ) -> None:
        self._hub = hub
        self._connection = connection
        self._site_problems = site_problems
        self._site_kinds: frozenset[str] = frozenset()
        self._heard: dict[str, _Heard] = {}
        self._started_s = time.monotonic()

    def start(self) -> None:
        self._started_s = time.monotonic()

    def tell(self, transformer_id: str, notice: Notice | Status) -> None:
        if isinstance(notice, Status):
            last = self._heard.get(transformer_id)
            first_s = last.first_steady_s if last else self._hub.clock.now().steady_s
            self._heard[transformer_id] = _Heard(notice, time.monotonic(), first_s)

    def ownership_changed(self, transformer_id: str, owned: bool) -> None:
        self._heard.pop(transformer_id, None)

    def status(self, transformer_id: str) -> Status | None:
        heard = self._heard.get(transformer_id)
        return heard.status if heard else None

    def present(self) -> dict[str | None, Problems]:
        """For each transformer that this daemon controls, and under None for the daemon itself."""
        site = self._of_site()
        self._site_kinds |= {key.kind for key in site}
        found: dict[str | None, Problems] = {None: site}
        for name, heard in self._heard.copy().items():
            if self._hub.owns(name):
                found[name] = self._of_transformer(name, heard)
        return found

    def is_starting(self, transformer_id: str | None) -> bool:
        """Its meters have not had the time to report, so their silence means nothing yet."""
        if transformer_id is None:
            return time.monotonic() - self._started_s < _CONNECTING_S
        heard = self._heard.get(transformer_id)
        timeout_s = self._hub.config.transformer_named(transformer_id).meter_timeout_s
        return heard is None or self._hub.clock.now().steady_s - heard.first_steady_s < timeout_s

    def _of_site(self) -> Problems:
        found = {ProblemKey(each.kind): each.message for each in self._site_problems()}
        if not (self._connection.connected.is_set() or self.is_starting(None)):
            cause = self._connection.trouble or "it does not answer"
            found[ProblemKey("broker")] = f"No MQTT device can be reached: {cause}."
        return found

    def _of_transformer(self, name: str, heard: _Heard) -> Problems:
        found: Problems = {}
        for each in heard.status.health.problems:
            # Every status repeats the daemon's own problems.
            if each.charger_id is not None or each.kind not in self._site_kinds:
                key = ProblemKey(each.kind, each.charger_id, each.circuit_id)
                found[key] = f"{found[key]} {each.message}" if key in found else each.message
        if any(key.kind == "meter-silent" for key in found) and self.is_starting(name):
            found = {key: text for key, text in found.items() if key.kind != "meter-silent"}
        if time.monotonic() - heard.real_s > _STALLED_S:
            found[ProblemKey("control")] = "The controller has stopped sending setpoints."
        return found
