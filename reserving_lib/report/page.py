"""Renders the HTML report. Every value is escaped; only the charts' own SVG is not."""

from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from reserving_lib.booking.options import NAME
from reserving_lib.domain.notices import worded
from reserving_lib.domain.queries import sql
from reserving_lib.domain.snapshot import ALL
from reserving_lib.domain.triangle import last_known
from reserving_lib.report import accounts, basis, booking, claim_level, extract, money
from reserving_lib.report.content import TERMS, Content
from reserving_lib.report.drawing import chart
from reserving_lib.report.exhibits import exhibits
from reserving_lib.report.exhibits.layout import blocks, unit_for
from reserving_lib.report.residuals import residuals
from reserving_lib.report.titles import RATIOS, SHARES

MOST_SEGMENTS = 6  # drawn in the page, the largest first; the workbook has all
MOST_ROWS = 20  # of a table with rows for each segment
MOST_PERIODS = 12
MOST_DRAWN = 48  # periods in a chart
_MOST_CELLS = 300_000  # of one triangle's exhibits over all segments; fewer segments then get them
TRIANGLES = {"paid": "Paid", "incurred": "Incurred", "reported_count": "Reported claims"}


def cell(value: Any, column: str = "") -> str:
    """A value as the page shows it; the column's title says whether it is a share or a ratio."""
    if value is None or (np.isscalar(value) and pd.isna(value)) or value is pd.NaT:
        return ""
    if isinstance(value, pd.Timestamp):
        return f"{value:%Y-%m-%d}"
    if not isinstance(value, float | int | np.number):
        return "Total" if value == ALL else str(value)
    value = float(value)
    if str(column).startswith(SHARES):
        text = f"{value:.1%}"
    elif str(column).startswith(RATIOS):
        text = f"{value:.2f}"
    else:
        small = abs(value) < 100 and abs(value - round(value)) > 0.05
        text = f"{value:,.1f}" if small else f"{round(value):,}"
    return text.replace("-", "−")


def signed(value: float, column: str = "") -> str:
    """A change, with its sign unless it rounds to nothing."""
    text = cell(value, column)
    return text.lstrip("−") if not text.strip("−0.%") else text if value < 0 else f"+{text}"


@cache
def template(name: str = "report.html") -> Template:
    environment = Environment(
        loader=PackageLoader("reserving_lib.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["cell"] = cell
    environment.filters["signed"] = signed
    environment.tests["numeric"] = pd.api.types.is_numeric_dtype
    environment.filters["largest"] = _of_largest
    return environment.get_template(name)


def render_page(content: Content) -> str:
    size = max((square.size for square in content.triangles.values()), default=1)
    review = exhibits(content, _MOST_CELLS // size + 2)
    ranked = _largest_segments(content)
    segments = ranked[:MOST_SEGMENTS]
    return template().render(
        basis=basis,
        accounts=accounts.tables(content),
        listed=ranked[:MOST_ROWS],
        c=content,
        money=money.tables(content.facts),
        paid_to_date=money.paid_to_date(content.results),
        extract_changes=extract.changes(content.results, len(ranked) <= MOST_SEGMENTS),
        first_seen=extract.first_seen(content.results),
        left_out=content.results.sql(sql("report/left_out")),
        chart=chart,
        claim_level=claim_level,
        years=years_chart(content) if content.forecast else None,
        review=review,
        review_is_cut=content.forecast is not None
        and len(review) < len(content.forecast.segments_and_total),
        unit=unit_for(
            max((each.largest_amount for own in review.values() for each in own), default=0.0)
        ),
        blocks=blocks,
        most={"periods": MOST_PERIODS, "drawn": MOST_DRAWN},
        booking=booking,
        triangles=_triangles(content, segments),
        calendar=_calendar(content, segments),
        effects=_feature_effects(content, segments),
        more_segments=len({segment for _, segment in content.triangles}) > len(segments),
        rejects=content.results.sql(sql("report/rejects")),
        row_counts=content.results.table("row_counts").rename(columns=_title),
        calibration=_calibration(content),
        recommended=NAME,
    )


def render_pack(content: Content) -> str:
    """The few pages for a committee."""
    ranked = _largest_segments(content)
    text = template("pack.html").render(
        c=content,
        basis=basis,
        booking=booking,
        accounts=accounts.tables(content, in_brief=True),
        listed=ranked[:MOST_ROWS],
        is_cut=len(ranked) > MOST_ROWS,
    )
    return worded(text, content.facts.origins)


def _title(name: str) -> str:
    return name.replace("_", " ").capitalize()


def _largest_segments(content: Content) -> list[str]:
    sizes = {
        segment: last_known(square.to_numpy())[0].sum()
        for (measure, segment), square in content.triangles.items()
        if measure == TERMS[content.measures[0] if content.measures else "ibnr_count"][2]
    }
    return sorted(sizes, key=lambda segment: -sizes[segment])


def _of_largest(table: pd.DataFrame, segments: list[str]) -> pd.DataFrame:
    return table[table["Segment"].isin([ALL, *segments])]


def _residuals(content: Content, *squares: pd.DataFrame) -> pd.DataFrame:
    facts = content.facts
    return residuals(squares, facts.origin_periods, facts.periods.ending_on(content.day))


def years_chart(content: Content) -> Any:
    table = content.by_year
    if "To develop" in table:
        parts = ["Incurred", "To develop"]
    elif not content.in_money:
        parts = ["Reported claims", "Unreported claims"]
    else:
        parts = ["Paid", "RBNS", "Pure IBNR"] if "RBNS" in table else ["Paid", "Reserve"]
    return chart("stacked_years", table[table["Segment"] == ALL], parts)


def _named(title: str, segment: str) -> str:
    return title if segment == ALL else f"{title}: {segment}"


def _triangles(content: Content, segments: list[str]) -> list[dict[str, Any]]:
    sections = []
    for segment in segments:
        squares = {
            _named(title, segment): content.triangles[measure, segment]
            for measure, title in TRIANGLES.items()
            if (measure, segment) in content.triangles
        }
        tables = {
            title: square.iloc[-MOST_PERIODS:, :MOST_PERIODS]
            .rename_axis("Accident period")
            .reset_index()
            for title, square in squares.items()
        }
        cells = {
            title: _residuals(content, square.iloc[-MOST_DRAWN:, :MOST_DRAWN])
            for title, square in squares.items()
        }
        maps = [chart("heat_map", table, title) for title, table in cells.items() if len(table)]
        sections.append({"tables": tables, "maps": maps})
    return sections


def _calendar(content: Content, segments: list[str]) -> dict[str, Any]:
    trends = []
    for measure, title in TRIANGLES.items():
        squares = [square for (m, _), square in content.triangles.items() if m == measure]
        if squares and len(cells := _residuals(content, *squares)):
            groups = cells.groupby("calendar_period")["residual"]
            means = groups.agg(["mean", "size"]).reset_index().tail(MOST_DRAWN)
            limit = 2 / np.sqrt(means["size"])
            trends.append(chart("calendar_residuals", means.assign(low=-limit, high=limit), title))
    effects = content.at_date("calendar_effects", ordered=False)
    effects = effects.rename(columns={"effect": "group"}).assign(reference=1.0)
    daily = [
        chart("panels", rows, "Multiplier", _named(model, segment))
        for (model, segment), rows in effects.groupby(["model", "segment"])
        if segment in (ALL, *segments)
    ]
    return {"trends": trends, "daily": daily}


def _feature_effects(content: Content, segments: list[str]) -> list[Any]:
    effects = content.at_date("feature_effects", ordered=False)
    effects = effects[effects["model"] == effects["model"].min()].dropna(subset="factor")
    names = {
        "feature": "group",
        "value": "level",
        "factor": "estimate",
        "chain_ladder": "reference",
    }
    return [
        chart("panels", rows.rename(columns=names), "First factor", _named(model, segment))
        for (model, segment), rows in effects.groupby(["model", "segment"])
        if segment in segments
    ]


def _calibration(content: Content) -> pd.DataFrame:
    table = content.at_date("calibration", NAME)
    table["measure"] = table["measure"].map(
        {"total_paid": "Payments", "incurred_change": "Incurred", "ibnr_count": "Claims"}
    )
    return table.rename(columns={"miss": "model_error"}).rename(columns=_title)
