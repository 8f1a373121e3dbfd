"""The operator's alerts for one transformer, or for the daemon itself."""

from collections.abc import Collection, Iterator
from functools import partial

from controller.config import Config
from controller.daemon.alerts.outbox import Notification
from controller.daemon.alerts.sent import Sent, SentRecord
from controller.daemon.alerts.tracker import AlertTracker, Transition
from controller.daemon.problems import ProblemKey, Problems
from controller.devices.chargers.diagnosis import NOT_FED
from controller.model.problems import problem_kind
from controller.model.time import Now, to_datetime

# One device's fault shows as several kinds of problem, and is told once.
_SAME_AS = {"meter-wrong": "meter-silent", "charger-silent": "charger"}
_NEED_THE_BROKER = ("meter-silent", "charger")
_TITLES = {"meter-silent": "Meter lost"}
_SHOWS_AGAIN_WITHIN_S = 90.0
"""After a restart, a charger is called silent only when its time-out has passed."""


class OperatorAlerts:
    def __init__(self, transformer_id: str | None, sent: SentRecord, now: Now) -> None:
        self.sent = sent
        self._transformer_id = transformer_id
        self._tracker = AlertTracker[ProblemKey]()
        for each in sent.entries():
            patience_s = _SHOWS_AGAIN_WITHIN_S if each.charger_id else 0.0
            self._tracker.resume(_key_of(each), "", each.began_s, now, patience_s)

    def update(
        self, problems: Problems, config: Config, now: Now, *, is_starting: bool, has_broker: bool
    ) -> Iterator[tuple[ProblemKey, Notification]]:
        """What has begun or ended."""

        def is_unknown(key: ProblemKey) -> bool:
            is_unheard = not has_broker and key.kind in _NEED_THE_BROKER
            return is_unheard or (is_starting and key.kind in ("meter-silent", "broker"))

        present = _worth_telling(problems, config.notify.ignore)
        for each in self._tracker.update(present, config.notify.delay_s, now, is_unknown):
            yield each.key, self._notification(each, config)

    def still_open(self, config: Config) -> Iterator[tuple[ProblemKey, Notification]]:
        for each in self._tracker.told():
            yield each.key, self._notification(each, config)

    def _notification(self, change: Transition[ProblemKey], config: Config) -> Notification:
        def local(utc_s: float) -> str:
            return f"{to_datetime(utc_s).astimezone(config.timezone):%Y-%m-%d %H:%M}"

        key, kind = change.key, problem_kind(change.key.kind)
        place = ", ".join(filter(None, (self._transformer_id, key.circuit_id, key.charger_id)))
        title = _TITLES.get(key.kind, kind.title) + (f" ({place})" if place else "")
        if change.ended_s is not None:
            body = f"The problem is over. It lasted from {local(change.began_s)} to "
            body += f"{local(change.ended_s)}."
            body += f"\nIt was: {change.message}" if change.message else ""
            forget = partial(self._forget, key)
            return Notification(f"Ampherd, resolved: {title}", body, "success", when_sent=forget)
        lines = [change.message, f"It began at {local(change.began_s)}."]
        if change.keeps_returning:
            lines.append("It has come back, so it must stay away longer to be reported as over.")
        return Notification(
            f"Ampherd: {title}",
            "\n".join(filter(None, [*lines, config.web.public_url])),
            "failure" if kind.is_grave else "warning",
            when_sent=partial(self.sent.add, Sent(*key, began_s=change.began_s)),
        )

    def _forget(self, key: ProblemKey) -> None:
        self.sent.remove({each for each in self.sent.entries() if _key_of(each) == key})


def _key_of(sent: Sent) -> ProblemKey:
    return ProblemKey(sent.kind, sent.charger_id, sent.circuit_id)


def _worth_telling(problems: Problems, ignored: Collection[str]) -> Problems:
    """One entry for each cause, with what to do about it."""
    found: Problems = {}
    for key, message in problems.items():
        # An unreadable meter soon counts as silent, and so does one that starves a watchdog.
        is_covered = key.kind == "meter-unreadable" or message.endswith(NOT_FED)
        if is_covered or key.kind == "notify" or key.kind in ignored:
            continue
        text = f"{_sentence(message)} {problem_kind(key.kind).advice}".strip()
        if key.kind == "meter-silent":
            text = f"{text} {problems.get(ProblemKey('meter-unreadable'), '')}".strip()
        found.setdefault(key._replace(kind=_SAME_AS.get(key.kind, key.kind)), text)
    return found


def _sentence(message: str) -> str:
    return message if message.endswith((".", "?")) else f"{message}."
