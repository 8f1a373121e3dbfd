"""Statements as a page to print, and as CSV."""

import base64
import hashlib
import io
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo

from controller.spreadsheet import write_csv
from controller.statements.documents import MonthStatements
from controller.statements.month import Month
from controller.translation import Translator

if TYPE_CHECKING:
    from jinja2 import Template

STYLE_FILE = Path(__file__).with_name("statement.css")
_COLUMNS = [
    "driver", "kind", "driver_id", "stay_count", "energy_kwh", "price_per_kwh", "energy_cost",
    "fee", "vat", "total", "currency",
]  # fmt: skip


def as_csv(month: MonthStatements) -> str:
    """One row for each statement."""
    text, is_closed = io.StringIO(newline=""), month.closed is not None
    rows = (
        [month.month, *(getattr(each, name) for name in _COLUMNS), is_closed]
        for each in month.statements
    )
    write_csv(text, ["month", *_COLUMNS, "closed"], rows)
    return text.getvalue()


def as_html(month: MonthStatements, language: str | None = None) -> str:
    """One sheet for each statement, in its driver's language unless one is given."""
    timezone = ZoneInfo(month.timezone)
    languages = {language or each.language for each in month.statements}
    readers = {each: Translator(each, timezone) for each in languages}
    return _template().render(
        month=month,
        first_day=Month.parse(month.month).first_day,
        sheets=[(each, readers[language or each.language]) for each in month.statements],
        style=_style(),
    )


def style_source() -> str:
    """What lets a Content-Security-Policy accept the page's own style."""
    return f"'sha256-{base64.b64encode(hashlib.sha256(_style().encode()).digest()).decode()}'"


@cache
def _style() -> str:
    return STYLE_FILE.read_text()


@cache
def _template() -> "Template":
    from jinja2 import Environment, StrictUndefined

    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    return environment.from_string(Path(__file__).with_name("statement.html").read_text("utf-8"))
