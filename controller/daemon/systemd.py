"""Readiness and watchdog notices for systemd."""

from controller.edge import Edge, Hub


def edges(hub: Hub) -> list[Edge]:
    return []
