from tests.store.support import postgres

__all__ = ["postgres"]
