"""The report's figures on what is booked: selections, reinsurance and sensitivities."""

import numpy as np
import pandas as pd

from reserving_lib.booking.options import NAME
from reserving_lib.domain.assumptions import Report
from reserving_lib.domain.snapshot import ALL
from reserving_lib.evaluation.discounting import segment_factors
from reserving_lib.models.parts.adjustments import years_ahead
from reserving_lib.report.content import Content


def selections(content: Content) -> pd.DataFrame:
    rows = content.at_date("selections", NAME, ordered=False)
    rows = rows.fillna({"segment": "all", "accident_years": "all"})
    names = {
        "accident_years": "Accident years",
        "before": "Reserve before",
        "after": "Reserve after",
    }
    return rows.rename(columns=lambda name: names.get(name, name.capitalize()))


def judgement_worth(content: Content) -> pd.DataFrame:
    """What `[judgement]` adds in each segment that has one."""
    rows = content.at_date("reserve_bridge").query("step == 'judgement'")
    table = (
        rows.groupby("segment", as_index=False)["amount"]
        .sum()
        .set_axis(["Segment", "Worth"], axis=1)
    )
    own = [each.judgement for each in content.basis.each(table["Segment"])]
    terms = [f"× {each.scale:g}, {each.future_inflation:.2%} a year" for each in own]
    return table.assign(Judgement=terms, Reason=[each.reason for each in own])[
        ["Segment", "Judgement", "Reason", "Worth"]
    ]


def judgement_record(content: Content) -> pd.DataFrame:
    """Each date that had selections, scored with and without them on all that has come since."""
    return content.query("report/judgement")


def net_reserves(content: Content, whole_book: bool = False) -> pd.DataFrame:
    rows = content.at_date("net_reserves", ordered=False)
    rows = rows[rows["segment"] == ALL].drop(columns="segment") if whole_book else rows
    names = {"segment": "Segment", "basis": "Basis", "mean": "Reserve", "q05": "5%", "q95": "95%"}
    names |= {} if whole_book else {"sd": "S.d.", "q995": "99.5%"}
    return rows.filter(names).rename(columns=names)


def sensitivities(content: Content) -> pd.DataFrame:
    """The reserve under one changed assumption at a time, with nothing fitted again."""
    forecast = content.forecast
    assert forecast is not None
    flow = forecast.flows["total_paid"]
    years = years_ahead(forecast, flow.horizon)
    beyond = (
        np.arange(flow.horizon + 1) >= np.minimum(forecast.periods_to_edge, flow.horizon)[..., None]
    )
    paid = forecast.to_date["paid"].sum()

    factors = segment_factors(forecast, content.rates)

    def figures(expected: np.ndarray, factors: np.ndarray = factors) -> tuple[float, float]:
        return float(expected.sum()), float((expected * factors).sum())

    def shifted(report: Report, by: float) -> Report:
        curve = {term: rate + by for term, rate in report.discount_curve.items()}
        return report.model_copy(
            update={"discount_rate": report.discount_rate + by, "discount_curve": curve}
        )

    rows = {"As booked": figures(flow.expected)}
    for sign, word in ((1, "higher"), (-1, "lower")):
        rows[f"Future inflation 2 points {word}"] = figures(
            flow.expected * (1 + sign * 0.02) ** years
        )
    if (flow.expected * beyond).any():
        rows["The tail half as large again"] = figures(flow.expected * (1 + 0.5 * beyond))
        rows["The tail halved"] = figures(flow.expected * (1 - 0.5 * beyond))
    else:
        at_edge = 0.01 * (forecast.to_date["paid"] + flow.expected.sum(axis=2))
        discounted = (at_edge * factors[..., -1]).sum()
        base = rows["As booked"]
        rows["A tail factor of 1.01"] = base[0] + 0.01 * (paid + base[0]), base[1] + discounted
    for sign, word in ((1, "higher"), (-1, "lower")):
        rates = [shifted(each, sign * 0.01) for each in content.rates]
        rows[f"Discount rates 1 point {word}"] = figures(
            flow.expected, segment_factors(forecast, rates)
        )
    table = pd.DataFrame(rows, ["Undiscounted", "Discounted"]).T.rename_axis("Sensitivity")
    table.insert(1, "Change", table["Undiscounted"] - table["Undiscounted"].iloc[0])
    table["Change, discounted"] = table["Discounted"] - table["Discounted"].iloc[0]
    return table.reset_index()
