"""Reads the columns that say what kind of entry a row is: its type, its side, or a void."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from reserving_lib.domain.arrays import Bools, Floats, Ints
from reserving_lib.intake.data_rows import MOST_TYPES
from reserving_lib.intake.doubts import Answer, Doubt
from reserving_lib.intake.headers import listed, normalise
from reserving_lib.intake.values.cells import PLACEHOLDERS, as_label, distinct, in_words
from reserving_lib.intake.values.type_words import (
    TypeColumn,
    says_whether_it_counts,
    type_column,
    type_meaning,
    unsettled,
)
from reserving_lib.intake.values.words import says_paid, words_of

SOURCE = "(file)"  # stands for a column that holds the name of the file or sheet
_PAYMENT = ("payment",)
_CHOICES = "payment | expense | recovery | reserve | credit | reversal | void | ignore"
_SIDES = dict.fromkeys(
    ("d", "dr", "db", "debit", "s", "soll", "+", "1", ""), _PAYMENT
) | dict.fromkeys(("c", "cr", "credit", "h", "haben", "-", "-1"), ("credit",))
_NO = {*PLACEHOLDERS, "n", "no", "false", "f", "0", "nein", "non", "1900-01-01", "9999-12-31"}
_SUSPECT = re.compile(r"reinsur|deductible|receipt|incurred|reimburs|^(r|rec|res|rv|sal|sub|v)$")
_PAYMENT_CODES = {"p", "py", "pay", "pmt", "pymt", "pd", "lp", "cp", "clp", "chk", "chq"}
_OTHER_CODES = re.compile(r"r|rc|rec|rcv|rcy|rs|rsv|res|rv|rev|sal|slv|sv|sub|sr|v|vd").fullmatch
_OF_REINSURANCE = re.compile(r"net\b|ceded|reins|ri\b|r i\b|retained|our share").match
_EITHER = re.compile("(?i)adjustment|correction")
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
            if type_column(header) == "text" and len(written) > MOST_TYPES:
                written = _first_words(as_label(written))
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
        own = {value.strip().casefold(): meaning for value, meaning in (stated or {}).items()}
        plain = [self._plain(header, strength, value) for value in values]
        if any("reserve" in (meaning or ()) for meaning in plain):
            # Beside reserves, a bare "adjustment" may be of either.
            plain = [
                None if _EITHER.fullmatch(v) else m for v, m in zip(values, plain, strict=True)
            ]
        money = np.bincount(position, np.abs(self.amounts), len(values)) > 0
        if stated is None and not self._bears(header, strength, values, plain, position):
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

    def _plain(self, header: str, strength: TypeColumn, value: str) -> tuple[str, ...] | None:
        text = value.casefold()
        if text.endswith("…"):
            return None  # free text is never plain
        if strength == "sides":
            return _SIDES.get(text.rstrip("."))
        if text in PLACEHOLDERS or (strength == "flag" and text in _NO):
            return _PAYMENT
        if strength == "flag" and (text in _YES or re.match(r"\d+[-/.]\w+[-/.]\d", text)):
            return ("void",)
        if strength == "status" and text in ("outstanding", "open", "closed"):
            # An outstanding cheque has been issued; an outstanding claim amount has not.
            return (
                _PAYMENT if text != "outstanding" or re.search("(?i)che(ck|que)", header) else None
            )
        meaning = type_meaning(value)
        if meaning and re.match("reserve (type|cat|class|code)", words_of(header)):
            # This names the reserve that a payment is made from.
            return tuple(word for word in meaning if word != "reserve") or _PAYMENT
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
        strength: TypeColumn,
        values: list[str],
        plain: list[tuple[str, ...] | None],
        position: Ints,
    ) -> bool:
        """Whether a column that the settings do not name is one of types."""
        money, positive = (
            np.bincount(position, rows, len(values)) > 0
            for rows in (self.amounts != 0, self.amounts > 0)
        )
        known = [meaning is not None for meaning, has in zip(plain, money, strict=True) if has]
        telling = any(meaning not in (None, _PAYMENT) for meaning in plain)
        # A recovery or a reversal that is already negative, or an expense, changes no total.
        changing = (telling and self.expenses_matter) or any(
            {"reserve", "void", "credit", *("recovery", "reversal") * bool(up)} & set(meaning or ())
            for meaning, up in zip(plain, positive, strict=True)
        )
        words = [words_of(value) for value, has in zip(values, money, strict=True) if has]
        if strength == "flag" and self.days is None and "date" in words_of(header):
            return False  # the day on which a policy was cancelled
        if strength in ("sides", "flag") or header == SOURCE:
            return telling or not all(known)
        if any(value.endswith("…") for value in values):
            marked = np.array([value.endswith("…") for value in values])[position]
            return self.days is not None and bool((marked & (self.amounts > 0)).mean() > 0.02)
        if strength == "entry":
            return len(known) > 1 or telling
        if self._mixes_kinds(header, words):
            return self._varies(position)
        if self.days is None:
            plausible = strength == "likely" and all(known) and telling and len(known) > 1
            return plausible and self._varies(position)
        if strength == "status":
            return (
                changing
                or any(map(unsettled, words))
                or (words_of(header) != "status" and len(known) > 1)
            )
        # What never changes within a claim describes the claim, unless it speaks of payments.
        speaks = any(map(says_paid, words))
        if strength == "likely":
            vague = words_of(header) in ("type", "typ", "kind", "direction", "in out")
            vague |= bool(
                re.search("recovery|refund|credit|^(is )?reserve( flag)?$", words_of(header))
            )
            codes = all(len(word) <= 5 for word in words) and not all(known)
            suspect = any(map(_SUSPECT.search, words)) or (codes and vague and len(known) > 1)
            bears = changing or (all(known) and telling) or suspect
        elif strength == "ordinary":
            bears = changing and speaks and 2 * sum(known) > len(known)
        else:
            bears = telling and (2 * sum(known) >= len(known) if changing else all(known))
        return bears and (speaks or self._varies(position))

    def _mixes_kinds(self, header: str, words: list[str]) -> bool:
        """Whether the values set apart rows that must not be added up, under any header."""
        bases = {"gross", "direct", "100"} & set(words) and any(map(_OF_REINSURANCE, words))
        if bases or self.days is None:
            return bool(bases)
        codes = len(words) <= 12 and _PAYMENT_CODES & set(words) and any(map(_OTHER_CODES, words))
        answers = _YES & set(words) and (_NO | {""}) & set(words)
        return bool(
            (codes and type_column(header) != "ordinary")
            or (answers and says_whether_it_counts(words_of(header)))
        )

    def _varies(self, position: Ints) -> bool:
        """False only if claims have several rows, and each has one value on all of them."""
        if self.claim_ids is None:
            return False
        rows = pa.table({"claim": self.claim_ids, "value": position})
        claims, pairs = (
            pc.count_distinct(rows["claim"]).as_py(),
            len(rows.group_by(["claim", "value"]).aggregate([])),
        )
        return bool(pairs > claims or (claims == len(rows) and self.days is not None))

    def _by_figures(
        self, meaning: tuple[str, ...], value: str, rows: Bools, strength: TypeColumn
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
            # The payment and the row that undoes it are both marked, and each has its own date.
            return "payment" if len(voids) else "void"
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


def _first_words(text: pa.Array) -> pa.Array:
    """Free text as a type: its first word where that is a kind of entry, and else nothing."""
    pattern = r"^(?P<word>reserve|recovery|salvage|subrogation|reversal|refund|void)\b"
    first = pc.struct_field(pc.extract_regex(pc.utf8_lower(text), pattern), 0)
    return pc.if_else(
        pc.is_valid(first),
        pc.binary_join_element_wise(first, pa.scalar("…", first.type), pa.scalar("", first.type)),
        "",
    )


def described(types: Types) -> str:
    """The values that are not plain payments, for a note."""
    by_meaning: dict[str, list[str]] = {}
    for value, meaning in sorted(zip(types.values, types.meanings, strict=True)):
        if meaning != _PAYMENT:
            by_meaning.setdefault(" ".join(meaning), []).append(value)
    return "; ".join(f"{listed(values[:5])} as {name}" for name, values in by_meaning.items())
