"""A paho client set up from the `[broker]` section, and advice for when it cannot connect."""

import socket
import ssl
from collections.abc import Callable
from typing import Any

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode

from controller.config.broker import BrokerConfig
from controller.model.errors import InputError
from controller.mqtt.transport.compat import BatchingClient, replace_select_in_paho

KEEPALIVE_S = 15
_PACKETS_PER_READ = 50

# OpenSSL's codes for: not yet valid, expired, another host name, another IP address.
_FIX_BY_VERIFY_CODE = {
    **dict.fromkeys((9, 10), "check this machine's clock, or renew the certificate"),
    **dict.fromkeys((62, 64), "put a name into broker.url that the certificate lists"),
}


class NetworkClient(BatchingClient):
    after_turn: Callable[[], None] | None = None
    """Runs on the network thread after each round of reading and writing."""

    def loop_misc(self) -> MQTTErrorCode:
        if self.after_turn is not None:
            self.after_turn()
        return super().loop_misc()

    def loop_read(self, max_packets: int = 1) -> MQTTErrorCode:
        """Reads all that is buffered. paho would poll before each packet, giving up the GIL."""
        for _ in range(_PACKETS_PER_READ):
            result = super().loop_read(max_packets)
            if result or not getattr(self.socket(), "pending", int)():
                break
        return result


def new_client(
    broker: BrokerConfig, client_id: str = "", *, persistent: bool = False, manual_ack: bool = False
) -> NetworkClient:
    replace_select_in_paho()
    client = NetworkClient(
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
    except OSError as error:
        raise InputError(
            f"broker.ca_file: {broker.ca_file} cannot be used ({error.strerror}); "
            "give the authority's certificate as a PEM file"
        ) from None
    if broker.cert_file:
        try:
            # With no password given, OpenSSL would ask for one on the terminal.
            context.load_cert_chain(broker.cert_file, broker.key_file, password="")
        except OSError as error:
            raise InputError(
                f"broker.cert_file: {broker.cert_file} cannot be used ({error.strerror}); give a "
                "PEM certificate, and as broker.key_file its PEM key without a passphrase"
            ) from None
    return context


def _send_at_once(_client: Client, _userdata: Any, sock: Any) -> None:
    sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


def advice_for_error(broker: BrokerConfig, error: BaseException | None) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        fix = _FIX_BY_VERIFY_CODE.get(error.verify_code, "set broker.ca_file to its authority")
        return (
            f"the certificate of the broker at {broker.address} is not trusted "
            f"({error.verify_message}); {fix}"
        )
    if broker.url is None:
        return f"nothing listens at {broker.address}; start the daemon with `ampherd run`"
    may_want_certificate = broker.uses_tls and not broker.cert_file and error is None
    return (
        f"cannot reach the broker at {broker.address} ({error or 'it closed the connection'}); "
        "check that it runs, and that broker.url has the right host, port and mqtt:// or mqtts://"
        + "; if it wants a client certificate, set broker.cert_file"
        * may_want_certificate
    )


def advice_for_refusal(broker: BrokerConfig, reason: object) -> str:
    return (
        f"the broker at {broker.address} refused the login ({reason}); check broker.username "
        "and the password, which AMPHERD_BROKER__PASSWORD can hold"
    )
