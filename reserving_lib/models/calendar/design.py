"""The effects on the reporting exposure (Crevecoeur 2020, eq. 2.10), and their penalties."""

import calendar
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from reserving_lib.domain.arrays import Days, Floats, Ints
from reserving_lib.domain.periods import as_days
from reserving_lib.kernels.time_change import FIRST_WEEK, cell_exposures
from reserving_lib.learning.encoder import Encoder
from reserving_lib.learning.splines import PSpline
from reserving_lib.models.calendar.options import TimeChangeOptions

WEEKDAYS, MONTHS = tuple(calendar.day_abbr), tuple(calendar.month_abbr)[1:]
HOLIDAYS = ("national", "unofficial")
# Barely a penalty: it keeps the effect of a day without any report finite.
WEAK = 0.05
# How many days ago each block of the drift ends: the latest pace matters most.
DRIFT_AGES = 91 * np.array([0, 1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20])
DRIFT_STRENGTH = 50.0  # of a first, loose penalty on its steps: `pace` then takes it off again


@dataclass(frozen=True, eq=False)
class Effect:
    """A log multiplier by level, `basis` @ coefficients. No `strength` means shrunk by the data."""

    name: str
    levels: tuple[str, ...]
    basis: Floats
    strength: float | None = None


def _free(name: str, levels: tuple[str, ...], first_is_zero: bool = False) -> Effect:
    return Effect(name, levels, np.eye(len(levels))[:, first_is_zero:], WEAK)


def _centred(name: str, levels: tuple[str, ...]) -> Effect:
    return Effect(name, levels, np.eye(len(levels)) - 1 / len(levels))


def _walk(name: str, levels: tuple[str, ...], anchor: int) -> Effect:
    """Zero at the anchor, with a penalty on the steps between neighbours."""
    steps = np.tril(np.ones((len(levels), len(levels) - 1)), -1)
    return Effect(name, levels, steps - steps[anchor])


@dataclass(frozen=True, eq=False)
class DayDesign:
    """Effects of the report day and the delay. See `kernels.time_change` for kinds and bins."""

    effects: tuple[Effect, ...]
    kind: Ints  # (days from the start, the future included,)
    bins: Ints  # (delays,)
    starts: Ints  # (bins,)
    active: Ints  # (kinds, bins, slots)

    @classmethod
    def of(
        cls,
        options: TimeChangeOptions,
        days: Days,
        last: int,
        holiday: Ints,
        starts: Ints,
        breaks: list[date],
        batch: float = 1.0,
    ) -> "DayDesign":
        """`last` is the position of the last day observed. Later days keep its era and drift, of
        which `batch` reports count as one witness."""
        position = np.minimum(np.arange(len(days)), last)
        ages = DRIFT_AGES[: max(np.count_nonzero(last - DRIFT_AGES >= 182) * options.drift, 1)]
        blocks = len(ages)
        columns = {
            "weekday": (days.astype(np.int64) + 3) % 7,
            "holiday": holiday,
            "month": days.astype("datetime64[M]").astype(np.int64) % 12 * options.report_month,
            "era": np.searchsorted(as_days(breaks), days[position], side="right"),
            "block": blocks - np.searchsorted(ages, last - position, side="right"),
        }
        values = np.array(list(columns.values()))
        codes = np.ravel_multi_index(tuple(values), tuple(values.max(axis=1) + 1))
        _, examples, kind = np.unique(codes, return_index=True, return_inverse=True)
        kinds = values.T[examples]
        weekday, holiday, month, era, block = kinds.T[:, :, None]
        delay, table = starts[None, :], _Table((len(kinds), len(starts)))
        ends = [*(f"-{end - 1}" for end in starts[1:]), "+"]
        labels = tuple(f"{a}{'' if b == f'-{a}' else b}" for a, b in zip(starts, ends, strict=True))
        table.add(_free("level", ("all",)), 0 * delay)
        table.add(
            _walk("delay in days", labels, min(FIRST_WEEK, len(starts) - 1)), np.arange(len(starts))
        )
        if options.weekday:
            table.add(_free("report weekday", WEEKDAYS, True), weekday)
            groups = range(FIRST_WEEK) if options.first_week == "by_day" else ("0", "1-6")
            levels = tuple(f"{name}, day {group}" for group in groups for name in WEEKDAYS)
            early = np.minimum(delay, len(groups) - 1) * 7 + weekday
            table.add(
                _centred("report weekday in the first week", levels),
                np.where(delay < FIRST_WEEK, early, -1),
            )
        if holiday.any():
            table.add(_free("holiday", HOLIDAYS), holiday - 1)
        if options.report_month and last >= 540:
            table.add(_centred("report month", MONTHS), month)
        if blocks > 1:
            firsts = days[last - ages[::-1]]
            drift = _walk("drift", tuple(f"to {day}" for day in firsts), blocks - 1)
            table.add(replace(drift, strength=DRIFT_STRENGTH * batch), block)
        for number, day in enumerate(breaks, start=1):
            later = era == number
            table.add(
                _free(f"change of weekday from {day}", WEEKDAYS), np.where(later, weekday, -1)
            )
            if holiday.any():
                table.add(
                    _free(f"change of holiday from {day}", HOLIDAYS),
                    np.where(later, holiday - 1, -1),
                )
        bins = np.searchsorted(starts, np.arange(len(days)), side="right") - 1
        return cls(tuple(table.effects), kind.ravel(), bins, starts, np.stack(table.slots, axis=2))

    @cached_property
    def basis(self) -> Floats:
        """From coefficients to the log multiplier of every level."""
        return block_diag(*(effect.basis for effect in self.effects))

    def alpha(self, logs: Floats) -> Floats:
        return cell_exposures(np.exp(logs), self.active)


@dataclass
class _Table:
    shape: tuple[int, int]
    effects: list[Effect] = field(default_factory=list)
    slots: list[Ints] = field(default_factory=list)

    def add(self, effect: Effect, level: Ints) -> None:
        offset = sum(len(other.levels) for other in self.effects)
        self.effects.append(effect)
        self.slots.append(np.broadcast_to(np.where(level < 0, -1, level + offset), self.shape))


@dataclass(frozen=True, eq=False)
class CohortDesign:
    """Effects of the accident day and the claim's features."""

    effects: tuple[Effect, ...]
    of_step: Floats  # (accident days, columns), first in the order of the effects
    encoder: Encoder
    curves: tuple[PSpline, ...]  # one for each of the encoder's numbers

    @classmethod
    def of(cls, options: TimeChangeOptions, days: Days, encoder: Encoder) -> "CohortDesign":
        month = days.astype("datetime64[M]")
        day_of_month = (days - month).astype(np.int64)
        timed = []
        if options.accident_month and len(days) >= 540:
            timed.append((_centred("accident month", MONTHS), month.astype(np.int64) % 12))
        if options.accident_day:
            # A date that is not known is often entered as the 1st or the 15th: those get more room.
            room = np.where(np.isin(np.arange(31), (0, 14)), 5.0, 1.0)
            levels = tuple(str(day) for day in range(1, 32))
            timed.append((Effect("accident day of the month", levels, np.diag(room)), day_of_month))
        effects = [effect for effect, _ in timed]
        of_step = np.hstack([np.zeros((len(days), 0)), *(e.basis[level] for e, level in timed)])
        for category in encoder.categories:
            levels = tuple(str(level) for level in category.levels)
            effects.append(Effect(f"feature {category.name}", levels, np.eye(len(levels))))
        curves = tuple(PSpline(number.low, number.high, 6, order=1) for number in encoder.numbers)
        for number, curve in zip(encoder.numbers, curves, strict=True):
            grid = np.linspace(number.low, number.high, 7)
            basis = np.column_stack([curve.basis(grid), np.zeros(len(grid))])
            effects.append(Effect(f"feature {number.name}", tuple(f"{x:.4g}" for x in grid), basis))
        return cls(tuple(effects), of_step, encoder, curves)

    def of_profile(self, profiles: pd.DataFrame) -> Floats:
        """The columns after `of_step`'s: levels, then each number's curve and its missing flag."""
        levels = sum(len(category.levels) for category in self.encoder.categories)
        parts = [self.encoder.matrix(profiles)[:, :levels]]
        for number, curve in zip(self.encoder.numbers, self.curves, strict=True):
            values = profiles[number.name]
            parts += [curve.basis(number.filled(values)), values.isna().to_numpy(float)[:, None]]
        return np.hstack(parts)
