"""The store, as the pages see it. Calls that may block go through the `Worker`."""

from collections.abc import Callable, Sequence
from datetime import datetime
from typing import Any, Protocol

from controller.adapter import Archive, Hub, KnownDrivers
from controller.config import Config
from controller.model.audit import AuditEntry, Origin, RefusedTag
from controller.model.commands import Receipt
from controller.model.drivers import Account, Directory
from controller.model.receipts import ReceiptFilter, ReceiptTotals
from controller.statements.documents import MonthStatements
from controller.statements.month import Month


class Drivers(KnownDrivers, Protocol):
    def refresh(self) -> Directory: ...

    def change(
        self,
        edit: Callable[[Directory], Sequence[Account]],
        origin: Origin,
        *,
        earlier_stays: bool = True,
    ) -> Sequence[Account]: ...

    def refused_tags(self) -> list[RefusedTag]: ...


class Audit(Protocol):
    def note(self, entry: AuditEntry) -> None:
        """Never blocks."""

    def entries(self, driver_id: str | None, limit: int | None) -> list[AuditEntry]: ...


class Months(Protocol):
    def statements(self, month: Month, config: Config, origin: Origin) -> MonthStatements: ...

    def preview(
        self, month: Month, config: Config, now_s: float, driver_id: str | None = None
    ) -> MonthStatements: ...

    def close(self, month: Month, config: Config, origin: Origin) -> None: ...

    def months(self, config: Config, now_s: float, driver_id: str | None = None) -> list[str]: ...

    def assign(
        self, driver_id: str, stay: tuple[str, str, str, datetime], origin: Origin
    ) -> None: ...


class PersonalData(Protocol):
    def export(self, driver_id: str) -> dict[str, Any]: ...

    def erase(self, driver_id: str, origin: Origin) -> None: ...


class Records(Archive, Protocol):
    @property
    def drivers(self) -> Drivers: ...

    @property
    def audit(self) -> Audit: ...

    @property
    def months(self) -> Months: ...

    @property
    def personal_data(self) -> PersonalData: ...

    def find_receipts(
        self, wanted: ReceiptFilter, limit: int | None = None
    ) -> list[tuple[str, Receipt]]: ...

    def receipt_totals(self, wanted: ReceiptFilter) -> list[ReceiptTotals]: ...


class WebHub(Hub, Protocol):
    @property
    def archive(self) -> Records: ...
