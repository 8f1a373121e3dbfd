"""Drivers by API, and what each kind of link reaches."""

import re

from controller.model.errors import Refused
from controller.model.stored_keys import SIGNED_OUT_BEFORE
from tests.web.support import MARKUP, PASSWORD, Site, bearer, car, plan, receipt, status

OPERATOR = bearer(PASSWORD)


def enrol(site, name, **details):
    """Their id, and the headers of their own link."""
    added = site.http.post("/api/drivers", json={"name": name, **details}, headers=OPERATOR).json()
    link = site.http.post(f"/api/drivers/{added['id']}/link", headers=OPERATOR).json()["url"]
    return added["id"], bearer(link)


def test_the_operator_adds_edits_imports_filters_and_erases(site):
    http = site.http
    added = http.post("/api/drivers", json={"name": "=Flat 1", "tags": ["04A1B2C3"], "bay": "b"})
    path = f"/api/drivers/{added.json()['id']}"
    for body, code, start in (
        ({"name": "x", "tags": ["04a1b2c3"]}, 409, "tags: 04a1b2c3 belongs to =Flat 1"),
        ({"name": " ", "tags": []}, 422, "name: must have"),
        ({"name": "a\r\nBcc: b"}, 422, "name: must be one line"),
        ({"name": "x", "tags": "ab"}, 422, "tags: should be a list"),
        ({"name": "x", "bay": "roof/b"}, 422, "bay: there is no transformer"),
    ):
        answer = http.post("/api/drivers", json=body)
        assert (answer.status_code, answer.json()["detail"][: len(start)]) == (code, start)
    changed = http.patch(path, json={"bay": None, "priority": 3}).json()
    assert (changed["bay"], changed["priority"], changed["tags"]) == (None, 3, ["04A1B2C3"])

    many = "name,tags\n" + "".join(f"Flat {n},tag-{n}\n" for n in range(2, 400))
    assert http.post("/api/drivers/import", content=many + "Last,tag-2").status_code == 409
    assert len(http.get("/api/drivers").json()) == 1
    assert http.post("/api/drivers/import", content=many).json()["added"] == 398

    site.file(receipt("own", driver="04A1B2C3", driver_id=changed["id"]), receipt("other"))
    for query, rows in (
        ("driver=nobody", 0),
        ("driver=04a1b2c3", 1),
        ("charger=other", 1),
        ("", 2),
    ):
        assert len(http.get(f"/api/receipts.csv?{query}").text.splitlines()) == rows + 1
    assert http.get("/api/receipts.csv?drivr=x").status_code == 422
    assert http.get("/api/receipts.csv?driver==flat 1").text.endswith(",'=Flat 1\r\n")
    assert http.get("/api/receipts/totals").json()[0]["cost"] == 6
    assert "'=Flat 1" in http.get("/api/statements.csv?month=2031-01").text

    assert http.get(f"{path}/export").json()["driver"]["name"] == "=Flat 1"
    assert [http.delete(path).status_code for _ in range(2)] == [204, 404]
    assert not any(
        "=Flat" in http.get(f"/api/{n}").text for n in ("receipts.csv", "changes?limit=999")
    )


def test_no_link_reaches_another_drivers_data(locked_site):
    site, http = locked_site, locked_site.http
    mine, link = enrol(site, MARKUP, tags=["0WNTAG"], bay="bay-2")
    theirs, _ = enrol(site, "Secret name", tags=["secret-tag"], email="secret@example.org")
    cars = car(driver_id=mine, driver="0WNTAG"), car("bay-2", driver_id=theirs, session="secret")
    site.tell(
        status(*cars, car("bay-3", driver="secret-too")), plan(), plan("bay-2", session="secret")
    )
    site.file(receipt("a", driver_id=mine), receipt("secret-bay", driver_id=theirs, cost=777))
    site.file(receipt("secret-nobody"))

    paths = http.get("/openapi.json").json()["paths"]
    read = {}
    for path in (each for each in paths if each.startswith("/api/me") and "get" in paths[each]):
        answer = http.get(path, params={"month": "2031-01", "driver": theirs}, headers=link)
        read[path] = answer.raise_for_status().text
    for bay in ("bay-1", "bay-2", "bay-3"):
        read[bay] = http.get("/api/driver/stay", headers=bearer(site.link(bay))).text
    assert len(read) == 9
    assert [
        name for name, text in read.items() if re.search(f"(?i)secret|777|0WNTAG|{theirs}", text)
    ] == []
    assert "stay of bay-1" in read["/api/me"] and "stay of bay-1" not in read["bay-1"]
    assert (
        "&lt;img" in read["/api/me/statement.html"] and "<img" not in read["/api/me/statement.html"]
    )

    def change(bay, session):
        body = {"session": session, "energy_kwh": 0}
        return http.patch(f"/api/me/stays/garage/{bay}", json=body, headers=link).status_code

    assert (change("bay-2", "secret"), change("bay-1", "secret"), site.events) == (409, 409, [])
    assert change("bay-1", "stay of bay-1") == 200
    swapped = bearer(link["authorization"][7:].replace(mine, theirs))
    for path, headers in (
        ("/api/me", swapped),
        ("/api/me", bearer(site.link())),
        ("/api/drivers", link),
    ):
        assert http.get(path, headers=headers).status_code == 401
    assert http.patch("/api/me", json={"priority": 9}, headers=link).status_code == 422

    site.refusal = Refused("link: this stay can be changed only through its driver's own link")
    body = {"session": "stay of bay-1", "energy_kwh": 0}
    assert http.patch("/api/driver/stay", json=body, headers=bearer(site.link())).status_code == 403
    assert site.events[-1][1].by_bay_code
    http.post(f"/api/drivers/{mine}/link", headers=OPERATOR)
    assert http.get("/api/me", headers=link).status_code == 401
    log = http.get("/api/changes", headers=OPERATOR).json()
    assert {(each["actor"], each["action"], each["driver_id"]) for each in log} >= {
        ("operator", "driver-added", mine),
        ("driver", "stay-changed", mine),
        ("bay-code", "stay-change-refused", mine),
        ("unknown", "wrong-password", None),
    }


def test_signing_out_ends_every_copy_of_that_cookie_on_every_daemon(
    tmp_path, monkeypatch, impatient
):
    monkeypatch.setattr("controller.web.stored_values._REREAD_S", 0)
    monkeypatch.setattr("controller.web.stored_values._REREAD_PATIENCE_S", 60)
    settings = {"store_url": f"sqlite:///{tmp_path}/site.db", "password": PASSWORD}
    with Site(**settings) as one, Site(**settings) as other:

        def sign_in():
            answer = one.http.post("/api/login", json={"password": PASSWORD})
            return {"cookie": f"ampherd_session={answer.cookies['ampherd_session']}"}

        def admitted():
            return [other.http.get("/api/site", headers=each).is_success for each in cookies]

        cookies = [sign_in(), sign_in()]
        assert admitted() == [True, True]
        one.http.post("/api/logout", headers=cookies[0])
        assert admitted() == [False, True]
        one.archive.set_value(SIGNED_OUT_BEFORE, "1e12")
        assert admitted() == [False, False]
