"""From a cell or a difference to the claims behind it, and from a claim to its history."""

from datetime import date

import numpy as np
import pandas as pd

from reserving_lib.booking.options import NAME
from reserving_lib.domain.periods import as_days
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.report.content import TERMS
from reserving_lib.report.exhibits.book import Book, Exhibit

MOST_CLAIMS = 2_000  # listed one by one; the rest share a row


def differences(book: Book) -> tuple[Exhibit, date] | None:
    """Actual against expected by origin, and the date since which it is."""
    rows, segment = book.content.at_date("actual_vs_expected", NAME), book.scopes[0]
    rows, columns = rows[rows["segment"] == segment], dict[str, np.ndarray]()
    for measure, (_, name, _) in TERMS.items():
        if len(own := rows[rows["measure"] == measure]):
            expected, actual = (
                book.placed(own, c)[book.rows(segment)][0] for c in ("expected", "actual")
            )
            parts = {"expected": expected, "actual": actual, "difference": actual - expected}
            columns |= {f"{name}, {part}": values for part, values in parts.items()}
    if not columns:
        return None
    table, since = pd.DataFrame(columns, book.origin_labels), rows["since"].max().date()
    table.loc["Total"] = table.sum()
    return Exhibit(f"Actual against expected since {since}", table, summary_rows=1), since


def moved(
    snapshot: Snapshot, segment: str, origin: int | None, after: date, until: date, were_due: bool
) -> pd.DataFrame:
    """The claims of an origin, or of all, that were reported or moved between the dates. With
    `were_due`, only accidents up to the first. The largest movement comes first, and `row` is the
    claim's in the snapshot."""
    claims, payments, ends = snapshot.claims, snapshot.payments, as_days([after, until])

    def between(dates: pd.Series) -> np.ndarray:
        return np.asarray((as_days(dates) > ends[0]) & (as_days(dates) <= ends[1]))

    def summed(amounts: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return np.bincount(payments["claim"].to_numpy()[rows], amounts[rows], len(claims))

    is_own = (claims["segment"] == segment).to_numpy() & (
        as_days(claims["accident_date"]) <= ends[0 if were_due else 1]
    )
    is_own &= origin is None or snapshot.period_of(claims["accident_date"]) == origin
    rows, is_new = between(payments["payment_date"]), between(claims["report_date"])
    paid, every = payments["paid"].to_numpy(), np.ones(len(payments), dtype=bool)
    amounts = {"Paid": summed(paid, rows)}
    if snapshot.has_case_reserves:
        amounts["Incurred"] = amounts["Paid"] + summed(snapshot.case_reserve_change, rows)
        amounts["Case reserve now"] = summed(snapshot.case_reserve_change, every)
    amounts["Paid to date"] = summed(paid, every)
    size = np.maximum(np.abs(amounts["Paid"]), np.abs(amounts.get("Incurred", 0.0)))
    found = np.flatnonzero(is_own & (is_new | (size > 0)))
    found = found[np.argsort(-size[found], kind="stable")]
    shown, rest = found[:MOST_CLAIMS], found[MOST_CLAIMS:]
    about = {
        "row": shown,
        "Claim": claims["claim_id"].to_numpy()[shown],
        "Accident": as_days(claims["accident_date"])[shown].astype(str),
        "Reported": as_days(claims["report_date"])[shown].astype(str),
        "New": is_new[shown].astype(int),
    }
    table = pd.DataFrame(about | {name: own[shown] for name, own in amounts.items()})
    if len(rest):
        sums = {name: own[rest].sum() for name, own in ({"New": is_new} | amounts).items()}
        table.loc[len(table)] = {"row": -1, "Claim": f"{len(rest):,} smaller claims"} | sums
    return table


def find(snapshot: Snapshot, claim_id: str) -> int | None:
    rows = np.flatnonzero(snapshot.claims["claim_id"].str.casefold() == claim_id.strip().casefold())
    exact = [row for row in rows if snapshot.claims["claim_id"][row] == claim_id.strip()]
    return int((exact or rows)[0]) if len(rows) else None


def history(snapshot: Snapshot, row: int) -> tuple[dict[str, object], pd.DataFrame]:
    """What is known of a claim, and its payments and case reserves up to the evaluation date."""
    names = {"claim_id": "Claim", "segment": "Segment", "accident_date": "Accident"}
    names |= {"report_date": "Reported", "settlement_date": "Settled", "event": "Event"}
    claim = snapshot.claims.iloc[row]
    about = {title: claim[name] for name, title in names.items() if name in claim}
    about |= (
        {"Status": "open" if snapshot.is_open[row] else "closed"} if snapshot.has_status else {}
    )
    about = {
        name: v for name, v in (dict(snapshot.features.iloc[row]) | about).items() if pd.notna(v)
    }
    rows = snapshot.payments[is_own := (snapshot.payments["claim"] == row).to_numpy()]
    columns = {
        "Date": rows["payment_date"],
        "Paid": rows["paid"],
        "Paid to date": rows["paid"].cumsum(),
    }
    if snapshot.has_case_reserves:
        columns["Case reserve"] = snapshot.case_reserve_change[is_own].cumsum()
        columns["Incurred"] = columns["Paid to date"] + columns["Case reserve"]
    return about, pd.DataFrame(columns)
