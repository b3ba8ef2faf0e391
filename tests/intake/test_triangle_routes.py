"""Triangles through `init`, the reconciliation and the chainladder package."""

import re
from datetime import date

import numpy as np
import pytest

from reserving_lib import ChainLadder, InputError, Portfolio
from reserving_lib.intake.template import FILL_IN, settings_template
from tests.intake.sheets import (
    AGES,
    INCURRED,
    PAID,
    PREMIUM,
    YEARS,
    beside,
    increments,
    ratios,
    records,
    table,
    times,
    write,
)

pytestmark = pytest.mark.filterwarnings("ignore::reserving_lib.portfolio.DataWarning")
LATEST_PAID, LATEST_INCURRED = (sum(row[-1] for row in rows) for rows in (PAID, INCURRED))


def test_init_lists_the_tables_and_its_entries_read_the_same_cells(tmp_path):
    both = beside(table("Paid, £000", rows=times(0.001)), table("Incurred", rows=INCURRED))
    links = table("Link ratios", rows=ratios()[:4], origins=YEARS[:4], ages=AGES[:4])
    path, said = write(tmp_path, "book.xlsx", {"Motor": [*both, [], *links]}), []
    text, works = settings_template([str(path)], tmp_path, said.append)
    found = ("A2:F7: paid", "H2:M7: incurred", "A10:E14: not used")
    assert works and said == [f"book.xlsx, Motor!{each}" for each in found]

    pointed = re.sub(r"(?m)^# (?=\[\[|range|measure|unit)", "", text)
    for settings in (text, pointed):
        (tmp_path / "r.toml").write_text(settings, encoding="utf-8")
        book = Portfolio(settings=tmp_path / "r.toml")
        sums = [book.snapshot().to_date(measure).sum() for measure in ("paid", "incurred")]
        assert sums == [LATEST_PAID, LATEST_INCURRED]
    assert len(book.settings.triangles.tables) == 3


def test_init_takes_no_triangle_for_claims(tmp_path):
    def line(i, j, paid):
        return [date(YEARS[i], 1, 1), date(YEARS[i + j], 12, 31), paid]

    long = write(tmp_path, "a.csv", records(["Accident date", "Payment date", "Paid"], line))
    text, works = settings_template([str(long)], tmp_path)
    assert works and "[triangles]" in text

    (tmp_path / "b.csv").write_bytes("wypłaty\n".encode("cp1250") + long.read_bytes())
    text, works = settings_template([str(tmp_path / "b.csv")], tmp_path)
    assert not works and "[triangles]" in text and f'encoding = "{FILL_IN}"' in text


def test_a_list_with_columns_of_years_is_no_triangle_by_chance(tmp_path):
    random = np.random.default_rng(0)
    columns = (random.integers(*bounds, 600) for bounds in ((1990, 2000), (1, 4), (1, 4), (9, 999)))
    rows = [["built", "engines", "masts", "value"], *np.transpose(list(columns)).tolist()]
    text, works = settings_template([str(write(tmp_path, "ships.csv", rows))], tmp_path)
    assert not works and "\n[claims]" in text and "\n[triangles]" not in text
    book = write(tmp_path, "book.xlsx", {"Paid": table(), "Ships": rows})
    assert Portfolio(triangles=book).snapshot().to_date("paid").sum() == LATEST_PAID


@pytest.mark.parametrize("rows", [PAID, increments()])
def test_all_the_money_is_reconciled_and_held_against_the_ledger(tmp_path, rows):
    prior = [70, 75, 77, 78, 80] if rows is PAID else [70, 5, 2, 1, 2]
    content = table("Paid, thousands", rows=[prior, *rows], origins=["Prior", *YEARS])
    path, total = write(tmp_path, "book.csv", content), 1000 * (LATEST_PAID + 80)

    def read(control):
        data = {"start": date(2020, 1, 1), "control_totals": {"paid": control}}
        return Portfolio(triangles=path, settings={"data": data})

    lines = read(total).reconciliation
    assert lines.loc[lines["outcome"] == "read", "amount"].sum() == total
    assert dict(lines.loc[lines["outcome"] != "read", ["reason", "amount"]].to_numpy()) == {
        "": 1000 * (LATEST_PAID - 1003),
        "a row of prior origins": 80_000,
        "accident before start": 1_003_000,
    }
    with pytest.raises(InputError, match=r"control_totals says .*: -500\.00"):
        read(total + 500)


def test_premium_in_a_file_of_its_own_must_fit_the_triangles_unit(tmp_path):
    triangle = write(tmp_path, "paid.csv", table("£'000"))

    def premium(factor, **source):
        rows = [["year", "premium"], *zip(YEARS, times(factor, [PREMIUM])[0], strict=True)]
        path = write(tmp_path, "premium.csv", rows)
        book = Portfolio(triangles=triangle, exposure=path, settings={"exposure": source})
        return book.snapshot().earned("premium").sum() / book.snapshot().to_date("paid").sum()

    with pytest.raises(InputError, match="as if their units differed"):
        premium(1)
    ratio = pytest.approx(sum(PREMIUM) / LATEST_PAID)
    assert premium(1000) == ratio and premium(1, unit=1000) == ratio


def test_a_chainladder_triangle_gives_mack_s_reserve_and_comes_back():
    raa = pytest.importorskip("chainladder").load_sample("raa")
    for given in (raa, raa.cum_to_incr(), raa.dev_to_val()):
        snapshot = Portfolio(triangles={"paid": given}).snapshot()
        reserve = ChainLadder().fit(snapshot).forecast().total("total_paid")
        assert reserve == pytest.approx(52_135, abs=0.5)
    assert snapshot.triangle("paid").to_chainladder() == raa


def test_chainladder_s_years_by_quarter_keep_both_measures():
    given = pytest.importorskip("chainladder").load_sample("quarterly")
    snapshot = Portfolio(triangles=given).snapshot()
    assert (snapshot.evaluation_date, snapshot.stride) == (date(2006, 3, 31), 4)
    for measure in ("paid", "incurred"):
        back = snapshot.triangle(measure).to_chainladder()
        np.testing.assert_array_equal(back.values, given[measure].values)
