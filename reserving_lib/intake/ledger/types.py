"""Reads the columns that say what kind of entry a row is: its type, its side, or a void."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from reserving_lib.domain.arrays import Bools, Floats, Ints
from reserving_lib.intake.cells import PLACEHOLDERS, as_label, distinct, in_words
from reserving_lib.intake.doubts import Answer, Doubt
from reserving_lib.intake.headers import listed, normalise
from reserving_lib.intake.ledger.words import TypeColumn, type_column, type_meaning

SOURCE = "(file)"  # stands for a column that holds the name of the file or sheet
_PAYMENT = ("payment",)
_CHOICES = "payment | expense | recovery | reserve | credit | reversal | void | ignore"
_SIDES = dict.fromkeys(
    ("d", "dr", "db", "debit", "s", "soll", "+", "1", ""), _PAYMENT
) | dict.fromkeys(("c", "cr", "credit", "h", "haben", "-", "-1"), ("credit",))
_NO = {*PLACEHOLDERS, "n", "no", "false", "f", "0", "nein", "non", "1900-01-01", "9999-12-31"}
_YES = {"y", "yes", "true", "t", "1", "-1", "x", "v", "ja", "j", "oui"}


@dataclass(frozen=True, eq=False)
class Types:
    """One column of types."""

    header: str
    values: list[str]
    position: Ints  # of each row's value
    meanings: list[tuple[str, ...]]
    gives_sides: bool = False

    def rows(self, meaning: str) -> Bools:
        return np.array([meaning in own for own in self.meanings])[self.position]


@dataclass(frozen=True, eq=False)
class TypeReader:
    file: str
    kind: str
    amounts: Floats  # as written, with 0 for a blank
    claim_ids: pa.Array | None
    days: pa.Array | None  # None unless there is a row per payment
    stated: Mapping[str, Mapping[str, tuple[str, ...]]]
    expenses_matter: bool

    def read(self, columns: Mapping[str, pa.Array]) -> list[Types]:
        """The columns whose values bear on the amounts. A value that may do so raises `Doubt`."""
        found: list[Types] = []
        doubts: dict[tuple[str, str], Floats] = {}
        for header, column in columns.items():
            written, among = distinct(column)
            labels, position = distinct(as_label(written))
            values, position = labels.to_pylist(), position[among]
            types, unknown = self._column(header, values, position)
            found += [types] if types else []
            doubts |= {(header, values[at]): self.amounts[position == at] for at in unknown[:100]}
        if doubts:
            header, value = next(iter(doubts))
            sums = {
                key: f"{len(rows):,} rows, sum {rows.sum():,.2f}" for key, rows in doubts.items()
            }
            told = ", ".join(f"{v!r} ({sums[h, v]})" for h, v in list(doubts)[:8] if h == header)
            raise Doubt(
                f"{self.file}: {header!r} may change what the amounts mean, and it is not clear "
                f'how to count {told}. Say so under [{self.kind}.types."{header}"], as in '
                f'"{value}" = "payment". The choices are {_CHOICES}. If the column has no '
                f'bearing, set ignore = ["{header}"] under [{self.kind}].',
                *(Answer(("types", *key), "payment", f"{sums[key]}: {_CHOICES}") for key in doubts),
            )
        return found

    def _column(
        self, header: str, values: list[str], position: Ints
    ) -> tuple[Types | None, list[int]]:
        stated = next(
            (v for h, v in self.stated.items() if normalise(h) == normalise(header)), None
        )
        lowered = {value.casefold().rstrip(".") for value in values}
        strength = type_column(header)
        if lowered <= _SIDES.keys() and lowered & {"cr", "credit"}:
            strength = "sides"
        if stated is None and (
            strength is None
            or (
                strength == "flag"
                and not self.days
                and "date" in in_words(header)
                and "void" not in in_words(header)
            )
        ):
            return None, []
        own = {value.strip().casefold(): meaning for value, meaning in (stated or {}).items()}
        plain = [self._plain(header, strength, value) for value in values]
        money = np.bincount(position, np.abs(self.amounts), len(values)) > 0
        positive = np.bincount(position, self.amounts > 0, len(values)) > 0
        if stated is None and not self._bears(header, strength, values, plain, money, positive):
            return None, []
        meanings, unknown = [], []
        for at, value in enumerate(values):
            meaning = own.get(value.casefold())
            if meaning is None and (meaning := plain[at]):
                meaning = self._by_figures(meaning, value, position == at, strength)
            if meaning is None and money[at]:
                unknown.append(at)
            meanings.append(meaning or _PAYMENT)
        unknown.sort(key=values.__getitem__)
        return Types(header, values, position, meanings, strength == "sides"), unknown

    def _plain(
        self, header: str, strength: TypeColumn | None, value: str
    ) -> tuple[str, ...] | None:
        text = value.casefold()
        if strength == "sides":
            return _SIDES.get(text.rstrip("."))
        if text in PLACEHOLDERS or (strength == "flag" and text in _NO):
            return _PAYMENT
        if strength == "flag" and (text in _YES or re.match(r"\d+[-/.]\w+[-/.]\d", text)):
            return ("void",)
        if strength == "status" and text in ("outstanding", "open", "closed"):
            return _PAYMENT  # an outstanding cheque has been issued
        meaning = type_meaning(value)
        if header == SOURCE:
            # "Payments and reserves 2024" names what a file holds, not what each row is.
            names = [
                w
                for w in in_words(value).split()
                if w.isalpha() and w not in ("csv", "gz", "xlsx", "parquet")
            ]
            return meaning if meaning and len(names) == 1 else _PAYMENT
        return meaning

    def _bears(
        self,
        header: str,
        strength: TypeColumn | None,
        values: list[str],
        plain: list[tuple[str, ...] | None],
        money: Bools,
        positive: Bools,
    ) -> bool:
        """Whether a column that the settings do not name is one of types."""
        known = [meaning is not None for meaning, has in zip(plain, money, strict=True) if has]
        telling = [meaning not in (None, _PAYMENT) for meaning in plain]
        # A recovery or a reversal that is already negative, or an expense, changes no total.
        changing = any(
            meaning is not None
            and bool(
                {"reserve", "void", "credit"} & set(meaning)
                or (up and {"recovery", "reversal"} & set(meaning))
                or (self.expenses_matter and tells)
            )
            for meaning, up, tells in zip(plain, positive, telling, strict=True)
        )
        if strength in ("sides", "flag") or header == SOURCE:
            return any(telling) or not all(known)
        if strength == "entry":
            return len(known) > 1 or any(telling)
        if self.days is None:
            return strength == "likely" and all(known) and any(telling) and len(known) > 1
        if strength == "status":
            return (
                changing
                or (in_words(header) != "status" and len(known) > 1)
                or "pending" in map(str.casefold, values)
            )
        if strength == "likely":
            codes = len(known) > 1 and all(len(v) <= 3 and v.isalpha() for v in values)
            suspect = any(
                re.search(r"(?i)reinsur|deductible|receipt|incurred|reimburs", v) for v in values
            )
            return (
                changing
                or (all(known) and any(telling))
                or suspect
                or (
                    codes
                    and not all(known)
                    and bool({"p", "r", "pay", "rec", "res"} & set(map(str.casefold, values)))
                )
            )
        return any(telling) and (all(known) if not changing else 2 * sum(known) > len(known))

    def _by_figures(
        self, meaning: tuple[str, ...], value: str, rows: Bools, strength: TypeColumn | None
    ) -> tuple[str, ...] | None:
        if "reserve" in meaning and "movement" not in meaning and (self.amounts[rows] < 0).any():
            return (*meaning, "movement") if re.search("(?i)chang|chg|adj", value) else meaning
        if "void" not in meaning or self.claim_ids is None or self.days is None:
            return meaning
        rest = tuple(word for word in meaning if word != "void")
        found = self._void(rows, strength in ("status", "flag"))
        return None if found is None else (*rest, found) if found != "payment" or not rest else rest

    def _void(self, rows: Bools, marks_original: bool) -> str | None:
        """A void either marks the payment itself, or is a second row that undoes it."""
        assert self.claim_ids is not None and self.days is not None
        frame = pa.table({"claim": self.claim_ids, "day": self.days.cast(pa.int32())}).to_pandas()
        usual = np.sign(np.sign(self.amounts[~rows]).sum()) or 1.0
        frame = frame.assign(amount=usual * self.amounts, size=np.abs(self.amounts).round(2))
        voids = frame[rows & (self.amounts != 0)].reset_index()
        if voids.groupby(["claim", "size"])["amount"].sum().abs().lt(0.005).all():
            return "void"
        pairs = voids.merge(frame[~rows], on=["claim", "size"], suffixes=("", "_live"))

        def share(condition: pd.Series) -> float:
            return float(pairs.loc[condition, "index"].nunique() / len(voids))

        if share(pairs["amount"] * pairs["amount_live"] < 0) > 0.8:
            return "reversal" if (voids["amount"] < 0).all() else "payment"
        earlier = share(pairs["day_live"] < pairs["day"] + (not marks_original))
        if (voids["amount"] < 0).mean() > 0.5 or share(pairs["amount_live"] < 0) > 0.2:
            return None
        if earlier < (0.8 if marks_original else 0.2):
            return "void"
        return "reversal" if earlier == 1 and not marks_original else None


def described(types: Types) -> str:
    """The values that are not plain payments, for a note."""
    by_meaning: dict[str, list[str]] = {}
    for value, meaning in sorted(zip(types.values, types.meanings, strict=True)):
        if meaning != _PAYMENT:
            by_meaning.setdefault(" ".join(meaning), []).append(value)
    return "; ".join(f"{listed(values[:5])} as {name}" for name, values in by_meaning.items())
