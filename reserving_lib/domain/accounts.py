"""The settings of the close: claims handling, the risk adjustment, allocation and past bookings."""

from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from reserving_lib.domain.errors import InputError
from reserving_lib.domain.inflation import Year
from reserving_lib.domain.options import Options
from reserving_lib.domain.side_tables import column, header, read_table, require_once

BY = "by:"  # before the name of a column that is read only to allocate by
_DATE = "a date like 2024-12-31"


class _FromFile(Options):
    file: str

    @classmethod
    def of(cls, value: Any) -> Any:
        return cls.read(value) if isinstance(value, str | Path) else value

    @classmethod
    def read(cls, path: str | Path) -> Self:
        raise NotImplementedError


class Curves(_FromFile):
    values: dict[date, dict[float, float]]  # spot rates by term in years

    @classmethod
    def read(cls, path: str | Path) -> Self:
        table = read_table(path).rename(columns={"date": "evaluation_date"})
        days = column(table, "evaluation_date", _DATE, path)
        terms, rates = (column(table, name, "a number", path) for name in ("term", "rate"))
        require_once(list(zip(days, terms, strict=True)), path)
        if (largest := max(map(abs, rates), default=0)) > 0.5:
            raise InputError(f"{path} has a rate of {largest:g}. Write 3% or 0.03")
        values: dict[date, dict[float, float]] = {}
        for day, term, rate in sorted(zip(days, terms, rates, strict=True)):
            values.setdefault(day, {})[term] = rate
        return cls(file=str(path), values=values)


class Booked(_FromFile):
    values: tuple[tuple[date, str, int, float], ...]  # the date, segment, accident year, ultimate

    @classmethod
    def read(cls, path: str | Path) -> Self:
        table = read_table(path)
        keys = (
            column(table, "evaluation_date", _DATE, path),
            list(table.get("segment", [""] * len(table))),
            column(table, "accident_year", "a year", path),
        )
        require_once(list(zip(*keys, strict=True)), path)
        ultimates = column(table, "ultimate", "a number", path)
        return cls(file=str(path), values=tuple(zip(*keys, ultimates, strict=True)))


class Shares(_FromFile):
    values: dict[str, tuple[str, ...]]  # by column

    @classmethod
    def read(cls, path: str | Path) -> Self:
        return cls(file=str(path), values=read_table(path).to_dict("list"))


class Handling(Options):
    """Unallocated claims handling expenses, as a ratio to claims."""

    ratio: float | None = Field(None, ge=0, le=1)
    paid: dict[Year, Annotated[float, Field(ge=0)]] = Field(default_factory=dict)  # by year
    method: Literal["paid_to_paid", "kittel"] = "paid_to_paid"
    known_share: float = Field(0.5, ge=0, le=1)  # of the work on a known claim, that is still to do

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        if (self.ratio is None) == (not self.paid):
            raise ValueError("give either ratio, or the expenses by year under paid")
        return self


class Risk(Options):
    method: Literal["percentile", "cost_of_capital"] = "percentile"
    rate: float = Field(0.06, gt=0, le=1)  # the cost of capital, a year
    taper: float = Field(1.0, gt=0, le=1)  # on that rate, with each year


class Allocation(Options):
    by: Annotated[tuple[str, ...], BeforeValidator(lambda v: (v,) if isinstance(v, str) else v)] = (
        Field(min_length=1)
    )
    key: Literal["premium", "case_reserve", "incurred"] = "incurred"
    shares: Annotated[Shares | None, BeforeValidator(Shares.of)] = None

    @model_validator(mode="after")
    def _has_its_columns(self) -> Self:
        for name in (*self.by, self.key) if self.shares else ():
            if self.shares and header(name) not in self.shares.values:
                raise ValueError(f"{self.shares.file} has no column {name}")
        return self

    def columns_of(self, kind: str) -> tuple[str, ...]:
        """Those to read from an input."""
        return self.by * (
            not self.shares and kind == ("policies" if self.key == "premium" else "claims")
        )


class Accounts(Options):
    expenses: Handling | None = None
    risk: Risk = Risk()
    allocation: Allocation | None = None
    booked: Annotated[Booked | None, BeforeValidator(Booked.of)] = None
