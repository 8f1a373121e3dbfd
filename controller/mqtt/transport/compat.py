"""Lets paho use sockets numbered 1,024 and above, which `select` refuses.

With a thousand OCPP stations connected, a reconnect to the broker gets such a number.
"""

import select
from types import SimpleNamespace
from typing import Any

from paho.mqtt import client


def replace_select_in_paho() -> None:
    # paho has no setting for this. Windows has no `poll`, and no such limit.
    if hasattr(select, "poll"):
        vars(client)["select"] = SimpleNamespace(select=_select)


def _select(
    readers: list[Any], writers: list[Any], _errors: list[Any], timeout_s: float
) -> tuple[list[Any], list[Any], list[Any]]:
    poll = select.poll()
    for each in readers:
        poll.register(each, select.POLLIN)
    for each in writers:
        poll.register(each, select.POLLOUT | (select.POLLIN if each in readers else 0))
    events = dict(poll.poll(timeout_s * 1000))
    # An error or a hang-up counts as readable, as it does for `select`.
    readable = [each for each in readers if events.get(each.fileno(), 0) & ~select.POLLOUT]
    writable = [each for each in writers if events.get(each.fileno(), 0) & select.POLLOUT]
    return readable, writable, []
