"""One charger's limit: what the controller wants, what was sent, and what was confirmed.

It decides when to send. How a limit is sent and confirmed is up to the protocol: an MQTT charger
is read back, and an OCPP station answers.
"""

import math
from typing import NamedTuple

from controller.model.time import Now


class Limit(NamedTuple):
    """Amperes on each phase until `until_s`, and `fallback_a` from then on."""

    current_a: int
    fallback_a: int = 0
    until_s: float = math.inf
    phases: int = 3
    volts: float = 230.0
    """This and `phases` are for chargers that take their limit in watts."""

    def is_like(self, other: "Limit | None") -> bool:
        """Whether the two differ at most in when they expire."""
        return other is not None and self._replace(until_s=other.until_s) == other


class LimitReconciler:
    def __init__(self, renew_s: float = math.inf) -> None:
        """A confirmed limit is sent again only if that moves its expiry by `renew_s` or more."""
        self.wanted: Limit | None = None
        self.sent: Limit | None = None
        self.held_a: int | None = None
        """The highest limit that may be in force; None if the charger may have no limit."""
        self.is_ignored = False
        """The charger does not take its limits. The next confirmation clears this."""
        self._confirmed: Limit | None = None
        self._sent_s = -math.inf
        self._held_before_a: int | None = None
        self._renew_s = renew_s

    @property
    def lowers(self) -> bool:
        wanted = self.wanted
        return wanted is not None and (self.held_a is None or wanted.current_a < self.held_a)

    def want(self, limit: Limit | None) -> None:
        self.wanted = limit

    def due(self, now: Now, repeat_s: float) -> Limit | None:
        """The limit to send now: a new one at once, and an unconfirmed one every `repeat_s`."""
        wanted, confirmed = self.wanted, self._confirmed
        if wanted is None or wanted.until_s <= now.utc_s:
            return None
        if confirmed is not None and wanted.is_like(confirmed):
            moved_s = 0.0 if wanted == confirmed else abs(wanted.until_s - confirmed.until_s)
            return wanted if moved_s >= self._renew_s else None
        if wanted.is_like(self.sent) and now.steady_s - self._sent_s < repeat_s:
            return None
        return wanted

    def sending(self, limit: Limit, now: Now) -> None:
        """A raise counts from now, since it may arrive even if its confirmation does not."""
        self.sent, self._sent_s, self._confirmed = limit, now.steady_s, None
        self._held_before_a = self.held_a
        self.held_a = None if self.held_a is None else max(self.held_a, limit.current_a)

    def confirm(self, limit: Limit) -> None:
        self._confirmed, self.held_a, self.is_ignored = limit, limit.current_a, False

    def unconfirm(self) -> None:
        """The charger shows another limit than the one that was sent, or shows none."""
        self._confirmed = None

    def failed(self, limit: Limit, now: Now, *, was_rejected: bool) -> None:
        """The wait for a repeat begins now. A rejected limit is known not to be in force."""
        self.sent, self._sent_s = limit, now.steady_s
        if was_rejected and self.held_a is not None:
            self.held_a = self._held_before_a

    def mark_ignored(self) -> None:
        self.is_ignored = True

    def assume_held(self, limit_a: int | None) -> None:
        """For a limit that the charger has set by itself, as at a boot or a plug-in."""
        self.held_a = limit_a

    def doubt_delivery(self) -> None:
        """The wanted limit is sent again at once, whatever was confirmed."""
        self.sent = self._confirmed = None
