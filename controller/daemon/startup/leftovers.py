"""Stored rows that no running aggregator takes over: damaged ones, and other transformers'."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import structlog

from controller.control.aggregator import Aggregator, Setup
from controller.control.memory import SiteMemory
from controller.model.events import Disconnected
from controller.model.site import Charger, Transformer
from controller.model.status import Alert
from controller.model.time import Now, to_iso
from controller.store.archive import Saved
from controller.store.changes import Change, Statement
from controller.store.damaged import DamagedRow
from controller.store.database import Database
from controller.store.sites import SiteRecord, site_records, unfinished_rows

log = structlog.get_logger()

Disconnects = Mapping[tuple[str, str | None], Disconnected]
"""By charger and session."""


def report_damage(transformer_id: str, rows: Iterable[DamagedRow]) -> list[Alert]:
    """Logs each row, and returns its status problem."""
    alerts = []
    for row in rows:
        what = (
            f"The stored stay at {row.charger_id} is damaged, and was not resumed or billed"
            if row.charger_id
            else "The stored peaks, grid limits and history are damaged, and were not loaded"
        )
        message = f"{what}. The store keeps a copy in edge_values, as {row.key(transformer_id)}"
        log.error(message, transformer=transformer_id, row=row.text[:200])
        alerts.append(Alert("damaged-row", message, row.charger_id))
    return alerts


def close_stays(
    name: str, saved: Saved, disconnects: Disconnects, setup: Setup, now: Now, *, every: bool
) -> list[Change]:
    """Bills the stays that have a disconnect, and with `every` the rest at what was metered.

    `setup` is any transformer's, and lends its prices.
    """
    records = [r for r in saved.records if every or (r.charger_id, r.session) in disconnects]
    # A stay without its own rating took it from a charger in the configuration.
    chargers = [Charger(id=each.charger_id) for each in records if each.max_kw is None]
    transformer = Transformer(id=name, capacity_kw=1, charger=chargers)
    aggregator = Aggregator(replace(setup, transformer=transformer, reports=False))
    aggregator.restore(records, saved.ended, saved.memory if every else None, now)
    for record in records:
        metered = Disconnected(record.charger_id, record.session, time_s=record.metered_until_s)
        aggregator.apply(disconnects.get((record.charger_id, record.session), metered), now)
    changes: list[Change] = [each for each in aggregator.step(now) if isinstance(each, Statement)]
    if every and saved.memory is not None:
        # Commitments that were just settled must not be settled again if the transformer returns.
        (memory,) = (each for each in aggregator.checkpoint() if isinstance(each, SiteMemory))
        changes.append(memory)
        for commitment in memory.promises:
            start = to_iso(commitment.start_s)
            log.warning("a firm regulation offer will not be kept", transformer=name, start=start)
    return changes


def report_other_transformers(database: Database, site: SiteRecord) -> None:
    """Logs what is unfinished for transformers that this daemon neither controls nor closes."""
    owners = {
        name: f"{record.host}:{record.file}".removeprefix(":")
        for record in site_records(database)
        if record.key != site.key
        for name in record.transformers | record.removed
    }
    for name, counts in unfinished_rows(database).items():
        if name in site.transformers | site.removed:
            continue
        found = log.bind(
            transformer=name,
            open_stays=counts["stays"],
            unpublished_receipts=counts["receipts"],
            unpublished_settlements=counts["settlements"],
        )
        if name in owners:
            found.info("stored rows are left to another configuration", configuration=owners[name])
        else:
            found.warning(
                "the store has unfinished rows of a transformer that is not configured here. If no "
                "other daemon has it, add it for one start and remove it again to finish them"
            )
