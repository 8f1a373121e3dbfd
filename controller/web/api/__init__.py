"""The HTTP routes, one module for each kind of user or record."""
