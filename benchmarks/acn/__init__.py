"""Ampherd in Caltech's ACN-Sim, which plays the cars and judges the wiring."""
