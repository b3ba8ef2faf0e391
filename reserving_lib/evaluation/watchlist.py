"""The open claims, ranked by the chance that they overrun their case reserves."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from reserving_lib.booking.selections import selected_claims
from reserving_lib.domain.basis import Basis
from reserving_lib.domain.errors import Skip
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.notices import Notice
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.models import registry
from reserving_lib.models.parts.open_claims import standing

_OWN_PATHS = 200


def with_watchlist(
    booked: Forecast, fits: Mapping[str, Forecast], basis: Basis, may_fit: bool
) -> Forecast:
    """From the first of `fits` that has odds or, if it `may_fit`, from a fit of its own.

    Raises `Skip` with the reason why there is none.
    """
    if (snapshot := booked.snapshot) is None or not snapshot.has_claims:
        raise Skip("it needs the claims themselves")
    if not snapshot.has_case_reserves:
        raise Skip("the extract has no case reserves")
    reserve = standing(snapshot)
    rows = np.flatnonzero(snapshot.is_open if snapshot.has_status else reserve > 0)
    if len(rows) == 0:
        raise Skip("no claim is open")
    source = next((each for each in fits.values() if len(each.tables.get("claim_odds", ()))), None)
    if source is None and not may_fit:
        raise Skip(
            "the blend has no claim-by-claim model on case reserves. Add occurrence_development, "
            "or use the default models"
        )
    source = source or _own_fit(snapshot, basis.seed)
    is_booked = "claim_reserves" in booked.tables
    costs = (booked if is_booked else source).tables["claim_reserves"]
    table = snapshot.claims.iloc[rows][["segment", "claim_id"]].astype("str")
    table = (
        table.assign(case_reserve=reserve[rows])
        .merge(costs[["claim_id", "mean"]].rename(columns={"mean": "expected"}), "left")
        .merge(source.tables["claim_odds"][["claim_id", "chance_of_overrun", "reasons"]], "left")
        .fillna({"reasons": f"not developed by {source.model}"})
    )
    for _, own in selected_claims(basis.selections, snapshot):
        marked = "has a selection; " + table["reasons"][own[rows]]
        table.loc[own[rows], "reasons"] = marked.str.removesuffix("; ")
    table = table.sort_values("chance_of_overrun", ascending=False, kind="stable")
    text = f"The watchlist's chances are those of {source.model}" + (
        ", and its amounts are each claim's share of the booked reserve."
        if is_booked
        else ", as are its amounts. That fit has no part in the booked reserve."
    )
    return replace(
        booked,
        tables={**booked.tables, "watchlist": table.reset_index(drop=True)},
        notes=(*booked.notes, Notice(text, "watchlist", model=source.model)),
    )


def _own_fit(snapshot: Snapshot, seed: int) -> Forecast:
    """The claims' own development needs no count model, and can be cut into periods that end on any
    evaluation date, so this fits where the run's model was skipped."""
    model = registry.create("hierarchical_glm", {"counts": None})
    return model.fit(snapshot.with_grain(snapshot.calendar), seed).forecast(_OWN_PATHS)
