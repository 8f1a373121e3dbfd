"""Simulated cars and feeders, and the experiments that use them. All of it is internal."""
