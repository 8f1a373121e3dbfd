"""OCPP stations: their connectors, and commands to them."""

import asyncio
from dataclasses import dataclass

from fastapi import HTTPException
from pydantic import BaseModel, ConfigDict, Field

from controller.model.audit import Origin
from controller.model.connectors import ConnectorStatus, RemoteCommand
from controller.model.errors import Refused, ServiceError
from controller.model.fields import Name
from controller.web.api.context import NamedCharger, Operator, Services, Web, operator_router
from controller.web.links import ChargerAddress
from controller.web.stays import note_change

router = operator_router("Stations")

_CHARGER = "/api/transformers/{transformer}/chargers/{charger}"
_STATION_PATIENCE_S = 15.0


class _Body(BaseModel):
    model_config = ConfigDict(extra="forbid")


class StartRequest(_Body):
    driver: Name | None = Field(None, description="The tag that the charge is billed to")


class StopRequest(_Body):
    session: Name | None = Field(None, description="Refused if the charger has another stay by now")


class ResetRequest(_Body):
    hard: bool = Field(False, description="Restart at once, without ending charges in order")


@dataclass(frozen=True, slots=True)
class StationAnswer:
    status: str
    """`Accepted`, `Unlocked`, or `Scheduled` for what it will do later."""


@router.get("/api/transformers/{transformer}/connectors")
async def connectors(web: Web, transformer: str) -> list[ConnectorStatus]:
    """Every OCPP connector, with or without a stay."""
    web.transformer(transformer)
    return web.status_cache.connectors(transformer)


@router.post(f"{_CHARGER}/start")
async def start(
    web: Web, origin: Operator, address: NamedCharger, body: StartRequest | None = None
) -> StationAnswer:
    """Start the car that is plugged in. It then charges by its plan."""
    return await send_command(
        web, origin, address, RemoteCommand("start", driver=body.driver if body else None)
    )


@router.post(f"{_CHARGER}/stop")
async def stop(
    web: Web, origin: Operator, address: NamedCharger, body: StopRequest | None = None
) -> StationAnswer:
    """End the charge, and with it the stay."""
    return await send_command(
        web, origin, address, RemoteCommand("stop", session=body.session if body else None)
    )


@router.post(f"{_CHARGER}/unlock")
async def unlock(web: Web, origin: Operator, address: NamedCharger) -> StationAnswer:
    """Release the cable. In 1.6 that ends the charge; in 2.0.1, stop it first."""
    return await send_command(web, origin, address, RemoteCommand("unlock"))


@router.post(f"{_CHARGER}/reset")
async def reset(
    web: Web, origin: Operator, address: NamedCharger, body: ResetRequest | None = None
) -> StationAnswer:
    """Restart the charger's whole station. Its form of limit is then negotiated anew."""
    return await send_command(
        web, origin, address, RemoteCommand("reset", hard=bool(body and body.hard))
    )


@router.post(f"{_CHARGER}/clear-limits")
async def clear_limits(web: Web, origin: Operator, address: NamedCharger) -> StationAnswer:
    """Remove the limits on the whole station (`ChargePointMaxProfile`) that another system left."""
    return await send_command(web, origin, address, RemoteCommand("clear-limits"))


async def send_command(
    web: Services, origin: Origin, address: ChargerAddress, command: RemoteCommand
) -> StationAnswer:
    listed = web.hub.config.transformer_named(address.transformer).charger
    is_ocpp = any(each.id == address.charger and each.kind == "ocpp" for each in listed)
    if not is_ocpp or (stations := web.status_cache.stations) is None:
        raise HTTPException(404, "charger: is not an OCPP charger of this transformer")
    car = web.transformer(address.transformer).car(address.charger)
    note_change(web.status_cache, origin, f"station-{command.action}", address, car)
    answer = asyncio.wrap_future(stations.command(address.transformer, address.charger, command))
    try:
        return StationAnswer(await asyncio.wait_for(answer, _STATION_PATIENCE_S))
    except TimeoutError:
        raise ServiceError("station: has not answered; see whether it did as asked") from None
    except Refused as refusal:
        status = 422 if str(refusal).startswith("driver:") else 409
        raise HTTPException(status, str(refusal)) from None
