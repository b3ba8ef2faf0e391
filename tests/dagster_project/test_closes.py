"""Steady books through a lock and the next quarter, with the accidents of a year by quarter."""

import pandas as pd
import pytest

from tests.conftest import Folder

SETTINGS = """
[claims]
files = ["claims.csv"]
[payments]
files = ["paid.csv"]
[data]
start = 2012-01-01
extracted = {day}
[valuation]
grain = "quarter"
origin_grain = "year"
segment = "line"
history = 0
draws = 20
[models]
use = ["chain_ladder"]
[accounts]
[[reinsurance]]
segment = "ceded"
quota_share = {share}
"""
NOW = "evaluation_date = '2023-09-30'"


def deliver(place, day, share, renamed, more=()):
    """Each line has a claim a quarter, which pays 600 at once and 400 a quarter later."""
    claims, paid = [], list(more)
    for line, first in {"ceded": 2012, "restated": 2012, "young": 2020, renamed: 2012}.items():
        for n, quarter in enumerate(pd.period_range(f"{first}Q1", day, freq="Q")):
            name, on = f"{line[:3]}{n}", quarter.start_time + pd.Timedelta(days=3 + n)
            claims.append((name, on, on, line))
            paid += [(name, on, 600), (name, on + pd.DateOffset(months=3), 400)]
    columns = ["claim_id", "accident_date", "report_date", "line"]
    pd.DataFrame(claims, columns=columns).to_csv(place.folder / "claims.csv", index=False)
    rows = pd.DataFrame(paid, columns=["claim_id", "payment_date", "paid"])
    rows[rows["payment_date"] <= day].to_csv(place.folder / "paid.csv", index=False)
    place.config.write_text(SETTINGS.format(day=day, share=share))


@pytest.fixture(scope="module")
def place(tmp_path_factory, engines_kept):
    place = Folder(tmp_path_factory.mktemp("closes"))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("reserving_lib.report.workbook.write_workbook", lambda _, path: path.touch())
        patch.setattr("reserving_lib.report.page.render_page", lambda content: "")
        deliver(place, "2023-06-30", 0.3, "marine")
        place.run("--history", 1)
        place("lock", "2023-06-30")
        deliver(place, "2023-09-30", 0.4, "maritime", [("res44", pd.Timestamp("2023-03-30"), 100)])
        place.run()
    return place


def test_the_roll_forward_has_the_periods_payments_alone(place):
    rows = place.sql(
        f"FROM roll_forward WHERE {NOW} AND line = 'paid' AND component = 'cash_flows'"
    )
    paid = rows.set_index(["segment", "basis"])["amount"]
    assert paid["restated", "gross"] == pytest.approx(-1000)
    assert paid["ceded", "ceded"] == pytest.approx(-400)
    restated = place.sql(
        f"FROM movement WHERE {NOW} AND model = 'recommended' AND driver = 'restated_data'"
    )
    assert restated[["segment", "amount"]].to_numpy().tolist() == [["restated", 100]]


def test_the_accidents_since_are_new_and_the_year_to_date_follows_a_new_name(place):
    own = f"{NOW} AND model = 'recommended' AND segment LIKE 'mari%' AND measure = 'total_paid'"
    year = place.sql(f"FROM actual_vs_expected_ytd WHERE {own}")
    assert year.groupby("segment")["actual"].sum().to_dict() == {"maritime": 800}
    moved = place.sql(f"FROM movement WHERE {own}").groupby("cause")["amount"].sum()
    assert moved["new_accident_periods"] == pytest.approx(1000)
    assert moved["experience"] + moved["re_estimation"] == pytest.approx(0, abs=1e-6)
    named = place.sql(f"SELECT DISTINCT year(accident_period) FROM claim_movements WHERE {NOW}")
    assert named.iloc[:, 0].tolist() == [2023]


def test_a_young_segment_leaves_the_totals_of_the_disclosures_whole(place):
    rows = place.sql(f"FROM disclosures WHERE {NOW} AND segment = '(all)'")
    amounts = rows.set_index(["exhibit", "accident_year", "year_end"])["amount"]
    assert amounts["s19_01_paid", "2015", 2015] == 3 * 3600
    assert amounts["claims_development", "Prior", 2023] == pytest.approx(0, abs=1e-6)
