"""What a model is: frozen options that fit a snapshot, and a fit that forecasts."""

import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cache
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np
import pandas as pd
from threadpoolctl import ThreadpoolController

from reserving_lib.domain.basis import Basis, segment_rng
from reserving_lib.domain.errors import InputError, Skip
from reserving_lib.domain.flows import LABELS
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.options import Options, in_brief
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.domain.traits import Traits
from reserving_lib.models.parts.known_reports import with_known_reports
from reserving_lib.models.parts.scorer import Scorer

# What a model can declare that it needs: the test, and the reason given when it fails.
NEEDS: dict[str, tuple[Callable[[Snapshot], bool], str]] = {
    "daily dates": (lambda s: s.grid.resolution == "day", "the dates are coarser than a day"),
    "payments": (lambda s: s.has_payments, "the data have no dated payments"),
    "amounts": (
        lambda s: s.has_payments or "incurred" in s.measures,
        "the data have no dated amounts",
    ),
    "incurred": (lambda s: "incurred" in s.measures, "the data have no case reserves"),
    "case reserves": (
        lambda s: s.has_case_reserves,
        "the data have no case reserves to go with the payments",
    ),
    "claim counts": (lambda s: "reported_count" in s.measures, "the data have no claim counts"),
    "closures": (
        lambda s: {"reported_count", "closed_count"} <= set(s.measures),
        "the data do not count reported and closed claims",
    ),
    "policies": (lambda s: s.has_policies, "the data have no policies"),
    "exposure or premium": (
        lambda s: s.earned("exposure") is not None or s.earned("premium") is not None,
        "the data have no exposure or premium",
    ),
    "premium": (lambda s: s.earned("premium") is not None, "the data have no premium by segment"),
}
SCORING = (
    "Those of the hazard models, delay_bdegp, delay_net and frequency_net can, and those of the "
    "claim-by-claim models that have a count model."
)


@cache
def _libraries() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (it brings a BLAS of its own)

    return ThreadpoolController()


def one_thread() -> AbstractContextManager[Any]:
    """Sums over several BLAS threads vary in the last digits, and small matrices gain nothing."""
    return _libraries().limit(limits=1, user_api="blas")


class FitError(ArithmeticError):
    """A fit broke down. The message says so in the user's terms."""


class Model(Options, ABC):
    """A model's options. The first line of a subclass's docstring describes it to users."""

    name: ClassVar[str]
    needs: ClassVar[tuple[str, ...]] = ()
    quick: ClassVar[bool] = False  # runs when the settings name no models
    on_triangles: ClassVar[bool] = False  # needs no claims, and takes a triangle of any shape
    traits: ClassVar[Traits] = Traits()

    def is_default(self, provides: Collection[str]) -> bool:
        """Whether it runs when the settings name no models, on data that meet these needs."""
        return self.quick and all(need in provides for need in self.needs)

    def under(self, basis: Basis) -> Self:
        """The model with what it reads of the basis while it is fitted."""
        return self

    @property
    def borrows(self) -> bool:
        """Whether its options ask a segment to learn from the others."""
        return False

    @property
    def states_prior(self) -> bool:
        """Whether its ultimate is the actuary's, which holds the tail and the large claims."""
        return False

    def with_outliers_spread(self) -> "Model | None":
        """The same model on triangles whose outliers are spread, if it would repeat one."""
        return None

    def unmet_need(self, snapshot: Snapshot) -> str | None:
        """Why the model cannot run on this snapshot, if that is plain without fitting."""
        if not self.on_triangles and not snapshot.has_claims:
            return "it needs the claims themselves, and the input is triangles"
        if not self.on_triangles and snapshot.stride > 1:
            return "it needs accident periods as short as the development periods"
        if snapshot.has_claims and snapshot.claims.empty:
            return f"no claim was reported by {snapshot.evaluation_date}"
        unmet = [NEEDS[need][1] for need in self.needs if not NEEDS[need][0](snapshot)]
        return unmet[0] if unmet else None

    def fit(self, snapshot: Snapshot, seed: int = 0) -> Any:
        """The fitted model, a `Fit`, whose `forecast(draws)` gives the figures.

        Args:
            snapshot: what was known at the evaluation date, from `Portfolio.snapshot`.
            seed: of every random number in the fit and its forecasts.

        Raises:
            Skip: with the reason, where the data lack a need.

        Example:
            >>> ChainLadder().fit(snapshot, seed=1).forecast()
        """
        if reason := self.unmet_need(snapshot):
            raise Skip(reason)
        with one_thread():
            fit = self._fit(snapshot, seed)
        fit.asked = self
        return fit

    @abstractmethod
    def _fit(self, snapshot: Snapshot, seed: int) -> "Fit[Any]": ...


M = TypeVar("M", bound=Model)


class Fit(ABC, Generic[M]):
    """A model fitted to a snapshot, as its `fit` returns it.

    `forecast` gives the figures, and `state`, `metrics` and `trials` show the fit. Some models add
    methods of their own.

    Attributes:
        model: the options that it was fitted with.
        asked: those that were given, before any tuning.
        snapshot: the data that it saw.
        seed: of its random numbers.

    Example:
        >>> fit = ChainLadder().fit(snapshot)
        >>> fit.metrics(), fit.state()["total_paid"]["motor"]["factors"]
    """

    # True where `_forecast` itself counts the reports seen in `lag_days`.
    uses_late_reports: ClassVar[bool] = False

    def __init__(self, model: M, snapshot: Snapshot, seed: int) -> None:
        self.model = model
        self.asked: Model = model
        self.snapshot = snapshot
        self.seed = seed

    def forecast(self, draws: int = 1000) -> Forecast:
        """The expected future amounts and their simulated outcomes, as a `Forecast`.

        It has the model's own tail, but neither the tail nor the judgement of a run's settings. The
        same fit gives the same draws each time.

        Args:
            draws: the number of simulated outcomes behind the ranges, at least 2.

        Example:
            >>> ChainLadder().fit(snapshot).forecast(draws=5000).reserves()
        """
        if draws < 2:
            raise InputError(f"draws must be at least 2, got {draws}.")
        rng = np.random.default_rng([self.seed, zlib.crc32(self._stream.encode())])
        with one_thread():
            forecast = self._forecast(draws, rng)
        traits = forecast.traits or self.model.traits
        forecast = replace(
            forecast, model=self.model.name, traits=traits, options=in_brief(self.asked)
        )
        for measure, flow in forecast.flows.items():
            flow.next_year(forecast.periods.per_year)  # first, so that one pass gives both sums
            if not flow.is_finite:
                what = f"its {LABELS[measure].lower()} run beyond any finite number"
                raise FitError(f"{what}. Check its options, and the data for a mistyped amount")
        return forecast if self.uses_late_reports else with_known_reports(forecast, self.snapshot)

    def predict(self, claims: pd.DataFrame, delays: Sequence[int] = ()) -> pd.DataFrame:
        """Score single claims, also ones that the fit has not seen and later ones.

        A hazard or delay model gives `median_delay` in days, and `reported_by_N` for each of the
        delays. A claim-by-claim model gives `expected`, `q05` and `q95` of the ultimate, from what
        is known at the report. The rows have the index of `claims`.

        Args:
            claims: with `accident_date`, the model's features and the segment; for amounts also
                `report_date`.
            delays: days after the accident.

        Example:
            >>> claims = portfolio.table("claims").tail()
            >>> HazardCox().fit(snapshot).predict(claims, delays=[30, 365])
        """
        if (scorer := self.scorer()) is None:
            raise InputError(f"This fit of {self.model.name} cannot score single claims. {SCORING}")
        with one_thread():
            return scorer.predict(claims, delays)

    def scorer(self) -> Scorer | None:
        """All that `predict` needs, which a run stores."""
        return None

    @property
    def _stream(self) -> str:
        """The model whose random numbers it draws: another's, where it has come to be that one."""
        return self.model.name

    def rng_of(self, segment: str, *purpose: str) -> np.random.Generator:
        """For a model that fits segments apart, so that one's draws do not depend on the others."""
        return segment_rng(self.seed, segment, self.model.name, *purpose)

    @abstractmethod
    def _forecast(self, draws: int, rng: np.random.Generator) -> Forecast: ...

    @abstractmethod
    def state(self) -> dict[str, Any]:
        """The fitted parameters, as dicts, lists, numbers, text and arrays: stored as JSON."""

    def metrics(self) -> dict[str, float]:
        """Measures of the fit by name, such as its likelihood. Each model has its own, or none.

        Example:
            >>> ChainLadder().fit(snapshot).metrics()["total_paid_dispersion"]
        """
        return {}

    def chosen_options(self) -> dict[str, Any]:
        """The values that tuning or the data gave to options, by name."""
        return {}

    def trials(self) -> pd.DataFrame:
        """A row per tuning trial: its `loss` and a column for each option tried. Else empty.

        Example:
            >>> ChainLadder().fit(snapshot).trials().empty
            True
        """
        return pd.DataFrame()
