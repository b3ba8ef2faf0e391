"""The report's tables for the accounts, of the whole book."""

import pandas as pd

from reserving_lib.accounts.disclosures import PRIOR
from reserving_lib.accounts.roll_forward import LINES
from reserving_lib.report.content import Content

_AMOUNTS = ["claims", "claims_handling", "discount", "risk_adjustment", "liability"]
_BASES = pd.CategoricalDtype(["gross", "ceded", "net"], ordered=True)
_EXHIBITS = {
    "s19_01_paid": "In the shape of S.19.01: gross claims paid in each year",
    "s19_01_best_estimate": "In the shape of S.19.01: gross undiscounted best estimate",
    "s19_01_case_reserves": "In the shape of S.19.01: gross case reserves",
    "schedule_p_2": "In the shape of Schedule P, part 2: net ultimate",
    "schedule_p_3": "In the shape of Schedule P, part 3: net cumulative paid",
    "schedule_p_4": "In the shape of Schedule P, part 4: net IBNR",
}


def _title(name: object) -> object:
    return name.replace("_", " ").capitalize() if isinstance(name, str) else name


def is_wanted(content: Content) -> bool:
    return content.in_money and content.booked_settings.accounts is not None


def tables(content: Content, in_brief: bool = False) -> dict[str, pd.DataFrame]:
    """By title. Empty for a user who has no `[accounts]`."""
    if not is_wanted(content):
        return {}
    booked = content.at_date("liabilities").astype({"basis": _BASES})
    risks = (
        content.at_date("risk_adjustments")
        .query("segment == '(all)'")
        .drop(columns=["segment", "standalone"])
        .assign(method=lambda rows: rows["method"].map(_title))
    )
    found = {
        "The liability for incurred claims": booked.groupby("basis", as_index=False, observed=True)[
            _AMOUNTS
        ].sum(),
        "Its risk adjustment": risks.rename(columns={"allocated": "amount"}),
        **_roll_forward(content),
    }
    if not in_brief:
        found["Claims development, gross and undiscounted"] = _development(content, booked)
        found |= {title: _triangle(content, name) for name, title in _EXHIBITS.items()}
        found["How earlier reserves have run off"] = (
            content.at_date("run_off")
            .query("segment == '(all)'")
            .astype({"year_end": str})
            .groupby(["year_end", "source"], as_index=False)[
                ["reserve", "paid_since", "reserve_now", "surplus"]
            ]
            .sum()
        )
        shared = content.at_date("allocation").groupby("allocated_to", as_index=False)["ibnr"].sum()
        found["IBNR as it is allocated"] = shared.rename(columns={"ibnr": "amount"})
    return {title: table.rename(columns=_title) for title, table in found.items() if len(table)}


def _roll_forward(content: Content) -> dict[str, pd.DataFrame]:
    rows = content.at_date("roll_forward").query("segment == '(all)'")
    if rows.empty:
        return {}
    since = rows["since"].iloc[0].date()
    entry = content.publication.dates.get(since)
    caveat = (
        ""
        if entry and entry.lock
        else ", which is not locked, so the opening may differ from what was reported"
    )
    rows = rows.astype({"basis": _BASES}).sort_values(["basis", "component"])
    table = rows.pivot(index="line", columns=["basis", "component"], values="amount")
    table = table.loc[list(LINES)]
    table.columns = [f"{basis}: {component}" for basis, component in table.columns]
    return {f"Roll-forward from {since}{caveat}": table.rename(index=_title).reset_index()}


def _triangle(content: Content, exhibit: str) -> pd.DataFrame:
    """S.19.01 goes by development year, with the prior years' latest amount last."""
    rows = content.at_date("disclosures").query("segment == '(all)' and exhibit == @exhibit")
    across = rows["year_end"].astype(str)
    if exhibit.startswith("s19"):
        rows = rows[(rows["accident_year"] != PRIOR) | (rows["year_end"] == rows["year_end"].max())]
        ages = rows["year_end"] - pd.to_numeric(rows["accident_year"], errors="coerce")
        across = ages.map(lambda age: "Later" if pd.isna(age) else f"{age:.0f}")
    table = rows.assign(across=across).pivot(
        index="accident_year", columns="across", values="amount"
    )
    table = table.sort_index(key=lambda years: years.str.replace(PRIOR, ""))
    return table.rename_axis(columns=None).reset_index()


def _development(content: Content, booked: pd.DataFrame) -> pd.DataFrame:
    """Each year's ultimate at each year end, less what is paid, and on to the balance sheet."""
    table, paid = (
        _triangle(content, name) for name in ("claims_development", "claims_development_paid")
    )
    if table.empty:
        return table
    table["paid"] = (
        paid.set_index("accident_year").iloc[:, -1].reindex(table["accident_year"]).to_numpy()
    )
    table["unpaid"] = table.iloc[:, -2] - table["paid"]
    sums = booked.loc[booked["basis"] == "gross", _AMOUNTS].sum()
    if abs(gap := sums["claims"] - table["unpaid"].sum()) >= 0.5:
        sums = pd.concat([pd.Series({"not in the rows above": gap}), sums])
    foot = {"accident_year": [_title(name) for name in sums.index], "unpaid": sums.to_numpy()}
    return pd.concat([table, pd.DataFrame(foot)], ignore_index=True)
