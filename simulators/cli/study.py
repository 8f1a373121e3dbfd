"""`study`."""

from controller.model.errors import ServiceError


def study() -> None:
    """Not available yet."""
    raise ServiceError("this command is not available yet")
