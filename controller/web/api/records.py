"""What has happened: receipts, savings and regulation."""

import io
from collections.abc import AsyncIterator, Iterator
from dataclasses import dataclass, fields
from datetime import datetime
from typing import Annotated
from zoneinfo import ZoneInfo

from fastapi import Depends, Query
from fastapi.responses import StreamingResponse

from controller.model.commands import Receipt, Settlement
from controller.spreadsheet import write_csv
from controller.web.api.context import Web, operator_router
from controller.web.local_time import LocalTime, utc_seconds
from controller.web.statements import Page, Totals

router = operator_router("Records")

_RECEIPT_FIELDS = [each.name for each in fields(Receipt)]


@dataclass(frozen=True, slots=True)
class FiledReceipt:
    transformer: str
    receipt: Receipt


async def _chosen(
    web: Web,
    transformer: Annotated[str | None, Query(description="All of them if left out")] = None,
    since: Annotated[
        LocalTime | None, Query(description="The earliest departure; site-local without an offset")
    ] = None,
    until: Annotated[LocalTime | None, Query(description="Departures before this")] = None,
) -> AsyncIterator[Page]:
    if transformer is not None:
        web.transformer(transformer)
    timezone = web.hub.config.timezone
    return web.statements.pages(
        transformer, utc_seconds(since, timezone), utc_seconds(until, timezone)
    )


ChosenPages = Annotated[AsyncIterator[Page], Depends(_chosen)]


@router.get("/api/receipts")
async def receipts(
    pages: ChosenPages, limit: Annotated[int, Query(ge=1, le=1000)] = 100
) -> list[FiledReceipt]:
    """Stays that have ended, newest first."""
    found: list[FiledReceipt] = []
    async for page in pages:
        found += [FiledReceipt(*row) for row in page]
        if len(found) >= limit:
            break
    return found[:limit]


@router.get(
    "/api/receipts.csv",
    response_class=StreamingResponse,
    responses={200: {"content": {"text/csv": {}}}},
)
async def receipts_csv(web: Web, pages: ChosenPages) -> StreamingResponse:
    """The same for a spreadsheet: any number of them, in site-local time."""
    timezone = web.hub.config.timezone
    # Read before answering, so that a store out of reach gives an error and no empty file.
    first = await anext(pages)

    async def pieces() -> AsyncIterator[str]:
        # The byte order mark tells Excel that this is UTF-8.
        yield "\ufeff" + _csv(first, timezone)
        async for page in pages:
            yield _csv(page, timezone).partition("\r\n")[2]

    return StreamingResponse(
        pieces(),
        media_type="text/csv",
        headers={"content-disposition": 'attachment; filename="receipts.csv"'},
    )


@router.get("/api/transformers/{transformer}/totals")
async def totals(web: Web, transformer: str) -> Totals:
    """Energy, cost and the cost of unregulated charging, over the last 30 days."""
    web.transformer(transformer)
    return await web.statements.totals(transformer)


@router.get("/api/transformers/{transformer}/settlements")
async def settlements(
    web: Web, transformer: str, days: Annotated[int, Query(ge=1, le=31)] = 2
) -> list[Settlement]:
    """Regulation offered and delivered in each hour of the last days, newest first."""
    web.transformer(transformer)
    return await web.statements.settlements(transformer, days)


def _csv(page: Page, timezone: ZoneInfo) -> str:
    def cells(receipt: Receipt) -> Iterator[object]:
        for name in _RECEIPT_FIELDS:
            value = getattr(receipt, name)
            is_time = isinstance(value, datetime)
            yield value.astimezone(timezone).isoformat(timespec="seconds") if is_time else value

    text = io.StringIO(newline="")
    rows = ([transformer, *cells(receipt)] for transformer, receipt in page)
    write_csv(text, ["transformer", *_RECEIPT_FIELDS], rows)
    return text.getvalue()
