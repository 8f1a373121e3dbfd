"""How much energy a driver asks for."""

from typing import Annotated

from pydantic import BaseModel, Field

from controller.model.fields import CarKw, EnergyKwh, Fraction, Number


class Demand(BaseModel):
    """Either energy from the grid, or states of charge and the battery that they refer to."""

    energy_kwh: EnergyKwh | None = Field(None, description="Energy to draw from the grid")
    soc: Fraction | None = Field(None, description="State of charge now, 0 to 1")
    target_soc: Fraction | None = Field(None, description="State of charge wanted, 0 to 1")
    battery_kwh: Annotated[EnergyKwh, Field(gt=0)] | None = None
    efficiency: Annotated[Fraction, Field(ge=0.1)] | None = Field(
        None, description="Share of the grid's energy that reaches the battery; 1 if left out"
    )
    min_kw: CarKw | None = Field(None, description="Lowest rate to plan while connected")
    cost_cap: Number | None = Field(None, description="The most that the driver will pay")

    def need_kwh(self) -> float | None:
        """Energy to draw from the grid; None if no demand is stated."""
        if self.energy_kwh is not None:
            if self.target_soc is not None:
                raise ValueError("energy_kwh: give either it or target_soc, not both")
            return self.energy_kwh
        if self.target_soc is None:
            return None
        if self.soc is None or self.battery_kwh is None:
            missing = "soc" if self.soc is None else "battery_kwh"
            raise ValueError(f"{missing}: is required with target_soc; add it")
        return grid_kwh(self.soc, self.target_soc, self.battery_kwh, self.efficiency or 1.0)


NO_DEMAND = "energy_kwh: is required, or else soc, target_soc, battery_kwh and efficiency"


def grid_kwh(soc: float, target_soc: float, battery_kwh: float, efficiency: float) -> float:
    return max(0.0, (target_soc - soc) * battery_kwh / efficiency)
