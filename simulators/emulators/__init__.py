"""Chargers and meters as their vendors document them, sharing no code with the adapters."""
