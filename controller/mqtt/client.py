"""A paho client set up from the `[broker]` section, and advice for when it cannot connect."""

import socket
import ssl
from typing import Any

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from controller.config.broker import BrokerConfig
from controller.model.errors import InputError

KEEPALIVE_S = 15


def new_client(
    broker: BrokerConfig, client_id: str = "", *, persistent: bool = False, manual_ack: bool = False
) -> Client:
    client = Client(
        CallbackAPIVersion.VERSION2,
        client_id=client_id,
        clean_session=not persistent,
        manual_ack=manual_ack,
    )
    username, password = broker.login
    if username:
        client.username_pw_set(username, password)
    if broker.uses_tls:
        client.tls_set_context(tls_context(broker))
    client.on_socket_open = _send_at_once
    return client


def tls_context(broker: BrokerConfig) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=broker.ca_file)
        if broker.cert_file:
            context.load_cert_chain(broker.cert_file, broker.key_file)
    except OSError as error:
        raise InputError(
            f"broker.ca_file, cert_file or key_file is not a readable PEM file: {error}"
        ) from None
    return context


def _send_at_once(_client: Client, _userdata: Any, sock: Any) -> None:
    sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


def advice_for_error(broker: BrokerConfig, error: BaseException | None) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return (
            f"the certificate of the broker at {broker.address} is not trusted "
            f"({error.verify_message}); set broker.ca_file to its certificate authority"
        )
    if broker.url is None:
        return f"nothing listens at {broker.address}; start the daemon with `ampherd run`"
    return (
        f"cannot reach the broker at {broker.address} ({error or 'it closed the connection'}); "
        "check that it runs, and that broker.url has the right host, port and mqtt:// or mqtts://"
    )


def advice_for_refusal(broker: BrokerConfig, reason: object) -> str:
    return (
        f"the broker at {broker.address} refused the login ({reason}); check broker.username "
        "and the password, which AMPHERD_BROKER__PASSWORD can hold"
    )
