"""Readiness and watchdog notices for systemd, as sd_notify(3) describes them."""

import os
import socket

import structlog

from controller.adapter import Adapter, Hub
from controller.model.commands import Notice
from controller.model.status import Status
from controller.model.time import Now

log = structlog.get_logger()


class SystemdAdapter(Adapter):
    """Notifies from the control thread, and only after a transformer has published a status.

    The broker plays no part: the daemon waits for an absent one, and a restart would not help.
    """

    def __init__(self, hub: Hub, address: str) -> None:
        self._hub = hub
        self._address = f"\0{address[1:]}" if address.startswith("@") else address
        self._controlled = False
        self._ready = False
        self._failing = False

    def tell(self, transformer_id: str, notice: Notice | Status) -> None:
        if isinstance(notice, Status):
            # With cars, a status proves that their setpoints are renewed, even if rounds fail.
            is_failing = any(each.kind == "control" for each in notice.health.problems)
            self._controlled |= bool(notice.cars) or not is_failing

    def tick(self, now: Now) -> None:
        on_standby = not any(self._hub.owns(each.id) for each in self._hub.config.transformer)
        if self._controlled or on_standby:
            self._controlled = False
            self._ready |= self._notify("WATCHDOG=1" if self._ready else "READY=1")

    def stop(self) -> None:
        self._notify("STOPPING=1")

    def _notify(self, state: str) -> bool:
        try:
            with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
                sender.setblocking(False)
                sender.sendto(state.encode(), self._address)
        except OSError as error:
            if not self._failing:
                log.warning("systemd cannot be notified; check NOTIFY_SOCKET", cause=str(error))
            self._failing = True
        else:
            self._failing = False
        return not self._failing


def adapters(hub: Hub) -> list[Adapter]:
    address = os.environ.get("NOTIFY_SOCKET")
    return [SystemdAdapter(hub, address)] if address else []
