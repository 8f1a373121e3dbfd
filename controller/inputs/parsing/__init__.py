"""Dates, numbers and units as people write them."""
