"""Every asset check fails on something. The triangles' is in test_team.py, and that of a damaged
extract in test_extracts.py. tests/diagnostics has a book that sets off each diagnostic."""

import warnings

import dagster as dg
import pandas as pd
import pytest

from benchmarks.damage import NOW, delivered, ledger
from dagster_project.assets import shown
from dagster_project.extract_check import NAME as FOLLOWS
from dagster_project.factory import build_definitions
from reserving_lib import Portfolio
from reserving_lib.diagnostics import TESTS
from reserving_lib.intake import reconciliation
from reserving_lib.intake.quality import CHECKS
from reserving_lib.models import registry
from reserving_lib.warehouse.results import Result
from tests.dagster_project.test_team import launch

pytestmark = pytest.mark.usefixtures("no_report", "no_workbook")
LENIENT = {"data": {"max_rejected": 1.0}}


def failed(*tables, settings=None, **arguments):
    with warnings.catch_warnings(action="ignore"):
        facts = Portfolio(*tables, settings=settings, **arguments).facts
    return {check.check_name for check in shown.intake_checks(facts) if not check.passed}


def test_every_check_of_the_extract_fails_on_its_fault():
    book = ledger()
    claims, payments = delivered(book, "payments", NOW).values()
    found = failed(claims, payments)
    assert not found

    # Stale payments, a slip, a copy, a row without a claim, and features that are ids.
    stale = payments[payments["payment_date"] < "2022-04-01"].reset_index(drop=True)
    stale.loc[7, "paid"], stale.loc[9, "status"] = 20200315, "dozing"
    stray = stale[stale["paid"] > 0][:2].assign(claim_id=[stale["claim_id"][1], "nobody"])
    settings = {"claims": {"features": ["note"]}, "valuation": {"segment": "line"}}
    settings["valuation"]["classes"] = {"home": ["fire", "flood"]}
    noted = claims.assign(note="ref " + claims["claim_id"])
    found |= failed(noted, pd.concat([stale, stale[20:30], stray]), settings=settings)

    old = book["report_date"] < "2022"
    only_open = book[~old | (book.index % 15 < 3) & book["status"].ne("closed")]
    found |= failed(*delivered(only_open, "payments", NOW).values())
    marked = payments.assign(void=["yes"] * 3 + ["no"] * (len(payments) - 3))
    found |= failed(claims[claims["accident_date"] < "2024"], marked, settings=LENIENT)

    days = pd.date_range("2020-01-01", "2021-11-30").repeat(3)
    days = days[(days.month != 6) & ((days < "2021-11-05") | (days > "2021-11-29"))]
    settled = pd.DataFrame(dict.fromkeys(("accident_date", "report_date", "closed date"), days))
    found |= failed(settled) | failed(claims, payments, start="2024-06-01")
    found |= failed(settled.assign(report_date=days + pd.Timedelta(days=1)))
    found |= failed([settled.iloc[:, :2]] * 2)

    cells = {"origin": [2020, 2020, 2021], "development": [12, 24, 12], "paid": [-5, -9, -4]}
    found |= failed(triangles=pd.DataFrame(cells), settings={"triangles": {"cumulative": True}})
    lines = Portfolio(claims, payments).facts.reconciliation
    found |= {
        each.check for each in reconciliation.findings([m for m in lines if m.outcome != "kept"])
    }
    assert found == CHECKS.keys()


def test_the_checks_of_the_results_fail_and_no_check_is_left_untried(copied, monkeypatch):
    def failures(keys, **more):
        with dg.DagsterInstance.ephemeral() as instance:
            run = launch(definitions, instance, keys, raise_on_error=False, **more)
        found = run.get_asset_check_evaluations()
        return {(each.asset_key.path[-1], each.check_name) for each in found if not each.passed}

    definitions = build_definitions(copied.home)
    specs = definitions.resolve_asset_graph().asset_check_keys
    with monkeypatch.context() as change:
        change.setattr(registry.model_class("chain_ladder"), "_fit", lambda *_: 1 / 0)
        found = failures(["chain_ladder", "recommended"], partition_key="2020-12-31")
    assert found == {(name, shown.FINITE) for name in ("chain_ladder", "recommended")}

    def all_flagged(result, name, table=Result.table):
        rows = pd.DataFrame({"test": [*TESTS], "segment": "motor", "message": "", "flagged": True})
        return rows if name == "diagnostics" else table(result, name)

    def without_opening(folder, name, table=shown.read_table):
        return table(folder, name).query("line != 'opening'")

    monkeypatch.setattr(Result, "table", all_flagged)
    monkeypatch.setattr(shown, "read_table", without_opening)
    asked = {key for key in specs if key.asset_key.path[-1] in ("recommended", "backtest")}
    found |= failures(None, checks=asked, partition_key="2021-12-31")
    tried = {name for _, name in found} | {*CHECKS, FOLLOWS, shown.RECONCILES}
    assert tried == {key.name for key in specs}
