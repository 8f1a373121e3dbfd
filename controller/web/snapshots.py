"""Answers that are serialised and compressed once, and shared by every client."""

import gzip
import hashlib
import time
from collections.abc import Callable, Hashable

from fastapi import Request, Response

_FRESH_S = 0.25


class Snapshot:
    def __init__(self, body: bytes, media_type: str = "application/json") -> None:
        self.body = body
        self._media_type = media_type
        self._compressed = gzip.compress(body, compresslevel=3, mtime=0)
        self._etag = f'W/"{hashlib.sha256(body).hexdigest()[:24]}"'

    def response(self, request: Request) -> Response:
        headers = {
            "etag": self._etag,
            "cache-control": "private, no-cache",
            "vary": "accept-encoding",
        }
        if request.headers.get("if-none-match") == self._etag:
            return Response(status_code=304, headers=headers)
        if "gzip" in request.headers.get("accept-encoding", ""):
            headers["content-encoding"] = "gzip"
            return Response(self._compressed, headers=headers, media_type=self._media_type)
        return Response(self.body, headers=headers, media_type=self._media_type)


class Snapshots:
    """Keys must come from the configuration, never from a client, so that they stay few."""

    def __init__(self) -> None:
        self._latest: dict[Hashable, tuple[float, Snapshot]] = {}

    def get(self, key: Hashable, serialise: Callable[[], bytes]) -> Snapshot:
        made_s, snapshot = self._latest.get(key, (0.0, None))
        if snapshot is None or time.monotonic() - made_s > _FRESH_S:
            body = serialise()
            if snapshot is None or body != snapshot.body:
                snapshot = Snapshot(body)
            self._latest[key] = (time.monotonic(), snapshot)
        return snapshot

    def forget(self) -> None:
        self._latest.clear()
