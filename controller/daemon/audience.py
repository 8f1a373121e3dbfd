"""The edges, as the control loop calls them: no edge's fault may end control."""

from collections.abc import Callable, Iterable
from typing import Any

import structlog

from controller.edge import Edge, Outcome, Timing
from controller.model.commands import Notice
from controller.model.errors import Refused
from controller.model.status import Status
from controller.model.time import Now

log = structlog.get_logger()


class Audience:
    def __init__(self, edges: Iterable[Edge] = ()) -> None:
        self.edges = list(edges)

    def tell(self, transformer_id: str, notice: Notice | Status) -> None:
        for edge in self.edges:
            guarded(edge.tell, transformer_id, notice)

    def tick(self, now: Now) -> None:
        for edge in self.edges:
            guarded(edge.tick, now)

    def ownership_changed(self, transformer_id: str, owned: bool) -> None:
        for edge in self.edges:
            guarded(edge.ownership_changed, transformer_id, owned)

    def timed(self, transformer_id: str, what: Timing, seconds: float) -> None:
        for edge in self.edges:
            guarded(edge.timed, transformer_id, what, seconds)


def answer(outcome: Outcome | None, refusal: Refused | None) -> None:
    if outcome is not None:
        guarded(outcome, refusal)


def guarded(call: Callable[..., None], *arguments: Any) -> None:
    try:
        call(*arguments)
    except Exception:
        log.exception("a call from the control loop failed")
