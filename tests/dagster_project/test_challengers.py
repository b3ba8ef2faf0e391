"""A challenger through a whole run: its asset, its MLflow runs, its verdict and its removal."""

from datetime import date

import dagster as dg
import mlflow
import pandas as pd
import pytest
from mlflow import MlflowClient

from dagster_project.instance import open_instance
from dagster_project.mlflow_store import own_address
from reserving_lib import Results
from reserving_lib.domain.queries import sql
from reserving_lib.warehouse.home import Home

pytestmark = pytest.mark.usefixtures("no_report", "no_workbook")
VARIANT = """
[models.blind]
variant_of = "hazard_xgb"
blend = false
max_rounds = 3
strata = []
tuned = { on = 2021-06-30, values = { max_depth = 1 } }
"""


def test_a_challenger_is_scored_and_logged_but_not_booked(copied, demo):
    booked = (
        "FROM reserves WHERE model = 'recommended' AND evaluation_date < '2022-01-01' ORDER BY ALL"
    )
    before = copied.sql(booked)
    copied.extract(demo, date(2022, 6, 30))
    plain = copied.config.read_text()
    copied.config.write_text(plain + VARIANT)
    copied.run("--as-of", "2021-12-31", "--models", "chain_ladder,blind")

    pd.testing.assert_frame_equal(copied.sql(booked), before, check_exact=True)
    with open_instance(Home.open(copied.home)) as instance:
        assert len(instance.get_materialized_partitions(dg.AssetKey("blind"))) == 3
    client = MlflowClient(own_address(Home.open(copied.home)))
    runs = copied.sql(
        "SELECT mlflow_run_id FROM fits WHERE model = 'blind' ORDER BY evaluation_date"
    )
    first, _, last = (client.get_run(each).data for each in runs.iloc[:, 0])
    assert (first.tags["variant_of"], first.params["max_depth"]) == ("hazard_xgb", "1")
    errors = copied.sql(
        "SELECT model, predicted / actual - 1 FROM backtest "
        "WHERE periods = 4 AND segment = '(all)' AND measure = 'ibnr_count'"
    )
    error, metric = dict(errors.to_numpy()), "backtest/ibnr_count/next_year/percentage_error"
    assert first.metrics[metric] == pytest.approx(error["blind"]) and metric not in last.metrics
    with Results(copied.home) as results:
        shown = results.sql(sql("report/challenges"), {"measure": "ibnr_count"}).iloc[0]
    assert shown[["Model", "Against", "Verdict"]].tolist() == [
        "blind",
        "chain_ladder",
        "cannot tell yet",
    ]
    assert shown["Error difference"] == pytest.approx(
        abs(error["blind"]) - abs(error["chain_ladder"])
    )

    copied("lock", "2021-12-31", "--reason", "Signed.")
    copied("reproduce", "2021-12-31")
    copied.config.write_text(plain)
    copied.run("--as-of", "2022-03-31")
    assert copied.sql("FROM fits WHERE model = 'blind'")["locked"].tolist() == [True]

    claims = demo.tables["claims"].tail(20)
    with Results(copied.home) as results:
        scored = results.fit("blind", "2021-12-31").predict(claims, [14])
    logged = mlflow.pyfunc.load_model(f"{client.get_run(runs.iloc[-1, 0]).info.artifact_uri}/fit")
    assert {"accident_date", "line"} <= set(logged.metadata.signature.inputs.input_names())
    assert logged.predict(claims, params={"delays": [14]}).equals(scored)
