"""Health checks and metrics."""

from dataclasses import dataclass

from fastapi import APIRouter, Response
from fastapi.responses import PlainTextResponse

from controller.web.api.context import Web, operator_router

_PROMETHEUS_TEXT = "text/plain; version=0.0.4; charset=utf-8"


@dataclass(frozen=True, slots=True)
class Verdict:
    ok: bool
    reasons: list[str]


checks = APIRouter(tags=["Monitoring"], responses={503: {"model": Verdict}})
router = operator_router("Monitoring")


@checks.head("/healthz", include_in_schema=False)
@checks.get("/healthz")
async def health(web: Web, response: Response) -> Verdict:
    """200 while the control loop is running, else 503."""
    return _verdict(web.status_cache.why_unhealthy(), response)


@checks.head("/readyz", include_in_schema=False)
@checks.get("/readyz")
async def readiness(web: Web, response: Response) -> Verdict:
    """200 while the broker is connected and every transformer is under control, else 503."""
    return _verdict(web.status_cache.why_not_ready(), response)


@router.get("/metrics", response_class=PlainTextResponse)
async def metrics(web: Web) -> Response:
    """Metrics for Prometheus."""
    return Response(web.metrics.text(), media_type=_PROMETHEUS_TEXT)


def _verdict(reasons: list[str], response: Response) -> Verdict:
    response.status_code = 503 if reasons else 200
    return Verdict(not reasons, reasons)
