"""Runs on the plant: the demo, fault nights, replays, the study and regulation."""
