"""A stay's energy, and what it costs."""
