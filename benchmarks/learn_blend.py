"""Remakes the blend's learned constants.

python -m benchmarks.learn_blend [--cache DIR] [--only triangles|books]

The weights, the sharpness and the range for triangles are fitted to Schedule P's usable triangles,
each taken alone. `benchmarks.schedule_p` calls the same function without the companies that it
scores. The range for claims and counts is fitted to simulated books, on seeds of their own.
"""

import argparse
import json
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax
from scipy.stats import t as student

from benchmarks import books
from benchmarks.schedule_p_data import INPUTS, squares, triangles, unpaid
from reserving_lib import Portfolio
from reserving_lib.domain.arrays import Bools, Floats
from reserving_lib.evaluation.blending import constants
from reserving_lib.evaluation.blending.blend import Blend
from reserving_lib.evaluation.blending.constants import Learned, Spread, learned
from reserving_lib.evaluation.blending.spread import DEGREES, Terms
from reserving_lib.diagnostics.evidence import judge
from reserving_lib.diagnostics.from_triangles import triangle_evidence
from reserving_lib.runs.blending import forecasts_of, recommender_for
from reserving_lib.runs.planning import chosen_models, run_dates
from reserving_lib.simulate.book_design import BOOKS

BOOK_SEEDS = (1000, 1001)
_RIDGE = 0.002  # draws the weights' logits towards equal weights


def neutral() -> Learned:
    """Where the learning starts, so that it owes nothing to an earlier result."""
    kinds = (
        "paid_ladder",
        "paid_expected",
        "incurred_ladder",
        "incurred_expected",
        "case_projection",
    )
    spread = Spread(own=1, own_ceiling=0.3, disagreement=1, miss=0.1, miss_years=1, revision=1)
    return Learned(
        with_case_reserves=dict.fromkeys(kinds, (0.2, 0.2)),
        paid_only=dict.fromkeys(kinds[:2], (0.5, 0.5)),
        sharpness=1,
        **dict.fromkeys(("triangles", "claims", "counts"), spread),
    )


def blend_of_all(columns: Sequence[str]) -> Blend:
    """Every usable triangle as a segment, with nothing shared among them: as if each were alone."""
    about, table = triangles(), squares()
    table = table[table["segment"].isin(about.index[about["usable"]])]
    valuation = {"tail": 1, "draws": 300}
    with warnings.catch_warnings(action="ignore"):
        portfolio = Portfolio(triangles=table[list(columns)], settings={"valuation": valuation})
    settings = portfolio.settings
    few = settings.changed(valuation={"draws": 20})
    models = chosen_models(settings, portfolio.facts)
    recommender = recommender_for(settings, constants=neutral())
    *history, last = run_dates(settings, portfolio.facts, [])
    for day in history:
        recommender.remember(
            forecasts_of(few, models, portfolio.snapshot(day)), portfolio.actuals(day)
        )
    snapshot = portfolio.snapshot(last)
    blend = recommender.blends(forecasts_of(settings, models, snapshot))[0]["total_paid"]
    found = list(triangle_evidence(snapshot))
    alone = [
        judge([e for e in found if e.segment == at], snapshot.segments)
        for at in range(len(snapshot.segments))
    ]
    flags = [flag for flags in alone for flag in flags if flag.flagged]
    return replace(blend, evidence=replace(blend.evidence, others=0.0), diagnostics=flags)


@dataclass(frozen=True)
class ScheduleP:
    both: Blend
    paid: Blend

    @classmethod
    def fitted(cls) -> "ScheduleP":
        return cls(blend_of_all(INPUTS), blend_of_all([c for c in INPUTS if c != "incurred"]))

    def _split(self, without_fold: int | None) -> tuple[Floats, Bools]:
        segments = list(self.both.panel.segments)
        used = (triangles().loc[segments, "fold"] != without_fold).to_numpy()
        return unpaid().loc[segments].to_numpy(float), used

    def learn(self, without_fold: int | None = None) -> Learned:
        outcome, used = self._split(without_fold)
        result = _weights(self.both, "with_case_reserves", neutral(), outcome, used)
        only_paid = _weights(self.paid, "paid_only", result, outcome, used).paid_only
        result = result.model_copy(update={"paid_only": only_paid})
        blend = replace(self.both, constants=result)
        mean = (blend.weights * blend.panel.reserves).sum(axis=(0, 2))
        ratio = np.where(used & (mean > 0), outcome.sum(axis=1) / np.maximum(mean, 1e-9), np.nan)
        return result.model_copy(update={"triangles": _spread(blend.terms, ratio)})


def _error(reserves: Floats, outcome: Floats, used: Bools) -> float:
    """The absolute log error of the total, with half the relative error by origin."""
    total = np.log((reserves.sum(axis=1) / outcome.sum(axis=1)).clip(0.2, 5))
    by_origin = np.abs(reserves - outcome).sum(axis=1) / np.abs(outcome).sum(axis=1)
    return float((np.hypot(total, 0.03) + by_origin.clip(max=2) / 2)[used].mean())


def _weights(blend: Blend, table: str, start: Learned, outcome: Floats, used: Bools) -> Learned:
    kinds = list(getattr(start, table))

    def constants_of(x: Floats) -> Learned:
        young, old = softmax(x[:-1].reshape(2, -1), axis=1).tolist()
        pairs = dict(zip(kinds, zip(young, old, strict=True), strict=True))
        return start.model_copy(update={table: pairs, "sharpness": float(np.exp(x[-1]))})

    def loss(x: Floats) -> float:
        reserves = (replace(blend, constants=constants_of(x)).weights * blend.panel.reserves).sum(0)
        return _error(reserves, outcome, used) + _RIDGE * float(x @ x)

    return constants_of(_least(loss, np.zeros(2 * len(kinds) + 1)))


def _spread(terms: Terms, ratio: Floats, miss: float | None = None) -> Spread:
    """By maximum likelihood of outcome ÷ reserve under the range's law, drawn towards `neutral`."""
    start = neutral().triangles.model_dump()

    def spread_of(x: Floats) -> Spread:
        values = dict(zip(start, (np.exp(x) * list(start.values())).tolist(), strict=True))
        return Spread(**(values | ({} if miss is None else {"miss": miss})))

    def loss(x: Floats) -> float:
        sd = terms.sd(spread_of(x)).clip(1e-3, 1.5)
        root = np.sqrt(ratio.clip(0) * (1 + sd**2 / 4)) - 1
        scale = sd / 2 * np.sqrt((DEGREES - 2) / DEGREES)
        return float(-np.nansum(student.logpdf(root, DEGREES, scale=scale)) + x @ x / 2)

    return spread_of(_least(loss, np.zeros(len(start))))


def _least(loss: Callable[[Floats], float], start: Floats) -> Floats:
    return minimize(loss, start, method="L-BFGS-B", options={"maxiter": 25, "eps": 1e-4}).x


def learn_from_books(result: Learned, cache: Path | None) -> Learned:
    """Simulations lack the model error of real books, so for amounts its prior is Schedule P's."""
    cases: dict[str, list[tuple[Terms, float]]] = {"claims": [], "counts": []}
    for book in books.fitted_books(list(BOOKS), BOOK_SEEDS, cache):
        recommender, forecasts = book.run("fitted", constants=result)
        blends = recommender.blends(forecasts)[0]
        for kind, measure, key in (
            ("claims", "total_paid", "reserve"),
            ("counts", "ibnr_count", "ibnr_count"),
        ):
            blend = blends[measure]
            cases[kind].append((blend.terms, book.truth[key] / blend.reserve.sum()))
    spreads = {}
    for kind, pairs in cases.items():
        terms = Terms(
            *(np.concatenate([getattr(t, f.name) for t, _ in pairs]) for f in fields(Terms))
        )
        spreads[kind] = _spread(
            terms,
            np.array([ratio for _, ratio in pairs]),
            result.triangles.miss if kind == "claims" else None,
        )
    return result.model_copy(update=spreads)


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--cache", type=Path)
    parser.add_argument("--only", choices=["triangles", "books"])
    arguments, result = parser.parse_args(), learned()
    if arguments.only != "books":
        kept = {"claims": result.claims, "counts": result.counts}
        result = ScheduleP.fitted().learn().model_copy(update=kept)
    if arguments.only != "triangles":
        result = learn_from_books(result, arguments.cache)
    rounded = json.loads(result.model_dump_json(), parse_float=lambda text: round(float(text), 3))
    text = (
        "{\n"
        + ",\n".join(f' "{key}": {json.dumps(value)}' for key, value in rounded.items())
        + "\n}\n"
    )
    Path(constants.__file__).with_name("learned.json").write_text(text, encoding="utf-8")
    print(text)


if __name__ == "__main__":
    main()
