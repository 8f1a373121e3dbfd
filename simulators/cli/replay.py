"""`replay`."""

from controller.model.errors import ServiceError


def replay() -> None:
    """Not available yet."""
    raise ServiceError("this command is not available yet")
