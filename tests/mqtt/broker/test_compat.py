from amqtt.broker import Broker
from amqtt.mqtt.protocol.handler import ProtocolHandler
from amqtt.session import Session

from controller.mqtt.broker.compat import PatchedBroker
from tests.mqtt.support import assert_source_unchanged

OVERRIDDEN = {
    "__init__": "5158ff3c",
    "_create_server_instance": "3925f482",
    "_authenticate": "4d7db8cc",
    "_initialize_client_session": "5dd89158",
    "_broadcast_message": "78ad4edb",
    "retain_message": "6233eff2",
    "_publish_session_retained_messages": "78cd6609",
    "_publish_retained_messages_for_subscription": "d6ad2578",
}
RELIED_ON = {
    "_matches": "c03b25d9",
    "_get_handler": "169908c1",
    "_client_connected": "432b724b",
    "_handle_client_session": "8b1b52a0",
    "_client_message_loop": "916c4647",
    "add_subscription": "07757b63",
}


def test_the_internals_of_amqtt_that_are_used_have_not_changed():
    own = {name for name, value in vars(PatchedBroker).items() if callable(value)}
    assert own & set(dir(Broker)) == OVERRIDDEN.keys()
    assert_source_unchanged(Broker, OVERRIDDEN | RELIED_ON)
    assert_source_unchanged(
        Session,
        {
            "__init__": "ad7888c0",
        },
    )
    assert_source_unchanged(
        ProtocolHandler,
        {
            "_reader_loop": "93f3b8e4",
        },
    )
