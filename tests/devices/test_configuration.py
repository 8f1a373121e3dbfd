import pytest

from controller.model.errors import InputError
from tests.devices.bench import CHARGERS, METERS, config_of

MAP = CHARGERS["mqtt"]["map"]


def bay(kind="go-e", **keys):
    return {"charger": [{"id": "bay", **CHARGERS.get(kind, {}), **keys}]}


def mapped_meter(**keys):
    return {"kind": "mqtt", "topic": "m", "map": keys}


@pytest.mark.parametrize(
    ("site", "expected"),
    [
        (bay(topic=""), "topic: is required for go-e"),
        (bay(topic="go-e/#"), "charger[0].topic: must be"),
        (bay("native", topic="x"), 'topic: is not used by kind = "native"'),
        (bay(max_current_a=40), "max_current_a: go-e ends at 32"),
        (bay("warp", min_current_a=5), "min_current_a: warp cannot go below 6"),
        (bay(map=MAP), "map: is required with"),
        (bay("mqtt", map=None), "map: is required with"),
        (bay("mqtt", map=MAP | {"charge": {"payload": "on"}}), "must contain $current"),
        (bay("mqtt", map=MAP | {"charge": {"payload": "$amps"}}), "may only use $current"),
        (bay("mqtt", map=MAP | {"power_kw": {"scale": 0}}), "scale: must not be 0"),
        ({"charger": [{"id": n, **CHARGERS["warp"]} for n in "ab"]}, "a has 'warp3/2Abc' too"),
        ({"meter": METERS["dsmr"], "metered": False}, "metered: must not be false"),
        ({"meter": METERS["dsmr"] | {"phases": ["L1"]}, **bay()}, "does not measure L2"),
        ({"meter": mapped_meter()}, "power_kw: is required"),
        ({"meter": mapped_meter(current_a="i")}, "list the phases that are measured"),
        (
            {"circuit": [{"id": "c", "max_current_a": 9, "meter": mapped_meter(power_kw="p")}]},
            "is required for a circuit's meter",
        ),
    ],
)
def test_a_mistake_is_named(site, expected):
    with pytest.raises(InputError) as error:
        config_of(site)
    assert expected in str(error.value)


def test_only_native_setpoints_expire():
    for kind in [*CHARGERS, "native"]:
        (charger,) = config_of(bay(kind)).transformer[0].charger
        assert charger.setpoints_expire == (kind == "native")
