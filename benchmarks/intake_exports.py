"""Fifty model-written exports of one book, each through `reserving init` and its settings.

python -m benchmarks.intake_exports
"""

import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.ledgers import differences, events, first_try, to_date, typed, valuations

E = events()
V = valuations(E)
CLAIMS = E.groupby("claim").tail(1)
PAID = E[E["net"] != 0]
GROSS = E["loss"] + E["expense"]
WHO = "Claim No=claim; Loss Date=accident; Report Date=report; "
RUN = WHO + "Valuation Date=valued; Status=status; "
PAY = "Claim No=claim; Payment Date=day; "
ENTRY = "Claim No=claim; Transaction Date=day; "

Export = tuple[str, bool, dict[str, Any]]  # a name, whether it has case reserves, and its files


def table(rows: pd.DataFrame, columns: str) -> pd.DataFrame:
    """`columns` is "Header=expression; ..."."""
    pairs = (column.strip().split("=", 1) for column in columns.split(";"))
    cells = {name: rows[what] if what in rows else rows.eval(what) for name, what in pairs}
    return pd.DataFrame({n: c.round(2) if c.dtype.kind == "f" else c for n, c in cells.items()})


def pair(rows: pd.DataFrame, columns: str) -> dict[str, Any]:
    claims = table(CLAIMS, WHO + "Closed Date=closed; Line=line")
    return {"claims.csv": claims, "payments.csv": table(rows, columns)}


def one(rows: pd.DataFrame, columns: str) -> dict[str, Any]:
    return {"export.csv": table(rows, columns)}


def cycle(rows: pd.DataFrame, *values: Any) -> np.ndarray:
    return np.resize(values, len(rows))


def entries(rows: pd.DataFrame, types: dict[str, pd.Series]) -> pd.DataFrame:
    return typed(rows, **types)


def typed_ledgers() -> Iterator[Export]:
    usual, flows = (
        ENTRY + "Transaction Type=type; Amount=amount",
        {"Payment": GROSS, "Recovery": E["recovery"]},
    )
    rows = entries(E, flows | {"Reserve": E["change"] + GROSS})
    rows["cost"] = "Claim Cost"
    yield (
        "payments erode reserves",
        True,
        pair(rows, ENTRY + "Subtype=type; CostType=cost; TransactionAmount=amount"),
    )
    rows = entries(E, flows | {"Reserve Change": E["change"]})
    yield "signed reserve changes", True, pair(rows, usual)
    up, down = E["change"].where(E["change"] > 0), -E["change"].where(E["change"] < 0)
    yield (
        "increases and decreases",
        True,
        pair(entries(E, flows | {"Reserve Increase": up, "Reserve Decrease": down}), usual),
    )
    rows = entries(
        E,
        {
            "Loss Payment": E["loss"],
            "ALAE Payment": E["expense"],
            "Salvage": -E["recovery"],
            "Set Reserve": E["reserve"],
        },
    )
    yield (
        "reserves set, one file",
        True,
        one(rows, WHO + "Trans Date=day; Trans Type=type; Trans Amount=amount"),
    )
    rows = entries(E, {"PAY": GROSS, "REC": E["recovery"], "RSV": E["change"]})
    yield (
        "three-letter codes",
        True,
        pair(rows, "CLM_NO=claim; TRANS_DT=day; TRAN_CD=type; AMT=amount"),
    )
    rows = entries(E, {"10": E["loss"], "20": E["expense"], "70": E["recovery"]})
    yield "numeric codes", False, pair(rows, ENTRY + "Txn Code=type; Amount=amount")
    rows = entries(E, {"Zahlung": GROSS, "Regress": E["recovery"], "Rückstellung": E["change"]})
    yield "German types", True, pair(rows, ENTRY + "Buchungsart=type; Betrag=amount")
    rows = entries(E, {"Claim payment": GROSS, "Third party recovery": E["recovery"]})
    yield "types in a description", False, pair(rows, ENTRY + "Description=type; Amount=amount")
    rows = entries(E, {"D": GROSS, "C": E["recovery"]})
    yield "D/C column", False, pair(rows, ENTRY + "D/C=type; Amount=amount")
    rows = entries(E, {"Credit": GROSS, "Debit": E["recovery"]})
    yield "the bank's side", False, pair(rows, ENTRY + "Posting=type; Amount=amount")
    yield (
        "debit and credit columns",
        False,
        pair(PAID, ENTRY + "Debit=loss + expense; Credit=recovery"),
    )
    rows = pd.concat(
        [PAID.assign(s=cycle(PAID, "Cleared", "Issued")), PAID[::9].assign(s="Stop Pay")]
    )
    yield (
        "stopped and reissued cheques",
        False,
        pair(rows, PAY + "Check Amount=net; Check Status=s"),
    )
    extra = PAID[::11].assign(net=lambda rows: rows["net"] + 17)
    rows = pd.concat(
        [
            PAID.assign(t="Payment"),
            extra.assign(t="Payment"),
            extra.assign(t="Void", net=-extra["net"]),
        ]
    )
    yield "voids as negative rows", False, pair(rows, PAY + "Type=t; Amount=net")
    rows = pd.concat(
        [PAID.assign(t="Payment"), extra.assign(t="Payment"), extra.assign(t="Reversal")]
    )
    yield "positive reversals", False, pair(rows, PAY + "Entry Type=t; Amount=net")
    rows = pd.concat([PAID.assign(v="N"), extra.assign(v="Y")])
    yield "a void flag", False, pair(rows, PAY + "Paid=net; Voided=v")
    rows = pd.concat([PAID.assign(v=pd.NaT), extra.assign(v=extra["day"])])
    yield "a void date", False, pair(rows, PAY + "Paid=net; Void Date=v")
    rows = entries(
        E, {"Indemnity": E["loss"], "Legal Fees": E["expense"], "Subrogation": E["recovery"]}
    )
    rows = rows.assign(
        m=cycle(rows, "Credit Card", "Direct Debit", "Cheque"),
        p=cycle(rows, "Insured", "Recovery Ltd", "Garage"),
    )
    yield (
        "categories and methods",
        False,
        pair(rows, PAY + "Payment Category=type; Method=m; Payee=p; Amount=amount"),
    )


def payment_lists() -> Iterator[Export]:
    yield (
        "three columns",
        True,
        pair(E, PAY + "Indemnity=loss; Expenses=expense; Recoveries=recovery; O/S Reserve=reserve"),
    )
    yield (
        "gross, recovery and net",
        False,
        pair(PAID, PAY + "Gross Amount=loss + expense; Recovery Amount=recovery; Net Amount=net"),
    )
    rows = E.assign(total=to_date(E)["net"])
    yield (
        "a payment beside its running total",
        True,
        pair(rows, PAY + "Payment=net; Paid To Date=total; Outstanding=reserve"),
    )
    yield "running totals only", True, pair(rows, ENTRY + "Cum Paid=total; Case Reserve=reserve")
    yield "running totals named paid", False, pair(rows, PAY + "Paid=total")
    yield "all signs reversed", True, pair(E, PAY + "Paid=-net; Reserve=-reserve")
    rows = E.assign(
        k=(E["net"] / 1000).map("{:.5f}".format), r=(E["reserve"] / 1000).map("{:.5f}".format)
    )
    yield "thousands", True, pair(rows, PAY + "Paid £'000=k; Reserve £'000=r")
    yield "reserve movements, plain header", True, pair(E, PAY + "Paid=net; Reserve=change")
    rows = E.assign(inc=to_date(E)["net"] + E["reserve"])
    yield "an estimate that is the incurred", True, pair(rows, PAY + "Paid=net; Estimate=inc")
    rows = PAID.assign(c=cycle(PAID, "EUR", "EUR", "SEK"), fx=cycle(PAID, 1.0, 1.0, 10.0))
    yield (
        "local and converted amounts",
        False,
        pair(rows, PAY + "Currency=c; Amount=net * fx; Amount EUR=net"),
    )
    yield "currencies without a total", False, pair(rows, PAY + "Ccy=c; Paid=net * fx")
    yield (
        "our share",
        False,
        pair(PAID.assign(s=cycle(PAID, 100.0, 50.0)), PAY + "Paid=net * 100 / s; Our Share %=s"),
    )
    rows = PAID.assign(
        c="USD",
        a=cycle(PAID, "Ng", "Ruiz"),
        r=cycle(PAID, "North", "West"),
        n=np.arange(len(PAID)) + 900,
        d=250.0,
    )
    yield (
        "ordinary columns",
        False,
        pair(
            rows,
            PAY
            + (
                "Check No=n; Amount Paid=net; Currency=c; Adjuster=a; Region=r; Claim Type=line; "
                "Deductible=d; Amount Billed=net * 1.3"
            ),
        ),
    )
    rows = PAID.assign(
        a=[f"{abs(x):,.2f}{'CR' * (x < 0)}" for x in PAID["net"]],
        d=PAID["day"].dt.strftime("%d-%b-%y 12.00.00.000000 AM").str.upper(),
        i="000" + PAID["claim"],
    )
    yield "a mainframe's spellings", False, pair(rows, "CLAIM_NBR=i; PAID_DT=d; PAID_AMT=a")
    files = pair(E[GROSS != 0], PAY + "Amount=loss + expense")
    yield (
        "recoveries in their own file",
        False,
        files | {"recoveries.csv": table(E[E["recovery"] != 0], PAY + "Amount=recovery")},
    )
    yield (
        "two sheets",
        True,
        {
            "book.xlsx": {"Notes": pd.DataFrame({"About": ["Quarterly extract"]})}
            | {n[:-4]: t for n, t in pair(E, PAY + "Paid=net; Reserve=reserve").items()}
        },
    )
    sums = PAID.groupby("claim", as_index=False)["net"].sum()
    rows = pd.concat(
        [PAID.assign(n=PAID["claim"]), sums.assign(n="Total for " + sums["claim"])]
    ).sort_values("claim", kind="stable")
    yield "subtotals", False, pair(rows, "Claim No=n; Payment Date=day; Paid=net")


def loss_runs() -> Iterator[Export]:
    rows = V.assign(
        med=(0.4 * V["loss"]).round(2),
        mres=(0.3 * V["reserve"]).round(2),
        eres=(0.1 * V["reserve"]).round(2),
    )
    parts = (
        "Ind Paid=loss - med; Med Paid=med; Exp Paid=expense; Ind Reserve=reserve - mres - eres; "
        "Med Reserve=mres; Exp Reserve=eres; "
    )
    totals = (
        "Total Paid=loss + expense; Total Reserve=reserve; Total Incurred=loss + expense + "
        "reserve; Recoveries=recovery; Net Incurred=net + reserve"
    )
    yield "workers' compensation", True, one(rows, RUN + parts + totals)
    yield "totals only", True, one(V, RUN + totals)
    yield (
        "incurred net of recoveries",
        True,
        one(
            V,
            RUN
            + (
                "Total Paid=loss + expense; Outstanding=reserve; Subrogation=-recovery; Total "
                "Incurred=net + reserve"
            ),
        ),
    )
    yield (
        "no column of reserves",
        True,
        one(
            V,
            RUN
            + (
                "Loss Paid=loss; ALAE Paid=expense; Salvage/Subro=recovery; Total Incurred=loss + "
                "expense + reserve"
            ),
        ),
    )
    yield (
        "paid and incurred by part",
        True,
        one(
            rows,
            RUN
            + (
                "Paid Loss=loss - recovery; Paid ALAE=expense; Incurred Loss=loss - recovery + "
                "reserve - eres; Incurred ALAE=expense + eres"
            ),
        ),
    )
    rows = rows.assign(prior=V.groupby("claim")["net"].shift(fill_value=0))
    yield (
        "a bordereau",
        True,
        one(
            rows,
            RUN
            + (
                "Previously Paid=prior; Paid This Month=net - prior; Total Paid=net; "
                "Reserve=reserve; Total Incurred=net + reserve"
            ),
        ),
    )
    yield (
        "each period's payments",
        True,
        one(rows, RUN + "Paid in Period=net - prior; Outstanding=reserve"),
    )
    halves = pd.concat(
        [
            rows.assign(c="BI", p=rows["med"], r=rows["mres"]),
            rows.assign(c="PD", p=rows["net"] - rows["med"], r=rows["reserve"] - rows["mres"]),
        ]
    )
    yield "a row for each coverage", True, one(halves, RUN + "Coverage=c; Paid=p; Incurred=p + r")
    heads = pd.concat(
        [
            V.assign(c="Loss", p=V["loss"], r=V["reserve"]),
            V.assign(c="Expense", p=V["expense"], r=0.0),
            V.assign(c="Recovery", p=V["recovery"], r=0.0),
        ]
    )
    yield (
        "a row for each kind of cost",
        True,
        one(heads, RUN + "Financial Category=c; Paid=p; Reserve=r"),
    )
    simple = RUN + "Paid=net; Incurred=net + reserve"
    yield (
        "a sheet for each line",
        True,
        {"run.xlsx": {line: table(own, simple) for line, own in V.groupby("line")}},
    )
    yield (
        "a sheet for each year, undated",
        True,
        {
            "run.xlsx": {
                str(day.year): table(
                    own, WHO + "Closed Date=closed; Paid=net; Incurred=net + reserve"
                )
                for day, own in V.groupby("valued")
            }
        },
    )
    yield (
        "HTML named xls",
        True,
        {
            "run.xls": "<html><body><h2>Loss run</h2>"
            + table(V, simple).to_html(index=False, float_format="${:,.2f}".format)
            + "</body></html>"
        },
    )
    body = table(rows, RUN + "a=loss - recovery; b=expense; c=reserve - eres; d=eres").to_csv(
        index=False, header=False
    )
    yield (
        "grouped headers",
        True,
        {
            "run.csv": "Loss run\n\nClaim,Loss,Report,Valuation,,Paid,,Reserve,\n"
            "Number,Date,Date,Date,Status,Loss,Expense,Loss,Expense\n" + body
        },
    )
    rows = rows.assign(
        shut=V["closed"].dt.strftime("%m/%d/%Y").fillna("01/01/1900"),
        sub=cycle(V, "Y", "N"),
        sir=25000.0,
        paid_on=V["day"],
    )
    yield (
        "an administrator's attributes",
        True,
        one(
            rows,
            RUN
            + (
                "Date Closed=shut; Subrogation=sub; SIR=sir; Last Payment Date=paid_on; Initial "
                "Reserve=sir / 10; Net Paid=net; Future Reserve=reserve"
            ),
        ),
    )
    yield "reinsurance beside gross", True, one(V, simple + "; RI Recoveries=net * 0.25")
    yield (
        "abbreviated upper case",
        True,
        one(
            V,
            "CLMNO=claim; DOL=accident; RPTDT=report; VALDT=valued; STATUS=status; LOSSPD=loss; "
            "EXPPD=expense; RECOV=recovery; OSRES=reserve",
        ),
    )


def write(folder: Path, files: dict[str, Any]) -> None:
    for name, content in files.items():
        if isinstance(content, str):
            (folder / name).write_text(content, encoding="utf-8")
        elif isinstance(content, dict):
            with pd.ExcelWriter(folder / name) as book:
                for title, sheet in content.items():
                    sheet.to_excel(book, sheet_name=title, index=False)
        else:
            content.to_csv(folder / name, index=False)


def main() -> None:
    tally: Counter[str] = Counter()
    for name, reserves, files in (*typed_ledgers(), *payment_lists(), *loss_runs()):
        if sys.argv[1:] and name not in sys.argv:
            continue
        with tempfile.TemporaryDirectory() as folder:
            write(Path(folder), files)
            read = first_try(Path(folder))
        wrong = [] if isinstance(read, str) else differences(read, E, reserves)
        outcome = "stopped" if isinstance(read, str) else "misread" if wrong else "right"
        tally[outcome] += 1
        print(
            f"{outcome:8}{name:36}{read[:150] if isinstance(read, str) else '; '.join(wrong)}",
            flush=True,
        )
    print(dict(tally))


if __name__ == "__main__":
    main()
