"""The life of a long-tailed book's claims: report, reviews, payments and settlement.

Times are days from the book's start. Each change draws its random numbers last, so that books
of one seed and volume share their claims, and differ only by the change.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtr

from reserving_lib.domain.arrays import Bools, Floats, Ints
from reserving_lib.domain.periods import as_days
from reserving_lib.simulate.book_design import INFLATION, Timeline

_MEDIAN_COST, _COST_SD = 6_000.0, 1.3  # lognormal, at the start's prices
_MEDIAN_DELAY, _DELAY_SD = 50.0, 1.25  # lognormal, in days
_DAYS_BETWEEN_ROWS = 120.0
_BACKLOG_CLEARS_IN = 180.0


@dataclass(frozen=True)
class _Rows:
    """Transactions by claim, then time. A claim has at least its report and its settlement."""

    claim: Ints
    elapsed: Floats  # the share of the claim's life gone by
    first: Ints  # (claims,) each claim's first row
    last: Ints

    def still_to_come(self, amounts: Floats) -> Floats:
        """The sum over a claim's later rows."""
        total = np.cumsum(amounts)
        return np.maximum(total[self.last][self.claim] - total, 0.0)


def draw_claims(
    time: Timeline, accident: Ints, rng: np.random.Generator
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The claims and payments tables for accidents on these days, to the last settlement."""
    count, run_off = len(accident), 365.25 * time.book.run_off_years
    severity = rng.standard_normal(count)
    nil = rng.random(count) < 0.3 * ndtr(-severity)
    # Larger claims are reported a little later, and settled much later.
    delay = _MEDIAN_DELAY * np.exp(_DELAY_SD * _correlated(severity, 0.15, rng))
    delay = 0.5 * run_off * np.tanh(delay / (0.5 * run_off))
    rank = ndtr(_correlated(severity, 0.55, rng))
    life = 1 + (run_off - delay - 2) * (1 - (1 - rank) ** 0.2) * np.where(nil, 0.5, 1.0)
    occurred = accident + rng.random(count)

    rows = _draw_rows(life, rng)
    work = rows.elapsed * life[rows.claim]
    cost = _MEDIAN_COST * np.exp(_COST_SD * severity)
    claimed = cost[rows.claim] * _payment_shares(rows, rng)
    real = np.where(nil[rows.claim], 0.0, claimed)
    opinion = _opinion(rows, severity, rng)
    # Handlers cannot tell a nil claim, and underrate those that drag on. This scale makes their
    # estimates right in total, over the time for which they stand, at an adequacy of 1.
    stands = np.maximum(np.diff(work, append=0.0), 0.0)
    estimated = stands @ (opinion * rows.still_to_come(claimed))
    opinion *= stands @ rows.still_to_come(real) / estimated if estimated else 1.0

    report = time.after("reporting_speed", occurred, delay)
    held = (report >= time.change) & (report < time.end)
    held &= rng.random(count) < -time.size("backlog")
    report = np.where(held, time.end + _BACKLOG_CLEARS_IN * rng.random(count), report)
    day = time.after("settlement_speed", report[rows.claim], work)
    # Estimates allow for the base inflation, and take in a shock only as prices show it.
    prices, shock = (1 + INFLATION) ** (day / 365.25), time.shock(day)
    paid = real * prices * shock
    reserve = time.book.adequacy * opinion * rows.still_to_come(claimed * prices) * shock

    ledger = pd.DataFrame({"claim": rows.claim, "day": day, "paid": paid, "reserve": reserve})
    ledger["closed"] = rows.elapsed == 1
    settled = day[rows.last]
    if time.book.change == "case_adequacy":
        lag, level = time.book.review_days * rng.random(count), 1 + time.book.change_size
        for begins, factor in ((time.change, level), (time.change + time.lasts, 1 / level)):
            if np.isfinite(begins):
                ledger = _restate(ledger, np.where(report < begins, begins + lag, 0.0), factor)
    if time.book.change == "large_claims":
        ledger = _deteriorate(ledger, (report < time.change) & (settled >= time.end), time, rng)
    return _tables(time, accident, report, settled, ledger)


def _correlated(normal: Floats, correlation: float, rng: np.random.Generator) -> Floats:
    return correlation * normal + np.sqrt(1 - correlation**2) * rng.standard_normal(len(normal))


def _draw_rows(life: Floats, rng: np.random.Generator) -> _Rows:
    rows = 2 + rng.poisson(life / _DAYS_BETWEEN_ROWS)
    claim, last = np.repeat(np.arange(len(life)), rows), np.cumsum(rows) - 1
    first = last - rows + 1
    gaps = rng.gamma(2, size=len(claim))
    gaps[first] = 0.0
    total = np.cumsum(gaps)
    return _Rows(
        claim, (total - total[first][claim]) / (total[last] - total[first])[claim], first, last
    )


def _payment_shares(rows: _Rows, rng: np.random.Generator) -> Floats:
    """Half of the interim rows only revise the reserve. About half is paid at settlement."""
    count = len(rows.claim)
    share = rng.gamma(1.5, size=count) * (rng.random(count) < 0.5)
    share[rows.first] = share[rows.last] = 0.0
    interim = np.bincount(rows.claim, share, len(rows.last))
    final = np.where(interim > 0, rng.beta(3, 3, len(interim)), 1.0)
    share *= ((1 - final) / np.where(interim > 0, interim, 1.0))[rows.claim]
    share[rows.last] = final
    return share


def _opinion(rows: _Rows, severity: Floats, rng: np.random.Generator) -> Floats:
    """The handler's estimate ÷ the truth: the mean cost given evidence that sharpens with time.

    Most of the evidence's error stays with the claim, and some is new at each review.
    """
    noise = 0.6 - 0.45 * rows.elapsed
    error = _correlated(rng.standard_normal(len(severity))[rows.claim], 0.9, rng)
    truth, trust = severity[rows.claim], 1 / (1 + noise**2)
    believed = trust * (truth + noise * error)
    return np.exp(_COST_SD * (believed - truth) + _COST_SD**2 * (1 - trust) / 2)


def _with_reviews(ledger: pd.DataFrame, review: Floats) -> pd.DataFrame:
    """Adds a reserve-only row to each claim that is open at its time of review, (claims,)."""
    earlier = ledger[ledger["day"] < review[ledger["claim"]]].drop_duplicates("claim", keep="last")
    added = earlier[~earlier["closed"]]
    added = added.assign(day=review[added["claim"]], paid=0.0)
    return pd.concat([ledger, added]).sort_values(["claim", "day"], ignore_index=True)


def _restate(ledger: pd.DataFrame, review: Floats, factor: float) -> pd.DataFrame:
    ledger = _with_reviews(ledger, review)
    reviewed = ledger["day"] >= review[ledger["claim"]]
    return ledger.assign(reserve=ledger["reserve"] * np.where(reviewed, factor, 1.0))


def _deteriorate(
    ledger: pd.DataFrame, stays_open: Bools, time: Timeline, rng: np.random.Generator
) -> pd.DataFrame:
    """Two open claims turn out to be grave: reserved on the change's date, paid at settlement."""
    chosen = rng.permutation(np.flatnonzero(stays_open))[:2]
    extra = np.zeros(len(stays_open))
    unpaid = ledger.loc[ledger["day"] >= time.end, "paid"].sum()
    extra[chosen] = time.book.change_size * unpaid * np.array([0.6, 0.4])[: len(chosen)]
    ledger = _with_reviews(ledger, np.where(extra > 0, float(time.change), 0.0))
    added = extra[ledger["claim"]] * (ledger["day"] >= time.change)
    return ledger.assign(
        paid=ledger["paid"] + added * ledger["closed"],
        reserve=ledger["reserve"] + added * ~ledger["closed"] * time.book.adequacy,
    )


def _tables(
    time: Timeline, accident: Ints, report: Floats, settled: Floats, ledger: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame]:
    start = as_days(time.book.start)
    claims = {
        "claim_id": np.arange(1, len(accident) + 1),
        "accident_date": start + accident,
        "report_date": start + report.astype(np.int64),
        "settlement_date": start + settled.astype(np.int64),
    }
    # A claim's rows of one day become one, as their order would otherwise be lost.
    claim, day = ledger["claim"].to_numpy(), ledger["day"].to_numpy().astype(np.int64)
    ends_day = (np.diff(claim, append=-1) != 0) | (np.diff(day, append=-1) != 0)
    merged = np.cumsum(ends_day) - ends_day
    payments = {
        "claim_id": claim[ends_day] + 1,
        "payment_date": start + day[ends_day],
        "paid": np.bincount(merged, ledger["paid"]).round(2),
        "case_reserve": ledger["reserve"].to_numpy()[ends_day].round(),
        "status": np.where(ledger["closed"].to_numpy()[ends_day], "closed", "open"),
    }
    return pd.DataFrame(claims), pd.DataFrame(payments)
