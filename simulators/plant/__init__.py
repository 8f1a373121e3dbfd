"""Simulated cars, meters and wiring, and the ways to run them: in virtual time, or over MQTT."""

from simulators.plant.plant import Plant

__all__ = ["Plant"]
