"""What the control loop writes to the log."""

import structlog

from controller.control.aggregator import Input
from controller.model.commands import Receipt
from controller.model.events import Connected
from controller.model.status import Alert
from controller.planning.live import PlanFailed, PlanReply

log = structlog.get_logger()


class EventLog:
    def __init__(self, transformer_id: str) -> None:
        self._log = log.bind(transformer=transformer_id)
        self._problems: set[tuple[str, str | None]] = set()

    def event(self, event: Input) -> None:
        match event:
            case Connected():
                self._log.info("connect", charger=event.charger_id, session=event.session)
            case PlanFailed():
                self._log.error("planning failed", cause=event.cause)
            case PlanReply():
                self._log.debug("planned", cars=len(event.planned))
                for warning in event.warnings:
                    (self._log.warning if "solver" in warning else self._log.debug)(warning)

    def receipt(self, receipt: Receipt) -> None:
        self._log.info(
            "stay ended",
            charger=receipt.charger_id,
            session=receipt.session,
            energy_kwh=receipt.energy_kwh,
            cost=receipt.cost,
            shortfall_kwh=receipt.shortfall_kwh,
        )

    def problems(self, problems: tuple[Alert, ...]) -> None:
        """Logs each problem when it begins and when it ends."""
        present = {(each.kind, each.charger_id): each for each in problems}
        for key in present.keys() - self._problems:
            self._log.warning(present[key].message, problem=key[0])
        for kind, charger_id in self._problems - present.keys():
            self._log.info("problem over", problem=kind, charger=charger_id)
        self._problems = set(present)
