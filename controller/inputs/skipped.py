"""An account of the rows that a reader left out."""

from collections import Counter

from controller.inputs.tables.table import Table


class Skipped(Counter[str]):
    """Counts by explanation."""

    def add(self, explanation: str, rows: int = 1) -> None:
        if rows:
            self[explanation] += rows

    def add_overlong(self, table: Table) -> None:
        self.add("more cells than headers", len(table.overlong))

    def describe(self) -> str:
        return ", ".join(f"{why} ({count:,})" for why, count in self.most_common())
