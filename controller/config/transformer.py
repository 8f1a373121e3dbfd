"""The `[[transformer]]` tables: the wiring, and how its devices are reached."""

from collections.abc import Iterator, Sequence
from typing import Self

from pydantic import Field, model_validator

from controller.config.base_load import BaseLoad
from controller.config.mapping import ChargerMap, Topic
from controller.config.meter import MeterConfig
from controller.config.ocpp import OcppKeys
from controller.model.site import Circuit, Transformer

_LOWEST_PILOT_A = 6
_HIGHEST_A = {"openevse": 80, "go-e": 32, "warp": 32}


class ChargerConfig(OcppKeys):
    topic: Topic = Field("", description="The device's own base topic")
    map: ChargerMap | None = None
    fail_safe: bool = Field(True, description="False leaves the device's own settings alone")

    @property
    def has_adapter(self) -> bool:
        """It speaks MQTT, on topics of its own."""
        return self.kind not in ("native", "ocpp")

    @property
    def setpoints_expire(self) -> bool:
        # Even an armed watchdog is not counted on, since nothing proves that it would fire.
        return not self.has_adapter and super().setpoints_expire

    @model_validator(mode="after")
    def _can_be_reached(self) -> Self:
        if self.has_adapter and not self.topic:
            raise ValueError(f"topic: is required for {self.kind}; add the device's base topic")
        if self.topic and not self.has_adapter:
            raise ValueError(
                f'topic: is not used by kind = "{self.kind}"; remove it, or set kind to '
                "openevse, go-e, warp or mqtt"
            )
        if (self.kind == "mqtt") != (self.map is not None):
            raise ValueError('map: is required with kind = "mqtt", and allowed only there')
        if self.kind in _HIGHEST_A:
            if self.min_current_a < _LOWEST_PILOT_A:
                raise ValueError(f"min_current_a: {self.kind} cannot go below {_LOWEST_PILOT_A}")
            if self.max_current_a > _HIGHEST_A[self.kind]:
                raise ValueError(f"max_current_a: {self.kind} ends at {_HIGHEST_A[self.kind]}")
        return self


class CircuitConfig(Circuit):
    meter: MeterConfig | None = None

    @property
    def has_meter(self) -> bool:
        return self.metered or self.meter is not None

    @model_validator(mode="after")
    def _meter_gives_currents(self) -> Self:
        if self.meter and self.meter.map and not self.meter.map.current_a:
            raise ValueError("meter.map.current_a: is required for a circuit's meter; add it")
        if self.meter and self.meter.registers and not self.meter.registers.current_a:
            raise ValueError("meter.registers.current_a: is required for a circuit's meter; add it")
        return self


class TransformerConfig(Transformer):
    base_load: BaseLoad = 0.0
    meter: MeterConfig | None = None
    circuit: Sequence[CircuitConfig] = ()
    charger: Sequence[ChargerConfig] = ()

    def meters(self) -> Iterator[tuple[str | None, MeterConfig]]:
        """Each with its circuit; the transformer's own has None."""
        for circuit_id, meter in [(None, self.meter), *((c.id, c.meter) for c in self.circuit)]:
            if meter is not None:
                yield circuit_id, meter

    @model_validator(mode="after")
    def _meters_see_the_chargers(self) -> Self:
        if self.meter and not self.metered:
            raise ValueError("metered: must not be false where there is a meter; remove one")
        for circuit_id, meter in self.meters():
            if meter.is_polled and 2 * meter.poll_s > self.meter_timeout_s:
                raise ValueError(
                    f"meter_timeout_s: must be at least twice the poll_s of the meter of "
                    f"{circuit_id or self.id}, {meter.poll_s:g}"
                )
            for index, charger in enumerate(self.charger):
                above = [None, *(each.id for each in self.circuits_above(charger.circuit))]
                unseen = [phase for phase in charger.phases if phase not in meter.phases]
                if circuit_id in above and unseen:
                    raise ValueError(
                        f"charger[{index}].phases: the meter of {circuit_id or self.id} does not "
                        f"measure {unseen[0]}; correct the charger's or the meter's phases"
                    )
        return self


def check_devices(transformers: Sequence[TransformerConfig]) -> None:
    """Raises `ValueError` for what only shows across transformers."""
    users: dict[tuple[str, object], str] = {}
    for number, transformer in enumerate(transformers):
        for index, charger in enumerate(transformer.charger):
            # Two sockets of one mapped device share a topic, but not their commands.
            key = (charger.topic, charger.map and charger.map.charge)
            if charger.topic and key in users:
                raise ValueError(
                    f"transformer[{number}].charger[{index}].topic: {users[key]} has "
                    f"{charger.topic!r} too; give each charger its own"
                )
            users[key] = charger.id
