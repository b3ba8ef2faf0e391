"""What the treaties take of the recommended reserve, draw by draw."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from reserving_lib.booking.reinsurance.claims import Claims
from reserving_lib.booking.reinsurance.losses import from_layers, on_paid
from reserving_lib.booking.reinsurance.programme import Programme
from reserving_lib.domain.arrays import Floats, ratio
from reserving_lib.domain.booking import Treaty, accident_years
from reserving_lib.domain.errors import InputError
from reserving_lib.domain.flows import Flows, adding_up_to, with_total
from reserving_lib.domain.forecast import QUANTILES, Forecast
from reserving_lib.domain.notices import Notice
from reserving_lib.domain.options import hint
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.models import registry
from reserving_lib.models.development.models import Development

CEDED_PAID = "ceded_paid"  # the treaties' part of paid to date, stored under `offered`
_NEEDS_CLAIMS = "an excess layer needs a reserve for each claim."


def with_reinsurance(
    forecast: Forecast, treaties: Sequence[Treaty], seed: int, added: Floats | None = None
) -> Forecast:
    """With `ceded`, and the table `net_reserves`. Selections have `added` to claims."""
    snapshot = forecast.snapshot
    if not treaties or snapshot is None or "total_paid" not in forecast.flows:
        return forecast
    gross, programme = forecast.flows["total_paid"], Programme.of(treaties, snapshot)
    share, layered = programme.share, np.isfinite(programme.attachment).any()
    beyond, paid = np.zeros(gross.by_origin.shape), share * forecast.to_date["paid"]
    if layered and not ("claim_reserves" in forecast.tables and "ibnr_paid" in forecast.flows):
        warning = f"There is no net reserve: {_NEEDS_CLAIMS} No model gave one at this date."
        return replace(forecast, warnings=(*forecast.warnings, warning))
    if layered:
        claims = Claims.of(snapshot, forecast.tables["claim_reserves"], added)
        beyond = from_layers(forecast, snapshot, claims, programme, seed)
        paid += on_paid(claims, programme, np.arange(len(claims.paid)))[0]
    # In the mean, the layers take no more of an origin than the quota shares leave.
    left = ((1 - share) * gross.expected.sum(axis=2)).clip(0)
    beyond *= ratio(left, beyond.mean(axis=0), 1.0).clip(max=1)
    # Nor do they in any draw of a segment.
    room = ((1 - share) * gross.by_origin).sum(axis=2).clip(0)
    beyond *= ratio(room, beyond.sum(axis=2).clip(0), 1.0).clip(max=1)[..., None]
    by_origin = _within(share * gross.by_origin + beyond, gross.by_origin)
    # A layer pays last, so its share of an origin's payments grows as they are made, up to all.
    made = np.cumsum(np.abs(gross.expected), axis=2)
    power = ratio(left, beyond.mean(axis=0), 2.0).clip(1, 2)[..., None]
    late = np.diff(ratio(made, made[..., -1:]) ** power, prepend=0.0)
    late[..., 0] += ~late.any(axis=2)
    expected = share[..., None] * gross.expected + beyond.mean(axis=0)[..., None] * late
    by_period = gross.by_period * ratio(expected.sum(axis=1), gross.expected.sum(axis=1))
    by_period = adding_up_to(by_period, by_origin.sum(axis=2), expected.sum(axis=1))
    ceded = Flows(expected, _within(by_period, gross.by_period), by_origin)
    tables = {
        **forecast.tables,
        "net_reserves": _table(forecast, {"gross": gross, "ceded": ceded, "net": gross - ceded}),
    }
    notes = tuple(
        Notice(f"Reinsurance for {each.place}: {each.terms}.", "reinsurance") for each in treaties
    )
    first = accident_years(snapshot.origins, snapshot.periods.year_end_month)[0]
    unused = [
        f"The treaty for {each.place} cedes nothing: the data begin with {first}."
        for each in treaties
        if each.accident_years and max(each.accident_years) < first
    ]
    return replace(
        forecast,
        ceded=ceded,
        offered={**forecast.offered, CEDED_PAID: paid[..., None]},
        tables=tables,
        notes=(*forecast.notes, *notes),
        warnings=(*forecast.warnings, *unused),
    )


def ceded_since(
    treaties: Sequence[Treaty], snapshot: Snapshot, since: date
) -> tuple[Floats, Floats]:
    """The quota shares, and what the layers take of the payments after `since`, by origin."""
    programme = Programme.of(treaties, snapshot)
    if not np.isfinite(programme.attachment).any():
        return programme.share, 0 * programme.share
    now = Claims.of(snapshot, pd.DataFrame(columns=["claim_id", "mean", "q95"]))
    rows, every = snapshot.payments, np.arange(len(now.paid))
    later = rows["paid"] * (rows["payment_date"] > pd.Timestamp(since))
    then = replace(now, paid=now.paid - np.bincount(rows["claim"], later, len(every)))
    return programme.share, (on_paid(now, programme, every) - on_paid(then, programme, every))[0]


def check_treaties(treaties: Sequence[Treaty], snapshot: Snapshot, models: Sequence[str]) -> None:
    """Raises `InputError` for a treaty that these data cannot bear out."""
    known = {name.casefold() for name in snapshot.segments}
    for treaty in treaties:
        where = f"[[reinsurance]] for {treaty.place}"
        if treaty.segment is not None and treaty.segment.casefold() not in known:
            raise InputError(
                f"{where}: there is no such segment. {hint(treaty.segment, snapshot.segments)}"
            )
        if treaty.retention is not None and not snapshot.has_claims:
            raise InputError(
                f"{where}: a layer applies to single claims, which triangles do not show."
            )
        if treaty.retention is not None and not any(
            issubclass(registry.model_class(name), Development) for name in models
        ):
            raise InputError(f"{where}: {_NEEDS_CLAIMS} Add occurrence_development to the models.")
        if treaty.is_per_event and "event" not in snapshot.claims:
            raise InputError(
                f'{where}: per = "event" needs a column "event" in the claims. '
                "Name it with `event` "
                "under [claims]."
            )
        if not snapshot.has_payments and not snapshot.has_case_reserves:
            raise InputError(f"{where}: the data have no payments, so there is no reserve to cede.")


def _within(parts: Floats, room: Floats) -> Floats:
    """Draws (draws, segments, parts), with what passes a part's room moved to the others."""
    over, left = (parts - room).clip(0) * (room >= 0), (room - parts).clip(0)
    moved = np.minimum(over.sum(axis=2), left.sum(axis=2))[..., None]
    shares = (ratio(each, each.sum(axis=2, keepdims=True)) for each in (left, over))
    return parts + moved * np.subtract(*shares)


def _table(forecast: Forecast, bases: dict[str, Flows]) -> pd.DataFrame:
    rows = []
    for basis, flow in bases.items():
        mean, draws = (
            with_total(flow.expected.sum(axis=(1, 2))),
            with_total(flow.by_period.sum(axis=2), axis=1),
        )
        quantiles = np.quantile(draws, list(QUANTILES.values()), axis=0)
        rows += [
            (segment, basis, mean[at], draws[:, at].std(), *quantiles[:, at])
            for at, segment in enumerate(forecast.segments_and_total)
        ]
    return pd.DataFrame(rows, columns=["segment", "basis", "mean", "sd", *QUANTILES])
