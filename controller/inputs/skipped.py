"""An account of what a reader left out, and of what it had to decide."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from controller.inputs.tables.layout import is_value
from controller.inputs.tables.table import Row, Table


class Skipped(Counter[str]):
    """Counts by explanation."""

    def add(self, explanation: str, rows: int = 1) -> None:
        if rows:
            self[explanation] += rows

    def add_unread(self, table: Table) -> None:
        """What the file holds that did not become a row of the table."""
        self.add("more cells than headers", len(table.overlong))
        for explanation, rows in table.left_out.items():
            self.add(explanation, rows)

    def describe(self) -> str:
        return ", ".join(f"{why} ({count:,})" for why, count in self.most_common())


@dataclass(frozen=True)
class Remarks:
    skipped: Skipped = field(default_factory=Skipped)
    notes: list[str] = field(default_factory=list)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def lines(self) -> list[str]:
        skipped = [f"rows skipped: {self.skipped.describe()}"] if self.skipped else []
        return [*skipped, *self.notes]


def require_most_rows(table: Table, used: int, lost: Sequence[tuple[Row, str]]) -> None:
    """`lost` has the unusable rows and why. Lines of text alone, such as footnotes, are no loss."""
    if len(lost) <= used:
        return
    lost = [(row, why) for row, why in lost if any(map(is_value, row.cells))]
    if len(lost) > used:
        reasons = Skipped(why for _, why in lost).describe()
        raise table.error(
            f"most rows cannot be used ({len(lost):,} of {len(lost) + used:,}), first row "
            f"{lost[0][0].line}: {reasons}; correct or remove them"
        )
