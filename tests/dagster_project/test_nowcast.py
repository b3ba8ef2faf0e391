import io
from datetime import date

import dagster as dg
import pandas as pd
import pytest

from dagster_project.factory import build_definitions
from reserving_lib import InputError, nowcast
from reserving_lib.domain.settings import Settings
from reserving_lib.runs import rolling


def files(home):
    return {path for path in home.rglob("*") if path.is_file() and path.parent.name != "locks"}


def test_a_changed_extract_is_only_warned_of_and_the_home_stays_as_it_was(copied, demo):
    copied.extract(demo, date(2022, 2, 10))
    payments = pd.read_csv(path := copied.folder / "payments.csv")
    payments[payments["payment_date"] >= "2020"].to_csv(path, index=False)
    before = files(copied.home)
    said = copied("nowcast", "--config", copied.config, "--format", "csv")
    table = pd.read_csv(io.StringIO(said.stdout)).set_index(["measure", "segment"])

    assert "The extract is beyond the limits" in said.stderr
    assert files(copied.home) == before
    assert {*table["since"], *table["day"]} == {"2021-12-31", "2022-02-10"}
    claims = pd.read_csv(copied.folder / "claims.csv")
    late = claims.query("accident_date < '2022' <= report_date")
    assert table.loc[("ibnr_count", "(all)"), "actual"] == len(late)


def test_another_kind_of_year_is_refused(copied):
    settings = Settings.load(copied.config).changed(valuation={"origins": "report"})
    with pytest.raises(InputError, match="kind of year"):
        nowcast(copied.home, settings=settings)


def test_the_extracted_of_the_last_run_does_not_cut_off_a_later_extract(monkeypatch):
    def stating(day):
        return Settings(data={"extracted": day})

    monkeypatch.setattr(rolling, "stored_settings", lambda _: stating("2021-12-31"))
    assert rolling.todays_settings(None, stating("2021-12-31")).data.extracted is None
    assert rolling.todays_settings(None, stating("2022-01-31")).data.extracted == date(2022, 1, 31)


def test_it_expects_of_a_whole_quarter_what_the_next_run_does(finished):
    query = "SELECT measure, sum(expected) AS expected, sum(actual) AS actual FROM {} GROUP BY 1"
    run = finished.sql(
        query.format("actual_vs_expected WHERE model = 'recommended' AND since = '2021-09-30'")
    )
    with pytest.MonkeyPatch.context() as patch:
        from reserving_lib.report import nowcast as module

        booked_by = module._booked_by
        patch.setattr(module, "_booked_by", lambda home, _: booked_by(home, date(2021, 9, 30)))
        table = nowcast(finished.home, warn=lambda _: None).query("segment == '(all)'")
    ours, theirs = (each.set_index("measure")[["expected", "actual"]] for each in (table, run))
    pd.testing.assert_frame_equal(ours, theirs, check_like=True, check_index_type=False)


def test_the_monthly_schedule_is_off_and_its_job_leaves_a_file(copied, monkeypatch):
    monkeypatch.delenv("RESERVING_AUTOMATION", raising=False)
    definitions = build_definitions(copied.home)
    schedule = definitions.resolve_schedule_def("monthly_nowcast")
    assert schedule.default_status == dg.DefaultScheduleStatus.STOPPED
    assert isinstance(schedule(dg.build_schedule_context()), dg.RunRequest)
    definitions.resolve_job_def("nowcast").execute_in_process()
    table = pd.read_csv(copied.home / "nowcasts" / "2021-12-31.csv")
    assert table["nowcast"].tolist() == pytest.approx(table["opening"].tolist())
