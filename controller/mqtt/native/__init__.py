"""Ampherd's own topics and their messages."""
