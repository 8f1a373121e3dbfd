"""The site and its transformers, as they are now."""

from dataclasses import dataclass, replace
from datetime import datetime

from fastapi import Request, Response
from pydantic_core import to_json

from controller.model.commands import CarPlan, OfferSlot, SiteSlot
from controller.model.errors import ServiceError
from controller.model.options import Objective
from controller.model.status import Alert, Status
from controller.model.time import to_datetime
from controller.web.api.context import NamedCharger, Operator, Services, Web, operator_router
from controller.web.history import Sample, limit_kw
from controller.web.peak_saving import PeakSaving
from controller.web.status_cache import TransformerCache
from controller.web.stays import StayChange, StayView, change_stay, show_stay

router = operator_router("Site")

_MOST_PROBLEMS = 50


@dataclass(frozen=True, slots=True)
class TransformerSummary:
    id: str
    stale: bool
    """Its controller has not reported lately."""
    limit_kw: float
    load_kw: float | None
    cars: int
    problem_count: int
    problems: list[Alert]
    """The first fifty, the most severe first."""
    has_stations: bool = False
    """It has OCPP chargers, which its `connectors` route lists."""


@dataclass(frozen=True, slots=True)
class Site:
    time: datetime
    timezone: str
    has_password: bool
    control_trouble: str | None
    broker_trouble: str | None
    transformers: list[TransformerSummary]
    sells_regulation: bool = False


@dataclass(frozen=True, slots=True)
class Bay:
    charger: str
    owner: str | None
    """The name of the driver whose bay it is."""
    occupant: str | None
    """The name of the stored driver whose car is there."""


@dataclass(frozen=True, slots=True)
class LoadChart:
    measured: list[Sample]
    planned: tuple[SiteSlot, ...]
    regulation: tuple[OfferSlot, ...]


@router.get("/api/site", response_model=Site)
async def site(web: Web, request: Request) -> Response:
    """Every transformer in brief, with its problems."""
    return web.snapshots.get("site", lambda: to_json(_site(web))).response(request)


@router.get("/api/transformers/{transformer}", response_model=Status)
async def status(web: Web, request: Request, transformer: str) -> Response:
    """Load, limits, cars and health: the same document as on the `status` topic."""
    latest = web.transformer(transformer).status
    if latest is None:
        raise ServiceError("the transformer's controller has not reported yet")
    return web.snapshots.get(("status", transformer), lambda: to_json(latest)).response(request)


@router.get("/api/transformers/{transformer}/plans", response_model=list[CarPlan])
async def plans(web: Web, request: Request, transformer: str) -> Response:
    """The plan of each connected car that has one."""
    cache = web.transformer(transformer)
    snapshot = web.snapshots.get(("plans", transformer), lambda: _plans(cache))
    return snapshot.response(request)


@router.get("/api/transformers/{transformer}/outlook", response_model=LoadChart)
async def outlook(web: Web, request: Request, transformer: str) -> Response:
    """The load measured in the last day, and the load and regulation planned for the next."""
    cache = web.transformer(transformer)

    def serialise() -> bytes:
        return to_json(LoadChart(cache.history.samples(), cache.site_plan.slots, cache.offer.slots))

    return web.snapshots.get(("outlook", transformer), serialise).response(request)


@router.get("/api/transformers/{transformer}/bays", response_model=list[Bay])
async def bays(web: Web, request: Request, transformer: str) -> Response:
    """Every charger that is listed, is a driver's bay, has a car or has lately had one."""
    web.transformer(transformer)
    snapshot = web.snapshots.get(("bays", transformer), lambda: to_json(_bays(web, transformer)))
    return snapshot.response(request)


@router.get("/api/transformers/{transformer}/peak")
async def peak(web: Web, transformer: str) -> PeakSaving | None:
    """The month's peak, and what keeping it down saves. Null where no peak is charged for."""
    web.transformer(transformer)
    return await web.peak_savings.of(transformer)


@router.get("/api/transformers/{transformer}/chargers/{charger}/stay")
async def stay(web: Web, address: NamedCharger) -> StayView:
    """The car at one charger, with its plan."""
    return show_stay(web.status_cache, address)


@router.patch("/api/transformers/{transformer}/chargers/{charger}/stay")
async def change(web: Web, origin: Operator, address: NamedCharger, wishes: StayChange) -> StayView:
    """Change a stay, or boost its car. The answer waits up to four seconds for the new plan."""
    changed = await change_stay(web.status_cache, address, wishes, origin)
    web.snapshots.forget()
    return changed


def _bays(web: Services, transformer: str) -> list[Bay]:
    cache, accounts = web.transformer(transformer), web.records.drivers.directory.accounts
    occupants = {car.id: web.driver_name(car.driver_id) for car in cache.cars}
    owners = {bay: each.name for each in accounts if (bay := web.bay_on(transformer, each))}
    listed = [each.id for each in web.hub.config.transformer_named(transformer).charger]
    chargers = dict.fromkeys([*listed, *owners, *occupants, *cache.recent.copy()])
    return [Bay(name, owners.get(name), occupants.get(name)) for name in chargers]


def _plans(cache: TransformerCache) -> bytes:
    # One call for each plan, since each call holds the GIL.
    return b"[%b]" % b",".join(to_json(plan) for plan in cache.current_plans())


def _site(web: Services) -> Site:
    status_cache, connection = web.status_cache, web.status_cache.connection
    return Site(
        time=to_datetime(web.hub.clock.now().utc_s),
        timezone=str(web.hub.config.timezone),
        has_password=web.password.is_set,
        control_trouble=next(iter(status_cache.why_unhealthy()), None),
        broker_trouble=(
            None if connection.connected.is_set() else connection.trouble or "not connected yet"
        ),
        sells_regulation=web.hub.config.planning.objective is Objective.REVENUE,
        transformers=[
            replace(
                _summary(each.id, each.capacity_kw, status_cache.transformers[each.id]),
                has_stations=bool(status_cache.connectors(each.id)),
            )
            for each in web.hub.config.transformer
        ],
    )


def _summary(name: str, capacity_kw: float, cache: TransformerCache) -> TransformerSummary:
    latest = cache.status
    if latest is None:
        return TransformerSummary(name, True, capacity_kw, None, 0, 0, [])
    problems = sorted(
        latest.health.problems,
        key=lambda each: (each.kind != "overload", bool(each.charger_id), each.kind != "short"),
    )
    return TransformerSummary(
        id=name,
        stale=cache.is_stale,
        limit_kw=limit_kw(latest),
        load_kw=latest.load_kw,
        cars=len(latest.cars),
        problem_count=len(problems),
        problems=problems[:_MOST_PROBLEMS],
    )
