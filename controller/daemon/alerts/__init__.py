"""Telling the operator and the drivers of problems, through Apprise."""
