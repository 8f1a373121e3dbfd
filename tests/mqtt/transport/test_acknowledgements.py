from controller.mqtt.transport.acknowledgements import MOST_HELD, Acknowledgements


def test_they_go_out_in_the_order_of_arrival():
    sent = []
    pending = Acknowledgements(sent.append)
    first, second, third = (pending.expect(packet) for packet in (7, 8, 9))
    second()
    assert sent == []
    first()
    assert sent == [7, 8]
    pending.forget()
    pending.expect(9)
    third()
    assert sent == [7, 8], "the number now belongs to another message"


def test_only_an_overdue_handler_lets_the_oldest_go():
    sent = []
    pending = Acknowledgements(sent.append)
    pending.patience_s = 3600
    finishes = [pending.expect(packet) for packet in range(MOST_HELD + 3)]
    pending.send_due()
    assert sent == []
    pending.patience_s = -1
    pending.send_due()
    assert sent == [0, 1, 2]
    for finish in finishes:
        finish()
    assert sent == list(range(MOST_HELD + 3))
