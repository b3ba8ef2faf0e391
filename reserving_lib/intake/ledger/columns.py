"""Decides what each column of amounts is: a part that adds up, a total of others, or a doubt."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np

from reserving_lib.domain.arrays import Floats
from reserving_lib.intake.doubts import Answer, Doubt
from reserving_lib.intake.headers import listed
from reserving_lib.intake.values.words import Label, label, timing

_LOSS = {"paid": "payment", "case_reserve": "reserve", "incurred": "incurred"}
_EXPENSE = {"paid": "expense", "case_reserve": "expense_reserve", "incurred": "expense_incurred"}
MEASURE_OF = (
    {meaning: measure for names in (_LOSS, _EXPENSE) for measure, meaning in names.items()}
    | dict.fromkeys(("recovery", "credit", "included_expense", "included_recovery"), "paid")
    | {"net_incurred": "incurred"}
)
_CHOICES = "payment | expense | recovery | included_expense | included_recovery | reserve | ignore"


def agree(left: Floats, right: Floats) -> np.ndarray:
    """Row by row, but for rounding: to cents, or to whole units where all are whole."""
    whole = np.abs(left).max(initial=0) > 100 and (left == np.round(left)).all()
    return np.abs(left - right) <= (1.5 if whole else 0.025)


def _same(left: Floats, right: Floats) -> bool:
    return bool((~agree(left, right)).sum() <= 0.005 * np.count_nonzero(left))


@dataclass
class AmountColumns:
    file: str
    kind: str
    numbers: Mapping[str, Floats]  # by header, with 0 for a blank
    anchors: Mapping[str, str]  # role -> the header that was recognised or named for it
    named: bool  # whether the settings name one column as `paid`
    dated: bool  # a row per payment
    meanings: dict[str, str]  # to begin with, those that the settings state
    doubts: dict[str, str] = field(default_factory=dict)  # header -> why

    def resolve(self) -> dict[str, str]:
        stated = dict(self.meanings)
        labels = {h: found for h in self.numbers if h not in stated and (found := label(h))}
        for role, header in self.anchors.items():
            if header not in stated:
                own = labels.get(header, Label("other"))
                fits = own.measure == role and own.head in ("loss", "expense")
                labels[header] = own if fits else Label(role, timing=timing(header))  # type: ignore[arg-type]
        for header, found in list(labels.items()):
            values = self.numbers[header]
            empty = np.isin(values, (0, 1, 100) if found.measure == "other" else (0, 1)).all()
            # Days such as 20240113, under a header such as "Invoice Received".
            days = (values == 0) | ((values % 1 == 0) & (values > 19700100) & (values < 21000000))
            empty |= found.measure == "other" and days.all()
            if empty and header not in self.anchors.values():
                del labels[header]
            elif found.measure == "other":
                self.doubts[header] = "may change what the amounts mean"
        for measure in self.anchors:
            group = {h: found for h, found in labels.items() if found.measure == measure}
            if measure in map(MEASURE_OF.get, stated.values()):
                self._beside_stated(measure, group, stated)
            elif group:
                self._measure(measure, self._current(measure, group))
        self._incurred_basis(stated)
        if self.named:
            for header, meaning in self.meanings.items():
                if MEASURE_OF.get(meaning) == "paid" and header not in (
                    *stated,
                    self.anchors["paid"],
                ):
                    self.doubts[header] = (
                        f"is not in {self.anchors['paid']!r}, which is named as paid"
                    )
        if self.doubts:
            raise self._doubt()
        return {h: self.meanings.get(h, "ignore") for h in self.numbers if h in (*labels, *stated)}

    def _sum(self, headers: Iterable[str]) -> Floats:
        return sum(
            (self.numbers[h] for h in headers), np.zeros_like(self.numbers[self.anchors["paid"]])
        )

    def _beside_stated(self, measure: str, group: dict[str, Label], stated: dict[str, str]) -> None:
        """A column that the settings leave out is a further part, unless it is plainly none."""
        used = {
            h: m for h, m in stated.items() if MEASURE_OF.get(m) == measure and h in self.numbers
        }
        losses = [h for h, m in used.items() if m == _LOSS[measure]]
        others = [[h for h, m in used.items() if head in m] for head in ("expense", "recovery")]
        for header, found in self._current(measure, group).items():
            if self._made_of(header, losses, *others) is not None:
                continue
            if header == self.anchors[measure] and not losses:
                self.meanings[header] = _LOSS[measure]
            elif found.explicit or found.part:
                self.doubts[header] = "holds amounts that the settings do not mention"

    def _current(self, measure: str, group: dict[str, Label]) -> dict[str, Label]:
        """Without the columns that show the same money at another time, or that are not claims'."""
        anchor = self.anchors[measure]
        main = group.get(anchor, Label("paid"))
        apart = {"stale"} | ({"running", "periodic"} - {main.timing})
        if not main.timing and measure == "paid":
            apart.discard("periodic" if self.dated else "running")
        if main.timing == ("running" if self.dated and measure == "paid" else "periodic"):
            apart.add("")
        return {
            header: found
            for header, found in group.items()
            if header == anchor
            or not (
                (found.timing in apart and not (found.head != "loss" and not found.timing))
                or (main.explicit and not found.explicit and found.part in ("", "loss"))
                or (self.dated and found.total and not found.part and not main.total)
                or (found.head == "recovery" and measure != "paid")
            )
        }

    def _made_of(
        self, header: str, losses: list[str], expenses: list[str], recoveries: list[str]
    ) -> tuple[bool, bool] | None:
        """If a column is the losses' sum: whether with the expenses, and less the recoveries."""
        for added, taken in product((False, True), repeat=2) if losses else ():
            total = self._sum(losses + expenses * added) - taken * np.abs(self._sum(recoveries))
            if _same(self.numbers[header], total):
                return added, taken
        return None

    def _without_sums(self, headers: list[str], group: dict[str, Label]) -> list[str]:
        """Of columns under one head, those that are not the sum of the others."""
        kept = list(headers)
        for header in sorted(headers, key=lambda h: not group[h].total):
            rest = [other for other in kept if other != header]
            if not (rest and _same(self.numbers[header], self._sum(rest))):
                continue
            # Two kinds of loss with equal figures are either a copy or a coincidence.
            kinds = {group[h].part for h in kept if group[h].head == "loss" and not group[h].total}
            if len(kept) == len(kinds - {"loss"}) == 2:
                self.doubts[header] = f"has the same figures as {rest[0]!r}"
            kept = rest
        for header in kept:
            twins = [h for h in kept if group[h].part == group[header].part]
            if len(kept) > 1 and (
                (
                    group[header].total
                    and group[header].part
                    in ("loss", "expense", "expenses", "recovery", "recoveries")
                )
                or twins[0] != header
            ):
                self.doubts[header] = f"may overlap with {listed([h for h in kept if h != header])}"
        return kept

    def _measure(self, measure: str, group: dict[str, Label]) -> None:
        def under(head: str) -> list[str]:
            return [h for h, found in group.items() if found.head == head]

        expenses, recoveries = (
            self._without_sums(under(h), group) for h in ("expense", "recovery")
        )
        parts = self._without_sums([h for h in under("loss") if group[h].part], group)
        wholes = [h for h in under("loss") if not group[h].part]
        every = recoveries if measure == "paid" else self._with("recovery", "included_recovery")
        # A total that the other columns add up to confirms them, and is itself not needed.
        confirmed = False
        for header in sorted(
            wholes, key=lambda h: (not group[h].net, not group[h].total, h == self.anchors[measure])
        ):
            rest = [h for h in wholes if h != header]
            for losses in (
                parts,
                parts + [h for h in rest if not group[h].total],
                *([h] for h in rest),
            ):
                if made := self._made_of(header, losses, expenses, every):
                    wholes.remove(header)
                    confirmed |= made[0] or len(losses) > 1
                    if len(losses) > 1:
                        parts, wholes = losses, [h for h in wholes if h not in losses]
                    elif made[1] and losses[0] in wholes:
                        group[losses[0]] = replace(group[losses[0]], gross=True, net=False)
                    break
        self.meanings |= dict.fromkeys(under("credit"), "credit")
        if not wholes:
            self.meanings |= dict.fromkeys(parts, _LOSS[measure])
            self.meanings |= dict.fromkeys(expenses, _EXPENSE[measure])
            for header in recoveries:
                self.meanings[header] = (
                    "included_recovery" if any(group[h].net for h in parts) else "recovery"
                )
            return
        base = self.anchors[measure] if self.anchors[measure] in wholes else wholes[0]
        self.meanings[base] = _LOSS[measure]
        found, size = group[base], np.abs(self.numbers[base])
        for header in wholes:
            if header != base and not (found.total and self._within(header, size)):
                self.doubts[header] = f"differs from {base!r}"
        for header in parts:
            if not (found.total and self._within(header, size)):
                self.doubts[header] = f"may or may not be included in {base!r}"
        for header in expenses:
            if confirmed or not (found.total or self._within(header, size)):
                self.meanings[header] = _EXPENSE[measure]
            elif found.total and self._within(header, size + np.abs(self._sum(every))):
                self.meanings[header] = "included_expense" if measure == "paid" else "ignore"
            else:
                self.doubts[header] = f"may or may not be included in {base!r}"
        for header in recoveries:
            self._recovery(header, base, found, recoveries)

    def _within(self, header: str, size: Floats) -> bool:
        return bool((np.abs(self.numbers[header]) <= size + 0.025).all())

    def _with(self, *meanings: str) -> list[str]:
        return [h for h, m in self.meanings.items() if m in meanings and h in self.numbers]

    def _recovery(self, header: str, base: str, found: Label, recoveries: list[str]) -> None:
        paid, back = self.numbers[base], np.abs(self._sum(recoveries))
        rows = back > 0
        negated = self.dated and agree(paid[rows], -back[rows]).mean() > 0.5
        # Where incurred is paid plus reserves less recoveries, paid has not had them taken off.
        labels = {h: label(h) or Label("other") for h in self.numbers}
        reserves = [[h] for h in labels if labels[h].measure == "case_reserve"]
        shown_gross = any(
            self._made_of(h, [base, *reserve], self._with("expense"), recoveries)
            in ((False, True), (True, True))
            for h in labels
            if labels[h].measure == "incurred"
            for reserve in reserves
        )
        if self.dated and agree(paid[rows], back[rows]).mean() > 0.5:
            self.doubts[header] = f"repeats amounts of {base!r}"
        elif found.net or negated:
            self.meanings[header] = "included_recovery"
        elif found.gross or shown_gross or not found.total:
            self.meanings[header] = "recovery"
        else:
            self.doubts[header] = f"may or may not have been taken off {base!r}"

    def _incurred_basis(self, stated: dict[str, str]) -> None:
        """Without a column of reserves, it matters whether incurred is net of recoveries."""
        incurred, back = (
            self._with("incurred"),
            self._sum(self._with("recovery", "included_recovery")),
        )
        if not incurred or not back.any() or self._with("reserve") or incurred[0] in stated:
            return
        paid = self._sum(self._with("payment")) + np.abs(self._sum(self._with("included_recovery")))
        total, found = self._sum(incurred), label(incurred[0]) or Label("incurred")
        gross, net = (
            sum(
                int(agree(total, paid + extra - off)[back != 0].sum())
                for extra in (0, self._sum(self._with("expense")))
            )
            for off in (0, np.abs(back))
        )
        if net > gross or (net == gross and found.net):
            self.meanings[incurred[0]] = "net_incurred"
        elif net == gross and not found.gross:
            self.doubts[incurred[0]] = (
                'may be gross ("incurred") or net ("net_incurred") of recoveries'
            )

    def _doubt(self) -> Doubt:
        sums = {h: f"sum {self.numbers[h].sum():,.2f}" for h in self.doubts}
        told = "; ".join(f"{h!r} ({sums[h]}) {why}" for h, why in self.doubts.items())
        first = next(iter(self.doubts))
        return Doubt(
            f"{self.file}: the column {told}. Say what it is under [{self.kind}.amounts], as in "
            f'"{first}" = "ignore". The choices are {_CHOICES}.',
            *(
                Answer(("amounts", h), "ignore", f"{sums[h]}; it {why}: {_CHOICES}")
                for h, why in self.doubts.items()
            ),
        )
