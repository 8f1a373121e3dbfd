"""Applying a changed configuration while the cars charge."""
