"""Numbers as people and spreadsheets write them."""

import math
import re

Cell = str | float
"""Floats come from JSON and workbooks, and need no decision about the decimal mark."""

_DECORATION = str.maketrans({"−": "-", "–": "-"} | dict.fromkeys("'’€$£ \xa0\u202f\u2009"))
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_UNIT = re.compile(r"(?<=[\d ])((?:[^\d\s/]{1,5} ?/ ?)?[km]?wh?)$", re.IGNORECASE)
_SHAPE = re.compile(r"[-+]?(?:\d[\d.,]*|[.,]\d+)(?:[eE][-+]?\d{1,3})?", re.ASCII)
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(?:,\d{2,3})*,\d{3}(?:\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?"),
}
_BLANKS = {"", "-", "--", "–", "—", "?", "na", "n/a", "#n/a", "n/e", "nan", "null", "none"}
_BLANKS |= {"unknown", "unavailable"}
_LONGEST = 60


def bare_number(text: str) -> str | None:
    """Only the sign, digits and marks; None if this is no number."""
    if len(text) > _LONGEST:
        return None
    if _SHAPE.fullmatch(text):
        return text
    text = _UNIT.sub("", text).translate(_FULL_WIDTH).translate(_DECORATION)
    if text.startswith("(") and text.endswith(")"):
        text = f"-{text[1:-1]}"
    elif text.endswith("-"):
        text = f"-{text[:-1]}"
    return text if _SHAPE.fullmatch(text) else None


def unit_after_number(text: str) -> str:
    """'kWh' of '12.5 kWh'; empty for most cells."""
    match = _UNIT.search(text) if text[-1:].isalpha() and bare_number(text) else None
    return match[1] if match else ""


def is_ambiguous(bare: str) -> bool:
    """Whether the mark could be decimal or for thousands, as in 1,234 and 1.234."""
    return _EITHER_WAY.fullmatch(bare) is not None


def decimal_mark(bare: str) -> str | None:
    """The decimal mark, if this number alone shows it."""
    if is_ambiguous(bare):
        return None
    if bare.count(".") + bare.count(",") == 1:
        return "." if "." in bare else ","
    return next((mark for mark, shape in _GROUPED.items() if shape.fullmatch(bare)), None)


def to_float(bare: str, mark: str | None) -> float:
    """NaN where the marks make no sense."""
    if mark is not None:
        bare = bare.replace("," if mark == "." else ".", "").replace(",", ".")
    try:
        value = float(bare)
    except ValueError:
        return math.nan
    return value if math.isfinite(value) else math.nan


def is_number(cell: Cell) -> bool:
    return isinstance(cell, float) or bare_number(cell) is not None


def is_blank(cell: Cell) -> bool:
    """Empty, or one of the marks that exports write for a missing value."""
    return isinstance(cell, str) and len(cell) < 12 and cell.lower() in _BLANKS


def as_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else str(cell).removesuffix(".0")
