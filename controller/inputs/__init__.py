"""Readers for the files that users have: prices, loads, scenarios."""
