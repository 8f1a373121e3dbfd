"""Keeps the imports of a released example working. New code uses `simulators.plant.feeder`."""

from simulators.plant.feeder import BaseLoad, Feeder

__all__ = ["BaseLoad", "Feeder"]
