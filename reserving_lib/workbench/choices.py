"""From what an actuary clicks or types to a pick."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any, Literal

from reserving_lib.domain.allowed import spelled
from reserving_lib.domain.assumptions import StandingChoice
from reserving_lib.domain.booking import is_meant
from reserving_lib.domain.errors import InputError
from reserving_lib.domain.periods import Periods
from reserving_lib.domain.settings import Settings
from reserving_lib.report.exhibits.ratios import LADDERS
from reserving_lib.workbench.overrides import Overrides
from reserving_lib.workbench.picks import (
    PRIOR,
    SELECTION,
    Change,
    Key,
    Pick,
    in_force,
    selections_of,
)

AVERAGES = {"volume": "Volume-weighted", "simple": "Simple", "geometric": "Geometric"}
TAILS = {"none": "None", "fitted": "Fitted", "exponential": "Exponential curve"}
TAILS["inverse_power"] = "Inverse power curve"
_OPTIONS = {
    "diagonals": "{} diagonals",
    "drop_high": "without the {} highest",
    "drop_low": "without the {} lowest",
}


def number(text: str, what: str, kind: Literal["factor", "share", "amount"] = "factor") -> float:
    """Only an amount may have commas, since a factor of 1,050 could mean either."""
    typed = str(text).strip()
    if kind == "amount" and re.fullmatch(r"\d{1,3}(,\d{3})+(\.\d*)?", typed):
        typed = typed.replace(",", "")
    in_percent = typed.endswith("%") and kind == "share"
    try:
        value = round(float(typed[:-1]) / 100, 12) if in_percent else float(typed)
    except ValueError:
        value = math.nan
    if not 0 <= value < math.inf or (value == 0 and kind != "amount"):
        example = {"amount": "1,250,000", "share": "0.75 or 75%", "factor": "1.05"}[kind]
        raise InputError(f"{what} must be a positive number such as {example}, not {text!r}.")
    return value


def _loss_ratio(text: str) -> float:
    if (ratio := number(text, "A loss ratio", "share")) > 10:
        raise InputError(f"That is a loss ratio of {ratio:,.0%}. Write it as 0.75 or 75%.")
    return ratio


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
    booked: Settings
    day: date
    segment: str
    years: tuple[int, ...]  # the accident years, the oldest first
    origins: Periods
    periods: Periods  # of development
    overrides: Overrides

    def stated(self, *key: str) -> Any:
        return in_force(self.settings, self.day, self.segment, key)

    def option(self, triangle: str, name: str) -> Any:
        """As the factors on the screen have it."""
        own = self.overrides.of(triangle, name)
        return self.stated("picks", triangle, name) if own is None else own

    def _pick(self, title: str, *changes: Change) -> Pick:
        slot = f"{'.'.join(changes[0].key)} {spelled(changes[0].item)}"
        return Pick(segment=self.segment, slot=slot, title=title, changes=changes)

    def toggled(self, triangle: str, origin: date, development: int, name: str) -> Pick:
        """Leaves a ratio out, or takes it back. `name` is the ratio's, as the screen labels it."""
        self.overrides.require_free(triangle, "exclude", development, origin)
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
        self.overrides.require_free(triangle, "factors", development)
        age = self.periods.age_at(self.day, development - 1)
        value = {"age": age, "factor": number(text, "A factor")} if text.strip() else None
        key, item = ("picks", triangle, "factors"), {"development": development}
        what = f"{value['factor']:g}" if value else "the average again"
        return self._pick(
            f"{LADDERS[triangle][0]}: {what} at {name}", Change(key=key, item=item, value=value)
        )

    def average(self, triangle: str, kind: str) -> Pick:
        self.overrides.require_free(triangle, "average")
        change = Change(key=("picks", triangle, "average"), value=kind)
        return self._pick(f"{LADDERS[triangle][0]}: {AVERAGES[kind].lower()} average", change)

    def count(self, triangle: str, option: str, text: str) -> Pick:
        """How many diagonals, or how many of the highest or lowest ratios are left out."""
        self.overrides.require_free(triangle, option)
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
        self.overrides.require_free("paid", "tail")
        value: Any = kind if kind in TAILS else number(kind, "A tail factor")
        title = f"Tail: {TAILS[kind].lower() if kind in TAILS else format(value, 'g')}"
        last = was.get("last") if isinstance(was := self.stated("tail"), dict) else None
        steps = {end: at for end, at in (("first", first != 1 and first), ("last", last)) if at}
        if steps and kind in ("exponential", "inverse_power"):
            value = ({"curve": kind} if kind != "exponential" else {}) | steps
            title += f" from step {first or 1}" + f" to {last}" * bool(last)
        return self._pick(title, Change(key=("tail",), value=value))

    def weights(self, years: Sequence[int], weights: Mapping[str, float], standing: bool) -> Pick:
        weights = {name: float(weight) for name, weight in weights.items() if weight}
        if not weights:
            raise InputError("Give at least one method a weight.")
        years = self._chosen(years)
        if not standing:
            return self._selection(years, _shares(weights), {"weights": weights})
        choice = {"model": next(iter(weights))} if len(weights) == 1 else {"weights": weights}
        pick = self._standing(self.standing | dict.fromkeys(years, choice))
        own = selections_of(self.settings, self.day, self.segment).values()
        if under := [y for y in years if any(y in (s.accident_years or [y]) for s in own)]:
            title = f"{pick.title}, under the one-off for {_years(under)}"
            return pick.model_copy(update={"title": title})
        return pick

    def figure(self, years: Sequence[int], kind: str, text: str, standing: bool = False) -> Pick:
        """An `ultimate` or a `loss_ratio`."""
        if standing:
            raise InputError("A figure holds at one date. For a standing choice, give a prior.")
        if kind == "ultimate":
            value = number(text, "An ultimate", "amount")
            title = f"an ultimate of {value:,.0f}"
        else:
            title = f"a loss ratio of {(value := _loss_ratio(text)):.1%}"
        return self._selection(self._chosen(years), title, {kind: value})

    def prior(self, years: Sequence[int], text: str, standing: bool) -> tuple[Pick, Pick]:
        """The prior, and the choice of Bornhuetter–Ferguson. That needs a prior for every year, so
        it is the others' too unless they have one."""
        ratio, years, model = _loss_ratio(text), self._chosen(years), ("models", PRIOR)
        if self.stated(*model, "prior_years"):
            raise InputError(f"{PRIOR} takes its prior from prior_years. Remove that first.")
        key: Key = (*model, "expected_loss_ratio_by_year")
        changes = [Change(key=key, value=dict.fromkeys(map(str, years), ratio))]
        title, key = f"A prior of {ratio:.1%} for {_years(years)}", (*model, "expected_loss_ratio")
        usual = in_force(self.booked, self.day, self.segment, key)
        if not (any(is_meant(n, self.segment) for n in usual) if type(usual) is dict else usual):
            changes.append(Change(key=key, value=ratio))
            title += " and any year without one"
        prior = Pick(segment=self.segment, slot=f"prior {years}", title=title, changes=changes)
        return prior, self.weights(years, {PRIOR: 1}, standing)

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
        for each in selections_of(self.booked, self.day, self.segment).values():
            if sorted(each.accident_years or ()) == years:
                what += f", in place of “{each.choice}” ({each.reason})"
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
