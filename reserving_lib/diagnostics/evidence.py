"""What a test found, in words, and the rule that turns it into a flag."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np
from scipy.special import ndtr

from reserving_lib.diagnostics.scan import Found
from reserving_lib.diagnostics.steps import Steps
from reserving_lib.domain.arrays import Floats, ratio

# Each test's name, and what it says where it finds nothing.
TESTS = {
    "reporting_speed": "No clear change in the speed of reporting.",
    "settlement_speed": "No clear change in the speed of settlement.",
    "case_adequacy": "No clear change in the strength of case reserves.",
    "calendar_trend": "No clear change in claims inflation.",
    "volume": "No clear change in volume, beyond its trend and season.",
    "large_claims": "No open claim stands far out from the rest.",
    "proportional_hazards": "No feature's effect on reporting clearly varies with the delay.",
}
FALSE_ALARMS = 0.01  # the chance that a test flags any segment of a steady book, at most
_LARGEST = 0.5  # in logarithms: a larger change invalidates a model no further
DATES_TRIED = 6.0  # neighbouring dates give much the same test: a scan is worth about this many
Effects = tuple[tuple[float, float], ...]


@dataclass(frozen=True)
class Diagnostic:
    """One test of one segment. `since` and `size` are the best guess even where nothing is flagged.

    statistic: signed like `size`, and about standard normal for a given date in a steady book.
    since: the first day under the change.
    size: +0.3 is 30% faster, stronger or more. For `calendar_trend`, +0.07 is 7 points more
        inflation a year; for `large_claims`, it is their share of the case reserves.
    unseen: on a flagged `reporting_speed` row, the claims missing if it is a backlog.
    is_backlog: the data show that it is one.

    The blend reads none of those, but three figures that move smoothly with the data:

    effects: pairs of the years since the change may have begun, and the logarithm of its size
        times the credence of that. Empty where nothing shows.
    backlog: the missing claims, as far as the data show a backlog.
    at_stake: the missing claims, as far as they may be one.

    Example:
        >>> [row.message for row in diagnose(portfolio.snapshot()) if row.flagged]
    """

    segment: str
    test: str
    statistic: float
    flagged: bool
    message: str
    since: date | None = None
    size: float = 0.0
    unseen: float = 0.0
    is_backlog: bool = False
    effects: Effects = ()
    backlog: float = 0.0
    at_stake: float = 0.0


@dataclass(frozen=True)
class Evidence:
    segment: int
    test: str
    statistic: float
    since: date | None
    size: float
    words: str  # the message, if it is flagged
    tries: float = DATES_TRIED  # the number of independent tests of which this is the strongest
    unseen: float = 0.0
    is_backlog: bool = False
    matters: bool = True  # False where it is immaterial, or another test explains it
    effects: Effects = ()
    backlog: float = 0.0
    at_stake: float = 0.0

    def scaled(self, by: float) -> Effects:
        return tuple((years, by * effect) for years, effect in self.effects if by > 0)

    @property
    def chance(self) -> float:
        """A bound on how often a steady book shows as much. It may pass 1."""
        return 2 * self.tries * float(ndtr(-abs(self.statistic))) + (not self.matters)


def judge(evidence: Sequence[Evidence], segments: Sequence[str]) -> list[Diagnostic]:
    """Flag each test's segments by Benjamini and Hochberg's rule.

    A steady book is then flagged no more often for having many segments, while a change that
    many of them share needs less evidence in each. A flag is only a message: no figure rests on it.
    """
    rows = []
    for test, quiet in TESTS.items():
        found = [each for each in evidence if each.test == test]
        if not found:
            continue
        chance = np.array([each.chance for each in found])
        ordered = np.sort(chance)
        passed = ordered[ordered <= FALSE_ALARMS * np.arange(1, len(found) + 1) / len(found)]
        for each, flagged in zip(found, (chance <= passed.max(initial=-1.0)).tolist(), strict=True):
            row = Diagnostic(
                segments[each.segment],
                test,
                float(each.statistic),
                flagged,
                each.words
                if flagged
                else f"Perhaps, but not clearly: {each.words}"
                if each.effects
                else quiet,
                each.since,
                float(each.size),
                float(each.unseen) if flagged else 0.0,
                flagged and each.is_backlog,
                each.effects,
                each.backlog,
                each.at_stake,
            )
            rows.append((each.segment, row))
    return [row for _, row in sorted(rows, key=lambda pair: pair[0])]


def describe(
    test: str, found: Found, steps: Steps, subject: str = "", tries: float = DATES_TRIED
) -> Iterator[Evidence]:
    """The evidence of a scan, for each segment that supports it."""
    years, counting = (
        (steps.count - steps.index) / steps.per_year,
        found.credence * found.effect.clip(-_LARGEST, _LARGEST),
    )
    for segment in np.flatnonzero(found.supported).tolist():
        since, size = steps.first_day(found.start[segment]), float(np.expm1(found.effect[segment]))
        stop = found.stop[segment]
        until = steps.first_day(stop) - timedelta(days=1) if stop < steps.count else None
        words = _words(test, size, since, until, subject)
        effects = dated(years, counting[segment] * found.timing[segment])
        yield Evidence(
            segment, test, found.statistic[segment], since, size, words, tries, effects=effects
        )


def dated(years: Floats, effects: Floats) -> Effects:
    shown = np.abs(effects) > 1e-7
    return tuple(zip(years[shown].tolist(), effects[shown].tolist(), strict=True))


def strongest(*sources: Sequence[Evidence]) -> list[Evidence]:
    """For each segment, the source that shows the clearest change, with the effects of all."""
    by_segment: dict[int, list[Evidence]] = {}
    for each in (each for source in sources for each in source):
        by_segment.setdefault(each.segment, []).append(each)
    merged = []
    for rows in by_segment.values():
        sizes = np.array([sum(abs(effect) for _, effect in each.effects) for each in rows])
        share = float(ratio(sizes.max(), sizes.sum()))
        effects = tuple(pair for each in rows for pair in each.scaled(share))
        merged.append(replace(min(rows, key=lambda each: each.chance), effects=effects))
    return merged


def _times(size: float) -> str:
    """A large rise, which is seldom measured well, and which nobody states in percent."""
    return "several times" if size > 3 else f"about {1 + size:.1f} times"


def _words(test: str, size: float, since: date, until: date | None, subject: str) -> str:
    up, large, when = size > 0, size >= 0.75, f"{since:%B %Y}"
    by = f"about {abs(size):.0%}" if size > -0.9 else "over 90%"
    if test == "case_adequacy":
        how = (
            f"{_times(size)} as strong"
            if large
            else f"{'strengthened' if up else 'weakened'} by {by}"
        )
        return (
            f"Case reserves have been {how} since {when}. "
            f"Incurred development tends to {'overstate' if up else 'understate'} the reserve."
        )
    if test == "calendar_trend":
        points = f"about {100 * abs(size):.0f} points a year {'above' if up else 'below'}"
        if until:
            return f"Claims inflation ran {points} its earlier rate from {when} to {until:%B %Y}."
        return f"Claims inflation has run {points} its earlier rate since {when}."
    if test == "volume":
        if size < -0.98:
            return f"{subject} has been nil, or nearly so, since {when}."
        how = _times(size) if size > 2 else f"{by} {'above' if up else 'below'}"
        return f"{subject} has been {how} its trend since {when}."
    done, of = ("reported", "count") if test == "reporting_speed" else ("settled", "paid")
    pace = f"{_times(size)} as fast" if large else f"{by} faster" if up else f"{by} more slowly"
    return (
        f"Claims have been {done} {pace} since {when}. "
        f"Earlier {of} development tends to {'overstate' if up else 'understate'} what is to come."
    )
