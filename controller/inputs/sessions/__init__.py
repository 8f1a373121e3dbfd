"""Records of past charges."""

from controller.inputs.sessions.reader import ChargeRecord, Sessions, read_sessions

__all__ = ["ChargeRecord", "Sessions", "read_sessions"]
