"""Times in requests may leave out the offset, since a phone need not be on the site's time."""

from datetime import datetime
from typing import Annotated
from zoneinfo import ZoneInfo

from pydantic import AfterValidator

from controller.model.fields import within_calendar

LocalTime = Annotated[datetime, AfterValidator(within_calendar)]


def utc_seconds(moment: datetime | None, timezone: ZoneInfo) -> float | None:
    if moment is None:
        return None
    if moment.tzinfo is not None:
        return moment.timestamp()
    # Of the two meanings of a time at a clock change, the earlier has the car ready for both.
    return min(moment.replace(tzinfo=timezone, fold=fold).timestamp() for fold in (0, 1))
