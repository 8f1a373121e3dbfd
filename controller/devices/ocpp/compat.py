"""Every use of the `ocpp` library's private names. pyproject.toml pins its minor version."""

from collections.abc import Awaitable, Callable, Mapping
from typing import Any


def set_routes(charge_point: Any, routes: Mapping[str, Callable[..., Awaitable[Any]]]) -> None:
    """Makes a `ChargePoint` call these for its actions, without checking them against schemas.

    The public `@on` decorator works only on methods that are written out in a subclass.
    """
    charge_point.route_map = {
        action: {"_on_action": route, "_skip_schema_validation": True}
        for action, route in routes.items()
    }
