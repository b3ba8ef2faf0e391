"""Each open claim's chance of overrunning its case reserve, and what raises its cost above that.

Both are read off the simulated paths, by regressions on what a claims handler can see.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import expit

from reserving_lib.domain.arrays import Floats, Ints
from reserving_lib.learning.encoder import distinct_rows
from reserving_lib.learning.glm import Family, fit_glm
from reserving_lib.learning.newton import Ridge
from reserving_lib.models.development.fitted_layers import FittedLayers
from reserving_lib.models.development.tallies import Tally
from reserving_lib.models.development.terms import code_of

_TIE = 1e-5  # paths are summed in single precision, and paying the reserve exactly is no overrun
_MOST_FITTED = 20_000  # claims
_CLAIMS_OF_NO_EFFECT = 5.0  # the ridge, which a level with few claims does not outweigh
_MOST_REASONS, _LEAST_RAISE = 3, 0.05
_MONTH = np.timedelta64(2_629_800, "s")


@dataclass(frozen=True, eq=False)
class Trait:
    """Something about the open claims, in classes. One without a label is never a reason."""

    codes: Ints
    labels: Sequence[str]

    @classmethod
    def in_fifths(cls, values: Floats, wording: str) -> "Trait":
        """Cut at round figures. `wording` has a place for the range, and NaN is a class apart."""
        known = values[~np.isnan(values)]
        exact = np.quantile(known, [0.2, 0.4, 0.6, 0.8], method="lower") if len(known) else known
        cuts = np.unique([float(f"{cut:.{_digits(known)}g}") for cut in exact])
        texts = [f"{cut:,.10g}" for cut in cuts]
        ranges = [f"up to {each}" for each in texts[:1]]
        ranges += [f"{low} to {high}" for low, high in pairwise(texts)]
        ranges += [f"over {each}" for each in texts[-1:]]
        codes = np.where(np.isnan(values), len(ranges), np.searchsorted(cuts, values))
        return cls(codes, [*(wording.replace("{}", each) for each in ranges), ""])


def _digits(values: Floats) -> int:
    """Two, and more where the values lie close together, as years do."""
    size, width = np.abs(values).max(), np.ptp(values)
    return 2 + int(np.log10(size / width)) if size > width > 0 else 2


def claim_odds(fit: FittedLayers, tallies: Sequence[Tally], lean: float) -> pd.DataFrame:
    """From the reported claims' tallies, before the `lean` towards the case reserves moves them."""
    rows, small = fit.open_claims, 0.1 * fit.history.unit
    ids, reserve = fit.snapshot.claims["claim_id"].array[rows], fit.start["reserve"][rows]
    if len(rows) == 0:
        return pd.DataFrame({"claim_id": ids, "chance_of_overrun": reserve, "reasons": ids})
    paths, overruns, mean = sum(each.paid.paths for each in tallies), 0 * reserve, 0 * reserve
    for tally in tallies:
        mean += tally.claim_means.clip(0) * tally.paid.paths / paths
        for paid in tally.by_claim:
            overruns += (paid * lean > reserve) & (np.abs(paid - reserve) > _TIE * reserve)
    traits, cover = list(_traits(fit)), np.log((mean + small) / (reserve + small))
    held = np.column_stack([np.ones(len(rows)), reserve > 0])
    effects = _regression(traits, held, cover, "gaussian")[1]
    held = np.column_stack([held, cover])
    usual = expit(_regression(traits, held, overruns / paths, "binomial")[0])
    columns = {"chance_of_overrun": _credible(overruns / paths, usual, paths)}
    return pd.DataFrame({"claim_id": ids} | columns | {"reasons": _reasons(traits, effects)})


def _traits(fit: FittedLayers) -> Iterator[Trait]:
    history, rows = fit.history, fit.open_claims
    claims = fit.snapshot.claims.iloc[rows]
    now = {name: fit.start[name][rows] for name in ("paid", "reserve", "first_incurred")}
    segment = pd.Series(history.segment[rows])
    largest = segment.value_counts().index[:30]
    yield Trait(largest.get_indexer(segment) + 1, [""] * (len(largest) + 1))
    for feature in history.features:
        name = feature.removeprefix("x_")
        if feature in history.levels:
            labels = ["", *(f"{name}: {level}" for level in history.levels[feature].levels)]
            yield Trait(history.claims[code_of(feature)][rows].astype(np.int64), labels)
        else:
            yield Trait.in_fifths(history.claims[feature][rows], f"{name}: {{}}")
    delay = (claims["report_date"] - claims["accident_date"]).dt.days.to_numpy(float)
    age = (pd.Timestamp(fit.snapshot.evaluation_date) - claims["report_date"]) / _MONTH
    yield Trait.in_fifths(delay, "reported after {} days")
    yield Trait.in_fifths(np.ceil(age.to_numpy()), "open {} months")
    paid = Trait.in_fifths(np.where(now["paid"] > 0, now["paid"], np.nan), "paid {}")
    yield Trait(paid.codes, [*paid.labels[:-1], "nothing paid yet"])
    reserve = np.where(now["reserve"] > 0, now["reserve"], np.nan)
    yield Trait.in_fifths(reserve, "case reserve {}")
    last = fit.start["last_size"][rows]
    yield Trait.in_fifths(np.where(last > 0, last, np.nan), "last payment {}")
    has_grown = now["paid"] + now["reserve"] > 2 * now["first_incurred"]
    yield Trait(has_grown.astype(np.int64), ["", "incurred has more than doubled"])


def _regression(
    traits: Sequence[Trait], numbers: Floats, outcome: Floats, family: Family
) -> tuple[Floats, list[Floats]]:
    """Each claim's predictor, and each trait's effects by class against the average claim."""
    count, starts = len(outcome), np.cumsum([0, *(len(each.labels) for each in traits)])
    columns = np.column_stack([each.codes for each in traits]) + starts[:-1]
    layout = np.ones(columns.size), columns.ravel(), len(traits) * np.arange(count + 1)
    design = sparse.hstack([sparse.csr_array(layout, (count, starts[-1])), numbers], "csr")
    some = slice(None, None, count // _MOST_FITTED + 1)
    ridges = [Ridge(slice(starts[-1]), _CLAIMS_OF_NO_EFFECT), Ridge(slice(None), 1e-3)]
    found = fit_glm(design[some], outcome[some], family, ridges=ridges, tolerance=1e-6).coefficients
    effects = zip(np.split(found, starts[1:]), traits, strict=False)
    return design @ found, [own - own[each.codes].mean() for own, each in effects]


def _credible(own: Floats, usual: Floats, paths: int) -> Floats:
    """A large book has few paths, so a claim's share of them leans on that of claims like it."""
    scatter = ((own - usual) ** 2).sum() / max((usual * (1 - usual)).sum(), 1e-300)
    credibility = 1 - 1 / max(paths * scatter, 1.0)
    return credibility * own + (1 - credibility) * usual


def _reasons(
    traits: Sequence[Trait], effects: Sequence[Floats]
) -> pd.api.extensions.ExtensionArray:
    labels, raises = np.concatenate([each.labels for each in traits]), np.expm1(np.hstack(effects))
    raises[labels == ""] = 0.0
    texts = [f"{label} (+{amount:.0%})" for label, amount in zip(labels, raises, strict=True)]
    starts = np.cumsum([0, *(len(each.labels) for each in traits[:-1])])
    classes = np.column_stack([each.codes for each in traits]) + starts
    order = np.argsort(-raises[classes], axis=1, kind="stable")[:, :_MOST_REASONS]
    best = np.take_along_axis(classes, order, axis=1)
    kinds, kind = distinct_rows(pd.DataFrame(np.where(raises[best] >= _LEAST_RAISE, best, -1)))
    joined = ["; ".join(texts[at] for at in row if at >= 0) for row in kinds.to_numpy().tolist()]
    return pd.array(joined, dtype="str")[kind]
