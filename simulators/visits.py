"""Keeps the imports of a released example working. New code uses `simulators.plant.visits`."""

from simulators.plant.visits import Visit

__all__ = ["Visit"]
