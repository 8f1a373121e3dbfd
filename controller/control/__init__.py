"""The aggregator and its parts. No I/O and no clock: events and the time in, commands out."""
