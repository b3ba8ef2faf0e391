"""What the claim-by-claim models add to the recommendation, beside its figures."""

from collections.abc import Mapping
from dataclasses import replace

from reserving_lib.domain.basis import Basis
from reserving_lib.domain.errors import Skip, is_interruption
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.notices import Notice
from reserving_lib.evaluation.walk import with_walk
from reserving_lib.evaluation.watchlist import with_watchlist
from reserving_lib.models.base import one_thread

READ = ("claim_odds", "price_index")  # of a model's tables, beside its claims' reserves


def with_claim_level_tables(
    booked: Forecast, fits: Mapping[str, Forecast], basis: Basis, may_fit: bool = False
) -> Forecast:
    """With `reserve_walk` and `watchlist`, or for each a notice of why it is not there.

    `fits` are those that `booked` was made from. The watchlist `may_fit` a model of its own.
    """
    weights = booked.tables["weights"].query("measure == 'total_paid'")
    weight = weights.groupby("model")["weight"].sum()
    names = sorted(fits, key=lambda name: -weight.get(name, -1.0))
    ranked = {name: fits[name] for name in names if name not in basis.unblended}
    with one_thread():
        try:
            booked = with_walk(booked, ranked, basis)
        except Exception as error:
            booked = _without(booked, Notice("walk from the chain ladder", "no_walk"), error)
        try:
            booked = with_watchlist(booked, ranked, basis, may_fit)
        except Exception as error:
            booked = _without(booked, Notice("watchlist", "no_watchlist"), error)
    return booked


def _without(booked: Forecast, what: Notice, error: Exception) -> Forecast:
    """Neither table moves a figure, so a fault in one warns and the reserve is still booked."""
    if is_interruption(error):
        raise error
    if isinstance(error, Skip):
        note = Notice(f"There is no {what}: {error}.", what.code)
        return replace(booked, notes=(*booked.notes, note))
    warning = Notice(f"There is no {what}: it failed with {error!r}.", what.code)
    return replace(booked, warnings=(*booked.warnings, warning))
