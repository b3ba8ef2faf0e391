"""Warns of extracts that can be read but would mislead."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from itertools import pairwise
from typing import Any, cast

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from reserving_lib.domain.facts import Finding, MoneyLine
from reserving_lib.domain.periods import MONTHS, Grain, Periods, as_days, coarsest
from reserving_lib.domain.queries import Connection, sql
from reserving_lib.intake.reconciliation import BEFORE_START
from reserving_lib.intake.staging import Staged
from reserving_lib.intake.values.amounts import as_numbers
from reserving_lib.intake.window import Window

CHECKS = {
    "holds_open_claims": "The extract is not limited to settled claims.",
    "holds_closed_claims": "The old years are not limited to open claims.",
    "payments_keep_up": "The payments do not stop before the claims do.",
    "no_amount_dwarfs_the_rest": "No payment or case reserve is out of all proportion.",
    "reports_are_steady": "The flow of reports has no gap or cliff.",
    "last_period_has_ended": "The data stop at the end of a period.",
    "last_period_is_complete": "Reports and payments do not thin out at the end.",
    "features_are_usable": "No feature looks like an id or free text.",
    "classes_are_whole": "Every member of a reserving class is in the data.",
    "statuses_understood": "Every status is a known spelling, as it stood at the time.",
    "amounts_are_dated": "Every amount paid has a date, and none seems to be repeated.",
    "claims_are_stable": "No claim vanishes, appears late, changes its dates or may count twice.",
    "claims_are_covered": "Every claim lies in the window and in its policy's cover.",
    "amounts_are_understood": "The figures fit what the amounts are taken for.",
    "cells_are_readable": "No optional cell had to be set aside, and no date to be moved.",
    "money_is_reconciled": "Money read = kept + rejected + left out + not a payment.",
    "no_money_is_rejected": "The rejected rows hold no money.",
    "accidents_go_on": "The last period has accidents.",
    "triangles_are_consistent": "The triangles' figures look like what they are said to be.",
}


def inspect(
    connection: Connection,
    staged: Mapping[str, Staged],
    window: Window,
    layout: str,
    last_accident: date,
    money: Sequence[MoneyLine],
) -> list[Finding]:
    def row(name: str) -> dict[str, Any]:
        return connection.sql(sql(f"quality/{name}")).to_arrow_table().to_pylist()[0]

    claims = staged["claims"]
    found = [
        *_only_settled(row("open_claims"), window),
        *_flow(connection, "reports", window, last_accident),
        *_ids_as_features(staged),
        *_overlap_without_ids(claims),
    ]
    if layout == "loss_run":
        found += _loss_run(row("loss_run"))
    elif "payment_date" in window.resolutions:
        found += _flow(connection, "payments", window, last_accident)
        found += _payments(row("payments"))
    found += _undated(money)
    found += _untidy(row("untidy"), window)
    if window.first_accident is None:
        found += _left_out(row("before_start"), staged, window, money)
    if staged["policies"].files and claims.has("policy_id"):
        found += _uncovered(row("uncovered_claims"))
    valued = window.periods.last_end_by(window.extracted)
    if window.periods.end_of(last_accident) < valued:
        message = (
            f"The last accident is of {last_accident}, and the data go on to {window.extracted}, "
            "as in a run-off. If later accidents are missing from the extract, or later payments "
            "are not yet made, set extracted under [data]."
        )
        found.append(("accidents_go_on", message))
    elif valued < window.extracted:
        message = (
            f"The data end on {window.extracted}, so the last {window.periods.grain} is incomplete "
            "and is not evaluated. If they are complete to its end, set extracted under [data]."
        )
        found.append(("last_period_has_ended", message))
    return [Finding(check=check, message=message) for check, message in found]


Found = Iterator[tuple[str, str]]


def _only_settled(row: dict[str, Any], window: Window) -> Found:
    recent = (window.extracted - row["last_report"]).days <= 365
    if recent and row["claims"] >= 20 and row["settled"] == row["claims"]:
        yield (
            "holds_open_claims",
            f"All {row['claims']:,} claims are settled. If the extract leaves out open claims, "
            "recent periods lack their slow claims and every reserve is too low.",
        )


def _flow(connection: Connection, what: str, window: Window, last_accident: date) -> Found:
    """Gaps, cliffs and a thin end in the reports or payments, up to the last accident period."""
    daily = connection.execute(sql(f"quality/{what}_by_day")).fetchnumpy()
    resolution = window.resolutions["report_date" if what == "reports" else "payment_date"]
    end = min(window.extracted, window.periods.end_of(last_accident))
    days, counts = as_days(daily["day"]), daily["rows"]
    days, counts = days[days <= as_days(end)], counts[days <= as_days(end)]
    if len(days) == 0:
        return
    periods = Periods(cast(Grain, coarsest(resolution, "month")), window.periods.year_end_month)
    first, last = int(periods.index(days[0])), int(periods.index(periods.last_end_by(end)))
    volume = np.bincount(periods.index(days) - first, counts, max(last - first + 1, 0))
    volume = volume[: max(last - first + 1, 0)]
    usual = float(np.median(volume[-13:-1])) if len(volume) > 3 else 0.0
    if usual >= 20 and volume[-1] < min(0.6 * usual, usual - 4 * np.sqrt(usual)):
        yield (
            "last_period_is_complete",
            f"The {periods.grain} to {periods.last_day(last)} has {volume[-1]:,.0f} {what}, "
            f"against a usual {usual:,.0f}. If the extract stops early, the reserve is too low: "
            "set extracted under [data].",
        )
    gaps = np.diff(days).astype(np.int64)
    step = 31 * MONTHS.get(resolution, 0) or 14
    rate = counts.sum() / max(int(gaps.sum()), 1)
    if len(gaps) > 10:
        # The rate over the ten dates on either side, since a young portfolio starts slowly.
        near = [
            pd.Series(v).rolling(21, center=True, min_periods=1).sum() for v in (counts[1:], gaps)
        ]
        rate = (near[0] / (near[1] - gaps)).to_numpy()
    holes = np.flatnonzero((gaps > step) & (gaps * rate > 30))
    if len(holes):
        at = holes[np.argmax(gaps[holes])]
        yield (
            "reports_are_steady",
            f"There is a gap in the {what}: none between {days[at]} and {days[at + 1]}. "
            "Is a file missing?",
        )
    elif what == "reports":
        yield from _cliff(volume, periods, first)


def _cliff(volume: np.ndarray, periods: Periods, first: int) -> Found:
    width = max(periods.per_year // 4, 1)
    for at in range(width + 1, len(volume) - width + 1):
        before, after = np.median(volume[at - width : at]), np.median(volume[at : at + width])
        # Reports build up over a portfolio's first year, and a season comes back every year.
        year_ago = np.median(volume[max(at - periods.per_year, 0) :][:width])
        falls = after < 0.5 * min(before, year_ago)
        rises = at > periods.per_year + width and after > 2.5 * max(before, year_ago)
        sharp = abs(volume[at] - after) < abs(volume[at] - before)
        if (
            (falls or rises)
            and sharp
            and abs(after - before) > 5 * np.sqrt(max(before, after) / width)
        ):
            yield (
                "reports_are_steady",
                f"There is a cliff in the reports: from about {before:,.0f} to {after:,.0f} a "
                f"{periods.grain} around {periods.first_day(first + at)}. Is part of the extract "
                "missing, or did the portfolio change?",
            )
            return


def _ids_as_features(staged: Mapping[str, Staged]) -> Found:
    for kind, key in (("claims", "claim_id"), ("policies", "policy_id")):
        table = staged[kind].table
        for field in list(table["attributes"].type)[1:]:
            column = pc.struct_field(table["attributes"], [field.name])
            levels = pc.count_distinct(column).as_py()
            if pa.types.is_large_string(field.type) and levels >= 10:
                values = pc.unique(column).drop_null()
                words = values.filter(pc.match_substring_regex(values, r"^[^-+\d.,]"))
                numbers = values.filter(pc.invert(pc.is_in(values, words)))
                if 0 < len(words) <= 0.1 * levels and as_numbers(numbers) is not None:
                    yield (
                        "features_are_usable",
                        f"The feature {field.name!r} is numbers but for "
                        f"{pc.min(words).as_py()!r}, so it counts as categories. Blank such cells "
                        f"to have it count as a number.",
                    )
            if levels < 20:
                continue
            if pa.types.is_floating(field.type):
                whole = pc.all(pc.equal(column, pc.floor(column))).as_py()
                span = pc.max(column).as_py() - pc.min(column).as_py()
                suspect, share = whole and span < 2 * levels, 0.95
            else:
                suspect, share = True, 0.5
            wordy = (
                pa.types.is_large_string(field.type)
                and pc.mean(pc.utf8_length(column)).as_py() > 60
            )
            if suspect and (wordy or levels > 200 or levels > 0.1 * len(table)):
                things = pc.count_distinct(table[key]).as_py() or len(table)
                if wordy or levels > share * things:
                    yield (
                        "features_are_usable",
                        f"The feature {field.name!r} has {levels:,} values on {things:,} {kind}: "
                        "it looks like an id or free text, and will add only noise.",
                    )


def _overlap_without_ids(claims: Staged) -> Found:
    if claims.has("claim_id") or len(claims.files) < 2:
        return
    spans = claims.table.group_by("file").aggregate(
        [("report_date", "min"), ("report_date", "max")]
    )
    ordered = spans.sort_by("report_date_min").to_pylist()
    for earlier, later in pairwise(ordered):
        if later["report_date_min"] <= earlier["report_date_max"]:
            names = " and ".join(claims.files[span["file"]] for span in (earlier, later))
            yield (
                "claims_are_stable",
                f"{names} cover the same report dates and have no claim ids: a claim that "
                "stands in both counts twice.",
            )
            return


def _loss_run(row: dict[str, Any]) -> Found:
    messages = {
        "vanished": "vanish from later valuations; each keeps its payments and counts as closed",
        "moved": "change their accident or report date; each date uses those that stood then",
        "late": "first appear later than their report date implies; each counts as reported when "
        "it can first have been known",
    }
    for key, message in messages.items():
        if row[key]:
            yield "claims_are_stable", f"{row[key]:,} claims {message}."


def _payments(row: dict[str, Any]) -> Found:
    if row["repeated"]:
        yield (
            "amounts_are_dated",
            f"{row['repeated']:,} payments, worth {row['repeated_paid']:,.0f}, repeat another of "
            "the same claim, day and amount. They are kept: remove them if they are copies.",
        )
    for column in ("status", "case_reserve"):
        if row[f"{column}_is_final"]:
            yield (
                "statuses_understood",
                f"The {column} never changes within a claim, so it seems to be as at the extract "
                "and would leak the future. It is not used.",
            )


def _undated(money: Sequence[MoneyLine]) -> Found:
    for line in money:
        if (line.measure, line.reason) == ("paid", "no date"):
            yield (
                "amounts_are_dated",
                f"{line.amount:,.0f} was paid on {line.rows:,} claims without a settlement date. "
                "It has no date, so it is in no triangle and the reserve still includes it.",
            )


def _untidy(row: dict[str, Any], window: Window) -> Found:
    messages = {
        "old_claims": f"claims have accidents long before all others, from {row['oldest']} on. "
        f"They count as accidents of {window.first_accident}; set start to leave them out or to "
        "give them their own periods",
        "early_payments": f"payments, worth {row['early_paid']:,.0f}, are dated before their "
        "claim's report. They count on the day of the report",
        "early_settlements": "rows have a settlement before the report. It counts on the day of "
        "the report, or as blank if it is before the accident too",
    }
    for key, message in messages.items():
        if row[key]:
            yield "cells_are_readable", f"{row[key]:,} {message}."


def _left_out(
    row: dict[str, Any], staged: Mapping[str, Staged], window: Window, money: Sequence[MoneyLine]
) -> Found:
    known = any(part.has("settlement_date") or part.has("status") for part in staged.values())
    held = [m for m in money if (m.measure, m.reason) == ("case_reserve", BEFORE_START)]
    if not (window.cut_by_report or held or (known and row["open"])):
        return
    still_open = "how many are open is not known"
    if known or held:
        still_open = f"{row['open'] if known else held[0].rows:,} of them are still open"
    if held:
        still_open += f", with case reserves of {held[0].amount:,.0f}"
    why = "The extract is cut by report date, so " if window.cut_by_report else ""
    yield (
        "claims_are_covered",
        f"{why}{row['claims']:,} claims with accidents before {window.start} are left out and get "
        f"no reserve; {still_open}.",
    )


def _uncovered(row: dict[str, Any]) -> Found:
    if row["claims"]:
        yield (
            "claims_are_covered",
            f"{row['claims']:,} claims lie outside their policy's cover or name no known policy, "
            f"such as {', '.join(row['examples'])}. They are kept, without a policy.",
        )
