"""One HTTP connection to a meter on the local network."""

import time
from typing import NamedTuple

import httpx

from controller.config.meter import LinkSettings
from controller.model.errors import Refused
from controller.mqtt.native.messages import check_size


class Answer(NamedTuple):
    status: int
    body: bytes


class HttpLink:
    def __init__(self, settings: LinkSettings) -> None:
        self._settings = settings
        self._client: httpx.Client | None = None

    def get(self, path: str, login: tuple[str, str] | None = None) -> Answer:
        """Raises `Refused` if no whole answer comes in time."""
        endpoint, timeout_s = self._settings.endpoint, self._settings.timeout_s
        # A proxy from the environment is meant for the internet, and would not reach the meter.
        self._client = self._client or httpx.Client(timeout=timeout_s, trust_env=False)
        deadline_s, body = time.monotonic() + timeout_s, b""
        try:
            with self._client.stream("GET", f"http://{endpoint}{path}", auth=login) as response:
                for chunk in response.iter_bytes():
                    check_size(body := body + chunk)
                    if time.monotonic() > deadline_s:
                        raise httpx.ReadTimeout("the answer is too slow")
                return Answer(response.status_code, body)
        except httpx.TimeoutException:
            raise Refused(f"no answer within {timeout_s:g} s; check its power and Wi-Fi") from None
        except httpx.HTTPError as error:
            raise Refused(f"the request failed: {error}; check `address`") from None

    def close(self) -> None:
        if self._client is not None:
            self._client.close()
        self._client = None
