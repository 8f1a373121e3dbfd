"""Handing out and revoking drivers' links."""

from dataclasses import dataclass

import segno
import structlog
from fastapi import Request

from controller.web.api.context import NamedCharger, Web, operator_router

log = structlog.get_logger()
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
    base = web.hub.config.web.public_url or f"{request.url.scheme}://{request.url.netloc}"
    url = f"{base}/driver#{await web.links.token(address)}"
    return Link(*address, url, await web.worker.run(lambda: _qr(url)))


@router.delete("/api/transformers/{transformer}/chargers/{charger}/link", status_code=204)
async def revoke_link(web: Web, address: NamedCharger) -> None:
    """Revoke a charger's link. It has a new one from then on."""
    await web.links.revoke(address)
    log.info(
        "a driver's link was revoked", transformer=address.transformer, charger=address.charger
    )


@router.delete("/api/links", status_code=204)
async def revoke_all_links(web: Web) -> None:
    """Revoke the links of all chargers on all transformers."""
    await web.links.revoke_all()
    log.info("all drivers' links were revoked")


def _qr(url: str) -> str:
    return str(segno.make_qr(url, error="m").svg_data_uri(light="#fff", omitsize=True))
