"""The notebook's way to the recommended reserve, from forecasts that it has made itself."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace

from reserving_lib.booking.blend import Blend
from reserving_lib.booking.book import blends, book
from reserving_lib.booking.options import DESCRIPTION, NAME, Recommended
from reserving_lib.booking.record import PastDate
from reserving_lib.booking.stand_ins import stand_ins
from reserving_lib.domain.actuals import Actuals
from reserving_lib.domain.assumptions import Judgement
from reserving_lib.domain.basis import Basis
from reserving_lib.domain.constants import Constants, using
from reserving_lib.domain.errors import InputError, Skip
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.options import in_brief
from reserving_lib.domain.settings import Settings
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.evaluation.claim_level import with_claim_level_tables
from reserving_lib.models import registry
from reserving_lib.models.parts.on_basis import (
    on_basis,
    raw_fit,
    with_fitted_tail,
    with_outlier_effect,
)

__all__ = ["DESCRIPTION", "NAME", "Recommended", "Recommender"]


class Recommender:
    """Blends forecasts as a run does. Give it each evaluation date's, oldest first.

    Args:
        options: pinned weights, or pooling.
        seed: of the range's draws.
        stated_tails: no longer needed, since a forecast tells whether it has a tail.
        settings: a run's, for its selections, treaties and variants, and for a model that must
            stand in.
        constants: others than the released ones, for a study.
        refit: from a model's name and a snapshot to its forecast with `restrain = true`. With it,
            an outlier is spread as in a run.

    Example:
        >>> recommender = Recommender()
        >>> for day in ("2023-12-31", "2024-12-31"):
        ...     snapshot = portfolio.snapshot(day)
        ...     models = ChainLadder(), Additive()
        ...     forecasts = {each.name: each.fit(snapshot).forecast() for each in models}
        ...     blend = recommender.recommend(forecasts, portfolio.actuals(day))
        >>> blend.table("reserve_bridge")
    """

    def __init__(
        self,
        options: Recommended | None = None,
        seed: int = 0,
        stated_tails: tuple[str, ...] = (),
        settings: Settings | None = None,
        constants: Constants | None = None,
        refit: Callable[[str, Snapshot], Forecast] | None = None,
    ) -> None:
        self.options, self.seed, self.stated_tails = options or Recommended(), seed, stated_tails
        self.settings, self.constants, self._refit = settings or Settings(), constants, refit
        self._past: list[PastDate] = []

    def remember(self, forecasts: Mapping[str, Forecast], actuals: Actuals) -> None:
        """Take in an earlier date, as `recommend` does, without blending it."""
        self._require_later(forecasts)
        self._past.append(PastDate.of(self._basis_and_fits(forecasts, False)[1], actuals))

    def recommend(self, forecasts: Mapping[str, Forecast], actuals: Actuals) -> Forecast:
        """The blend of one snapshot's forecasts, given by their models' names.

        `actuals` are what came after that date. They do not touch this blend; a later one reads
        them only as far as its own date.
        """
        with using(self.constants):
            arguments = self._arguments(forecasts)
            forecast = with_claim_level_tables(book(*arguments), *arguments[:2])
        self.remember(forecasts, actuals)
        return replace(forecast, options=in_brief(self.options))

    def blends(self, forecasts: Mapping[str, Forecast]) -> tuple[dict[str, Blend], list[str]]:
        """The workings of each measure's blend, and the warnings that they raise."""
        with using(self.constants):
            arguments = self._arguments(forecasts)
            return blends(*arguments), list(book(*arguments).warnings)

    def _require_later(self, forecasts: Mapping[str, Forecast]) -> None:
        periods = [panel.period for date in self._past for panel in date.panels.values()]
        for each in forecasts.values():
            if periods and each.periods.index(each.evaluation_date) <= periods[-1]:
                raise InputError("Give the evaluation dates in order, oldest first.")

    def _arguments(
        self, forecasts: Mapping[str, Forecast]
    ) -> tuple[dict[str, Forecast], Basis, list[PastDate], dict[str, Forecast]]:
        self._require_later(forecasts)
        basis, fits = self._basis_and_fits(forecasts, True)

        def stand_in(name: str) -> Forecast | None:
            if snapshot := next(iter(fits.values())).snapshot:
                with suppress(Skip):
                    model = registry.create(name, basis.models.get(name))
                    return on_basis(model, raw_fit(model, snapshot, basis)[1], snapshot, basis)
            return None

        blended = {name: each for name, each in fits.items() if name not in basis.unblended}
        return blended, basis, self._past, stand_ins(fits, stand_in, unblended=basis.unblended)

    def _basis_and_fits(
        self, forecasts: Mapping[str, Forecast], whole: bool
    ) -> tuple[Basis, dict[str, Forecast]]:
        """The forecasts with what a run stores beside them. Their judgement stays as it is."""
        day = next((each.evaluation_date for each in forecasts.values()), None)
        basis = Basis.of(self.settings, day) if day else Basis()
        basis = replace(
            basis,
            seed=self.seed,
            models=basis.models | {NAME: self.options.model_dump()},
            segments={},
        )
        if not any("judgement" in each.included for each in forecasts.values()):
            basis = replace(basis, judgement=Judgement())
        fits = {}
        for name, each in forecasts.items():
            own = basis.variants.get(name, name)
            kind = registry.model_class(own) if own in registry.names() else None
            kept = {
                k: v for k, v in each.included.items() if k != "judgement" or basis.has_judgement
            }
            each = replace(
                each,
                included=kept,
                traits=each.traits or (kind.traits if kind and each.edges is not None else None),
            )
            may_spread = kind and "restrain" in kind.model_fields and each.amount_measure
            if (
                whole
                and self._refit
                and each.snapshot
                and may_spread
                and "outlier" not in each.offered
            ):
                each = with_outlier_effect(each, self._refit(name, each.snapshot))
            fits[name] = with_fitted_tail(each) if whole else each
        return basis, fits
