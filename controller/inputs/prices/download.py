"""Fetching prices from a URL. No request ever goes to another host than the URL's own."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from email.utils import parsedate_to_datetime
from importlib.metadata import version
from zoneinfo import ZoneInfo

import httpx
from pydantic_core import from_json

from controller.inputs.documents import Document, Unpacker
from controller.inputs.hints import Hints
from controller.inputs.prices.quotes import Quotes
from controller.inputs.prices.reader import PriceReader, PriceReading
from controller.inputs.prices.url import TOKEN_VARIABLE, PriceUrl, ProviderBusy, window
from controller.inputs.tables.text import check_size
from controller.model.errors import InputError, ServiceError

_MOST_PAGES = 50
_MOST_REDIRECTS = 5
# Shorter secrets are not masked in documents, where they could match a price or a date.
_SHORTEST_UNMISTAKABLE = 12


def fetch_prices(
    url: PriceUrl, timezone: ZoneInfo, hints: Hints, now_s: float, timeout_s: float
) -> PriceReading:
    reader = PriceReader(timezone, hints)
    download(url, reader, now_s, timezone, timeout_s)
    return reader.result([url.host])


def download(
    url: PriceUrl, reader: PriceReader, now_s: float, timezone: ZoneInfo, timeout_s: float
) -> None:
    """Gives the reader every page for yesterday, today and tomorrow, all within the time-out.

    If some requests fail and others give prices, the errors go into the reader's `failures`.
    """
    url.check_token(url.token)
    since_s = window(now_s, timezone)[0].timestamp()
    deadline_s = time.monotonic() + timeout_s
    with _plain_errors(url, timeout_s):
        requests = [httpx.URL(each) for each in url.requests(now_s, timezone)]
        login = (requests[0].username, requests[0].password)
        client = httpx.Client(
            headers={"User-Agent": f"ampherd/{version('ampherd')}", **url.headers},
            auth=login if any(login) else None,
            # A proxy from the environment could not reach this machine's own servers.
            trust_env=requests[0].host not in ("localhost", "127.0.0.1", "::1"),
        )
    failures: list[InputError | ServiceError] = []
    with client:
        visit = _Visit(url, client, has_login=any(login))
        for request in requests:
            # A day that hangs may use half of the time left, so that the others get their turn.
            share = 1 if request is requests[-1] else 0.5
            visit.deadline_s = time.monotonic() + share * (deadline_s - time.monotonic())
            try:
                with _plain_errors(url, timeout_s):
                    visit.read_pages(request, reader, since_s)
            except (InputError, ServiceError) as error:
                if isinstance(error, _BadPaging) and len(requests) == 1:
                    raise
                failures.append(error)
                if isinstance(error, ProviderBusy) and error.retry_after_s > 0:
                    break
    if failures and not visit.has_prices:
        raise failures[-1]
    reader.failures += failures
    if visit.days_not_found == len(requests):
        raise InputError(f"{url.host}: answered 404 Not Found for every day; check the URL")


class _BadPaging(ServiceError):
    """Asking again cannot help: the URL has to change."""


@contextmanager
def _plain_errors(url: PriceUrl, timeout_s: float) -> Iterator[None]:
    """Turns the client's exceptions into messages without secrets."""
    try:
        yield
    except InputError as error:
        raise InputError(url.without_secrets(str(error))) from None
    except httpx.TimeoutException:
        raise ServiceError(f"{url.host}: gave no full answer within {timeout_s:g} s") from None
    except (httpx.HTTPError, httpx.InvalidURL, OSError, UnicodeError) as error:
        problem = f"{url.host}: cannot be reached ({error}); check the URL and the network"
        raise ServiceError(url.without_secrets(problem)) from None


class _Visit:
    def __init__(self, url: PriceUrl, client: httpx.Client, has_login: bool) -> None:
        self.deadline_s = 0.0
        self.days_not_found = 0
        self.has_prices = False
        self._url = url
        self._client = client
        self._has_login = has_login
        self._unpacker = Unpacker(url.host)

    def read_pages(self, page: httpx.URL, reader: PriceReader, since_s: float) -> None:
        seen: set[httpx.URL] = set()
        while page not in seen:
            if len(seen) == _MOST_PAGES:
                raise _BadPaging(
                    f"{self._url.host}: has more than {_MOST_PAGES} pages; "
                    "ask for less with {start} and {end} in the URL"
                )
            seen.add(page)
            response, body = self._get(page)
            if not self._has_content(response, body):
                self.days_not_found += response.status_code == 404 and len(seen) == 1
                return
            quotes = []
            for document in self._unpacker.unpack(self._url.host, body):
                quotes += reader.add(self._without_secrets(document))
            self.has_prices |= any(each.values for each in quotes)
            link = _next_link(response, body)
            if link is None or _reaches_back(quotes, since_s):
                return
            page = self._on_same_host(response.url, link, "its next page")

    def _without_secrets(self, document: Document) -> Document:
        """Done before parsing, since a message that quotes a document may cut a secret short."""
        if document.is_workbook:
            return document
        text = self._url.without_secrets(document.data.decode("latin-1"), _SHORTEST_UNMISTAKABLE)
        return Document(document.name, text.encode("latin-1"))

    def _get(self, page: httpx.URL) -> tuple[httpx.Response, bytes]:
        for _ in range(_MOST_REDIRECTS + 1):
            with self._client.stream("GET", page, timeout=self._time_left_s()) as response:
                if response.has_redirect_location:
                    page = self._on_same_host(page, response.headers["location"], "a redirect")
                    continue
                body = bytearray()
                for chunk in response.iter_bytes():
                    body += chunk
                    check_size(len(body), self._url.host)
                    self._time_left_s()
                return response, bytes(body)
        raise ServiceError(f"{self._url.host}: redirects in a circle; check the URL")

    def _time_left_s(self) -> float:
        left_s = self.deadline_s - time.monotonic()
        if left_s <= 0:
            raise httpx.TimeoutException("too slow")
        return left_s

    def _on_same_host(self, here: httpx.URL, link: str, what: str) -> httpx.URL:
        there = here.join(link)
        is_same = (there.scheme, there.port) == (here.scheme, here.port)
        is_upgrade = (there.scheme, there.port, here.port) == ("https", None, None)
        if there.host != here.host or not (is_same or is_upgrade):
            place = f"{there.scheme}://{there.netloc.decode()}"
            problem = f"{what} leads to {place}, which is not followed; if it is right, use its URL"
            raise _BadPaging(self._url.without_secrets(f"{self._url.host}: {problem}"))
        return there

    def _has_content(self, response: httpx.Response, body: bytes) -> bool:
        """False for a day that is not published yet, which providers say in several ways."""
        status = response.status_code
        if status == 204 or (status == 404 and self._url.is_daily):
            return False
        if response.is_success or (status == 400 and b"Acknowledgement_MarketDocument" in body):
            return True
        problem = f"{self._url.host}: answered {status} {httpx.codes.get_reason_phrase(status)}"
        if status in (401, 403):
            raise InputError(f"{problem}; {self._login_advice()}")
        if status == 429 or response.is_server_error:
            raise ProviderBusy(problem, _retry_after_s(response.headers.get("retry-after", "")))
        raise InputError(f"{problem}; check the URL")

    def _login_advice(self) -> str:
        if self._url.token:
            return f"check the token in {TOKEN_VARIABLE}"
        if self._has_login:
            return "check the user name and password in the URL"
        return "no login was sent, so check that this URL and these dates are open to the public"


def _next_link(response: httpx.Response, body: bytes) -> str | None:
    try:
        reply = from_json(body)
    except ValueError:
        reply = None
    link = reply.get("next") if isinstance(reply, dict) else None
    return link if link and isinstance(link, str) else response.links.get("next", {}).get("url")


def _reaches_back(quotes: list[Quotes], since_s: float) -> bool:
    """Whether a newest-first page reaches `since_s`, so that later pages are not needed."""
    steps = [step for each in quotes if isinstance(each.values, list) for step in each.values]
    return bool(steps) and steps[-1].start_s < steps[0].start_s and steps[-1].start_s <= since_s


def _retry_after_s(header: str) -> float:
    if header.isdecimal():
        return float(header)
    try:
        return parsedate_to_datetime(header).timestamp() - time.time()
    except (ValueError, OverflowError):
        return 0.0
