"""Which cars are connected, and what their drivers want."""
