"""Keys of small stored values that both the pages and a restore write."""

LINK_SECRET = "web.link-secret"
LINK_KEYS = "web.link."
"""Starts the key of each charger whose code has been revoked."""
SIGNED_OUT = "web.signed-out."
"""Starts the key of each cookie that has been signed out. Its value is the cookie's expiry."""
SIGNED_OUT_BEFORE = "web.signed-out-before"
"""Cookies that were issued before this time are refused."""
