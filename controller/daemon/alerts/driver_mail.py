"""Mail to a driver whose car will be short, or does not start: each at most once in a stay."""

from collections.abc import Iterator
from functools import partial

from controller.config import Config
from controller.daemon.alerts.outbox import Notification, Outbox
from controller.daemon.alerts.sent import Sent, SentRecord
from controller.daemon.alerts.tracker import AlertTracker
from controller.daemon.problems import ProblemKey, Problems
from controller.model.commands import Reason
from controller.model.drivers import Account, Directory
from controller.model.status import CarStatus, Status
from controller.model.time import Now
from controller.translation import Translator

_WORTH_A_MAIL_KWH = 1.0
_NOT_STARTED_KWH = 0.5
_IDLE_KW = 0.3


class DriverMail:
    """For one transformer."""

    def __init__(self, sent: SentRecord, outbox: Outbox) -> None:
        self.sent = sent
        self._outbox = outbox
        self._tracker = AlertTracker[Sent]()
        self._queued: set[Sent] = set()

    def update(
        self, status: Status, problems: Problems, directory: Directory, config: Config, now: Now
    ) -> None:
        found: dict[Sent, tuple[str, CarStatus, Account]] = {}
        for car in status.cars:
            account = directory.get(car.driver_id)
            if account and account.email and account.wants_mail and not account.blocked:
                for kind, cause in _troubles(car, status, problems):
                    found[Sent(kind, car.id, session=car.session)] = (cause, car, account)
        self._tracker.update(dict.fromkeys(found, ""), config.notify.delay_s, now)
        sent = self.sent.entries()
        due = {each.key for each in self._tracker.told() if each.key in found} - sent
        # A mail that has waited for the server must not tell of what is over.
        for key in self._queued - due:
            self._outbox.withdraw((status.transformer, key))
        for key in due - self._queued:
            cause, car, account = found[key]
            t = Translator(account.language or config.web.language, config.timezone)
            title, body = _mail(t, cause, car, account)
            when_sent = partial(self.sent.add, key)
            mail = Notification(title, body, "warning", account.email, when_sent)
            self._outbox.put((status.transformer, key), mail)
        self._queued = due
        if sent:
            stays = {(car.id, car.session) for car in status.cars}
            self.sent.remove(
                {each for each in sent if (each.charger_id, each.session) not in stays}
            )

    def withdraw_all(self, transformer_id: str) -> None:
        for key in self._queued:
            self._outbox.withdraw((transformer_id, key))


def _troubles(car: CarStatus, status: Status, problems: Problems) -> Iterator[tuple[str, str]]:
    """Each as the kind of mail, and its cause."""

    def has(kind: str) -> bool:
        return ProblemKey(kind, car.id) in problems

    is_idle = car.power_kw < _IDLE_KW and car.delivered_kwh < _NOT_STARTED_KWH
    if is_idle and car.wanted_kwh - car.delivered_kwh >= _WORTH_A_MAIL_KWH:
        if car.reason is Reason.METER_SILENT:
            yield "not-started", "meter"
            return
        if car.silent or (has("charger") and car.setpoint_kw):
            yield "not-started", "charger"
            return
        if has("not-drawing"):
            yield "not-started", "car"
            return
    if has("short") and car.shortfall_kwh >= _WORTH_A_MAIL_KWH and status.time < car.departure:
        yield "short", "short"


def _mail(t: Translator, cause: str, car: CarStatus, account: Account) -> tuple[str, str]:
    if cause == "short":
        title = t("Your car at {bay} will not get all the energy you asked for", bay=car.id)
        text = t(
            "By {time} it will have about {expected} kWh of the {wanted} kWh that you asked for. "
            "If you can leave later, change the departure on your charging page.",
            time=t.day_and_time(car.departure),
            expected=t.number(max(car.wanted_kwh - car.shortfall_kwh, 0.0), 0),
            wanted=t.number(car.wanted_kwh, 0),
        )
    else:
        title = t("Your car at {bay} has not started charging", bay=car.id)
        text = _why_not_started(t, cause)
    parts = [t("Hello {name},", name=account.name), f"{title}.", text]
    if t.language != "en":
        parts.append(t("This text was translated by a language model."))
    return title, "\n\n".join(parts)


def _why_not_started(t: Translator, cause: str) -> str:
    if cause == "meter":
        return t("The site's meter has failed, so charging is held back. Tell the operator.")
    if cause == "charger":
        return t("The charger has a fault or does not answer. Tell the operator.")
    return t(
        "It is offered power but takes none. Check the cable, and turn off the car's own timer. "
        "If the battery is full, there is nothing to do."
    )
