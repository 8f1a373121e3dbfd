"""The manual against the code: every key with its default, every problem, every link."""

import re
import tomllib
from typing import get_args

import pytest
from pydantic import BaseModel, SecretStr
from pydantic_core import to_jsonable_python

from controller.config import Config, load_config
from controller.daemon.reload import keys
from controller.model.commands import ShortfallReason
from controller.model.problems import PROBLEM_KINDS
from tests.support import ROOT

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
CODE = re.compile(r"`([^`]+)`")


def section(page, heading):
    return (DOCS / page).read_text().partition(f"## {heading}\n")[2].partition("\n## ")[0]


def rows(text):
    return [line[2:-2].split(" | ") for line in text.splitlines() if line.startswith("| `")]


def models_in(annotation):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [model for each in get_args(annotation) for model in models_in(each)]


def fields_of(model):
    return {field.alias or name: field for name, field in model.model_fields.items()}


def tables(model=Config, path=""):
    """Every table that a configuration can have, by its path."""
    found = {path: model}
    for name, field in fields_of(model).items():
        for inner in models_in(field.annotation):
            found |= tables(inner, f"{path}.{name}".lstrip("."))
    return found


def documented():
    """By path: each key with the cell of its default."""
    found = {}
    for part in (DOCS / "reference/configuration.md").read_text().split("\n### ")[1:]:
        heading = part.partition("\n")[0]
        defaults = found["" if heading == "Top level" else heading.strip("`[]")] = {}
        for names, cell, _ in rows(part):
            names, literals = CODE.findall(names), re.findall(r"`[^`]+`", cell)
            are_literals = ", ".join(literals) == cell
            defaults |= zip(names, literals if are_literals else [cell] * len(names), strict=True)
    return found


TABLES, DOCUMENTED = tables(), documented()


def test_every_table_has_its_section():
    described = {TABLES[path] for path in DOCUMENTED}
    missing = [
        path
        for path, model in TABLES.items()
        if not any(issubclass(each, model) for each in described)
    ]
    assert missing == []


@pytest.mark.parametrize("path", DOCUMENTED)
def test_a_section_lists_just_the_keys_that_exist_with_their_defaults(path):
    fields, cells = fields_of(TABLES[path]), DOCUMENTED[path]
    values = {name for name, field in fields.items() if not models_in(field.annotation)}
    assert values <= cells.keys() <= fields.keys()
    for name, cell in cells.items():
        default = fields[name].default
        assert (cell == "required") == fields[name].is_required(), name
        if cell.startswith("`"):
            default = default.get_secret_value() if isinstance(default, SecretStr) else default
            assert tomllib.loads(f"it = {cell.strip('`')}")["it"] == to_jsonable_python(default)
        elif name not in ("from", "to") and not fields[name].is_required():
            assert fields[name].default_factory or default in (None, "", ()), name


def test_the_keys_that_need_a_restart_are_those_listed():
    listed = section("reference/reload.md", "What needs a restart")
    cells = [line.split(" | ")[1] for line in listed.splitlines() if line.startswith("| ")][1:4]
    assert [tuple(CODE.findall(cell)) for cell in cells] == [
        keys.RESTART_SECTIONS,
        keys.RESTART_OCPP_KEYS,
        keys.RESTART_TRANSFORMER_KEYS,
    ]


def test_every_problem_and_every_reason_is_explained():
    def first_column(page, heading):
        return {row[0].strip("`") for row in rows(section(page, heading))}

    assert first_column("reference/alerts.md", "Kinds of problem") == PROBLEM_KINDS.keys()
    reasons = first_column("reference/history.md", "Why a car was short")
    assert reasons == set(get_args(ShortfallReason))
    source = "".join(each.read_text() for each in (ROOT / "controller").rglob("*.py"))
    raised = re.findall(
        r'(?:Alert\(|report_problem[(,] ?|found\.append\(\s*\()\s*"([a-z-]+)"', source
    )
    assert len(set(raised)) > 15 and set(raised) <= PROBLEM_KINDS.keys()


@pytest.mark.parametrize("page", ["reference/configuration.md", "guides/installer.md"])
def test_a_pages_first_example_is_a_whole_site(page, tmp_path):
    example = re.search(r"```toml\n(.*?)```", (DOCS / page).read_text(), re.S)[1]
    (tmp_path / "site.toml").write_text(example)
    assert load_config(tmp_path / "site.toml").transformer[0].id == "garage"


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(), flags=re.S | re.M)


def links(page):
    for link in re.findall(r'(?:\]\(|src=")([^)"\s]+)', prose(page)):
        path, _, anchor = link.partition("#")
        if "://" not in path:
            yield (page.parent / path).resolve() if path else page, anchor


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}


def test_every_link_leads_somewhere():
    broken = [
        f"{page.name}: {target.name}#{anchor}"
        for page in PAGES
        for target, anchor in links(page)
        if not target.exists() or (anchor and anchor not in anchors(target))
    ]
    assert broken == []


def test_the_index_lists_every_page():
    index = DOCS / "README.md"
    assert set(PAGES[1:]) - {target for target, _ in links(index)} == {index}
