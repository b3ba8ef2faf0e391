"""Books of one fixed pattern, on which each setting gives the exact reserve or says why not."""

import pandas as pd
import pytest

from reserving_lib import InputError, Portfolio
from reserving_lib.domain.settings import Settings

pytestmark = pytest.mark.filterwarnings("ignore::reserving_lib.portfolio.DataWarning")
YEARS, PATTERN, SIZES = range(2018, 2025), (0.4, 0.3, 0.2, 0.1), [10_000] * 10 + [600_000]
TEN = {"past": dict.fromkeys(YEARS, "10%"), "future": {2025: 0.1}}


def claims(growth=1.0, line="a"):
    """Their tables, with payments to the end, and what is left to pay after 2024."""
    rows = [
        (
            f"{line}{year}-{n}",
            f"{year}-03-{n + 2:02}",
            f"{year + age}-03-{n + 3:02}",
            size * share * growth ** (year + age - 2018),
        )
        for year in YEARS
        for n, size in enumerate(SIZES)
        for age, share in enumerate(PATTERN)
    ]
    table = pd.DataFrame(rows, columns=["claim_id", "accident_date", "payment_date", "paid"])
    heads = table[["claim_id", "accident_date"]].drop_duplicates()
    heads = heads.assign(report_date=heads["accident_date"], line=line)
    is_due = table["payment_date"] > "2025"
    tables = {"claims": heads, "payments": table[~is_due].drop(columns="accident_date")}
    return tables, table["paid"][is_due].sum()


def book(tables, valuation=(), models=(), **settings):
    valuation = {"grain": "year", "history": 0, "draws": 20} | dict(valuation)
    settings |= {"data": {"start": "2018-01-01", "extracted": "2024-12-31"}}
    settings |= {"valuation": valuation, "models": {"use": ["chain_ladder"]} | dict(models)}
    return Portfolio(**tables, settings=settings)


def reserve(*arguments, **settings):
    return book(*arguments, **settings).recommend().total("total_paid")


def test_a_cap_follows_the_stated_inflation_at_past_dates_too():
    tables, due = claims(1.1)
    capped = {"large_claims": 250_000, "history": 1}
    assert reserve(tables, capped, inflation=TEN) == pytest.approx(due)


def test_a_tail_reaches_the_excess_wherever_it_is_set():
    tables, due = claims()
    whole, cap = due + 0.1 * len(YEARS) * sum(SIZES), {"large_claims": 250_000, "segment": "line"}
    own = {"chain_ladder": {"tail": 1.1}}
    assert reserve(tables, cap, own) == pytest.approx(whole)
    assert reserve(tables, cap, own, segments={"a": {"tail": 1}}) == pytest.approx(due)


def test_a_prior_holds_the_inflation_of_its_tail():
    tables, _ = claims(1.1)
    ladder = book(tables, {"tail": 1.1}, inflation=TEN).recommend()
    ratios = dict(zip(YEARS, ladder.ultimates()["ultimate"] / 1e6, strict=True))
    models = {
        "use": ["bornhuetter_ferguson"],
        "bornhuetter_ferguson": {"expected_loss_ratio_by_year": ratios},
    }
    tables["exposure"] = pd.DataFrame({"year": YEARS, "premium": 1e6})
    assert reserve(tables, {"tail": 1.1}, models, inflation=TEN) == pytest.approx(
        ladder.total("total_paid")
    )


def test_the_first_valuation_of_a_loss_run_is_deflated_over_the_years_before_it():
    tables, due = claims(1.1)
    paid = tables["payments"]
    runs = [
        paid[paid["payment_date"] < str(year + 1)]
        .groupby("claim_id", as_index=False)["paid"]
        .sum()
        .assign(valuation_date=f"{year}-12-31")
        for year in range(2021, 2025)
    ]
    loss_run = {"claims": pd.concat(runs).merge(tables["claims"])}
    assert reserve(loss_run, inflation=TEN) == pytest.approx(due)


def test_without_case_reserves_an_event_is_warned_of_and_a_claims_ultimate_refused():
    tables, due = claims()
    large = "a2024-10"
    tables["claims"]["event"] = (tables["claims"]["claim_id"] == large).map({True: "Ada"})
    apart, chosen = (
        {"events": ["Ada"]},
        {"on": "2024-12-31", "ultimate": 600_000, "reason": "As the others."},
    )
    assert "Nothing is reserved for 1 claims of Ada" in str(
        book(tables, basis=apart).recommend().warnings
    )
    selected = book(tables, basis=apart, selection=[chosen | {"event": "Ada"}]).recommend()
    assert selected.total("total_paid") == pytest.approx(due)
    assert "Nothing is reserved" not in str(selected.warnings)
    with pytest.raises(InputError, match="Use `add`"):
        reserve(tables, selection=[chosen | {"claim": large}])


def test_a_class_needs_the_premium_of_all_its_members_and_names_those_that_match_nothing():
    (home, _), (shops, _) = claims(line="home"), claims(line="shops")
    tables = {kind: pd.concat([home[kind], shops[kind]]) for kind in home}
    classes = {"segment": "line", "classes": {"property": ["home", "shops", "frams"]}}
    premium = pd.DataFrame({"year": YEARS, "premium": 1e6})
    with pytest.raises(InputError, match="shops has claims but no row in the exposure"):
        book(tables | {"exposure": premium.assign(line="home")}, classes)
    with pytest.warns(UserWarning, match="no row has 'frams'"):
        book(tables | {"exposure": premium.assign(line="property")}, classes)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"valuation": {"origins": "underwriting"}}, "by its policy's inception"),
        ({"segments": {"a": {"tail": 1.5}, "A": {"window_years": 3}}}, "are the same"),
        ({"inflation": TEN | {"future": {2025: 3}}}, "future.2025 must be"),
        ({"inflation": TEN | {"past": {2019: "much"}}}, "2019 must be"),
        ({"inflation": TEN | {"past": "year,index\n2018,1\n2020,1.2\n"}}, "ends in 2020"),
        ({"inflation": TEN | {"past": "year,rate\n2018,0.1\n2024,0.1\n"}}, "rates, not an index"),
        ({"models": {"benktander": {"expected_loss_ratio_by_year": {2042: 1}}}}, "Check the year"),
    ],
)
def test_a_setting_that_would_be_misread_is_refused(settings, message, tmp_path):
    if isinstance(text := settings.get("inflation", {}).get("past"), str):
        (path := tmp_path / "index.csv").write_text(text)
        settings = {"inflation": TEN | {"past": str(path)}}
    with pytest.raises(InputError, match=message):
        reserve(claims()[0], **settings)


def test_whole_numbers_are_rates_too():
    stated = Settings(inflation={"past": {2019: 0}, "future": {2020: 0}})
    assert stated.changed().inflation.past == {2019: 0.0}
