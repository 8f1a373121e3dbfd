"""The store: its tables and migrations, and reading, writing and locking it."""
