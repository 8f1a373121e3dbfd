"""The adapter that sends alerts. It works on a thread of its own, so control never waits for it."""

import socket
import threading

from pydantic import SecretStr

from controller.adapter import Adapter, Hub
from controller.config import Config
from controller.daemon.alerts.driver_mail import DriverMail
from controller.daemon.alerts.operator import OperatorAlerts
from controller.daemon.alerts.outbox import Outbox
from controller.daemon.alerts.sent import SentRecord
from controller.daemon.loop.adapter_group import guarded
from controller.daemon.problems import ProblemKey, Problems, ProblemWatch
from controller.model.status import Status
from controller.model.time import Now

LOOK_EVERY_S = 0.5
_LONGEST_GATHERING_S = 30.0
_PATIENCE_AT_STOP_S = 2.0


class Notifier(Adapter):
    def __init__(self, hub: Hub, watch: ProblemWatch) -> None:
        self._hub = hub
        self._watch = watch
        self._outboxes: dict[SecretStr, Outbox] = {}
        self._alerts: dict[str | None, OperatorAlerts] = {}
        self._mailbox: Outbox | None = None
        self._mailed_for: dict[str, Status] = {}
        self._driver_mail: dict[str, DriverMail] = {}
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="alerts", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        self._thread.join(_PATIENCE_AT_STOP_S)

    def _run(self) -> None:
        while not self._stopping.wait(LOOK_EVERY_S):
            guarded(self._look)
        for outbox in filter(None, (*self._outboxes.values(), self._mailbox)):
            outbox.close()
        self._save()

    def _look(self) -> None:
        config, now = self._hub.config, self._hub.clock.now()
        self._follow_urls(config)
        present = self._watch.present() if self._outboxes or self._mailbox else {}
        self._alert_operator(present if self._outboxes else {}, config, now)
        if self._mailbox is not None:
            self._mail_drivers(present, self._mailbox, config, now)
        self._save()
        self._report_failures(config)

    def _save(self) -> None:
        for alerts in self._alerts.values():
            alerts.sent.save()
        for mail in self._driver_mail.values():
            mail.sent.save()

    def _mail_drivers(
        self, present: dict[str | None, Problems], mailbox: Outbox, config: Config, now: Now
    ) -> None:
        for lost in [each for each in self._driver_mail if each not in present]:
            self._driver_mail.pop(lost).withdraw_all(lost)
        directory = self._hub.archive.drivers.directory
        for name, problems in present.items():
            status = self._watch.status(name) if name else None
            if name is None or status is None or status is self._mailed_for.get(name):
                continue
            self._mailed_for[name] = status
            if name not in self._driver_mail:
                sent = SentRecord(self._hub.archive, f"{_store_key(config, name)}/drivers")
                self._driver_mail[name] = DriverMail(sent, mailbox)
            if not (self._watch.is_starting(name) and status.health.meter == "silent"):
                self._driver_mail[name].update(status, problems, directory, config, now)

    def _alert_operator(
        self, present: dict[str | None, Problems], config: Config, now: Now
    ) -> None:
        self._alerts = {name: each for name, each in self._alerts.items() if name in present}
        for name, problems in present.items():
            if name not in self._alerts:
                sent = SentRecord(self._hub.archive, _store_key(config, name))
                self._alerts[name] = OperatorAlerts(name, sent, now)
            changes = self._alerts[name].update(
                problems,
                config,
                now,
                is_starting=self._watch.is_starting(name),
                has_broker=ProblemKey("broker") not in present[None],
            )
            for key, notification in changes:
                for outbox in self._outboxes.values():
                    outbox.put((name, key), notification)

    def _follow_urls(self, config: Config) -> None:
        """After a reload, a new URL is told of the problems that are open."""
        mail_url = config.notify.driver_mail_url
        if mail_url != (self._mailbox and self._mailbox.url):
            if self._mailbox is not None:
                self._mailbox.close()
            self._mailbox = None if mail_url is None else Outbox(mail_url, is_personal=True)
            self._driver_mail = {}
        for url in self._outboxes.keys() - set(config.notify.urls):
            self._outboxes.pop(url).close()
        for url in config.notify.urls:
            is_new = url not in self._outboxes
            outbox = self._outboxes[url] = self._outboxes.get(url) or Outbox(url)
            outbox.gather_s = min(config.notify.delay_s / 6, _LONGEST_GATHERING_S)
            for name, alerts in self._alerts.items() if is_new else ():
                for key, notification in alerts.still_open(config):
                    outbox.put((name, key), notification)

    def _report_failures(self, config: Config) -> None:
        urls = enumerate(config.notify.urls)
        failing = [f"notify.urls[{n}]" for n, url in urls if self._outboxes[url].is_failing]
        failing += ["drivers"] * bool(self._mailbox and self._mailbox.is_failing)
        message = (
            f"Messages to {' and '.join(failing)} are not delivered, and are tried again. "
            "`ampherd check --notify` shows the cause."
        )
        self._hub.report_problem("notify", message if failing else None)


def _store_key(config: Config, transformer_id: str | None) -> str:
    if transformer_id is not None:
        return f"alerts/{transformer_id}"
    host = socket.gethostname() if config.cluster.shared else ""
    return f"alerts/{min(each.id for each in config.transformer)}/daemon/{host}"
