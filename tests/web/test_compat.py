from uvicorn.protocols.http.h11_impl import H11Protocol

from tests.mqtt.support import assert_source_unchanged


def test_the_internals_of_uvicorn_that_are_used_have_not_changed():
    expected = {
        "__init__": "e327195a",
        "connection_made": "3f7bffe3",
        "connection_lost": "dbb688fa",
        "data_received": "e03b1455",
    }
    assert_source_unchanged(H11Protocol, expected)
