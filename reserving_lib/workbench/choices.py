"""From what an actuary clicks or types to a pick."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

from reserving_lib.domain.allowed import spelled
from reserving_lib.domain.assumptions import StandingChoice
from reserving_lib.domain.errors import InputError
from reserving_lib.domain.periods import Periods
from reserving_lib.domain.settings import Settings
from reserving_lib.report.exhibits.ratios import LADDERS
from reserving_lib.workbench.picks import SELECTION, Change, Key, Pick, in_force

PRIOR = "bornhuetter_ferguson"
AVERAGES = {"volume": "Volume-weighted", "simple": "Simple", "geometric": "Geometric"}
TAILS = {"none": "None", "fitted": "Fitted", "exponential": "Exponential curve"}
TAILS["inverse_power"] = "Inverse power curve"
_OPTIONS = {
    "diagonals": "{} diagonals",
    "drop_high": "without the {} highest",
    "drop_low": "without the {} lowest",
}


def number(text: str, what: str, is_amount: bool = False) -> float:
    """Only an amount may have commas, since a factor of 1,050 could mean either."""
    typed = str(text).strip()
    if is_amount and re.fullmatch(r"\d{1,3}(,\d{3})+(\.\d*)?", typed):
        typed = typed.replace(",", "")
    is_share = typed.endswith("%") and not is_amount
    try:
        value = float(typed[: -1 if is_share else None])
    except ValueError:
        value = math.nan
    if not 0 <= value < math.inf or (value == 0 and not is_amount):
        example = "1,250,000" if is_amount else "0.75 or 75%" if "ratio" in what else "1.05"
        raise InputError(f"{what} must be a positive number such as {example}, not {text!r}.")
    return round(value / 100, 12) if is_share else value


def _years(years: Sequence[int]) -> str:
    if len(years) > 2 and list(years) == list(range(years[0], years[-1] + 1)):
        return f"{years[0]}–{years[-1]}"
    return ", ".join(map(str, years)) or "all years"


def _shares(weights: Mapping[str, float]) -> str:
    total = sum(weights.values())
    named = [f"{w / total:.0%} {name.replace('_', ' ')}" for name, w in weights.items()]
    return " and ".join(named).removeprefix("100% ")


@dataclass(frozen=True)
class Choices:
    """Of one segment, on the `settings` as the draft has them."""

    settings: Settings
    day: date
    segment: str
    years: tuple[int, ...]  # the accident years, the oldest first
    origins: Periods

    def stated(self, *key: str) -> Any:
        return in_force(self.settings, self.day, self.segment, key)

    def _pick(self, title: str, *changes: Change) -> Pick:
        slot = f"{'.'.join(changes[0].key)} {spelled(changes[0].item)}"
        return Pick(segment=self.segment, slot=slot, title=title, changes=changes)

    def toggled(self, triangle: str, origin: date, development: int, name: str) -> Pick:
        """Leaves a ratio out, or takes it back. `name` is the ratio's, as the screen labels it."""
        out = not any(
            (self.origins.end_of(each["accident_period"]), each["development"])
            == (origin, development)
            for each in self.stated("picks", triangle, "exclude")
        )
        item = {"accident_period": str(origin), "development": development}
        change = Change(key=("picks", triangle, "exclude"), item=item, value={} if out else None)
        verb = "leave out" if out else "take back"
        return self._pick(f"{LADDERS[triangle][0]}: {verb} {name}", change)

    def factor(self, triangle: str, development: int, name: str, text: str) -> Pick:
        """No text gives the factor back to the average."""
        value = {"factor": number(text, "A factor")} if text.strip() else None
        key, item = ("picks", triangle, "factors"), {"development": development}
        what = f"{value['factor']:g}" if value else "the average again"
        return self._pick(
            f"{LADDERS[triangle][0]}: {what} at {name}", Change(key=key, item=item, value=value)
        )

    def average(self, triangle: str, kind: str) -> Pick:
        change = Change(key=("picks", triangle, "average"), value=kind)
        return self._pick(f"{LADDERS[triangle][0]}: {AVERAGES[kind].lower()} average", change)

    def count(self, triangle: str, option: str, text: str) -> Pick:
        """How many diagonals, or how many of the highest or lowest ratios are left out."""
        typed, least = text.strip().casefold(), int(option == "diagonals")
        value: int | str = ["0", "all"][least] if typed in ("", "all" * least) else typed
        if value != "all":
            if not re.fullmatch(r"[0-9]{1,6}", str(value)) or int(value) < least:
                raise InputError(f"Give a whole number from {least} on, not {text!r}.")
            value = int(value)
        what = _OPTIONS[option].format(f"the last {value}" if least and value != "all" else value)
        change = Change(key=("picks", triangle, option), value=value)
        return self._pick(f"{LADDERS[triangle][0]}: {what}", change)

    def tail(self, kind: str, first: int | None = None) -> Pick:
        """One of `TAILS`, or a factor. A curve may begin at the factor into development `first`."""
        value: Any = kind if kind in TAILS else number(kind, "A tail factor")
        title = f"Tail: {TAILS[kind].lower() if kind in TAILS else format(value, 'g')}"
        if first and first > 1 and kind in ("exponential", "inverse_power"):
            value = ({"curve": kind} if kind != "exponential" else {}) | {"first": first}
            title += f" from step {first}"
        return self._pick(title, Change(key=("tail",), value=value))

    def weights(self, years: Sequence[int], weights: Mapping[str, float], standing: bool) -> Pick:
        weights = {name: float(weight) for name, weight in weights.items() if weight}
        if not weights:
            raise InputError("Give at least one method a weight.")
        years = self._chosen(years)
        if not standing:
            return self._selection(years, _shares(weights), {"weights": weights})
        choice = {"model": next(iter(weights))} if len(weights) == 1 else {"weights": weights}
        return self._standing(self.standing | dict.fromkeys(years, choice))

    def figure(self, years: Sequence[int], kind: str, text: str, standing: bool = False) -> Pick:
        """An `ultimate` or a `loss_ratio`."""
        if standing:
            raise InputError("A figure holds at one date. For a standing choice, give a prior.")
        if kind == "ultimate":
            value = number(text, "An ultimate", is_amount=True)
            title = f"an ultimate of {value:,.0f}"
        else:
            title = f"a loss ratio of {(value := number(text, 'A loss ratio')):.1%}"
        return self._selection(self._chosen(years), title, {kind: value})

    def prior(self, years: Sequence[int], text: str, standing: bool) -> Pick:
        """Bornhuetter–Ferguson on it. That needs a prior for every year, so it is the others' too
        unless they have one."""
        ratio, years = number(text, "A prior loss ratio"), self._chosen(years)
        method, model = self.weights(years, {PRIOR: 1}, standing), ("models", PRIOR)
        if self.stated(*model, "prior_years"):
            raise InputError(f"{PRIOR} takes its prior from prior_years. Remove that first.")
        key: Key = (*model, "expected_loss_ratio_by_year")
        changes = [Change(key=key, value=dict.fromkeys(map(str, years), ratio))]
        title = f"{method.title}, on a prior of {ratio:.1%} for {_years(years)}"
        if not self.stated(*model, "expected_loss_ratio"):
            changes.append(Change(key=(*model, "expected_loss_ratio"), value=ratio))
            title += " and any year without one"
        slot = method.slot + f" prior {years}" * standing
        return Pick(
            segment=self.segment, slot=slot, title=title, changes=(*method.changes, *changes)
        )

    def withdrawn(self, years: Sequence[int]) -> Pick:
        """Of the selection that names just these years."""
        return self._selection(sorted(years), "no selection", None)

    def no_standing_choice(self) -> Pick:
        return self._standing({})

    @property
    def standing(self) -> dict[int, dict[str, Any]]:
        """The standing choice of each year that has one."""
        found: dict[int, dict[str, Any]] = {}
        for each in reversed(self.stated("methods")):
            choice = {key: value for key, value in each.items() if key != "youngest"}
            found |= dict.fromkeys(self.years[-each.get("youngest", len(self.years)) :], choice)
        return found

    def _chosen(self, years: Sequence[int]) -> list[int]:
        if not years:
            raise InputError("Choose at least one year.")
        return sorted(set(years))

    def _selection(self, years: list[int], what: str, value: dict[str, Any] | None) -> Pick:
        change = Change(key=SELECTION, item={"accident_years": years}, value=value)
        return self._pick(f"{_years(years)}: {what}", change)

    def _standing(self, by_year: Mapping[int, dict[str, Any]]) -> Pick:
        youngest = self.years[::-1][: len(by_year)]
        if lacking := [y for y in self.years if min(by_year, default=y) < y and y not in by_year]:
            raise InputError(
                "A standing choice goes by age, from the youngest year on. Choose for "
                f"{_years(lacking)} too."
            )
        methods: list[dict[str, Any]] = []
        for count, year in enumerate(youngest, 1):
            if count == len(youngest) or by_year[youngest[count]] != by_year[year]:
                reach = {} if count == len(self.years) else {"youngest": count}
                methods.append(reach | by_year[year])
        title = f"Standing: {standing_text(methods)}" if methods else "No standing choice"
        return self._pick(title, Change(key=("methods",), value=methods))


def standing_text(methods: Sequence[Mapping[str, Any]]) -> str:
    def reach(youngest: int | None, is_first: bool) -> str:
        if youngest is None:
            return "every year" if is_first else "the rest"
        years = "youngest year" if youngest == 1 else f"{youngest} youngest years"
        return f"the {years}" if is_first else f"the rest of the {years}"

    choices = [StandingChoice(**each) for each in methods]
    return "; ".join(
        f"{_shares(each.shares)} for {reach(each.youngest, at == 0)}"
        for at, each in enumerate(choices)
    )
