"""Choosing one auction, where a source has several prices for the same time."""

import re
from collections.abc import Collection
from typing import NamedTuple

from controller.inputs.hints import Hints
from controller.inputs.skipped import Remarks
from controller.inputs.tables.text import listed, quoted
from controller.model.errors import InputError

DAY_AHEAD, INTRADAY = "A01", "A07"

_PARTS = (r"\bA\d\d\b", r"(?<![A-Z\d])\d+\b", r"\bPT?\d+[MHD]\b")


class NotPublished(InputError):
    """The provider answered that it has no prices for that time, or none yet."""


class Auction(NamedTuple):
    """A part is empty where the document does not state it, or does not need it."""

    contract: str = ""
    sequence: str = ""
    resolution: str = ""

    @classmethod
    def named(cls, text: str) -> "Auction":
        """From 'A07/2', 'PT60M', 'Sequence 1' or 'Intraday'."""
        found = (re.search(part, text.upper().replace("INTRADAY", INTRADAY)) for part in _PARTS)
        return cls(*(match[0] if match else "" for match in found))

    @property
    def is_day_ahead(self) -> bool:
        return self.contract in ("", DAY_AHEAD)

    @property
    def name(self) -> str:
        """What selects it."""
        parts = ("" if self.is_day_ahead else self.contract, self.sequence, self.resolution)
        return "/".join(filter(None, parts)) or DAY_AHEAD

    def describe(self) -> str:
        kinds = {"": "day-ahead", DAY_AHEAD: "day-ahead", INTRADAY: "intraday"}
        sequence = f", sequence {self.sequence}" if self.sequence else ""
        return f"{self.name} ({kinds.get(self.contract, 'another contract')}{sequence})"


def choose_auction(
    source: str, offered: Collection[Auction], hints: Hints, remarks: Remarks
) -> set[Auction]:
    """Those to read. Day-ahead is meant unless the user names another contract."""
    wanted = Auction.named(hints.auction or "")
    advice = f"choose with {hints.setting('auction', 'NAME')} from: "
    if wanted.is_day_ahead:
        chosen = {each for each in offered if each.is_day_ahead}
    else:
        chosen = {each for each in offered if each.contract == wanted.contract}
    if not chosen and not any(wanted):
        chosen = set(offered)
    for part in ("sequence", "resolution"):
        if value := getattr(wanted, part):
            chosen = {each for each in chosen if getattr(each, part) in (value, "")}
    if not chosen:
        # Even alone, another auction is not the chosen one: it may just be published earlier.
        raise NotPublished(
            f"{source}: has no auction {quoted(hints.auction)}, which may be not published yet; "
            f"wait, or {advice}{_names(offered)}"
        )
    if any(len(set(filter(None, part))) > 1 for part in zip(*chosen, strict=True)):
        raise InputError(f"{source}: has several auctions; {advice}{_names(chosen)}")
    is_usual = all(each.is_day_ahead and each.sequence in ("", "1") for each in chosen)
    if not any(wanted) and (not is_usual or chosen != set(offered)):
        others = set(offered) - chosen
        left_out = f"; left out: {_names(others)}" if others else ""
        remarks.note(f"the prices are those of auction {max(chosen).describe()}{left_out}")
    return chosen


def _names(auctions: Collection[Auction]) -> str:
    return listed(sorted({each.name for each in auctions}))
