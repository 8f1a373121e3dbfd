"""Listening to one device, and judging what was heard."""

from dataclasses import dataclass
from difflib import get_close_matches
from typing import Literal

from controller.config.transformer import TransformerConfig
from controller.model.time import Now
from controller.mqtt.transport.connection import Message

Verdict = Literal["ok", "warning", "failed", "unknown"]


@dataclass(frozen=True)
class Finding:
    transformer: str
    device: str
    kind: str
    verdict: Verdict
    heard: str
    missing: list[str]
    """Topics on which something was expected."""
    causes: list[str]


class Listener:
    def __init__(self, site: TransformerConfig, device: str, kind: str) -> None:
        self.site = site
        self.has_retained = False
        self.unreadable: dict[str, str] = {}
        self._name = (site.id, device, kind)

    @property
    def is_complete(self) -> bool:
        """Whether listening for longer would add nothing."""
        return True

    def topics(self) -> dict[str, str]:
        """Topic filters, each with the key under which `hear` gets its messages."""
        raise NotImplementedError

    def hear(self, key: str, message: Message, now: Now) -> None:
        raise NotImplementedError

    def finding(self, unknown_topics: list[str]) -> Finding:
        """`unknown_topics` are the topics on the broker that no configured device has."""
        raise NotImplementedError

    def _working(self, heard: str, notes: list[str]) -> Finding:
        notes = [*self.unreadable.values(), *notes]
        return Finding(*self._name, "warning" if notes else "ok", heard, [], notes)

    def _silent(self, missing: list[str], base: str, others: list[str], hint: str) -> Finding:
        """`others` are the base topics of devices of this make that are not configured."""
        if self.unreadable:
            heard, cause = "unreadable messages", list(self.unreadable.values())
        elif likely := get_close_matches(base, set(others) - {base}, n=3, cutoff=0):
            heard, cause = (
                "nothing",
                [f"one like it publishes on {' and '.join(likely)}; is `topic` right?"],
            )
        elif self.has_retained:
            heard, cause = "old values", ["it has been on this broker, but is off or cut off now"]
        else:
            heard, cause = "nothing", ["check its broker address, its login and `topic`"]
        hints = [hint] if hint and not self.unreadable else []
        return Finding(*self._name, "failed", heard, missing, cause + hints)


def amount(value: float | None, form: str) -> str:
    return "" if value is None else form.format(value)


def bases(topics: list[str], endings: tuple[str, ...]) -> list[str]:
    return [topic.removesuffix(end) for topic in topics for end in endings if topic.endswith(end)]
