"""Charts of a fitted hazard model, after Figures 1, 4 and 8 of Hiabu, Hofman and Pittarello."""

from typing import Any

import altair as alt
import pandas as pd

from reserving_lib.domain.charts import BLUE, effect_panels

_FREE = alt.Scale(zero=False)


def chart(kind: str, table: pd.DataFrame, unit: str) -> Any:
    if kind == "survival":
        return (
            alt.Chart(table, width=560, height=260)
            .mark_line(color=BLUE)
            .encode(
                alt.X("delay", title=f"Delay in {unit}s"),
                alt.Y("unreported", title="Share still unreported"),
            )
        )
    if kind == "factors":
        table = table.query("development <= 12")
        table = table[table["accident_period"].isin(table["accident_period"].unique()[-4:])]
        table["accident_period"] = table["accident_period"].dt.strftime("%Y-%m-%d")
        base = alt.Chart(table).encode(alt.X("development:O", axis=alt.Axis(labelAngle=0)))
        lines = base.mark_line(point=True).encode(
            alt.Y("factor", scale=_FREE, title="Factor (dashed: chain ladder)"),
            alt.Color("accident_period:N", title="Accident period"),
        )
        reference = base.mark_line(color="black", strokeDash=[4, 3]).encode(y="chain_ladder")
        return (lines + reference).properties(width=560, height=260)
    table = table.drop(columns="claims")
    table.columns = ["group", "level", "estimate", "reference"]
    return effect_panels(table, "Factor", "The factor by feature (dashed: chain ladder)")
