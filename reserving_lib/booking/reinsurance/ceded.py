"""What the treaties take of the recommended reserve, draw by draw."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from reserving_lib.booking.reinsurance.claims import Claims, unreported
from reserving_lib.booking.reinsurance.programme import Programme, programmes
from reserving_lib.domain.arrays import Floats, ratio
from reserving_lib.domain.basis import segment_rng
from reserving_lib.domain.booking import Treaty, accident_years
from reserving_lib.domain.errors import InputError
from reserving_lib.domain.flows import Flows, adding_up_to, with_total
from reserving_lib.domain.forecast import QUANTILES, Forecast
from reserving_lib.domain.notices import Notice
from reserving_lib.domain.options import hint
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.models import registry
from reserving_lib.models.development.models import Development

_NEEDS_CLAIMS = "an excess layer needs a reserve for each claim."
_CLAIMS_AT_ONCE = 500
_LOWEST_LEVEL = 0.5  # of a draw's gross against its simulated claims, for choosing those to draw


def with_reinsurance(forecast: Forecast, treaties: Sequence[Treaty], seed: int) -> Forecast:
    """The forecast with `ceded`, and the table `net_reserves`."""
    snapshot = forecast.snapshot
    if not treaties or snapshot is None or "total_paid" not in forecast.flows:
        return forecast
    gross, covers = forecast.flows["total_paid"], programmes(treaties, snapshot)
    share = sum((each.share * each.cells for each in covers), np.zeros(gross.expected.shape[:2]))
    layered = [each for each in covers if np.isfinite(each.attachment)]
    beyond = np.zeros(gross.by_origin.shape)
    if layered and not ("claim_reserves" in forecast.tables and "ibnr_paid" in forecast.flows):
        warning = f"There is no net reserve: {_NEEDS_CLAIMS} No model gave one at this date."
        return replace(forecast, warnings=(*forecast.warnings, warning))
    if layered:
        beyond = _from_layers(forecast, snapshot, layered, seed)
    # In the mean, the layers take no more of an origin than the quota shares leave.
    left = ((1 - share) * gross.expected.sum(axis=2)).clip(0)
    beyond *= ratio(left, beyond.mean(axis=0), 1.0).clip(max=1)
    by_origin = share * gross.by_origin + beyond
    # A layer pays last, so its share of an origin's payments grows as they are made, up to all.
    made = np.cumsum(np.abs(gross.expected), axis=2)
    power = ratio(left, beyond.mean(axis=0), 2.0).clip(1, 2)[..., None]
    late = np.diff(ratio(made, made[..., -1:]) ** power, prepend=0.0)
    late[..., 0] += ~late.any(axis=2)
    expected = share[..., None] * gross.expected + beyond.mean(axis=0)[..., None] * late
    by_period = gross.by_period * ratio(expected.sum(axis=1), gross.expected.sum(axis=1))
    ceded = Flows(
        expected, adding_up_to(by_period, by_origin.sum(axis=2), expected.sum(axis=1)), by_origin
    )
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
        tables=tables,
        notes=(*forecast.notes, *notes),
        warnings=(*forecast.warnings, *unused),
    )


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
        if not snapshot.has_payments and not snapshot.has_case_reserves:
            raise InputError(f"{where}: the data have no payments, so there is no reserve to cede.")


def _from_layers(
    forecast: Forecast, snapshot: Snapshot, covers: Sequence[Programme], seed: int
) -> Floats:
    """What is ceded beyond the quota shares, (draws, segments, origins).

    Each draw of the claims is paired by rank with a draw of the gross reserve, and scaled to it. So
    the layers see the model error too, and take nothing that the gross does not hold.
    """
    claims, gross = (
        Claims.of(snapshot, forecast.tables["claim_reserves"]),
        forecast.flows["total_paid"],
    )
    beyond = np.zeros(gross.by_origin.shape)
    for segment in range(len(snapshot.segments)):
        own = [each for each in covers if each.cells[segment].any()]
        if own:
            rng = segment_rng(seed, snapshot.segments[segment], "layers")
            beyond[:, segment] = _in_segment(forecast, snapshot, claims, segment, own, rng)
    return beyond


def _in_segment(
    forecast: Forecast,
    snapshot: Snapshot,
    claims: Claims,
    segment: int,
    covers: Sequence[Programme],
    rng: np.random.Generator,
) -> Floats:
    gross = forecast.flows["total_paid"]
    totals, origins = gross.by_period[:, segment].sum(axis=1), len(snapshot.origins)
    sizes = claims.sizes(segment, snapshot.origin_periods.per_year, rng)
    counts, costs = (each[segment] for each in unreported(forecast))
    drawn = []  # (programme, draw, origin, paid, future), a row a simulated claim
    deviation = np.zeros(len(totals))
    for cover in covers:
        reach = _LOWEST_LEVEL * cover.attachment
        open_rows = np.flatnonzero(
            (claims.segment == segment)
            & cover.cells[segment, claims.origin]
            & claims.may_reach(reach)
        )
        for rows in np.array_split(open_rows, len(open_rows) // _CLAIMS_AT_ONCE + 1):
            future = claims.future(rows, rng.standard_normal((len(totals), len(rows))))
            deviation += (future - claims.mean[rows]).sum(axis=1)
            draw, at = np.nonzero(claims.paid[rows] + future > reach)
            drawn.append(
                (cover, draw, claims.origin[rows[at]], claims.paid[rows[at]], future[draw, at])
            )
        for origin in np.flatnonzero(cover.cells[segment] & (counts * costs > 0)):
            large = sizes[sizes * costs[origin] > reach] * costs[origin]
            if len(large):
                expected = counts[origin] * len(large) / len(sizes)
                draw = np.repeat(np.arange(len(totals)), rng.poisson(expected, len(totals)))
                future = rng.choice(large, len(draw))
                deviation += np.bincount(draw, future, len(totals)) - expected * large.mean()
                drawn.append((cover, draw, np.full(len(draw), origin), np.zeros(len(draw)), future))
    partner = np.empty(len(totals), dtype=np.int64)
    partner[np.argsort(deviation, kind="stable")] = np.argsort(totals, kind="stable")
    level = ratio(totals[partner].clip(0), gross.expected[segment].sum() + deviation, 1.0)
    beyond = np.zeros((len(totals), origins))
    for cover, draw, where, paid, future in drawn:
        amounts = cover.beyond_share(paid + level[draw] * future) - cover.beyond_share(paid)
        np.add.at(beyond, (partner[draw], where), amounts)
    return beyond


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
