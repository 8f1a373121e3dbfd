"""Asking a broker whether it keeps a session."""

import time

from controller.config.broker import BrokerConfig
from controller.mqtt.client import new_client

_ANSWER_S = 3.0


def has_session(broker: BrokerConfig, client_id: str) -> bool | None:
    """None if the broker does not answer. A client that is using the session is disconnected.

    Nothing is acknowledged, so the session keeps its messages.
    """
    is_present = _visit(broker, client_id, persistent=True)
    if is_present is False:
        # Asking has created an empty one, which a clean connect removes.
        _visit(broker, client_id, persistent=False)
    return is_present


def _visit(broker: BrokerConfig, client_id: str, *, persistent: bool) -> bool | None:
    answers: list[bool | None] = []
    client = new_client(broker, client_id, persistent=persistent, manual_ack=True)
    client.on_connect = lambda _client, _data, flags, reason, _properties: answers.append(
        None if reason.is_failure else flags.session_present
    )
    client.connect_timeout = _ANSWER_S
    try:
        client.connect(*broker.address)
    except OSError:
        return None
    deadline_s = time.monotonic() + _ANSWER_S
    while not answers and time.monotonic() < deadline_s and not client.loop(0.1):
        pass
    client.disconnect()
    return answers[0] if answers else None
