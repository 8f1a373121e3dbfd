"""Calling all adapters, so that an exception in one cannot stop control."""

from collections.abc import Callable, Iterable
from typing import Any

import structlog

from controller.adapter import Adapter, Outcome, Timing
from controller.model.commands import Notice
from controller.model.errors import Refused
from controller.model.status import Status
from controller.model.time import Now

log = structlog.get_logger()


class AdapterGroup:
    def __init__(self, adapters: Iterable[Adapter] = ()) -> None:
        self.adapters = list(adapters)

    def tell(self, transformer_id: str, notice: Notice | Status) -> None:
        for adapter in self.adapters:
            guarded(adapter.tell, transformer_id, notice)

    def tick(self, now: Now) -> None:
        for adapter in self.adapters:
            guarded(adapter.tick, now)

    def ownership_changed(self, transformer_id: str, owned: bool) -> None:
        for adapter in self.adapters:
            guarded(adapter.ownership_changed, transformer_id, owned)

    def reconfigure(self) -> None:
        for adapter in self.adapters:
            guarded(adapter.reconfigure)

    def timed(self, transformer_id: str, what: Timing, seconds: float) -> None:
        for adapter in self.adapters:
            guarded(adapter.timed, transformer_id, what, seconds)


def answer(outcome: Outcome | None, refusal: Refused | None) -> None:
    if outcome is not None:
        guarded(outcome, refusal)


def guarded(call: Callable[..., None], *arguments: Any) -> None:
    try:
        call(*arguments)
    except Exception:
        log.exception("a call failed", function=getattr(call, "__qualname__", None))
