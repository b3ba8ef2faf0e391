"""What the treaties take of single claims: each of what the ones before it leave."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from reserving_lib.domain.arrays import Bools, Floats, Ints, ratio
from reserving_lib.domain.booking import Treaty, accident_years
from reserving_lib.domain.snapshot import Snapshot


@dataclass(frozen=True, eq=False)
class Losses:
    """Claims at their whole amount, a row each in every draw in which they may be ceded."""

    draw: Ints
    segment: Ints
    origin: Ints
    event: Ints  # −1 for none
    is_single: Bools  # False for the sum of an event's small claims
    amount: Floats

    @classmethod
    def joined(cls, parts: Sequence["Losses"]) -> "Losses":
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))


@dataclass(frozen=True, eq=False)
class Programme:
    """The treaties of a book, in their order. Arrays are (segments, origins), a treaty each."""

    treaties: Sequence[Treaty]
    cells: Bools  # where it applies
    years: Ints  # (origins,)

    @classmethod
    def of(cls, treaties: Sequence[Treaty], snapshot: Snapshot) -> "Programme":
        years = accident_years(snapshot.origins, snapshot.periods.year_end_month)
        return cls(treaties, np.array([t.cells(snapshot.segments, years) for t in treaties]), years)

    @cached_property
    def _kept(self) -> Floats:
        """What the quota shares leave before each treaty, and after the last."""
        shares = np.array([each.quota_share or 0.0 for each in self.treaties])[:, None, None]
        return np.cumprod([np.ones(self.cells.shape[1:]), *(1 - shares * self.cells)], axis=0)

    @property
    def share(self) -> Floats:
        """What the quota shares cede of a claim that reaches no layer."""
        return 1 - self._kept[-1]

    @cached_property
    def attachment(self) -> Floats:
        """The gross amount of a claim from which a layer pays; infinite without a layer."""
        lowest = np.full(self.cells.shape[1:], np.inf)
        for treaty, cells, kept in zip(self.treaties, self.cells, self._kept, strict=False):
            if treaty.retention is not None:
                own = ratio(treaty.retention * self._index(treaty), kept, np.inf)
                lowest = np.where(cells, np.minimum(lowest, own), lowest)
        return lowest

    def covered(self, term: str) -> Bools:
        """Where a treaty applies that has this term."""
        having = self.cells[[bool(getattr(each, term)) for each in self.treaties]]
        return np.asarray(having.any(axis=0))

    def beyond_share(self, losses: Losses, draws: int) -> Floats:
        """What is ceded beyond `share`, (draws, segments, origins)."""
        cell, ceded = (losses.segment, losses.origin), list[Floats]()
        for at, treaty in enumerate(self.treaties):
            before = (
                own * inures[cell] for own, inures in zip(ceded, self._inuring(at), strict=True)
            )
            subject = (losses.amount - sum(before)) * self.cells[at][cell]
            is_share = treaty.retention is None
            ceded.append(
                (treaty.quota_share or 0) * subject
                if is_share
                else self._layer(treaty, losses, subject)
            )
        beyond = np.zeros((draws, *self.cells.shape[1:]))
        np.add.at(beyond, (losses.draw, *cell), sum(ceded) - self.share[cell] * losses.amount)
        return beyond

    def _inuring(self, at: int) -> Iterator[Bools]:
        """Where each earlier treaty comes off first. The layers just before one, and wholly below
        it, are of its tower and stand on the same amount."""
        own, in_tower, found = self.treaties[at], np.ones(self.cells.shape[1:], dtype=bool), []
        for other, cells in list(zip(self.treaties, self.cells, strict=True))[:at][::-1]:
            is_like = (
                other.retention is not None and own.retention is not None and other.per == own.per
            )
            is_clear = self._is_below(other, own) | self._is_below(own, other)
            in_tower = in_tower & (is_like & is_clear | ~cells)
            found.append(~in_tower)
        return reversed(found)

    def _is_below(self, lower: Treaty, upper: Treaty) -> Bools:
        top = ((lower.retention or 0.0) + (lower.cover or np.inf)) * self._index(lower)
        return top <= (upper.retention or 0.0) * self._index(upper) * (1 + 1e-12)

    def _index(self, treaty: Treaty) -> Floats:
        return treaty.index.factors(self.years) if treaty.index else np.ones(len(self.years))

    def _layer(self, treaty: Treaty, losses: Losses, subject: Floats) -> Floats:
        """A recovery on several claims is shared among them by their amounts."""
        index = self._index(treaty)[losses.origin]

        def taken(amounts: Floats, group: Ints, above: float | None, most: float | None) -> Floats:
            """Of each group's total. A claim of group −1 stands alone."""
            keys = (group * (losses.draw.max(initial=0) + 1) + losses.draw)[group >= 0]
            total, member = amounts.copy(), np.unique(keys, return_inverse=True)[1]
            total[group >= 0] = np.bincount(member, amounts[group >= 0])[member]
            return amounts * ratio(
                (total - (above or 0) * index).clip(0, (most or np.inf) * index), total
            )

        if treaty.per == "event":
            ceded = taken(subject, losses.event, treaty.retention, treaty.cover)
        else:
            alone = np.full(len(subject), -1)
            ceded = taken(subject * losses.is_single, alone, treaty.retention, treaty.cover)
        if not treaty.has_aggregate:
            return ceded
        year = self.years[losses.origin] - self.years[0]
        return taken(ceded, year, treaty.aggregate_deductible, treaty.aggregate_limit)
