"""Damaged frames and fields, without a connection."""

import json

import pytest
from pytest import approx

from controller.devices.ocpp.frames import read_frame
from controller.devices.ocpp.readings import POWER, MeterValue, read

STOP = '[2,"7","Stop",{"transactionId":41,"meterStop":12345,"data":[{"value":"5","unit":"kWh"}]}]'


@pytest.mark.parametrize(
    ("text", "payload"),
    [
        ('[3,"7",{"configurationKey":[]', {"configurationKey": []}),
        ('[3,"7",{"status":"Accepted"', {"status": "Accepted"}),
        ('[3,"7",{"status":"Accep', {"status": None}),
        ('[3,"7",{"status":"Accepted",}]\x00', {"status": "Accepted"}),
        ('[2,"7","A",{"a":,"b":nan,"c":"x,]"}]', {"a": None, "b": None, "c": "x,]"}),
        ('[2,"7","A",{"a":1,"b":"say "no"","c":3}]', {"a": 1, "b": None}),
        ('[2,"7","A",{"a":1,5,"b":2}]', {"a": None}),
    ],
)
def test_what_is_sound_in_broken_json_is_kept(text, payload):
    frame = read_frame(text.encode())
    assert (frame.id, frame.payload, frame.damage) == ("7", payload, "it is not valid JSON")


def test_a_frame_cut_anywhere_gives_no_wrong_value():
    whole = json.loads(STOP)[3]
    kept = set()
    for length in range(len(STOP)):
        for key, value in (read_frame(STOP[:length].encode()).payload or {}).items():
            assert value in (whole[key], None, []), STOP[:length]
            kept |= {key} if value else set()
    assert kept == whole.keys()


def test_text_in_another_encoding_does_not_cost_the_frame():
    frame = read_frame('[2,"7","Boot",{"vendor":"Müller","model":"a"}]'.encode("latin-1"))
    assert (frame.payload["model"], frame.damage) == ("a", None)


@pytest.mark.parametrize(
    ("bad", "power_kw"),
    [
        (None, 6.9),
        ({"measurand": "Voltage", "value": None}, 6.9),
        ({"measurand": None, "value": "230"}, 6.9),
        ({"value": "3", "unit_of_measure": {"multiplier": "k"}}, 6.9),
        ({"measurand": POWER, "phase": "L2", "value": None}, None),
    ],
)
def test_a_bad_sample_costs_only_what_depends_on_it(bad, power_kw):
    phases = ("L1", "L2", "L3") if power_kw else ("L1", "L3")
    powers = [{"measurand": POWER, "phase": each, "value": 2300} for each in phases]
    samples, noted = [{"value": "1500", "unit": None}, *powers, bad], []
    (reading,) = read([MeterValue.model_validate({"sampled_value": samples}, context=noted)])
    assert (reading.register_kwh, reading.power_kw) == (1.5, approx(power_kw))
    assert len(noted) == 1
