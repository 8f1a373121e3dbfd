"""Alembic's scripts, the same for SQLite and PostgreSQL."""
