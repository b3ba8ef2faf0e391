"""A preview in the shape of the report's content, so that both pages share their exhibits."""

from functools import cached_property
from typing import Any

import pandas as pd

from reserving_lib.booking.options import NAME
from reserving_lib.domain.basis import Basis
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.settings import Settings
from reserving_lib.report.content import Content
from reserving_lib.report.exhibits.book import Book
from reserving_lib.workbench.preview import SHOWN, Preview

_OF_THE_BLEND = ("origin_weights", "reserve_bridge", "comparison", "diagnostics", "layer_triangles")


class Shown(Content):
    """One segment of the `booked` content, under a `preview` if there is one."""

    def __init__(self, booked: Content, segment: str, preview: Preview | None) -> None:
        vars(self).update(vars(booked), segment=segment, memo={})
        self._booked, self._preview = booked, preview
        self.forecast = preview.forecast if preview else booked.forecast

    @classmethod
    def booked(cls, content: Content, segment: str) -> "Shown":
        """Without a preview. It is kept, with the exhibits that it has worked out."""
        if (cls, segment) not in content.memo:
            content.memo[cls, segment] = cls(content, segment, None)
        return content.memo[cls, segment]

    @cached_property
    def book(self) -> Book:
        assert self.forecast is not None
        return Book(self, self.forecast)

    def _stored(self, *key: Any) -> pd.DataFrame:
        """What the home has is read once for all previews."""
        kind, name, arguments = key
        if key not in self._booked.memo:
            self._booked.memo[key] = getattr(self._booked, kind)(name, **dict(arguments))
        return self._booked.memo[key].copy(deep=False)

    def query(self, name: str, **parameters: Any) -> pd.DataFrame:
        return self._stored("query", name, tuple(parameters.items()))

    def at_date(self, table: str, model: str | None = None, ordered: bool = True) -> pd.DataFrame:
        rows = self._stored("at_date", table, (("ordered", ordered),))
        if self._preview and table in _OF_THE_BLEND:
            forecast = self._preview.forecast
            own = forecast.table(table) if table in forecast.tables else rows[:0]
            rows = own.reindex(columns=rows.columns)
        elif self._preview and table in SHOWN:
            rows = self._with_refits(table, rows, self._preview)
        return rows if model is None else rows[rows["model"] == model].drop(columns="model")

    def _with_refits(self, table: str, rows: pd.DataFrame, preview: Preview) -> pd.DataFrame:
        kept, new = rows["model"].isin(preview.fits), []
        for refit in preview.refits:
            kept &= ~((rows["model"] == refit.model) & rows["segment"].isin(refit.segments))
            new += [refit.tables[table]] if table in refit.tables else []
        new += [preview.forecast.ultimates()] if table == "ultimates" else []
        parts = [rows[kept], *(each.reindex(columns=rows.columns) for each in new if len(each))]
        return pd.concat(parts, ignore_index=True)

    def factors(self, models: list[str], segments: list[str]) -> pd.DataFrame:
        rows = self.at_date("development_factors", ordered=False)
        return rows[rows["model"].isin(models) & rows["segment"].isin(segments)]

    def forecast_of(self, model: str) -> Forecast:
        if self._preview is None:
            return self._booked.forecast_of(model)
        return self._preview.forecast if model == NAME else self._preview.fits[model]

    @property
    def in_force(self) -> Settings:
        return self._preview.settings if self._preview else self._booked.booked_settings

    @property
    def basis(self) -> Basis:
        return Basis.of(self.in_force, self.day)
