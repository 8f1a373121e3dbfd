"""When each problem of one transformer, or of the daemon, began and ended."""

import re
import secrets
from collections.abc import Iterable

from controller.daemon.problems import ProblemKey, Problems
from controller.model.past import LoggedProblem

SAME_ENTRY_WITHIN_S = 600.0
_MOST_UNSTORED = 20_000
_LONGEST_MESSAGE = 500
# The log outlives an erased driver, so it must not hold their tag.
_TAG = re.compile(r"""the tag (['"])(?:(?!\1)[^\\]|\\.)*\1""")
_NUMBER = re.compile(r"\d+")

_Identity = tuple[ProblemKey, str]


class ProblemLog:
    def __init__(self, scope: str, stored: Iterable[LoggedProblem] = ()) -> None:
        """`stored` has the entries that are open or have just ended, the latest first."""
        self._scope = scope
        self._entries: dict[_Identity, LoggedProblem] = {}
        self._changed: dict[str, LoggedProblem] = {}
        for each in stored:
            key = ProblemKey(each.kind, each.charger_id, each.circuit_id)
            if self._entries.setdefault(_identity(key, each.message), each) is not each:
                self._end(each, each.began_s)
        self._inherited = set(self._entries)

    def update(self, problems: Problems, utc_s: float, *, may_be_incomplete: bool = False) -> None:
        present = set()
        for key, text in problems.items():
            message = _TAG.sub("a tag", text)[:_LONGEST_MESSAGE]
            present.add(identity := _identity(key, message))
            entry = self._entries.get(identity)
            if entry is None:
                entry = LoggedProblem(secrets.token_hex(8), self._scope, *key, message, utc_s)
                self._entries[identity] = self._changed[entry.id] = entry
            elif entry.ended_s is not None:
                entry.ended_s, self._changed[entry.id] = None, entry
                # A stop of the daemon ends every entry, whether or not its problem is over.
                entry.times += identity not in self._inherited
        self._inherited -= present
        for identity in self._entries.keys() - present:
            entry = self._entries[identity]
            if entry.ended_s is None:
                if not (may_be_incomplete and entry.kind in ("meter-silent", "broker")):
                    self._end(entry, utc_s)
            elif abs(utc_s - entry.ended_s) > SAME_ENTRY_WITHIN_S:
                del self._entries[identity]
        while len(self._changed) > _MOST_UNSTORED:
            del self._changed[next(iter(self._changed))]

    def unstored(self) -> list[LoggedProblem]:
        return list(self._changed.values())

    def mark_stored(self) -> None:
        self._changed = {}

    def _end(self, entry: LoggedProblem, utc_s: float) -> None:
        if entry.ended_s is None:
            entry.ended_s, self._changed[entry.id] = max(utc_s, entry.began_s), entry


def _identity(key: ProblemKey, message: str) -> _Identity:
    """A charger's problems are all of one kind, and differ only in their words."""
    return key, _NUMBER.sub("", message) if key.kind == "charger" else ""
