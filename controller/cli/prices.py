"""`prices`."""

from controller.model.errors import ServiceError


def prices() -> None:
    """Not available yet."""
    raise ServiceError("this command is not available yet")
