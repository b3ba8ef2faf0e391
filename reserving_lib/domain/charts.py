"""What all charts share, and those that both a notebook and the report show."""

from typing import Any

import altair as alt
import numpy as np
import pandas as pd

from reserving_lib.domain.arrays import Days
from reserving_lib.domain.flows import LABELS, Flows

BLUE, ORANGE, GREY = "#1f5f99", "#d9730d", "#6b7280"


def run_off_chart(flow: Flows, dates: Days, measure: str) -> alt.LayerChart:
    draws = flow.by_period[:, :, :-1].sum(axis=1).cumsum(axis=1)
    q05, q25, q75, q95 = np.quantile(draws, [0.05, 0.25, 0.75, 0.95], axis=0)
    expected = flow.expected[:, :, :-1].sum(axis=(0, 1)).cumsum()
    frame = pd.DataFrame(
        {"period": dates, "expected": expected, "q05": q05, "q25": q25, "q75": q75, "q95": q95}
    )
    base = alt.Chart(frame).encode(x=alt.X("period:T", title=None, scale=alt.Scale(type="utc")))
    title = f"{LABELS[measure]}, cumulative"
    return alt.LayerChart(
        layer=[
            base.mark_area(color=BLUE, opacity=0.15).encode(alt.Y("q05", title=title), y2="q95"),
            base.mark_area(color=BLUE, opacity=0.25).encode(y="q25", y2="q75"),
            base.mark_line(color=BLUE).encode(y="expected"),
        ],
        title="Expected run-off, with 50% and 90% ranges",
        width=560,
        height=260,
    )


def inline_chart(data: pd.DataFrame, **size: Any) -> Any:
    """Dates are drawn as text, so that no time zone moves a period's last day."""
    dated = {name: data[name].dt.strftime("%Y-%m-%d") for name in data.select_dtypes("datetime")}
    rows = data.assign(**dated).astype(object)
    return alt.Chart({"values": rows.where(rows.notna(), None).to_dict("records")}, **size)


def effect_panels(table: pd.DataFrame, y_title: str, title: str) -> Any:
    """A panel per `group`: `estimate` by `level`, with any `low` to `high`, against `reference`.

    A group whose intervals have all been shrunk onto the reference is left out.
    """
    if "low" in table:
        width = (table["high"] - table["low"]).groupby(table["group"]).transform("max")
        table = table[width > 0.002]
    base = inline_chart(table)
    tilted = {"labelAngle": -90, "labelOverlap": True, "labelLimit": 110}
    x = alt.X("level:N", sort=None, title=None, axis=tilted)
    y = alt.Y("estimate:Q", title=y_title, scale={"zero": False})
    layers = [
        base.mark_rule(color=GREY, strokeDash=[4, 3]).encode(y="reference:Q"),
        base.mark_circle(color=BLUE, size=45, opacity=1).encode(x, y),
    ]
    if "low" in table:
        layers.append(base.mark_rule(color=BLUE).encode(x, y="low:Q", y2="high:Q"))
    layered = alt.layer(*layers, data=base.data).properties(width=215, height=120)
    faceted = layered.facet(alt.Facet("group:N", sort=None), columns=3, title=title)
    return faceted.resolve_scale(x="independent", y="independent")
