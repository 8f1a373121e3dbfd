"""Prices from files, providers and tariffs."""
