"""A query gives what a file would, from SQLite and from a PostgreSQL that starts on loopback."""

import sqlite3
import traceback
from contextlib import closing
from datetime import date
from urllib.parse import quote

import pytest

from reserving_lib import InputError, Portfolio
from reserving_lib.domain.settings import Settings
from reserving_lib.intake.database import fetch, watched
from tests.intake.sheets import PAID, YEARS
from tests.postgresql import INITDB, MISSING, postgresql_port

pytestmark = pytest.mark.filterwarnings("ignore::reserving_lib.portfolio.DataWarning")

PASSWORD = "s3cr/t p@ss"
CELLS = ", ".join(
    f"({YEARS[i]}, '{YEARS[i + j]}-12-31', {paid / 1000})"
    for i, row in enumerate(PAID)
    for j, paid in enumerate(row)
)
SCRIPT = f"""
CREATE TABLE cells (origin integer, valuation_date date, paid numeric(12, 3));
INSERT INTO cells VALUES {CELLS};
CREATE TABLE claims (claim_id text, accident_date date, report_date timestamptz);
INSERT INTO claims VALUES
    ('007', '2022-01-05', '2022-03-31 23:30'), ('7', '2022-02-01', '2022-06-01');
CREATE TABLE payments (claim_id text, payment_date date, paid numeric(12, 3));
INSERT INTO payments VALUES ('007', '2022-04-02', 1.234), ('7', '2022-06-30', 200);
"""


@pytest.fixture(scope="module")
def server():
    pytest.importorskip("adbc_driver_postgresql", reason="the extra `postgresql` is not installed")
    if not INITDB:
        pytest.skip(MISSING)
    with postgresql_port(PASSWORD) as port:
        from adbc_driver_postgresql import dbapi

        url = f"postgresql://actuary:${{CLAIMS_PASSWORD}}@127.0.0.1:{port}/postgres"
        address = url.replace("${CLAIMS_PASSWORD}", quote(PASSWORD, safe=""))
        with dbapi.connect(address, autocommit=True) as owner, owner.cursor() as cursor:
            for statement in SCRIPT.split(";")[:-1]:
                cursor.execute(statement)
        yield url


@pytest.fixture
def postgresql(server, monkeypatch):
    monkeypatch.setenv("CLAIMS_PASSWORD", PASSWORD)
    return server


@pytest.fixture
def sqlite(tmp_path):
    with closing(sqlite3.connect(tmp_path / "book.db")) as connection:
        connection.executescript(SCRIPT)
    return f"sqlite:///{tmp_path / 'book.db'}"


@pytest.fixture(params=["sqlite", "postgresql"])
def url(request):
    return request.getfixturevalue(request.param)


def result(url, query):
    return fetch(Settings(triangles={"url": url, "query": query}).inputs)["triangles"]


def test_claims_and_payments_keep_their_numbers_days_and_amounts(url):
    settings = {k: {"url": url, "query": f"SELECT * FROM {k};"} for k in ("claims", "payments")}
    book = Portfolio(settings=settings)
    claims, payments = (book.table(k).set_index("claim_id") for k in ("claims", "payments"))
    assert payments["paid"].to_dict() == {"007": 1.234, "7": 200}
    assert claims.loc["007", "report_date"].date() == date(2022, 3, 31)


def test_triangles_come_from_a_query_in_a_file(url, tmp_path):
    (tmp_path / "cells.sql").write_text("-- All of them.\nSELECT * FROM cells;\n")
    relative = url.replace(f"{tmp_path}/", "")
    (tmp_path / "r.toml").write_text(f'[triangles]\nurl = "{relative}"\nquery = "cells.sql"')
    latest = Portfolio(settings=tmp_path / "r.toml").snapshot().to_date("paid")[0]
    assert latest.tolist() == pytest.approx([row[-1] / 1000 for row in PAID])


def test_the_order_of_the_rows_is_no_change_but_a_row_is(url):
    ends = ("ORDER BY paid", "ORDER BY paid DESC", "WHERE paid > 0.41")
    up, down, fewer = (result(url, f"SELECT * FROM cells {end}").sha256 for end in ends)
    assert up == down != fewer


@pytest.mark.parametrize(
    ("query", "message"),
    [
        ("SELECT * FROM cells WHERE paid < 0", "gave no rows"),
        ("SELECT * FROM sells", r"\[triangles\] failed .*sells"),
        ("SELECT paid, paid FROM cells", "two columns 'paid'"),
        ("DELETE FROM cells RETURNING paid", "failed"),
    ],
)
def test_a_bad_query_is_refused_and_changes_nothing(url, query, message):
    with pytest.raises(InputError, match=message):
        result(url, query)
    source = {"url": url, "query": query, "watch": "SELECT count(*) AS n FROM cells"}
    assert "15" in watched(Settings(triangles=source).inputs)[0]


def test_a_connection_that_drops_after_some_rows_gives_none(postgresql):
    query = """SELECT n, CASE WHEN n = 90000 THEN pg_terminate_backend(pg_backend_pid()) END AS gone
        FROM generate_series(1, 100000) AS n"""
    with pytest.raises(InputError, match="Nothing was changed"):
        result(postgresql, query)


def test_no_message_holds_the_password(postgresql, monkeypatch):
    monkeypatch.setenv("CLAIMS_PASSWORD", wrong := "open sesame")
    attempts = {
        postgresql: "authentication failed",
        postgresql + "?${CLAIMS_PASSWORD}": "failed",  # the driver repeats a bad option
        postgresql.replace("${CLAIMS_PASSWORD}", wrong): "environment variable",
        postgresql.replace("CLAIMS_", "UNSET_"): "variable UNSET_PASSWORD",
    }
    for url, message in attempts.items():
        with pytest.raises(InputError, match=message) as caught:
            result(url, "SELECT 1")
        assert "sesame" not in "".join(traceback.format_exception(caught.value))


def test_a_missing_sqlite_file_is_not_created(tmp_path):
    with pytest.raises(InputError, match="unable to open"):
        result(f"sqlite:///{tmp_path / 'none.db'}", "SELECT 1")
    assert not list(tmp_path.iterdir())
