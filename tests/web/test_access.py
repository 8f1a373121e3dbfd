import logging
import re
import socket

import pytest
from pydantic import ValidationError

from controller.config.web import WebConfig
from controller.model.errors import ServiceError
from tests.web.support import PASSWORD, STAY, Site, bearer, car, status

BOOST = {"session": "stay of bay-1", "charge_now": True}
OPEN_TO_ALL = {"/healthz", "/readyz", "/api/login", "/api/logout"}


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"listen": "0.0.0.0:8080"}, "AMPHERD_WEB__PASSWORD"),
        ({"listen": "[::]:8080"}, "AMPHERD_WEB__PASSWORD"),
        ({"public_url": "https://charge.example.org"}, "AMPHERD_WEB__PASSWORD"),
        ({"password": ""}, "at least 8"),
        ({"password": PASSWORD, "public_url": "charge.example.org"}, "should look like"),
        ({"password": PASSWORD, "public_url": "https://me:pw@example.org"}, "should look like"),
        ({"password": PASSWORD, "public_url": "https://example.org:port"}, "should look like"),
    ],
)
def test_unsafe_settings_are_refused(keys, complaint):
    with pytest.raises(ValidationError, match=complaint):
        WebConfig(**keys)


def test_a_taken_port_names_its_key():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        site = Site(listen=f"127.0.0.1:{taken.getsockname()[1]}")
        with pytest.raises(ServiceError, match=r"the port is taken.*web\.listen"):
            site.adapter.start()


def test_every_route_but_a_few_needs_a_secret(locked_site):
    http = locked_site.http
    paths = http.get("/openapi.json").json()["paths"]
    routes = [(method, path) for path in paths.keys() - OPEN_TO_ALL for method in paths[path]]
    assert len(routes) > 15
    for method, path in [*routes, ("get", "/"), ("get", "/qr")]:
        answer = http.request(method, re.sub(r"{\w+}", "garage", path), json=BOOST)
        assert answer.status_code == 401, path
    assert http.get("/healthz").status_code == 200
    assert not locked_site.events


def test_the_password_works_as_bearer_basic_and_cookie(locked_site):
    http = locked_site.http
    assert http.get("/metrics", headers=bearer(PASSWORD)).status_code == 200
    assert http.get("/metrics", auth=("anyone", PASSWORD)).status_code == 200
    assert http.get("/metrics", auth=("anyone", "wrong")).status_code == 401
    assert http.get("/metrics", headers={"authorization": "Basic !"}).status_code == 401
    assert http.post("/api/login", json={"password": "wrong"}).status_code == 401

    cookie = http.post("/api/login", json={"password": PASSWORD}).headers["set-cookie"]
    assert "HttpOnly" in cookie and "SameSite=lax" in cookie and PASSWORD not in cookie
    assert http.get("/api/site").status_code == 200
    http.post("/api/logout")
    assert http.get("/api/site").status_code == 401


def test_a_cookie_outlives_a_restart_but_not_its_password_or_its_time(locked_site, monkeypatch):
    def sign_in():
        answer = locked_site.http.post("/api/login", json={"password": PASSWORD})
        return answer.cookies["ampherd_session"]

    def admits(site, cookie):
        return site.http.get("/", headers={"cookie": f"ampherd_session={cookie}"}).is_success

    cookie = sign_in()
    with Site(password=PASSWORD) as restarted, Site(password="another password") as changed:
        assert admits(restarted, cookie)
        assert not admits(changed, cookie)
    assert not admits(locked_site, f"9{cookie}")
    monkeypatch.setattr("controller.web.password.SESSION_S", -1)
    assert not admits(locked_site, sign_in())


def test_after_ten_wrong_passwords_even_the_right_one_is_not_confirmed(locked_site):
    http = locked_site.http
    codes = [http.get("/metrics", headers=bearer(f"no {n}")).status_code for n in range(11)]
    assert codes == [401] * 10 + [429]
    assert http.post("/api/login", json={"password": PASSWORD}).status_code == 429


def test_other_sites_change_nothing(site):
    for headers in (
        {"origin": "https://other.example"},
        {"origin": "null"},
        {"origin": "http://127.0.0.1:1"},
        {"sec-fetch-site": "cross-site"},
        {"host": "rebound.example", "origin": "http://rebound.example"},
        {"host": "rebound.example", **bearer("anything")},
    ):
        assert site.http.patch(STAY, json=BOOST, headers=headers).status_code == 403, headers
    assert site.http.get("/api/site", headers={"host": "rebound.example"}).status_code == 403
    assert not site.events
    assert site.http.patch(STAY, json=BOOST, headers={"origin": site.url[:-1]}).status_code == 200


def test_behind_a_proxy_the_public_name_is_ours():
    with Site(password=PASSWORD, public_url="https://charge.example.org/garage/") as site:
        assert site.link().startswith("https://charge.example.org/garage/driver#")
        origin = {"origin": "https://charge.example.org"}
        for host in ({}, {"host": "charge.example.org"}):
            answer = site.http.post(
                "/api/login", json={"password": PASSWORD}, headers=origin | host
            )
            assert "Secure" in answer.headers["set-cookie"]
        container = {"host": "ampherd:8080"}
        assert site.http.get("/driver", headers=container).status_code == 403
        assert site.http.get("/healthz", headers=container).status_code == 200
        assert site.http.get("/metrics", headers=container | bearer(PASSWORD)).status_code == 200


def test_large_and_endless_bodies_are_refused(site):
    assert site.http.patch(STAY, content=b" " * 5000).status_code == 413
    assert site.http.patch(STAY, content=iter([b"{}"])).status_code == 411


def test_answers_carry_a_strict_policy(site):
    for path in ("/", "/driver", "/docs", "/api/site", "/nowhere"):
        policy = site.http.get(path).headers["content-security-policy"]
        assert "default-src 'none'" in policy and "frame-ancestors 'none'" in policy
        assert "unsafe" not in policy


def test_secrets_reach_no_log_and_no_answer(locked_site, caplog, capfd):
    caplog.set_level(logging.DEBUG)
    http, link = locked_site.http, locked_site.link()
    locked_site.tell(status(car()))
    answers = [
        http.post("/api/login", json={"pasword": PASSWORD}),
        http.post("/api/login", json={"password": [PASSWORD]}),
        http.get("/api/driver/stay", headers=bearer(link)),
        http.delete("/api/links", headers=bearer(PASSWORD)),
    ]
    written = "".join([*capfd.readouterr(), caplog.text, *(answer.text for answer in answers)])
    assert "revoked" in written
    assert PASSWORD not in written and link.partition("#")[2] not in written


def test_the_reference_gives_bounds_by_their_standard_names(site):
    text = site.http.get("/openapi.json").text
    assert '"maximum":' in text
    assert '"le":' not in text
