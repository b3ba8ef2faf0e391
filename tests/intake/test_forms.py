"""One portfolio, written as people really export it, always gives the same triangles."""

import csv
import gzip
import io
from datetime import date

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt
from hypothesis import given, settings
from hypothesis import strategies as st

from reserving_lib import Portfolio

pytestmark = pytest.mark.filterwarnings("ignore::reserving_lib.portfolio.DataWarning")


def make_portfolio():
    rng = np.random.default_rng(5)
    accident = np.datetime64("2020-01-01") + rng.integers(0, 700, 90)
    claims = pd.DataFrame(
        {
            # 007 and 7 are different claims.
            "claim_id": [f"{n // 2:03d}" if n % 2 else str(n // 2) for n in range(90)],
            "accident_date": accident,
            "report_date": accident + rng.integers(0, 120, 90),
            "line": rng.choice(["Motor", 'Café; "bar", pub'], 90),
        }
    )
    payments = claims.sample(200, replace=True, random_state=1, ignore_index=True)
    payments["payment_date"] = payments["report_date"] + pd.to_timedelta(
        rng.integers(0, 300, 200), "D"
    )
    payments["paid"] = (rng.lognormal(7, 1.5, 200) * rng.choice([1, 1, 1, -1, 0], 200)).round(2)
    return claims, payments


CLAIMS, PAYMENTS = make_portfolio()
DATES = {
    "iso": lambda d: f"{d:%Y-%m-%d}",
    "time": lambda d: f"{d:%Y-%m-%d} 14:30:00",
    "zone": lambda d: f"{d:%Y-%m-%d}T23:30:00-08:00",
    "named": lambda d: f"{d.day}-{d:%b-%y}",
    "long": lambda d: f"{d:%B} {d.day}, {d.year}",
    "dotted": lambda d: f"{d:%d.%m.%Y}",
    "us": lambda d: f"{d.month}/{d.day}/{d.year} 1:05 PM",
    "compact": lambda d: f"{d:%Y%m%d}",
    "serial": lambda d: str((d.date() - date(1899, 12, 30)).days),
}
AMOUNTS = {
    "plain": lambda x: f"{x:.2f}",
    "bracketed": lambda x: "-" if x == 0 else f"€{x:,.2f}" if x > 0 else f"(€{-x:,.2f})",
    "euros": lambda x: f"{x:,.2f} €".translate(str.maketrans(",.", ".,")),
    "spaced": lambda x: f"{abs(x):,.2f}".replace(",", "\u00a0").replace(".", ",") + "-" * (x < 0),
}
HEADERS = [
    {},
    {"claim_id": " CLAIM NUMBER", "accident_date": "Date of Loss", "report_date": "Date Notified"}
    | {"paid": "Amount Paid", "payment_date": "Transaction Date", "line": "LINE "},
    {"claim_id": "Claim #", "accident_date": "OccurrenceDate", "report_date": "Received"}
    | {"paid": "Paid (EUR)"},
]
FORMS = st.fixed_dictionaries(
    {
        "container": st.sampled_from(["csv", "csv", "csv", "gz", "xlsx", "xls", "parquet"]),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
        "delimiter": st.sampled_from(",;\t|"),
        "newline": st.sampled_from(["\n", "\r\n"]),
        "dates": st.sampled_from(list(DATES)),
        "amounts": st.sampled_from(list(AMOUNTS)),
        "headers": st.sampled_from(HEADERS),
        "clutter": st.booleans(),
        "native": st.booleans(),
        "seed": st.integers(0, 1000),
    }
)


def write(frame, stem, form):
    rng = np.random.default_rng(form["seed"])
    frame = frame.iloc[rng.permutation(len(frame)), rng.permutation(frame.shape[1])].copy()
    if "line" in frame:
        odd = rng.random(len(frame)) < 0.2
        frame.loc[odd, "line"] = " " + frame.loc[odd, "line"].str.upper() + "  "
    native = form["native"] and form["container"] in ("xlsx", "parquet")
    for name in [] if native else frame.columns:
        if name.endswith("_date") or name == "paid":
            spell = AMOUNTS[form["amounts"]] if name == "paid" else DATES[form["dates"]]
            frame[name] = [spell(value) for value in frame[name]]
    frame = frame.rename(columns=form["headers"])
    path = stem.with_suffix("." + form["container"])
    if form["container"] == "parquet":
        frame.to_parquet(path, index=False)
        return path
    rows = [list(frame.columns), *frame.astype(object).to_numpy().tolist()]
    if form["clutter"]:
        total = ["Total"] + [""] * (frame.shape[1] - 1)
        rows = [["Claims listing, all lines"], [], *rows[:9], [], rows[0], *rows[9:], [], total]
    if form["container"] == "xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(path)
    elif form["container"] == "xls":
        book = xlwt.Workbook()
        sheet = book.add_sheet("claims")
        for at, row in enumerate(rows):
            for column, value in enumerate(row):
                sheet.write(at, column, value)
        book.save(str(path))
    else:
        text = io.StringIO()
        csv.writer(text, delimiter=form["delimiter"], lineterminator=form["newline"]).writerows(
            rows
        )
        raw = text.getvalue().encode(form["encoding"])
        path.write_bytes(gzip.compress(raw) if form["container"] == "gz" else raw)
    return path


def expected_paid():
    """The paid triangle by pandas' own periods."""
    rows = PAYMENTS[PAYMENTS["payment_date"] <= "2021-12-31"]
    origin, paid = (
        rows[c].dt.to_period("Q").astype(int) - 200 for c in ("accident_date", "payment_date")
    )
    square = np.zeros((2, 8, 8))
    np.add.at(square, ((rows["line"] == "Motor").astype(int), origin, paid - origin), rows["paid"])
    return square


@settings(max_examples=20)
@given(forms=st.lists(FORMS, min_size=3, max_size=3), one_file=st.booleans())
def test_every_form_gives_the_same_triangles(tmp_path_factory, forms, one_file):
    folder = tmp_path_factory.mktemp("forms")
    if one_file:
        rows = pd.concat([PAYMENTS, CLAIMS.assign(payment_date=CLAIMS["report_date"], paid=0.0)])
        halves, payments = [rows[rows["claim_id"] < "2"], rows[rows["claim_id"] >= "2"]], None
    else:
        halves = [CLAIMS[:45], CLAIMS[45:]]
        payments = write(PAYMENTS[["claim_id", "payment_date", "paid"]], folder / "paid", forms[2])
    claims = [write(half, folder / f"claims{at}", forms[at]) for at, half in enumerate(halves)]

    portfolio = Portfolio(claims, payments, segment="line")
    snapshot = portfolio.snapshot("2021-12-31")

    assert portfolio.rejects.empty
    assert snapshot.segments == ('Café; "bar", pub', "Motor")
    assert len(snapshot.claims) == (CLAIMS["report_date"] <= "2021-12-31").sum()
    np.testing.assert_allclose(
        np.nan_to_num(snapshot.triangle().incremental), expected_paid(), atol=1e-6
    )
