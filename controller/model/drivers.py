"""Drivers whom the operator has entered, and finding the one that a stay belongs to."""

import re
import secrets
import unicodedata
from collections.abc import Iterable, Sequence
from datetime import time
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, model_validator

from controller.model.errors import Refused
from controller.model.fields import (
    MAX_NAME_LENGTH,
    EnergyKwh,
    NonNegative,
    Section,
    check_topic_level,
)
from controller.model.site import CarPhases, Weekday

MOST_TAGS = 20

_Language = Literal["en", "de", "nb"]
LANGUAGES: tuple[_Language, ...] = get_args(_Language)
_ADDRESS = re.compile(r"[\w.!#$%&'*+/=?^`{|}~-]+@[\w-]+(\.[\w-]+)*")


def tag_key(tag: str) -> str:
    """Two tags are the same if this is. Readers differ in the case of hexadecimal digits."""
    return tag.casefold()


def language_code(name: Any) -> Any:
    """'de-AT' is 'de', and every code for Norwegian is 'nb'."""
    if not isinstance(name, str):
        return name
    code = re.split("[-_]", name.strip().lower())[0]
    return "nb" if code in ("no", "nn") else code


def _one_line(text: str) -> str:
    text = text.strip()
    if not 1 <= len(text) <= MAX_NAME_LENGTH:
        raise ValueError(f"must have 1 to {MAX_NAME_LENGTH} characters")
    if any(unicodedata.category(each) in ("Cc", "Cs", "Zl", "Zp") for each in text):
        raise ValueError("must be one line, without control characters")
    return text


def _is_email(text: str) -> str:
    if len(text := text.strip()) > 254 or not _ADDRESS.fullmatch(text):
        raise ValueError('should be one address, such as "name@example.org"')
    return text


def _is_bay(text: str) -> str:
    for part in text.strip().split("/", 1):
        check_topic_level(part)
    return text.strip()


def _once_each(tags: tuple[str, ...]) -> tuple[str, ...]:
    first: dict[str, str] = {}
    for tag in tags:
        first.setdefault(tag_key(tag), tag)
    return tuple(first.values())


def _is_local(clock: time) -> time:
    if clock.tzinfo is not None:
        raise ValueError('should be a local clock time without an offset, as "07:00"')
    return clock


Language = Annotated[_Language, BeforeValidator(language_code)]
Line = Annotated[str, AfterValidator(_one_line)]
Tags = Annotated[tuple[Line, ...], Field(max_length=MOST_TAGS), AfterValidator(_once_each)]
Email = Annotated[str, AfterValidator(_is_email)]
Bay = Annotated[str, AfterValidator(_is_bay)]
Priority = Annotated[int, Field(ge=0, le=9)]
Fee = Annotated[NonNegative, Field(le=1e9)]


class WeeklySchedule(Section):
    """What a driver wants at every plug-in, unless the car or the driver states otherwise."""

    departures: dict[Weekday, Annotated[time, AfterValidator(_is_local)]] = Field(
        default_factory=dict, description="Local time by weekday. On other days the car stays"
    )
    energy_kwh: Annotated[EnergyKwh, Field(gt=0)] | None = Field(
        None, description="Wanted by each departure; guessed if left out"
    )
    minimum_kwh: EnergyKwh = Field(0, description="Charged at once after plug-in, at any price")

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        if self.energy_kwh is not None and self.minimum_kwh > self.energy_kwh:
            raise ValueError("minimum_kwh: must not be above energy_kwh")
        return self


class DriverDetails(Section):
    """What the operator says of a driver."""

    name: Line
    tags: Tags = Field((), description="RFID tags, or `driver` in a connect. Case does not matter")
    bay: Bay | None = Field(
        None, description="A charger's id, or TRANSFORMER/ID. Stays there without a tag are theirs"
    )
    email: Email | None = None
    language: Language | None = Field(None, description="`web.language` if left out")
    priority: Priority = Field(0, description="When not all can be served, higher ones come first")
    car_phases: CarPhases | None = Field(None, description="How many phases their car draws on")
    monthly_fee: Fee | None = Field(None, description="In place of `statements.monthly_fee`")
    blocked: bool = Field(False, description="Their tags are refused, and their car gets nothing")


class Account(DriverDetails):
    """A driver as stored. Its fields are a stored format."""

    model_config = ConfigDict(extra="ignore")

    id: str
    added_s: float
    blocked_s: float | None = None
    erased_s: float | None = None
    """From then on only what the site's totals need is left, and `name` is a stand-in."""
    schedule: WeeklySchedule = WeeklySchedule()
    scheduled_s: float = 0.0
    """When the schedule last changed. A car that was plugged in by then counts from there."""
    wants_mail: bool = True
    """Of a car that will be short, or does not start."""
    link_secret: str | None = Field(None, repr=False)
    """None while the driver has no link of their own."""

    @classmethod
    def new(cls, details: DriverDetails, now_s: float) -> "Account":
        account = cls(id=secrets.token_hex(8), name=details.name, added_s=now_s)
        return account.changed(now_s, **dict(details))

    def changed(self, now_s: float, /, **fields: Any) -> "Account":
        if fields.get("blocked", self.blocked) != self.blocked:
            fields["blocked_s"] = None if self.blocked else now_s
        if fields.get("schedule", self.schedule) != self.schedule:
            fields["scheduled_s"] = now_s
        return Account(**(dict(self) | fields))


class Directory:
    """Every stored driver at one moment. It never changes, so any thread may read it."""

    def __init__(self, accounts: Iterable[Account] = (), erased_tags: Iterable[str] = ()) -> None:
        self.all = {each.id: each for each in accounts}
        """By id, the erased ones included."""
        self.accounts = [each for each in self.all.values() if each.erased_s is None]
        self._by_tag = {tag_key(tag): (each, tag) for each in self.accounts for tag in each.tags}
        self._by_bay = {each.bay: each for each in self.accounts if each.bay}
        self.erased_tags = frozenset(map(tag_key, erased_tags)).difference(self._by_tag)
        """Of drivers erased while this process ran, so that it can drop them from its memory."""

    def get(self, driver_id: str | None) -> Account | None:
        """None for a driver who has been erased."""
        account = self.all.get(driver_id or "")
        return account if account is not None and account.erased_s is None else None

    def with_tag(self, tag: str) -> Account | None:
        return self._by_tag.get(tag_key(tag), (None, tag))[0]

    def spelling(self, tag: str) -> str | None:
        """The tag as the operator entered it."""
        return self._by_tag.get(tag_key(tag), (None, None))[1]

    def with_bay(self, transformer_id: str, charger_id: str) -> Account | None:
        return self._by_bay.get(f"{transformer_id}/{charger_id}") or self._by_bay.get(charger_id)

    def of_stay(self, tag: str | None, transformer_id: str, charger_id: str) -> Account | None:
        """A tag decides, even an unknown one. Without a tag, the stay is the bay's driver's."""
        return self.with_tag(tag) if tag else self.with_bay(transformer_id, charger_id)


NO_DRIVERS = Directory()


class AlreadyTaken(Refused):
    """Another driver has that tag or that bay."""


class StillPluggedIn(Refused):
    """The driver has a stay that is not billed yet."""


def check_distinct(before: Directory, changed: Sequence[Account]) -> None:
    """Raises `AlreadyTaken` unless every tag and every bay still has one driver."""
    names = {each.id for each in changed}
    tags: dict[str, Account] = {}
    bays: dict[str, list[Account]] = {}
    for account in (*(each for each in before.accounts if each.id not in names), *changed):
        for tag in account.tags:
            holder = tags.setdefault(tag_key(tag), account)
            if holder is not account and account.id in names:
                raise AlreadyTaken(f"tags: {tag} belongs to {holder.name}; remove it there first")
        if (bay := account.bay) is not None:
            # A bay without its transformer is that charger on every transformer.
            holders = bays.setdefault(bay.rpartition("/")[2], [])
            for holder in holders if account.id in names else ():
                if holder.bay == bay or "/" not in bay or "/" not in (holder.bay or ""):
                    raise AlreadyTaken(f"bay: {bay} belongs to {holder.name}; free it there first")
            holders.append(account)
