import base64
import threading
from types import SimpleNamespace
from urllib.parse import quote

from controller.model.errors import ServiceError
from tests.support import PATIENCE_S
from tests.web.support import MARKUP, STAY, Site, bearer, car, plan, status

OWN = "/api/driver/stay"


def reaches(site, link):
    answer = site.http.get(OWN, headers=bearer(link))
    assert answer.status_code in (200, 401)
    return answer.json().get("charger")


def test_a_link_shows_its_own_charger_and_opens_nothing_else(locked_site):
    locked_site.tell(status(car(), car("bay-2")), plan(), plan("bay-2"))
    link = bearer(locked_site.link())
    answer = locked_site.http.get(OWN, headers=link)
    assert answer.json()["plan"]["expected_cost"] == 11
    assert "bay-2" not in answer.text
    assert locked_site.http.get(STAY, headers=link).status_code == 401


def test_a_charger_needs_no_listing_and_no_car_to_have_a_link(site):
    name = f"{MARKUP} Ø"
    link = site.link(quote(name, safe=""))
    assert site.http.get(OWN, headers=bearer(link)).json()["car"] is None
    site.tell(status(car(name)))
    assert site.http.get(OWN, headers=bearer(link)).json()["car"]["id"] == name
    assert site.http.get("/api/transformers/garage/chargers").json() == ["listed", name]


def test_an_altered_token_is_worthless(site):
    token = site.link().partition("#")[2]
    renamed = base64.urlsafe_b64decode(token + "==").replace(b"bay-1", b"bay-2")
    for wrong in (base64.urlsafe_b64encode(renamed).decode(), token[4:], token[:22], "x", "%%"):
        assert reaches(site, wrong) is None
    with Site() as elsewhere:
        assert reaches(elsewhere, token) is None
        assert elsewhere.link().partition("#")[2] != token


def test_links_and_revocations_outlive_a_restart(tmp_path):
    store_url = f"sqlite:///{tmp_path}/site.db"
    with Site(store_url=store_url) as site:
        old, neighbour = site.link(), site.link("bay-2")
        assert site.link() == old
        site.http.delete("/api/transformers/garage/chargers/bay-1/link")
        new = site.link()
        assert [reaches(site, each) for each in (old, new, neighbour)] == [None, "bay-1", "bay-2"]
    with Site(store_url=store_url) as site:
        assert [reaches(site, each) for each in (old, new, neighbour)] == [None, "bay-1", "bay-2"]
        site.http.delete("/api/links")
        assert [reaches(site, each) for each in (old, new, neighbour)] == [None] * 3
        assert reaches(site, site.link()) == "bay-1"


def test_daemons_on_one_store_share_links_and_revocations(tmp_path, monkeypatch):
    monkeypatch.setattr("controller.web.stored_values._REREAD_S", 0)
    monkeypatch.setattr("controller.web.stored_values._REREAD_PATIENCE_S", PATIENCE_S)
    store_url = f"sqlite:///{tmp_path}/site.db"
    with Site(store_url=store_url) as one, Site(store_url=store_url) as other:
        link = one.link()
        assert reaches(other, link) == "bay-1"
        one.http.delete("/api/transformers/garage/chargers/bay-1/link")
        assert reaches(other, link) is None


def test_without_the_store_known_links_work_and_revoking_fails_openly(site, monkeypatch):
    monkeypatch.setattr("controller.web.stored_values._REREAD_S", 0)
    link = site.link()

    def unreachable(*_):
        raise ServiceError("the store at db.internal is out of reach")

    site.archive = SimpleNamespace(value=unreachable, set_value=unreachable)
    assert reaches(site, link) == "bay-1"
    assert site.http.delete("/api/links").status_code == 503
    with Site() as restarted:
        restarted.archive = site.archive
        answer = restarted.http.get(OWN, headers=bearer(link))
        assert answer.status_code == 503 and "db.internal" not in answer.text


def test_a_store_that_hangs_does_not_lock_drivers_out(site, monkeypatch):
    link, release = site.link(), threading.Event()
    monkeypatch.setattr("controller.web.stored_values._REREAD_S", 0)
    monkeypatch.setattr("controller.web.stored_values._REREAD_PATIENCE_S", 0.01)
    site.archive = SimpleNamespace(value=lambda _key: release.wait(PATIENCE_S))
    try:
        assert reaches(site, link) == "bay-1"
    finally:
        release.set()


def test_one_driver_cannot_keep_the_planner_busy(site, monkeypatch):
    monkeypatch.setattr("controller.web.api.driver.time", SimpleNamespace(monotonic=lambda: 0.0))

    def boost(link):
        change = {"session": "any", "charge_now": True}
        return site.http.patch(OWN, json=change, headers=bearer(link)).status_code

    link = site.link()
    assert [boost(link) for _ in range(11)] == [200] * 10 + [429]
    assert boost(site.link("bay-2")) == 200
