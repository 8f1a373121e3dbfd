import gzip
import threading

import pytest

from controller.inputs import limits
from controller.inputs.hints import Hints
from controller.inputs.prices.download import fetch_prices
from controller.inputs.prices.url import PriceUrl, ProviderBusy
from controller.model.errors import InputError, ServiceError
from tests.feeds.provider import Provider
from tests.inputs import samples
from tests.inputs.samples import OSLO, at, rows, slots
from tests.support import PATIENCE_S

NOW = "2026-01-13T12:00Z"
TOKEN = "0f3a9c7e-secret-token"
SOME = samples.awattar(slots(NOW, 60, [50]))


def fetch(template, token=None, timeout_s=PATIENCE_S):
    reading = fetch_prices(PriceUrl(template, token), OSLO, Hints(), at(NOW), timeout_s)
    return rows(reading.energy_per_kwh)


def test_entsoe_takes_the_token_and_the_window_in_the_query():
    document = samples.entsoe(samples.entsoe_series(NOW, 1, "PT60M", {1: 50}))
    query = "/api?securityToken={token}&periodStart={start:%Y%m%d%H%M}&periodEnd={end:%Y%m%d%H%M}"
    with Provider(lambda path: document) as provider:
        assert fetch(provider.url + query, "a&b") == slots(NOW, 60, [0.05])
    assert provider.paths == [
        "/api?securityToken=a%26b&periodStart=202601112300&periodEnd=202601142300"
    ]
    assert provider.logins == [None]


def test_awattar_takes_milliseconds_and_a_bearer_token():
    with Provider(lambda path: gzip.compress(SOME.encode())) as provider:
        assert fetch(provider.url + "/?start={start:ms}", TOKEN) == slots(NOW, 60, [0.05])
    assert provider.paths == [f"/?start={at('2026-01-11T23:00Z'):.0f}000"]
    assert provider.logins == [f"Bearer {TOKEN}"]


@pytest.mark.parametrize(
    "not_yet",
    [
        (204, "", {}),
        (200, samples.nord_pool(slots("2026-01-14T12:00Z", 60, [{}])), {}),
        (200, samples.nord_pool(slots("2026-01-14T12:00Z", 60, [{"NO1": None}])), {}),
        (404, "<html>", {}),
        (200, samples.entsoe_refusal("No matching data found for Data item"), {}),
        (400, samples.entsoe_refusal("No matching data found for Data item"), {}),
    ],
)
def test_a_request_for_each_day_and_tomorrow_may_be_missing(not_yet):
    def reply(path):
        day = path[-10:]
        spans = slots(f"{day}T12:00Z", 60, [{"NO1": int(day[-2:])}])
        return not_yet if day == "2026-01-14" else samples.nord_pool(spans)

    with Provider(reply) as provider:
        assert [value for *_, value in fetch(provider.url + "/?date={date}")] == [0.012, 0.013]
    assert len(provider.paths) == 3


@pytest.mark.parametrize("bad_day", ["12", "13", "14"])
@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ((500, "", {}), "500"),
        ((401, "", {}), "401"),
        ((200, SOME[:-9], {}), "not valid JSON"),
        ((200, SOME, {"Content-Length": 9999}), "cannot be reached"),
    ],
    ids=range(4),
)
def test_one_bad_day_leaves_the_others(bad_day, bad, message):
    def reply(path):
        good = samples.awattar(slots(f"{path[-10:]}T12:00Z", 60, [int(path[-2:])]))
        return bad if path.endswith(bad_day) else good

    with Provider(reply) as provider:
        reading = fetch_prices(PriceUrl(provider.url + "/{date}"), OSLO, Hints(), at(NOW), 60)
    days = [day for day in (12, 13, 14) if day != int(bad_day)]
    assert list(reading.energy_per_kwh.values) == [day / 1000 for day in days]
    assert [message in str(failure) for failure in reading.failures] == [True]


@pytest.mark.parametrize(
    ("status", "message"),
    [
        (404, "404 Not Found for every day; check the URL"),
        (401, "no login was sent"),
        (500, "500 Internal Server Error"),
    ],
)
def test_when_every_day_fails(status, message):
    with (
        Provider(lambda path: (status, "", {})) as provider,
        pytest.raises((InputError, ServiceError), match=message),
    ):
        fetch(provider.url + "/{date}")


def test_pages_are_followed_back_to_yesterday_and_no_further():
    def reply(path):
        page = int(path.partition("page=")[2] or 1)
        spans = slots(at("2026-01-14T23:00Z") - page * 86400, 720, [page, page])
        return samples.octopus(spans, f"{provider.url}/rates?page={page + 1}")

    with Provider(reply) as provider:
        found = fetch(provider.url.replace("//", "//key:@") + "/rates")
    assert found == slots("2026-01-11T23:00Z", 720, [0.03, 0.03, 0.02, 0.02, 0.01, 0.01])
    assert provider.logins == ["Basic a2V5Og=="] * 3


def test_redirects_and_link_headers_on_the_same_host():
    replies = {
        "/": (301, "", {"Location": "/1"}),
        "/1": (200, SOME, {"Link": '</2>; rel="next"'}),
        "/2": (200, samples.awattar(slots(NOW, 60, [None, 60])), {"Link": '</2>; rel="next"'}),
    }
    with Provider(replies.get) as provider:
        assert fetch(provider.url) == slots(NOW, 60, [0.05, 0.06])


@pytest.mark.parametrize("how", ["page", "redirect"])
def test_no_other_server_is_asked(how):
    with Provider(lambda path: SOME) as other:
        link = f"{other.url}/?t={TOKEN}"
        page = samples.octopus(slots(NOW, 30, [1, 2]), link)
        reply = page if how == "page" else (302, "", {"Location": link})
        with Provider(lambda path: reply) as provider, pytest.raises(ServiceError) as caught:
            fetch(provider.url, TOKEN)
    assert "is not followed" in str(caught.value) and TOKEN not in str(caught.value)
    assert other.paths == []


def test_endless_pages():
    def reply(path):
        return 200, SOME, {"Link": f'</{len(provider.paths)}>; rel="next"'}

    with Provider(reply) as provider, pytest.raises(ServiceError, match="more than 50 pages"):
        fetch(provider.url)


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        ((401, TOKEN, {}), "401 Unauthorized; check the token"),
        ((404, "", {}), "404 Not Found; check the URL"),
        ((503, "", {}), "503"),
        ((204, "", {}), "holds no prices"),
        ((302, "", {"Location": "/"}), "in a circle"),
        ((200, SOME, {"Content-Length": 9999}), "cannot be reached"),
        ("<html>Sign in</html>", "is a web page"),
        (samples.entsoe_refusal(f"{'x' * 290}{TOKEN}"), r"sent no prices: x+\*\*\*"),
        ("1" * 5000, "holds more than"),
    ],
    ids=range(9),
)
def test_failures_name_the_host_and_never_the_token(monkeypatch, reply, message):
    monkeypatch.setattr(limits, "FILE_BYTES", 4000)
    with (
        Provider(lambda path: reply) as provider,
        pytest.raises((InputError, ServiceError), match=f"^127.0.0.1:.*{message}") as caught,
    ):
        fetch(provider.url + "/?t={token}", TOKEN)
    assert TOKEN[:8] not in str(caught.value)


def test_the_provider_can_ask_for_a_pause():
    with (
        Provider(lambda path: (429, "", {"Retry-After": 110})) as provider,
        pytest.raises(ProviderBusy) as caught,
    ):
        fetch(provider.url + "/{date}")
    assert (caught.value.retry_after_s, len(provider.paths)) == (110, 1)


def test_a_silent_provider_times_out():
    done = threading.Event()
    with Provider(lambda path: done.wait(PATIENCE_S) and "") as provider:
        with pytest.raises(ServiceError, match=r"no full answer within 0\.2 s"):
            fetch(provider.url, timeout_s=0.2)
        done.set()
