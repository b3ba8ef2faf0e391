"""An extract against the last one: what is stated, what stops a run, and what must not."""

import re
from datetime import date
from types import SimpleNamespace

import pandas as pd
import pytest

from benchmarks.damage import LAST, NOW, delivered, ledger, written
from reserving_lib.warehouse.extract_changes import compared, comparison
from reserving_lib.warehouse.home import Home
from reserving_lib.warehouse.results import read_table
from reserving_lib.warehouse.versions import find_extract, ingest

BOOK = ledger()
HELD = BOOK[BOOK["payment_date"] <= LAST]
AMOUNTS = ["claims", "paid", "case_reserve", "incurred"]


@pytest.fixture(scope="module")
def follow(tmp_path_factory):
    """Compares December's files with September's. `new` is a ledger, or the files' tables."""
    folder = tmp_path_factory.mktemp("extracts")
    home = Home.open(folder / "home", create=True)

    def read(rows, layout, day, sections):
        tables = rows if isinstance(rows, dict) else delivered(rows, layout, day)
        settings = written(folder, tables, **sections)
        return ingest(home, find_extract(settings), settings).version, settings

    def compare(new, layout="payments", old=BOOK, was=None, **now):
        key = compared(home, *read(old, layout, LAST, was or {}), *read(new, layout, NOW, now))
        lines, rows = (
            read_table(home.path / "changes" / key, name)
            for name in ("extract_changes", "extract_change_rows")
        )
        # The lines always lead from the old totals to the new, and the rows to the lines.
        sign = lines["change"].eq("current").map({True: -1, False: 1})
        assert (
            lines[AMOUNTS].mul(sign, axis=0).groupby(lines["segment"]).sum().abs().max().max()
            < 0.01
        )
        keys = ["segment", "change", "cause"]
        stated = lines.dropna(subset="cause").set_index(keys)[AMOUNTS].fillna(0.0)
        assert (rows.groupby(keys)[AMOUNTS].sum() - stated).abs().lt(0.01).all().all()
        found = comparison(home, key)
        totals = lines.groupby("change")[["affected", *AMOUNTS]].sum()
        return SimpleNamespace(**dict(found), said=" ".join(found.stops), total=totals, rows=rows)

    return compare


def scaled(rows, factor):
    return rows.assign(**{n: (rows[n] * factor).round(2) for n in ("paid", "case_reserve")})


def test_each_kind_of_correction_is_stated_to_the_cent_and_stops_nothing(follow):
    new = BOOK[BOOK["claim_id"] != "C0010"].drop(index=61)  # a claim, and one payment of C0020
    new.loc[91, "paid"] += 100
    new.loc[121, "payment_date"] -= pd.Timedelta(days=1)
    new.loc[new["claim_id"] == "C0050", "line"] = "marine"
    late = BOOK[BOOK["claim_id"] == "C0060"].assign(claim_id="L1")
    found = follow(pd.concat([new, late]))

    def paid(claim):
        return BOOK.loc[BOOK["claim_id"] == claim, "paid"].sum()

    last_reserves = BOOK[BOOK["payment_date"] <= NOW].groupby("claim_id")["case_reserve"].last()
    assert found.total["paid"].drop(["since", "current"]).to_dict() == pytest.approx(
        {
            "previous": HELD["paid"].sum(),
            "removed": -paid("C0010") - BOOK.at[61, "paid"],
            "revised": 100,
            "moved": 0,
            "added": paid("C0060"),
        }
    )
    assert found.total.at["since", "paid"] == pytest.approx(
        BOOK.loc[BOOK["payment_date"].between("2024-10-01", NOW), "paid"].sum()
    )
    assert found.total.at["current", "case_reserve"] == pytest.approx(last_reserves.sum())
    assert set(found.rows["claim_id"]) == {"C0010", "C0020", "C0030", "C0040", "C0050", "L1"}
    assert found.rows.query("segment == 'marine'")["paid"].sum() == pytest.approx(paid("C0050"))
    assert found.stops == () and found.causes == ("files",)


def test_swapped_names_and_shifted_numbers_are_no_change_of_history(follow):
    numbers = "C" + (BOOK["claim_id"].str[1:].astype(int) + 1).astype(str).str.zfill(4)
    names = {"motor": "home", "home": "motor"}
    found = follow(BOOK.assign(claim_id=numbers, line=BOOK["line"].map(names)))

    assert found.renamed == names and found.stops == ()
    assert set(found.total.index) == {"previous", "renamed", "renumbered", "since", "current"}
    assert found.total.at["renumbered", "affected"] == HELD["claim_id"].nunique()


@pytest.mark.parametrize(
    ("new", "named"),
    [
        (BOOK.drop(index=range(1, 120, 3)), "paid (5.3%) are absent"),
        (pd.concat([BOOK, BOOK.assign(claim_id="X" + BOOK["claim_id"])]), "(+100.0%)"),
        (BOOK.assign(paid=BOOK["paid"].mask(BOOK.index == 4, 20241115)), "payments.csv, row 6)"),
    ],
    ids=["payments", "twice", "a date for an amount"],
)
def test_history_that_is_lost_or_multiplied_stops(follow, new, named):
    assert named in follow(new).said


def test_few_claims_new_rates_and_the_oldest_year_leaving_stop_nothing(follow):
    early = BOOK["accident_date"] < "2021"
    found = follow(scaled(BOOK, 1.1)[~early & ~BOOK["claim_id"].between("C0100", "C0108")])

    assert -found.total.at["removed", "claims"] == 9 > 0.02 * HELD["claim_id"].nunique()
    assert found.total.at["rolled off", "paid"] == pytest.approx(-BOOK[early]["paid"].sum())
    assert found.stops == ()


def test_a_year_with_much_outstanding_may_not_leave_and_a_reserved_claim_may_be_paid(follow):
    old = BOOK.copy()
    old.loc[[2, 302], ["case_reserve", "status"]] = [3e6, "open"]
    paid = old.loc[[302]].assign(payment_date=pd.Timestamp(NOW), paid=3e6, case_reserve=0.0)
    found = follow(pd.concat([old[old["accident_date"] >= "2021"], paid]), old=old)
    assert "are absent" in found.said and "A payment" not in found.said


def test_what_the_settings_changed_is_theirs_and_cannot_hide_what_the_files_lost(follow):
    found = follow(BOOK[BOOK["line"] == "motor"], data={"start": date(2022, 1, 1)})
    early = HELD[HELD["accident_date"] < "2022"]

    assert found.rows.groupby("cause")["paid"].sum().to_dict() == pytest.approx(
        {
            "settings": -early["paid"].sum(),
            "files": -HELD.drop(early.index).query("line == 'home'")["paid"].sum(),
        }
    )
    assert len(found.stops) == 1 and "'home' is gone" in found.said


def test_a_setting_that_comes_with_the_new_files_is_no_change(follow):
    thousands = BOOK.assign(paid=BOOK["paid"] / 1000, case_reserve=BOOK["case_reserve"] / 1000)
    found = follow(thousands.round({"paid": 5}), payments={"unit": 1000})
    assert (
        found.stops == () and found.total.drop(["previous", "since", "current"])["paid"].sum() == 0
    )


def test_a_loss_run_is_judged_by_its_newest_valuation(follow):
    run = delivered(BOOK, "loss_run", NOW)["claims"]
    lacking = run[(run["valuation_date"] < NOW) | ~run["claim_id"].between("C0100", "C0139")]
    found = follow({"claims": lacking}, "loss_run")
    assert found.total.at["vanished", "affected"] == 40 and "are absent" in found.said


def test_triangles_are_compared_cell_by_cell_in_any_form(follow):
    cells = delivered(BOOK, "triangles", NOW)["triangles"]
    renamed = cells[cells["origin"] > 2020].replace({"line": {"home": "household"}})
    renamed.loc[renamed.index[-2], "paid"] += 50
    found = follow({"triangles": renamed}, "triangles")
    assert found.renamed == {"home": "household"} and found.stops == ()
    assert found.total.at["revised", "paid"] == pytest.approx(50)

    cells.loc[5, ["paid", "incurred"]] *= 100
    assert "triangles.csv, row 7" in follow({"triangles": cells}, "triangles").said


def newest(layout, change, book=BOOK):
    """December's files with `change` made to the amounts of their newest valuation."""
    ((kind, table),) = delivered(book, layout, NOW).items()
    is_new = table["valuation_date"] == NOW
    return {kind: pd.concat([table[~is_new], change(table[is_new])], ignore_index=True)}


def times(factor, where="line == line"):
    def change(rows):
        by = rows.eval(where).map({True: factor, False: 1})
        return rows.assign(paid=rows["paid"] * by, incurred=rows["incurred"] * by)

    return change


def unreserved(rows):
    return rows.assign(incurred=rows["paid"])


@pytest.mark.parametrize(
    ("layout", "change", "named"),
    [
        ("triangles", times(0, "line == 'home'"), "paid in the segment 'home' falls from"),
        ("triangles", times(0, "origin == 2022"), "next to nothing in 1 cell"),
        ("loss_run", times(2), "times all that it had come to"),
        ("loss_run", unreserved, "claims are open"),
        ("loss_run", lambda rows: rows.assign(claim_id="N" + rows["claim_id"]), "look renumbered"),
    ],
    ids=["a segment of zeros", "one zero", "doubled", "no reserves", "renumbered"],
)
def test_damage_to_the_newest_valuation_stops(follow, layout, change, named):
    stated = {"triangles": {"cumulative": True}} if layout == "triangles" else {}
    said = follow(newest(layout, change), layout, was=stated, **stated).said
    assert named in said and "The largest: " in said
    assert all(float(share) <= 100 for share in re.findall(r"\(([\d.]+)%\)", said))


def test_claims_first_seen_since_the_last_extract_may_not_vanish(follow):
    early = delivered(BOOK, "loss_run", "2024-03-31")
    lacking = newest("loss_run", lambda rows: rows[rows["report_date"] <= "2024-03-31"])
    seen = BOOK.loc[BOOK["report_date"].between("2024-04-01", LAST), "claim_id"].nunique()

    found = follow(lacking, "loss_run", old=early)
    assert found.total.at["vanished", "affected"] == seen and "are absent" in found.said


def test_a_quarter_in_cents_stops_but_not_a_storm_that_was_reserved(follow):
    is_new = BOOK["payment_date"] > LAST
    cents = follow(BOOK.assign(paid=BOOK["paid"].mask(is_new, BOOK["paid"] * 100)))
    assert "times all that it had come to" in cents.said

    storm = scaled(BOOK[:90], 30).assign(claim_id="S" + BOOK["claim_id"])
    storm["accident_date"] = storm["report_date"] = pd.Timestamp("2024-10-02")
    storm["payment_date"] = pd.to_datetime(["2024-10-02", "2024-11-01", "2024-12-01"] * 30)
    assert storm["paid"].sum() > HELD["paid"].sum()
    found = follow(pd.concat([BOOK, storm]))
    assert found.stops == () and "incurred in the segment" in found.doubts[0]


def test_what_run_off_or_a_thin_book_could_explain_is_only_doubted(follow):
    def cells(rows, last):
        table = pd.DataFrame(
            (origin, age, paid, paid + (origin + age <= 2024))
            for origin, own in rows.items()
            for age, paid in enumerate(own, 1)
            if origin + age - 1 <= last
        )
        return {"triangles": table.set_axis(["origin", "development", "paid", "incurred"], axis=1)}

    # One claim is recovered in full, all the others close, and no new year is written.
    thin = {2020: [0, 50, 50, 50, 50], 2021: [0, 0, 0, 0], 2022: [90, 90, 0], 2023: [10, 30]}
    settings = {"triangles": {"cumulative": True}, "valuation": {"segment": ""}}
    found = follow(cells(thin, 2024), old=cells(thin, 2023), was=settings, **settings)

    assert found.stops == ()
    assert "from 90.00 to 0.00" in found.doubts[0]
    assert "no cell for accidents from 2024-01-01" in found.doubts[1]


def test_a_book_that_grows_tenfold_in_a_quarter_is_not_stopped(follow):
    young = BOOK[BOOK["accident_date"] >= "2023-07-01"].drop(columns="case_reserve")
    grown = young.assign(paid=young["paid"].mask(young["payment_date"] > LAST, young["paid"] * 10))
    assert grown.query(f"'{LAST}' < payment_date <= '{NOW}'")["paid"].sum() > young["paid"].sum()
    assert follow(grown, old=young).stops == ()


def test_case_reserves_that_are_rewritten_stop_but_not_a_review_or_one_claim(follow):
    reserves = BOOK["case_reserve"]
    zeroed = BOOK.assign(case_reserve=reserves.mask(BOOK["payment_date"] <= LAST, 0.0))
    assert "its case reserves by -" in follow(zeroed).said
    cells = unreserved(delivered(BOOK, "triangles", NOW)["triangles"])
    assert "(-100.0%)" in follow({"triangles": cells}, "triangles").said

    review = HELD.drop_duplicates("claim_id", keep="last").query("status == 'open'")
    review = scaled(review, 1.5).assign(payment_date=pd.Timestamp(LAST), paid=0.0)
    one = BOOK.assign(case_reserve=reserves.mask(BOOK["claim_id"] == "C0100", reserves * 50))
    found = follow(pd.concat([one, review]))
    assert (
        found.total.at["revised", "case_reserve"]
        > 0.25 * found.total.at["previous", "case_reserve"]
    )
    assert found.stops == ()
