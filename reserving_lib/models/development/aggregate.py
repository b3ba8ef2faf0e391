"""Two triangles in place of the claims: payments, and their size (Crevecoeur 2020, 3.3.2)."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from reserving_lib.domain.arrays import Floats, ratio
from reserving_lib.domain.errors import Skip
from reserving_lib.domain.flows import Flows
from reserving_lib.domain.forecast import PAID, Forecast
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.models.base import Fit
from reserving_lib.models.classical.odp import draw_odp
from reserving_lib.models.collective.cells import Bands, Cells
from reserving_lib.models.collective.design import Design
from reserving_lib.models.collective.rates import Rates
from reserving_lib.models.collective.regression import Regression
from reserving_lib.models.collective.reserves import nothing, widened
from reserving_lib.models.development.explain import aggregate_test
from reserving_lib.models.development.history import History
from reserving_lib.models.development.options import AggregateOptions
from reserving_lib.models.parts.counts.exposure import first_origins
from reserving_lib.models.parts.segments import Tally, about, batch_sizes, join_segments

_REFITS = 200
_MOST_ROWS = 40  # bands of reporting periods, where they are smoothed

_SUBJECTS = {"payments": "Payment counts", "size": "Payment sizes", "recovered": "Recoveries"}


@dataclass(frozen=True, eq=False)
class _Triangles:
    """One segment by reporting period and development since, each (n, n), from its first origin."""

    claims: Floats  # by accident period and reporting period
    payments: Floats  # X₁: the claims with a net payment
    paid: Floats  # X₂
    recovered: Floats
    fitted: Floats  # 1 in the cells that may be learnt from

    @classmethod
    def of(cls, history: History, segment: int, first: int) -> "_Triangles":
        size, events, mine = history.size - first, history.events, history.segment == segment
        origin, reported = (history.claims[name] - first for name in ("origin", "reported"))
        own = mine[events["claim"]]
        row, net = reported[events["claim"][own]], events["net"][own]
        cell = row * size + events["period"][own] - first - row
        calendar = np.add.outer(np.arange(size), np.arange(size))
        fitted = ((history.first - first <= calendar) & (calendar < size)).astype(float)

        def square(cells: Any, weights: Any = None) -> Floats:
            return np.bincount(cells, weights, size * size).reshape(size, size).astype(float)

        amounts = (1.0 * (net > 0), net.clip(0), (-net).clip(0))
        payments, paid, recovered = (square(cell, each) * fitted for each in amounts)
        claims = square(origin[mine] * size + reported[mine])
        return cls(claims, payments, paid, recovered, fitted)


@dataclass(frozen=True, eq=False)
class _Layer:
    """E[X] = exposure · α · β, over-dispersed Poisson (eq. 3.5)."""

    rates: Rates

    @classmethod
    def fit(
        cls, outcome: Floats, exposure: Floats, per_year: int, smooth: bool, by_row: bool = True
    ) -> "_Layer":
        size, banded = len(outcome), smooth and per_year > 1
        rows = Bands.even(size, -(-size // _MOST_ROWS) if banded else 1)
        axes = (rows, Bands.widening(1), Bands.widening(size, 0.25 * banded))
        seen, due = (
            np.add.reduceat(np.add.reduceat(x, rows.edges[:-1]), axes[2].edges[:-1], axis=1).ravel()
            for x in (outcome, exposure)
        )
        cells = Cells(axes, per_year, due, seen, np.zeros_like(seen))
        regression = Regression.fit(cells, Design.of(cells, smooth, (0, 2) if by_row else (2,)))
        return cls(Rates(regression, regression.log_rates))

    @property
    def dispersion(self) -> float:
        return self.rates.regression.dispersion

    def ahead(self, rates: Floats) -> Floats:
        """Rates on the grid of bands as (..., reporting periods, future periods)."""
        rows, _, developments = (axis.of_period for axis in self.rates.regression.cells.axes)
        row, period = np.indices((len(rows), len(rows)))
        development = np.minimum(len(rows) - row + period, len(rows) - 1)
        return rates[..., rows[row], 0, developments[development]] * (period < row)

    def of_new_claims(self, rates: Floats) -> Floats:
        """The latest reporting period's, as (..., future reporting periods, future periods)."""
        rows, _, developments = (axis.of_period for axis in self.rates.regression.cells.axes)
        row, period = np.indices((len(rows), len(rows)))
        return rates[..., rows[-1], 0, :][..., developments[(period - row).clip(0)]] * (
            period >= row
        )


class AggregateFit(Fit[AggregateOptions]):
    uses_late_reports: ClassVar[bool] = True  # its count model has used them

    def __init__(self, model: AggregateOptions, snapshot: Snapshot, seed: int) -> None:
        super().__init__(model, snapshot, seed)
        self.history = History.of(
            snapshot, list(snapshot.features.columns), snapshot.has_case_reserves
        )
        self.triangles = [
            _Triangles.of(self.history, at, first)
            for at, first in enumerate(first_origins(snapshot))
        ]
        self.warnings: list[str] = []
        self.skipped: dict[str, str] = {}
        self.layers = [self._layers(at, model.smooth) for at in range(len(self.triangles))]
        if not any(self.layers):
            raise Skip(next(iter(self.skipped.values())))

    def _layers(self, segment: int, smooth: bool) -> dict[str, _Layer]:
        data, name = self.triangles[segment], self.snapshot.segments[segment]
        if not data.payments[:, 1:].any():
            self.skipped[name] = "no claim is seen to pay after the period of its report"
            return {}
        claims, per_year = data.claims.sum(axis=0)[:, None] * data.fitted, self.history.per_year
        layers = {
            "payments": _Layer.fit(data.payments, claims, per_year, smooth),
            "size": _Layer.fit(data.paid, data.payments, per_year, smooth),
        }
        if data.recovered.any():
            layers["recovered"] = _Layer.fit(data.recovered, claims, per_year, smooth, False)
        regressions = {label: layer.rates.regression for label, layer in layers.items()}
        if any(regression.is_unbounded for regression in regressions.values()):
            self.warnings.append(
                about(name, "Payments", "an effect is unbounded, so all are smoothed")
            )
            return self._layers(segment, True)
        for label, regression in regressions.items():
            subject = _SUBJECTS[label]
            if regression.guessed:
                self.warnings.append(about(name, subject, "too few cells tell the dispersion"))
            if not regression.solution.converged:
                self.warnings.append(about(name, subject, "the regression did not converge"))
        return layers

    def _forecast(self, draws: int, rng: np.random.Generator) -> Forecast:
        unreported = self.model.unreported(self.snapshot, self.seed, draws)
        counts, size = unreported.counts, self.history.size
        measures, parts = PAID if counts else PAID[:1], []
        coming = counts and counts.with_horizon(size)
        for at, (data, layers) in enumerate(zip(self.triangles, self.layers, strict=True)):
            own = len(data.claims)
            new = (
                (coming.expected[at, -own:, :own], coming.by_period[:, at, :own])
                if coming
                else None
            )
            none = [nothing(own, draws)] * len(measures)
            parts.append(_reserves(data, layers, new, draws, rng) if layers else none)
        flows = {
            measure: join_segments([widened(part[at], size) for part in parts])
            for at, measure in enumerate(measures)
        }
        flows |= {"ibnr_count": counts} if counts else {}
        skipped = (
            dict.fromkeys(measures, self.skipped) if self.skipped else {}
        ) | unreported.skipped
        warnings = [*self.warnings, *unreported.warnings]
        return Forecast.of(self.snapshot, flows, None, warnings, (), skipped or None)

    def individual_test(self) -> pd.DataFrame:
        """For each segment and layer: do claims' features and histories add to this model?"""
        tables = [
            aggregate_test(self.history, at).assign(segment=name)
            for at, name in enumerate(self.snapshot.segments)
            if name not in self.skipped
        ]
        table = pd.concat(tables, ignore_index=True)
        return table[["segment", *table.columns[:-1]]]

    def state(self) -> dict[str, Any]:
        return {
            name: {label: layer.rates.state() for label, layer in layers.items()}
            for name, layers in zip(self.snapshot.segments, self.layers, strict=True)
        }


def _reserves(
    data: _Triangles,
    layers: dict[str, _Layer],
    new: tuple[Floats, Floats] | None,
    draws: int,
    rng: np.random.Generator,
) -> list[Flows]:
    """The RBNS and, with `new` claims, the pure IBNR and the total. Those are expected by accident
    period and future period, and drawn by future period.

    A reporting period's payments go to the accident periods as its claims do, up to the edge.
    """
    size = len(data.claims)
    inside = np.tri(size, k=-1)

    def paid(rates: dict[str, Floats], rows: slice | None = None) -> list[Floats]:
        """Expected or, for these `rows` of the draws, at random."""

        def of_claims(claims: Floats, number: Floats, placed: Any) -> Floats:
            def outcome(label: str, exposure: Floats) -> Floats:
                mean = exposure * placed(layers[label], rates[label])
                return draw_odp(mean, layers[label].dispersion, rng) if rows else mean

            net = outcome("size", outcome("payments", number[..., None]))
            if "recovered" in layers:
                net = net - outcome("recovered", number[..., None])
            return (ratio(claims, claims.sum(axis=0)) @ net) * inside

        rbns = of_claims(data.claims, data.claims.sum(axis=0), _Layer.ahead)
        if new is None:
            return [rbns]
        number = new[1][rows] if rows else new[0].sum(axis=0)
        ibnr = of_claims(new[0].clip(0), number.clip(0), _Layer.of_new_claims)
        return [rbns, ibnr, rbns + ibnr]

    expected = paid({label: layer.rates.expected for label, layer in layers.items()})
    tallies, noise, done = [Tally(each) for each in expected], np.zeros(len(expected)), 0
    refits = {
        label: layer.rates.bootstrap(min(draws, _REFITS), rng) for label, layer in layers.items()
    }
    for count in batch_sizes(draws, size):
        which = (done + np.arange(count)) % min(draws, _REFITS)
        rates = {label: refitted[which] for label, refitted in refits.items()}
        pairs = zip(paid(rates, slice(done, done + count)), paid(rates), strict=True)
        for at, (outcomes, means) in enumerate(pairs):
            tallies[at].add(outcomes, means)
            noise[at] += np.sum((outcomes - means).sum(axis=(1, 2)) ** 2) / draws
        done += count
    return [
        tally.flows(float(variance), tally.estimation_variance())
        for tally, variance in zip(tallies, noise, strict=True)
    ]
