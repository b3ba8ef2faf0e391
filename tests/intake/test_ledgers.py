"""One book, kept as any kind of ledger, gives its triangles or stops at a marked line."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from benchmarks.ledgers import FLOWS, differences, events, first_try, to_date, typed, valuations

BOOK = events(60)
WHO = {
    "claim": "Claim No",
    "accident": "Loss Date",
    "report": "Report Date",
    "closed": "Closed Date",
}
FORMS = st.fixed_dictionaries(
    {
        "layout": st.sampled_from(["two files", "one file", "loss run"]),
        "heads": st.sampled_from(
            ["net", "columns", "columns and total", "types", "codes", "sides"]
        ),
        "reserves": st.sampled_from([None, "outstanding", "movements", "incurred", "eroded"]),
        "recovery_sign": st.sampled_from([1, -1]),
        "sign": st.sampled_from([1, 1, -1]),
        "unit": st.sampled_from([1, 1, 1000]),
        "running": st.sampled_from([None, None, "Paid To Date", "Paid"]),
        "voids": st.sampled_from([None, "status", "reversal"]),
        "currencies": st.sampled_from([1, 1, 1, 1, 2]),
        "seed": st.integers(0, 99),
    }
)


def ledger(form):
    """The rows, with `day` or `valued` and the amounts under their own headers."""
    loss_run, heads = form["layout"] == "loss run", form["heads"]
    rows = valuations(BOOK) if loss_run else BOOK
    sums, gross = rows if loss_run else to_date(rows), rows["loss"] + rows["expense"]
    change = rows["reserve"] - rows.groupby("claim")["reserve"].shift(fill_value=0)
    reserve = {
        None: rows["reserve"] * np.nan,
        "outstanding": rows["reserve"],
        "movements": change,
        "incurred": rows["reserve"] + sums["loss"] + sums["expense"],
        "eroded": rows["reserve"] if loss_run else change + gross,
    }[form["reserves"]]
    back = form["recovery_sign"] * rows["recovery"]
    if heads in ("types", "codes") and not loss_run:
        names = (
            ["Payment", "Expense", "Recovery", "Reserve"]
            if heads == "types"
            else ["P", "E", "R", "reserve"]
        )
        amounts = dict(zip(names, (rows["loss"], rows["expense"], back, reserve), strict=True))
        rows = typed(rows, **amounts).rename(columns={"type": "Transaction Type"})
        return rows, {"Amount": rows["amount"]}
    if heads == "sides" and not loss_run:
        rows = typed(rows, DR=gross, CR=back).rename(columns={"type": "Dr/Cr"})
        return rows, {"Amount": rows["amount"]}
    money = {"Reserve": reserve} if form["reserves"] else {}
    if heads.startswith("columns"):
        money |= {"Paid Loss": rows["loss"], "Paid ALAE": rows["expense"], "Recoveries": back}
        return rows, money | ({"Total Paid": gross} if "total" in heads else {})
    if form["reserves"] in ("incurred", "eroded"):
        money["Reserve"] = rows["reserve"] + sums["net"]
    return rows, money | (
        {form["running"]: sums["net"]} if form["running"] else {"Paid": rows["net"]}
    )


def write(folder, form):
    rows, money = ledger(form)
    date = {"valued": "Valuation Date"} if "valued" in rows else {"day": "Transaction Date"}
    own = [name for name in rows if name[0].isupper()]
    table = rows[[*WHO, *date, *own]].rename(columns=WHO | date)
    amounts = (pd.DataFrame(money).round(2) * form["sign"] / form["unit"]).round(5) + 0.0
    paid = "Amount" if "Amount" in amounts else None
    table = table.join(amounts)
    if form["voids"] and paid and "Dr/Cr" not in table:
        extra = table[table["Transaction Type"].isin(["Payment", "P"])][::7].assign(
            Amount=form["sign"] * 77 / form["unit"]
        )
        if form["voids"] == "status":
            table = pd.concat([table.assign(Status="Cleared"), extra.assign(Status="Void")])
        else:
            table = pd.concat([table, extra, extra.assign(**{"Transaction Type": "Reversal"})])
    if form["currencies"] > 1:
        table["Currency"] = np.resize(["EUR", "USD"], len(table))
    if form["unit"] > 1:
        table = table.rename(columns={name: f"{name} (000s)" for name in amounts})
    table = table.sample(frac=1, random_state=form["seed"])
    claims = BOOK.groupby("claim").tail(1)[list(WHO)].rename(columns=WHO)
    if form["layout"] == "two files":
        claims.to_csv(folder / "claims.csv", index=False)
        table = table.drop(columns=list(WHO.values())[1:])
    else:
        table = pd.concat([table, claims[~claims["Claim No"].isin(table["Claim No"])]])
    table.to_csv(folder / "ledger.csv", index=False, float_format="%.5f")
    return bool(form["reserves"]) and "Dr/Cr" not in table


@settings(max_examples=10, phases=[Phase.generate])
@given(form=FORMS)
def test_any_ledger_gives_the_book_s_triangles_or_stops_at_a_marked_line(tmp_path_factory, form):
    folder = tmp_path_factory.mktemp("ledger")
    reserves = write(folder, form)
    read = first_try(folder)
    if isinstance(read, str):
        assert '= "FILL IN"' in read
        # Only what the file cannot show may be asked.
        assert form["currencies"] > 1 or form["heads"] == "codes" or form["running"] == "Paid"
        return
    assert form["currencies"] == 1
    assert differences(read, BOOK, reserves) == []
    sums = read.reconciliation.groupby(["measure", "outcome"])["amount"].sum()
    loss, expense, recovery = BOOK[FLOWS].sum()
    assert sums["paid", "kept"] == pytest.approx(loss + expense - recovery, abs=0.005)
    for _, own in sums.groupby("measure"):
        assert 2 * own.xs("read", level=1).sum() == pytest.approx(own.sum(), abs=0.005)
