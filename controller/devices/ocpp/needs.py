"""What a car says that it needs, through ISO 15118 and OCPP 2.0.1."""

from controller.devices.ocpp.payload import Payload, Stamp
from controller.model.demand import Demand
from controller.model.events import Requested
from controller.model.fields import MAX_CAR_KW, MAX_ENERGY_KWH, MAX_STAY_DAYS
from controller.model.time import DAY_S

_PHASES = {"AC_single_phase": 1, "AC_two_phase": 2}


class _Parameters(Payload):
    energy_amount: float | None = None
    ev_max_current: float | None = None
    ev_max_power: float | None = None


class Needs(Payload):
    requested_energy_transfer: str = ""
    departure_time: Stamp = None
    ac_charging_parameters: _Parameters | None = None
    dc_charging_parameters: _Parameters = _Parameters()

    def request(self, charger_id: str, volts: float, wired_phases: int, now_s: float) -> Requested:
        """Leaves out impossible values, so that the others still count."""
        stated = self.ac_charging_parameters or self.dc_charging_parameters
        max_kw = (stated.ev_max_power or 0) / 1000
        if self.ac_charging_parameters is not None:
            phases = min(_PHASES.get(self.requested_energy_transfer, 3), wired_phases)
            max_kw = (stated.ev_max_current or 0) * volts * phases / 1000
        energy_kwh, departure_s = (stated.energy_amount or 0) / 1000, self.departure_time or 0
        leaves_in_s = departure_s - now_s
        return Requested(
            charger_id,
            departure_s=departure_s if 1 < leaves_in_s < MAX_STAY_DAYS * DAY_S else None,
            demand=Demand(energy_kwh=energy_kwh if 0 < energy_kwh <= MAX_ENERGY_KWH else None),
            max_kw=max_kw if 0 < max_kw <= MAX_CAR_KW else None,
        )
