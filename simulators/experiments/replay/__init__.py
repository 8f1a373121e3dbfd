"""Recorded charges through the live controller and its rivals, all on the same plant."""
