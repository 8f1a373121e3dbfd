"""`init`."""

from controller.model.errors import ServiceError


def init() -> None:
    """Not available yet."""
    raise ServiceError("this command is not available yet")
