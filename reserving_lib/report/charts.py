"""The report's charts, as static SVG: the page then needs no script and prints as it shows."""

import hashlib
import re
from typing import Any

import altair as alt
import numpy as np
import pandas as pd
import vl_convert
from markupsafe import Markup

from reserving_lib.domain.charts import BLUE, GREY, ORANGE, effect_panels, inline_chart

_CONFIG = {
    "font": "Helvetica, Arial, sans-serif",
    # Room for a reader's font that is wider than the one the chart was measured with.
    "padding": {"left": 22, "right": 12, "top": 5, "bottom": 5},
    "view": {"stroke": None},
    "axis": {"gridColor": "#e8eaee", "labelFontSize": 11, "titleFontWeight": "normal"},
    "legend": {"orient": "bottom", "title": None, "labelFontSize": 11, "columnPadding": 24},
    "header": {"labelFontSize": 12, "title": None},
    "title": {"anchor": "start", "fontSize": 13},
}
_SHORT = {
    "format": "~s",
    "tickCount": 6,
    "labelExpr": "abs(datum.value) < 1000 ? format(datum.value, '~f') "
    ": replace(datum.label, 'G', 'bn')",
}
_LEVEL = {"labelAngle": 0, "labelOverlap": True, "labelSeparation": 10}
_POWERS = {"format": "~g", "values": [10.0**power for power in range(-6, 4)]}
_PALE, _RED = "#b9cfe4", "#b42323"


def _svg(chart: Any) -> Markup:
    spec = chart.to_dict(validate=False) | {"config": _CONFIG}
    text = vl_convert.vegalite_to_svg(spec, allowed_base_urls=[])
    # Ids are global to the page, and every chart numbers its own from 0.
    prefix = hashlib.sha256(text.encode()).hexdigest()[:8]
    return Markup(re.sub(r'(id="|url\(#)(gradient_|clip)', rf"\1c{prefix}\2", text))


def _amount(channel: Any, field: str, title: str | None = None, zero: bool = True) -> Any:
    return channel(f"{field}:Q", title=title, axis=_SHORT, scale={"zero": zero})


def _periods(channel: Any, field: str, title: str | None = None) -> Any:
    return channel(f"{field}:O", title=title, sort=None, axis=_LEVEL)


def stacked_years(table: pd.DataFrame, parts: list[str]) -> Markup:
    long = table.melt("Year to", parts, "part", "amount").rename(columns={"Year to": "year"})
    long["order"] = long["part"].map(parts.index)
    colours = {"domain": parts, "range": [_PALE, BLUE, ORANGE][: len(parts)]}
    return _svg(
        inline_chart(long, width=760, height=200)
        .mark_bar()
        .encode(
            alt.X("year:O", title="Accident year to", axis=_LEVEL),
            _amount(alt.Y, "amount"),
            alt.Color("part:N", scale=colours),
            alt.Order("order:Q"),
        )
    )


def model_ranges(table: pd.DataFrame, highlight: str) -> Markup:
    data = table[["Model", "Mean", "5%", "95%"]].set_axis(["model", "mean", "low", "high"], axis=1)
    data["colour"] = [ORANGE if name == highlight else BLUE for name in data["model"]]
    base = inline_chart(data, width=620).encode(
        alt.Y("model:N", sort=None, title=None), alt.Color("colour:N", scale=None)
    )
    title = "Mean and 90% range"
    ranges = base.mark_rule(size=2).encode(_amount(alt.X, "low", title, False), x2="high:Q")
    return _svg(ranges + base.mark_circle(size=70, opacity=1).encode(x="mean:Q"))


def waterfall(amounts: pd.Series) -> Markup:
    """The steps from zero, and their sum. The two ends of a walk would dwarf them."""
    steps = {"step": [*amounts.index, "Difference"], "amount": [*amounts, amounts.sum()]}
    data = pd.DataFrame(steps)
    is_total = data.index == len(amounts)
    data["to"] = data["amount"].where(is_total, data["amount"].cumsum())
    data["from"] = data["to"] - data["amount"]
    data["top"] = data[["from", "to"]].max(axis=1)
    data["colour"] = data["amount"].gt(0).map({True: ORANGE, False: BLUE}).mask(is_total, _PALE)
    data["label"] = [f"{round(amount):+,}".replace("-", "−") for amount in data["amount"]]
    base = inline_chart(data, width=760, height=220).encode(_periods(alt.X, "step"))
    bars = base.mark_bar().encode(
        _amount(alt.Y, "from", "Against the chain ladder"),
        alt.Color("colour:N", scale=None),
        y2="to:Q",
    )
    return _svg(bars + base.mark_text(dy=-7).encode(y="top:Q", text="label:N"))


def track_record(table: pd.DataFrame) -> Markup:
    """The recommended range and mean, the chain ladder and the actual, by evaluation date."""
    series = ["Actual", "Recommended", "Chain ladder"]
    x = _periods(alt.X, "evaluation_date", "Evaluation date")
    band = inline_chart(table).mark_bar(color=_PALE, size=min(14, 500 / len(table)))
    lines = inline_chart(
        table.melt("evaluation_date", series, "series", "amount").dropna()
    ).mark_line(point=True)
    colour = alt.Color("series:N", scale={"domain": series, "range": ["#111", BLUE, ORANGE]})
    layers = band.encode(x, _amount(alt.Y, "q05", zero=False), y2="q95:Q") + lines.encode(
        x, colour, y="amount:Q"
    )
    return _svg(layers.properties(width=760, height=190))


def cash_flows(table: pd.DataFrame) -> Markup:
    x = alt.X("When:O", sort=None, title=None, axis=_LEVEL)
    chart = inline_chart(table, width=380, height=170).mark_bar(color=BLUE)
    return _svg(chart.encode(x, _amount(alt.Y, "Expected")))


def heat_map(cells: pd.DataFrame, title: str) -> Markup:
    steps = list(range(1, int(cells["development"].max()) + 1))
    scale = {"domain": [-2.5, 0, 2.5], "range": [BLUE, "#f4f4f4", ORANGE], "clamp": True}
    return _svg(
        inline_chart(cells, width=300, height=240, title=title)
        .mark_rect()
        .encode(
            alt.X("development:O", title="Development", axis=_LEVEL, scale={"domain": steps}),
            _periods(alt.Y, "accident_period"),
            alt.Color(
                "residual:Q", scale=scale | {"interpolate": "rgb"}, legend={"gradientThickness": 8}
            ),
        )
    )


def step_ratios(rows: pd.DataFrame, selected: float, title: str) -> Markup:
    """One step's `ratio` by `origin`, each `used` or not, against its factor."""
    colours = {"domain": ["Used", "Left out"], "range": [BLUE, _RED]}
    rows = rows.assign(used=np.where(rows["used"], *colours["domain"]))
    points = inline_chart(rows, width=400, height=190, title=title).mark_circle(size=60, opacity=1)
    y = alt.Y("ratio:Q", title=None, scale={"zero": False})
    points = points.encode(_periods(alt.X, "origin"), y, alt.Color("used:N", scale=colours))
    factor = inline_chart(pd.DataFrame({"ratio": [selected]})).mark_rule(color=ORANGE, size=2)
    return _svg(points + factor.encode(y="ratio:Q"))


def tail_curves(ratios: pd.DataFrame, lines: pd.DataFrame, title: str) -> Markup:
    """Both have `age` and `factor`; `lines` has a `series`, of which the first is drawn as points.

    What is not above 1 has no place on the logarithmic scale.
    """
    ratios, lines = (
        each.assign(excess=each["factor"] - 1).query("excess > 1e-6") for each in (ratios, lines)
    )
    series = list(lines["series"].unique())
    x = alt.X("age:Q", title="Age in months", axis={"grid": False})
    y = alt.Y("excess:Q", title="Factor − 1", scale={"type": "log"}, axis=_POWERS)
    colour = alt.Color("series:N", scale={"domain": series, "range": [BLUE, ORANGE, GREY, _RED]})
    is_first = lines["series"].isin(series[:1])
    layers = [
        inline_chart(ratios).mark_circle(size=14, color=_PALE, opacity=0.8).encode(x, y),
        inline_chart(lines[~is_first]).mark_line(size=1.5).encode(x, y, colour),
        inline_chart(lines[is_first]).mark_circle(size=45, opacity=1).encode(x, y, colour),
    ]
    return _svg(alt.layer(*layers).properties(width=400, height=190, title=title))


def calendar_residuals(means: pd.DataFrame, title: str) -> Markup:
    base = inline_chart(means, width=760, height=120, title=title)
    x = _periods(alt.X, "calendar_period")
    band = base.mark_area(color="#eceef1").encode(
        x, alt.Y("low:Q", title="Mean residual"), y2="high:Q"
    )
    return _svg(
        band + base.mark_bar(color=BLUE, size=min(12, 500 / len(means))).encode(x, y="mean:Q")
    )


def panels(table: pd.DataFrame, y_title: str, title: str) -> Markup:
    return _svg(effect_panels(table, y_title, title))
