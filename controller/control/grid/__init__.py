"""The grid operator's limits, peak charges and regulation."""
