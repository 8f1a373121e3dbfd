"""Seeded nights in virtual time on which everything goes wrong, judged by the plant."""
