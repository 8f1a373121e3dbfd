"""An account of the rows that a reader left out."""

from collections import Counter

from controller.inputs.table import Table


class Skipped(Counter[str]):
    """Counts by explanation."""

    def add(self, explanation: str) -> None:
        self[explanation] += 1

    def add_overlong(self, table: Table) -> None:
        if table.overlong:
            self["more cells than headers"] += len(table.overlong)

    def describe(self) -> str:
        return ", ".join(f"{why} ({count:,})" for why, count in self.most_common())
