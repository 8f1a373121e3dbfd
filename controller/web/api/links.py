"""Handing out and revoking the links on the chargers."""

from dataclasses import dataclass

import segno
from fastapi import Request

from controller.web.api.context import NamedCharger, Operator, Services, Web, operator_router

router = operator_router("Links")


@dataclass(frozen=True, slots=True)
class Link:
    transformer: str
    charger: str
    url: str
    qr: str
    """The QR code of `url`, as an SVG data URI."""


@router.get("/api/transformers/{transformer}/chargers")
async def chargers(web: Web, transformer: str) -> list[str]:
    """The chargers in the configuration, then any others that have a car now."""
    connected = [car.id for car in web.transformer(transformer).cars]
    listed = [each.id for each in web.hub.config.transformer_named(transformer).charger]
    return list(dict.fromkeys(listed + connected))


@router.get("/api/transformers/{transformer}/chargers/{charger}/link")
async def link(web: Web, request: Request, address: NamedCharger) -> Link:
    """A charger's link, the same until it is revoked. The charger need not be known yet."""
    url = f"{address_of_pages(web, request)}/driver#{await web.links.token(address)}"
    return Link(*address, url, await web.worker.run(lambda: qr_code(url)))


@router.delete("/api/transformers/{transformer}/chargers/{charger}/link", status_code=204)
async def revoke_link(web: Web, origin: Operator, address: NamedCharger) -> None:
    """Revoke a charger's link. It has a new one from then on."""
    await web.links.revoke(address)
    place = {"transformer_id": address.transformer, "charger_id": address.charger}
    web.records.audit.note(origin.did("bay-code-revoked", **place))


@router.delete("/api/links", status_code=204)
async def revoke_all_links(web: Web, origin: Operator) -> None:
    """Revoke the links of all chargers on all transformers. Drivers keep their own."""
    await web.links.revoke_all()
    web.records.audit.note(origin.did("all-bay-codes-revoked"))


def address_of_pages(web: Services, request: Request) -> str:
    return web.hub.config.web.public_url or f"{request.url.scheme}://{request.url.netloc}"


def qr_code(url: str) -> str:
    return str(segno.make_qr(url, error="m").svg_data_uri(light="#fff", omitsize=True))
