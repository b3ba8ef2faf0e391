"""Two triangles in place of the claims: payments, and their size (Crevecoeur 2020, 3.3.2)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from reserving_lib.domain.arrays import Floats
from reserving_lib.domain.errors import Skip
from reserving_lib.domain.flows import Flows
from reserving_lib.domain.forecast import Forecast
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


class AggregateFit(Fit[AggregateOptions]):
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
        parts = [
            _reserve(data, layers, draws, rng) if layers else nothing(len(data.claims), draws)
            for data, layers in zip(self.triangles, self.layers, strict=True)
        ]
        flows = join_segments([widened(part, self.history.size) for part in parts])
        skipped = {"rbns_paid": self.skipped} if self.skipped else None
        return Forecast.of(self.snapshot, {"rbns_paid": flows}, None, self.warnings, (), skipped)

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


def _reserve(
    data: _Triangles, layers: dict[str, _Layer], draws: int, rng: np.random.Generator
) -> Flows:
    """A reporting period's payments go to the accident periods as its claims do, up to the edge."""
    reported, size = data.claims.sum(axis=0), len(data.claims)
    shares, inside = data.claims / np.maximum(reported, 1), np.tri(size, k=-1)

    def paid(rates: dict[str, Floats], random: bool) -> Floats:
        def outcome(label: str, exposure: Floats) -> Floats:
            mean = exposure * layers[label].ahead(rates[label])
            return draw_odp(mean, layers[label].dispersion, rng) if random else mean

        net = outcome("size", outcome("payments", reported[:, None]))
        if "recovered" in layers:
            net = net - outcome("recovered", reported[:, None])
        return (shares @ net) * inside

    tally = Tally(paid({label: layer.rates.expected for label, layer in layers.items()}, False))
    refits = {
        label: layer.rates.bootstrap(min(draws, _REFITS), rng) for label, layer in layers.items()
    }
    done, noise = 0, []
    for count in batch_sizes(draws, size):
        which, done = (done + np.arange(count)) % min(draws, _REFITS), done + count
        rates = {label: refitted[which] for label, refitted in refits.items()}
        outcomes, means = paid(rates, True), paid(rates, False)
        tally.add(outcomes, means)
        noise.append((outcomes - means).sum(axis=(1, 2)))
    return tally.flows(float(np.mean(np.concatenate(noise) ** 2)), tally.estimation_variance())
