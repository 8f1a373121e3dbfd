"""The control thread: its event queue, and each transformer's turn on it."""
