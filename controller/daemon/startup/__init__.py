"""Reconciling the store and the broker session with the configuration, at each start."""
