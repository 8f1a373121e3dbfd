"""A site's load without its cars, in kW."""

from controller.inputs.loads.reader import LoadReading, load_reading, read_load

__all__ = ["LoadReading", "load_reading", "read_load"]
