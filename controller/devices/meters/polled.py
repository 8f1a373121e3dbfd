"""The interface of a meter that is asked for its values over a connection of its own."""

from abc import ABC, abstractmethod
from collections.abc import Generator
from typing import Generic, Protocol, TypeVar

from controller.devices.meters.meter import BaseMeter, Sample

Requests = Generator[None, None, Sample | None]
"""Yields between two requests, so that other meters can use the link. Returns the sample, or
None if the meter has nothing new. Raises `Refused` with the cause of any failure."""


class Link(Protocol):
    """Connects when it is first used, and again after a failure. Used by one thread."""

    def close(self) -> None: ...


LinkT = TypeVar("LinkT", bound=Link)


class PolledMeter(BaseMeter, ABC, Generic[LinkT]):
    @property
    def location(self) -> str:
        return str(self.config.link.endpoint)

    @abstractmethod
    def new_link(self) -> LinkT: ...

    @abstractmethod
    def read(self, link: LinkT) -> Requests: ...
