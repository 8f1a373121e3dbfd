from contextlib import suppress
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.mqtt.transport import flood_filter
from controller.mqtt.transport.flood_filter import MOST_PER_TOPIC, FloodFilter

PING_ANSWER = b"\xd0\x00"


@pytest.fixture(autouse=True, scope="module")
def clock():
    clock = SimpleNamespace(now_s=0.0, monotonic=lambda: clock.now_s)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(flood_filter, "time", clock)
        yield clock


def publish(topic, payload=b"{}", kind=0x30):
    body = len(topic).to_bytes(2) + topic + payload
    length, rest = bytearray(), len(body)
    while rest >= 128:
        rest, digit = divmod(rest, 128)
        length.append(digit | 0x80)
    return bytes([kind, *length, rest]) + body


def sifted(chunks):
    chunks = iter(chunks)
    sock, kept = FloodFilter(SimpleNamespace(recv=lambda _: next(chunks, b""))), b""
    while True:
        with suppress(BlockingIOError):
            if not (data := sock.recv(4096)):
                return kept
            kept += data


@given(st.lists(st.sampled_from([0, 1, 124, 125, 200, 16_381, 20_000])), st.integers(1, 5000))
def test_packets_pass_unchanged_however_they_are_cut(sizes, cut):
    stream = b"".join(publish(b"t", b"\x30" * size) + PING_ANSWER for size in sizes)
    assert sifted(stream[at : at + cut] for at in range(0, len(stream), cut)) == stream


def test_only_the_excess_of_a_flooded_topic_is_dropped_and_only_for_that_second(clock):
    noise = publish(b"noisy")
    others = publish(b"quiet") + publish(b"noisy", b"\0\1{}", kind=0x32) + PING_ANSWER

    def chunks():
        yield noise * (3 * MOST_PER_TOPIC) + others
        yield noise
        clock.now_s += 1
        yield noise

    assert sifted(chunks()) == noise * MOST_PER_TOPIC + others + noise


def test_an_endless_length_ends_the_connection():
    with pytest.raises(ConnectionError):
        sifted([b"\x30" + b"\xff" * 9])
