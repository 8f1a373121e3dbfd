"""One HTML file that needs nothing else, not even a network."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib.metadata import version
from importlib.resources import files

from jinja2 import Environment, StrictUndefined
from plotly.offline import get_plotlyjs

from simulators.reports.charts import Figure
from simulators.reports.table import Table


@dataclass(frozen=True)
class Section:
    title: str
    paragraphs: Sequence[str] = ()
    charts: Sequence[Figure] = ()
    """Side by side."""
    views: Mapping[str, Figure] = field(default_factory=dict)
    """In place of `charts`: one at a time, chosen by a button."""
    tables: Sequence[Table] = ()


def render_page(title: str, subtitle: str, sections: Sequence[Section]) -> str:
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    template = environment.from_string((files(__package__) / "page.html").read_text("utf-8"))
    return template.render(
        title=title,
        subtitle=subtitle,
        sections=sections,
        version=version("ampherd"),
        plotly_js=get_plotlyjs(),
    )
