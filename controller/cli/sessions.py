"""`sessions`."""

from controller.model.errors import ServiceError


def sessions() -> None:
    """Not available yet."""
    raise ServiceError("this command is not available yet")
