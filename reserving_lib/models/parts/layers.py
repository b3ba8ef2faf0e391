"""Splits the claims into what the models develop, and the layers that are reserved apart."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from reserving_lib.domain.arrays import Bools
from reserving_lib.domain.basis import Basis
from reserving_lib.domain.booking import accident_years
from reserving_lib.domain.fingerprint import fingerprint
from reserving_lib.domain.inflation import in_years
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.models.parts.real_terms import origin_bounds

PARTS = ("expenses", "recoveries")


@dataclass(frozen=True, eq=False)
class Layers:
    main: Snapshot
    apart: dict[str, Snapshot]  # "events", `PARTS` and "excess", as far as there are any


def in_window(snapshot: Snapshot, basis: Basis) -> Snapshot:
    if not basis.has_own_window or basis.window_years == snapshot.window_years:
        return snapshot
    if (key := basis.window_years) not in snapshot.derived:
        snapshot.derived[key] = replace(snapshot, window_years=key)
    return snapshot.derived[key]


def layers_of(whole: Snapshot, basis: Basis, by_amount: bool = True) -> Layers:
    """In the basis's window. Unless `by_amount`, only the named events come out."""
    whole = in_window(whole, basis)
    cap, has_parts = by_amount and basis.large_claims, by_amount and whole.parts is not None
    if not (basis.events or cap or has_parts):
        return Layers(whole, {})
    moving = cap and basis.values("large_claims_index", "inflation")
    key = fingerprint(basis.events, cap, moving, has_parts)
    if key not in whole.derived:
        main, apart = whole, {}
        if (named := of_events(main, basis.events)).any():
            main, apart["events"] = main.select(~named), main.select(named)
        if has_parts:
            main, parts = _by_kind(main)
            apart |= parts
        if cap:
            main, apart["excess"] = _capped(main, basis)
        whole.derived[key] = Layers(main, apart)
    return whole.derived[key]


def of_events(snapshot: Snapshot, names: tuple[str, ...]) -> Bools:
    """Whether each claim belongs to one of them. Case does not count."""
    if not names or "event" not in snapshot.claims:
        return np.zeros(len(snapshot.claims), dtype=bool)
    return snapshot.claims["event"].str.casefold().isin([n.casefold() for n in names]).to_numpy()


def caps(snapshot: Snapshot, basis: Basis) -> np.ndarray:
    """Each claim's. Without an index of its own, a cap follows the stated inflation."""
    years = accident_years(snapshot.origins, snapshot.periods.year_end_month)
    index = basis.large_claims_index
    factors = index.factors(years) if index else np.ones(len(years))
    if basis.inflation and not index:
        times = np.mean(origin_bounds(snapshot), axis=0).clip(min=in_years(snapshot.start) // 1)
        logs = basis.inflation.log_levels(times, snapshot.evaluation_date)
        factors = np.exp(logs - logs[-1])
    return (basis.large_claims or np.inf) * factors[
        snapshot.period_of(snapshot.claims["accident_date"])
    ]


def _capped(snapshot: Snapshot, basis: Basis) -> tuple[Snapshot, Snapshot]:
    """Each claim's cumulative paid and incurred, up to the cap and above it."""
    rows = snapshot.payments
    claim, stated = rows["claim"], rows["case_reserve"].notna()
    paid, cap = rows["paid"].groupby(claim).cumsum(), caps(snapshot, basis)[claim.to_numpy()]
    case = rows["case_reserve"].groupby(claim).ffill().fillna(0.0)
    over, incurred_over = (paid - cap).clip(lower=0), (paid + case - cap).clip(lower=0)
    extra = over - over.groupby(claim).shift(fill_value=0.0)
    # A payment moves the reserve between the layers, even on a row that states none.
    stated |= (incurred_over > 0).groupby(claim).transform("any") & snapshot.has_case_reserves
    case_over = (incurred_over - over).where(stated)
    capped = rows.assign(paid=rows["paid"] - extra, case_reserve=case - case_over)
    excess = rows.assign(paid=extra, case_reserve=case_over)
    return replace(snapshot, payments=capped), replace(snapshot, payments=excess)


def _by_kind(snapshot: Snapshot) -> tuple[Snapshot, dict[str, Snapshot]]:
    """The indemnity, and each other kind of money. Recoveries are turned positive."""
    assert snapshot.parts is not None
    parts, amounts = snapshot.parts, ["paid", "case_reserve_change"]

    def of_rows(*frames: pd.DataFrame) -> Snapshot:
        days = pd.concat(frames).groupby(["claim", "payment_date"])
        rows = days[amounts].sum().round(6).assign(is_open=days["is_open"].last()).reset_index()
        case = rows["case_reserve_change"].groupby(rows["claim"]).cumsum().round(6)
        rows["case_reserve"] = case if snapshot.has_case_reserves else np.nan
        payments = rows[snapshot.payments.columns].astype(snapshot.payments.dtypes)
        return replace(snapshot, payments=payments, parts=None)

    def signed(rows: pd.DataFrame, sign: int) -> pd.DataFrame:
        return rows.assign(is_open=np.nan, **{name: sign * rows[name] for name in amounts})

    whole = snapshot.payments.assign(case_reserve_change=snapshot.case_reserve_change)
    apart = {
        name: of_rows(signed(own, -1 if name == "recoveries" else 1))
        for name in PARTS
        if len(own := parts[parts["part"] == name])
    }
    return of_rows(whole, signed(parts, -1)), apart
