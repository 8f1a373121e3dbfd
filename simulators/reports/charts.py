"""Plotly figures as plain data."""

import html
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from controller.model.time import Floats

Figure = dict[str, Any]

# The Okabe-Ito colours, which stay apart for the colour-blind.
BLUE, SKY, GREEN, ORANGE, RED = "#0072b2", "#56b4e9", "#009e73", "#e69f00", "#d55e00"
PURPLE, GREY = "#cc79a7", "#8793a0"

# The page sets the colour of text. The rest suits both its light and its dark look.
_CLEAR = "rgba(0,0,0,0)"
_AXIS = {"gridcolor": "rgba(135,147,160,0.2)", "zerolinecolor": GREY, "automargin": True}
_BAR_AXIS = {"showticklabels": False, "showgrid": False}
_LAYOUT = {
    "font": {"family": "system-ui, sans-serif", "size": 13},
    "paper_bgcolor": _CLEAR,
    "plot_bgcolor": _CLEAR,
    "margin": {"l": 10, "r": 15, "t": 40, "b": 10},
    "height": 340,
}


class Line(NamedTuple):
    name: str
    colour: str
    values: Sequence[float | None]
    dash: str = "solid"


def lines(title: str, x_title: str, x: Sequence[float], series: Iterable[Line]) -> Figure:
    data: list[Figure] = [
        {
            "name": line.name,
            "x": list(x),
            "y": list(line.values),
            "mode": "lines+markers",
            "line": {"color": line.colour, "dash": line.dash},
            "yhoverformat": ",.4~r",
        }
        for line in series
    ]
    layout = {
        "title": _title(title),
        "xaxis": _AXIS
        | {"title": {"text": x_title, "standoff": 4}, "type": "category", "showgrid": False},
        "yaxis": _AXIS | ({} if any(any(each["y"]) for each in data) else {"range": [-0.05, 1]}),
        "hovermode": "x unified",
        "showlegend": True,
        "legend": {"orientation": "h", "y": -0.25, "yanchor": "top"},
        "height": 380,
    }
    return {"data": data, "layout": _LAYOUT | layout}


def bars(title: str, number_format: str, series: Sequence[tuple[str, str, float | None]]) -> Figure:
    """Each bar is a name, a colour and a value."""
    names, colours, values = zip(*series, strict=True)
    data = {
        "type": "bar",
        "orientation": "h",
        "y": names,
        "x": values,
        "marker": {"color": colours},
        "texttemplate": f"%{{x:{number_format}}}",
        "hoverinfo": "skip",
        "cliponaxis": False,
    }
    layout = {
        "title": _title(title),
        "xaxis": _AXIS | _BAR_AXIS,
        "yaxis": _AXIS | {"autorange": "reversed", "ticksuffix": " ", "showgrid": False},
        "height": 60 + 40 * len(names),
    }
    known = [0.0, *filter(None, values)]
    if min(known) < 0:
        # Leaves room for the number beside a short negative bar.
        margin = (max(known) - min(known)) / 3
        layout["xaxis"] = _AXIS | _BAR_AXIS | {"range": [min(known) - margin, max(known)]}
    return {"data": [data], "layout": _LAYOUT | layout}


@dataclass(frozen=True, eq=False)
class Charging:
    """Means between each pair of edges."""

    edges_s: Floats
    timezone: ZoneInfo
    price_per_kwh: Floats
    capacity_kw: float
    base_kw: Floats
    cars_kw: Floats
    top_kw: Floats
    """A line above the load, named by `top_name`."""
    top_name: str
    names: Sequence[str]
    each_kw: NDArray[Any]
    """Names by steps; NaN where no car is plugged in."""
    max_kw: float


def charging_over_time(charging: Charging, time_format: str | None = None) -> Figure:
    """Prices, the load against the limit, and a row for each car, on one time axis."""
    clock = [datetime.fromtimestamp(at_s, charging.timezone) for at_s in charging.edges_s]
    local = np.array([moment.replace(tzinfo=None) for moment in clock], dtype="datetime64[m]")
    # The axis shows the local clock, which has no place for the hour that autumn repeats.
    kept = np.flatnonzero(local[1:] > np.maximum.accumulate(local)[:-1])
    x = [str(moment) for moment in (local[0], *local[kept + 1])]

    def steps(name: str, values: Floats, colour: str, axis: str = "y2", **more: Any) -> Figure:
        line = {"shape": "hv", "color": colour, "width": 0 if "fill" in more else 1.3}
        y = _plain(values[[*kept, kept[-1]]], 5)
        return {"name": name, "x": x, "y": y, "yaxis": axis, "mode": "lines", "line": line} | more

    limit = steps("Limit", np.full_like(charging.cars_kw, charging.capacity_kw), RED)
    limit["line"] |= {"dash": "dash", "width": 1.6}
    data = [
        steps("Price", charging.price_per_kwh, ORANGE, "y", showlegend=False),
        steps(
            "Base load", charging.base_kw, GREY, fill="tozeroy", fillcolor="rgba(135,147,160,0.5)"
        ),
        steps(
            "With cars", charging.base_kw + charging.cars_kw, BLUE, fill="tonexty", fillcolor=SKY
        ),
        steps(charging.top_name, charging.top_kw, BLUE),
        limit,
    ]
    rows_px = min(max(14 * len(charging.names), 120), 900)
    height_px = 400 + rows_px
    rows_top = rows_px / height_px
    data.append(
        {
            "type": "heatmap",
            "yaxis": "y3",
            "x": x,
            # Plotly reads a few HTML tags in its labels, links among them.
            "y": [html.escape(name, quote=False) for name in charging.names],
            "z": _plain(charging.each_kw[:, kept], 2),
            "zmin": 0,
            "zmax": charging.max_kw,
            "colorscale": [[0, "rgba(135,147,160,0.3)"], [0.02, "#c9e6f7"], [0.5, SKY], [1, BLUE]],
            "colorbar": {"ticksuffix": " kW", "thickness": 10, "outlinewidth": 0}
            | {"y": rows_top, "yanchor": "top", "len": min(rows_top, 220 / height_px)},
            "ygap": 2 if rows_px >= 10 * len(charging.names) else 0,
            "hoverongaps": False,
            "hovertemplate": "%{y}<br>%{x}<br>%{z} kW<extra></extra>",
        }
    )
    price = {"title": {"text": "Per kWh"}, "domain": [1 - 80 / height_px, 1], "nticks": 5}
    load = {"title": {"text": "kW"}, "domain": [rows_top + 30 / height_px, 1 - 105 / height_px]}
    rows = {"domain": [0, rows_top], "type": "category", "autorange": "reversed"}
    layout = {
        "height": height_px + 80,
        "uirevision": "kept between views",
        "legend": {"orientation": "h", "y": 1.0, "yanchor": "bottom", "traceorder": "normal"},
        "xaxis": _AXIS | {"anchor": "y3", "type": "date", "tickformat": time_format},
        "yaxis": _AXIS | price | {"fixedrange": True},
        "yaxis2": _AXIS | load | {"fixedrange": True},
        "yaxis3": _AXIS | rows | {"fixedrange": True, "showgrid": False, "tickfont": {"size": 10}},
    }
    return {"data": data, "layout": _LAYOUT | layout}


def _title(text: str) -> Figure:
    return {"text": text, "x": 0.01, "font": {"size": 15}}


def _plain(values: NDArray[Any], decimals: int) -> Any:
    """Nested lists for JSON, which has null in place of NaN."""
    rounded = values.astype(float).round(decimals)
    return np.where(np.isnan(rounded), np.array(None), rounded).tolist()
