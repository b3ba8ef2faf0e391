"""Which new periods cannot follow from those before them, and which only may not.

A stop needs a change that is both large and broad, or one that the book's record rules out. What a
young book, one large claim or the end of a run-off could explain is a doubt: a warning.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby

from reserving_lib.domain.facts import Facts
from reserving_lib.domain.settings import Data
from reserving_lib.intake.new_periods import Move, NewPeriod, Since, many
from reserving_lib.intake.stops import MATCHING_RESERVE, percent, place

_MATURE = 4  # times a usual period, which a book must have to date
_NOTHING = Data().max_absent  # the share of an amount that is next to nothing


@dataclass(frozen=True)
class Sign:
    stops: bool
    text: str


def signs(found: Since, facts: Facts, limits: Data) -> Iterator[Sign]:
    """The gravest of each segment and period, and of the book where no segment is as grave."""
    judge = Judge(facts, limits)
    for _, of_day in groupby(found.periods, lambda each: each.day):
        said: set[bool] = set()
        for segment, measures in groupby(of_day, lambda each: each.segment):
            gravest = judge.gravest(measures)
            if gravest and (segment is not None or not said or gravest.stops > max(said)):
                said.add(gravest.stops)
                yield gravest
    for segment, day in found.ended:
        yield Sign(
            False,
            f"In {place(segment)} there is no cell for accidents from {day}. Unless it has gone "
            "into run-off, rows are missing, and the reserve holds nothing for those accidents.",
        )


@dataclass(frozen=True)
class Judge:
    facts: Facts
    limits: Data

    def gravest(self, measures: Iterable[NewPeriod]) -> Sign | None:
        """Of one segment in one period."""
        found = (sign for each in measures for sign in self._signs(each))
        return max(found, key=lambda sign: sign.stops, default=None)

    def _signs(self, period: NewPeriod) -> Iterator[Sign]:
        # Incurred falls whenever claims close for less, so paid speaks for it where there is any.
        leads = period.measure != "incurred" or "payments" not in self.facts.provides
        found = [self._fall(period)] if leads else []
        found += [self._surge(period)]
        if period.measure == "paid":
            found += [self._release(period), self._standstill(period)]
        yield from filter(None, found)

    @property
    def _many(self) -> int:
        return many(self.facts, self.limits)

    def _items(self, count: int) -> str:
        item = "cell" if self.facts.layout == "triangles" else "claim"
        return f"{count:,} {item}{'s' * (count != 1)}"

    def _is_steady(self, p: NewPeriod) -> bool:
        """Whether the record is more than a few large claims. Accident periods that all rise step
        by step, the youngest apart, hold many claims each."""
        if self.facts.layout != "triangles":
            return p.risen_before >= self._many
        least = max(self.limits.min_affected, 2 * p.items_before)
        return p.risen_before >= least and p.empty_before <= 1

    def _fall(self, p: NewPeriod) -> Sign | None:
        limits, is_cells = self.limits, self.facts.layout == "triangles"
        # A dated recovery is a row that somebody wrote. A running total may just be missing.
        wiped = bool(self.facts.valuations) and p.wiped > limits.max_absent * p.had
        shrunk = -p.step > limits.max_restated * p.had
        if is_cells:
            is_lost = p.measure != "incurred" and self._is_steady(p) and not p.wiped_before
        else:
            is_lost = p.step < 0 and p.wiped_items >= self._many and p.measure == "paid"
        is_broad = (p.wiped_items if p.measure == "incurred" else p.fallen) >= self._many
        head = f"At {p.day}, cumulative {p.measure} in {place(p.segment)}"
        if shrunk and (is_broad or not wiped):
            return Sign(
                is_broad,
                f"{head} falls from {p.had:,.0f} to {p.had + p.step:,.0f}, in "
                f"{self._items(p.fallen)}; max_restated allows {percent(limits.max_restated)}."
                f"{_named(p.falls)}",
            )
        if wiped and (is_cells or p.measure == "paid"):
            return Sign(
                is_lost,
                f"{head} falls to next to nothing in {self._items(p.wiped_items)} that had "
                f"{p.wiped:,.0f} of its {p.had:,.0f}; max_absent allows "
                f"{percent(limits.max_absent)}.{_named(p.falls)}",
            )
        return None

    def _surge(self, p: NewPeriod) -> Sign | None:
        limits, is_paid = self.limits, p.measure == "paid"
        least = min(limits.max_restated, limits.max_payment) * p.had
        if p.step <= max(least, _MATURE * p.usual) or p.days_before < 365:
            return None
        if is_paid and p.matched >= MATCHING_RESERVE * p.step:
            return None
        # New claims may bring any incurred, as after a storm.
        is_broad = p.spread > (least if is_paid else limits.max_payment * p.had)
        is_mature = p.had >= _MATURE * p.usual and self._is_steady(p)
        stops = p.step > limits.max_payment * p.had and is_mature and is_broad
        unmatched = f", and case reserves match only {p.matched:,.0f} of it" * is_paid
        return Sign(
            stops,
            f"In the period to {p.day}, {p.measure} in {place(p.segment)} rises by {p.step:,.0f}, "
            f"which is {p.step / p.had:,.1f} times all that it had come to. A period of the year "
            f"before added at most {p.usual:,.0f}{unmatched}"
            f"{f'; max_payment allows {limits.max_payment:g}' * stops}.{_named(p.rises)}",
        )

    def _release(self, p: NewPeriod) -> Sign | None:
        if p.reserves_before <= _NOTHING * p.had or p.reserves > _NOTHING * p.reserves_before:
            return None
        is_live = p.open_items >= (1 if self.facts.layout == "triangles" else self._many)
        if not is_live and p.matched >= (1 - self.limits.max_restated) * p.reserves_before:
            return None
        still = "new accidents are still paid"
        if self.facts.layout != "triangles":
            still = f"{self._items(p.open_items)} are open"
        return Sign(
            is_live and p.freed >= self._many and self.limits.max_absent < 1,
            f"At {p.day}, the case reserves in {place(p.segment)} fall from "
            f"{p.reserves_before:,.0f} to {p.reserves:,.0f}, of which {p.matched:,.0f} was paid"
            f"{f', though {still}' * is_live}.{_named(p.releases)}",
        )

    def _standstill(self, p: NewPeriod) -> Sign | None:
        if p.risen or p.fallen or p.usually_risen < max(self._many, 1):
            return None
        return Sign(
            False,
            f"In the period to {p.day} nothing is paid in {place(p.segment)}, where a period of "
            f"the year before paid up to {p.usual:,.0f}. Its amounts may be out of date.",
        )


def _named(moves: list[Move] | None) -> str:
    said = (f"{what}, from {was:,.2f} to {now:,.2f}" for what, was, now in moves or ())
    return f" The largest: {'; '.join(said)}." * bool(moves)
