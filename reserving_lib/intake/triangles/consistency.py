"""Checks that the cells of the triangles agree with one another. See `CellTable` for the table."""

from collections.abc import Sequence

import pandas as pd

from reserving_lib.domain.errors import InputError
from reserving_lib.domain.facts import Finding
from reserving_lib.intake.headers import listed
from reserving_lib.intake.triangles.blocks import Block
from reserving_lib.intake.triangles.words import VOLUMES
from reserving_lib.intake.values.cells import in_words

_KEY = ["segment", "first", "valued"]


def require_consistent(
    table: pd.DataFrame, blocks: Sequence[Block], notes: list[str], findings: list[Finding]
) -> None:
    def place(row: pd.Series) -> str:
        return blocks[row["block"]].place(row["at"])

    for measure, rows in table.groupby("measure"):
        if rows["cumulative"].nunique() > 1 and measure not in VOLUMES:
            one, other = (blocks[at].name for at in rows.groupby("cumulative")["block"].first())
            raise InputError(
                f"{one} has {measure} incremental and {other} cumulative. Use one form."
            )
    amounts = table[table["cumulative"]].pivot(index=_KEY, columns="measure", values="amount")
    if {"paid", "incurred", "case_reserve"} <= set(amounts):
        gap = (amounts["incurred"] - amounts["paid"] - amounts["case_reserve"]).abs()
        wrong = amounts[gap > 1.5 + 1e-3 * amounts["incurred"].abs()]
        if len(wrong):
            row = table[table["measure"] == "incurred"].set_index(_KEY).loc[wrong.index[0]]
            raise InputError(
                f"{place(row)}: incurred is {row['amount']:,.2f}, which is not paid plus the "
                'case reserve. Mend it, or set incurred = "" under [triangles.columns].'
            )
    case = amounts.get("case_reserve")
    if case is None and {"paid", "incurred"} <= set(amounts):
        case = amounts["incurred"] - amounts["paid"]
        youngest = case.dropna().groupby(_KEY[:2]).first()
        if (youngest < 0).all() and (case < 0).sum() > max(0.9 * (case.dropna() != 0).sum(), 2):
            raise InputError(
                f"{blocks[0].name}: the case reserve is negative from the first age on, as if "
                "paid and incurred were swapped. Check [triangles.columns] and `measure`. If it is "
                "truly so, give case_reserve in place of incurred."
            )
    if case is not None and (case < 0).any():
        message = (
            f"{blocks[0].name}: the case reserve is negative in {(case < 0).sum():,} cells, "
            "which are kept, as where recoveries are expected. If they are not, check that "
            "incurred is paid plus case reserves, and case_reserve the amount outstanding, "
            "not its movement."
        )
        if (case < 0).sum() > max(0.3 * (case.dropna() != 0).sum(), 2):
            findings.append(Finding(check="triangles_are_consistent", message=message))
        else:
            notes.append(message)
    names = pd.Series(table["segment"].unique())
    if len(alike := names[names.map(in_words).duplicated(keep=False)]):
        message = f"The segments {listed(list(alike))} are reserved apart. Are they misspelt?"
        findings.append(Finding(check="triangles_are_consistent", message=message))
    counts = table[table["measure"].str.endswith("_count") & table["cumulative"]]
    if len(negative := counts[counts["amount"] < 0]):
        message = f"{place(negative.iloc[0])}: a cumulative number of claims is negative."
        findings.append(Finding(check="triangles_are_consistent", message=message))
    paid = table[(table["measure"] == "paid") & table["cumulative"]]
    if 2 * (paid["amount"] < 0).sum() > len(paid):
        message = f"{place(paid.iloc[0])}: most of paid is negative, and so will the reserve be."
        findings.append(Finding(check="triangles_are_consistent", message=message))
    rows = paid.groupby(_KEY[:2])["amount"]
    if len(lone := paid[(paid["amount"] == 0) & (rows.shift(1) > 0) & (rows.shift(-1) > 0)]):
        message = (
            f"{place(lone.iloc[0])}: cumulative paid is 0 between two amounts, and counts as zero. "
            "If it is unknown, leave the cell blank."
        )
        findings.append(Finding(check="triangles_are_consistent", message=message))
