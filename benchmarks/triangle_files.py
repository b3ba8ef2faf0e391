"""Scores the reader on files of triangles whose true cells are known.

    python -m benchmarks.triangle_files FOLDER

FOLDER has a folder for each case, with its files and a `truth.csv` of the columns segment, measure,
origin_start, valuation_date and amount. Amounts are cumulative and in units. Premium and exposure
have no valuation_date. Where the origins have no dates, both columns count periods from 1.

Each case goes through `reserving init`, and is read with those settings, unedited. If that stops, a
`mend.toml` in its folder is tried: whole settings, written from the message.
"""

import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

from reserving_lib import InputError, Portfolio
from reserving_lib.intake.template import FILL_IN, settings_template

KEY = ["measure", "origin_start", "valuation_date"]
VOLUMES = ["premium", "exposure"]


def cells_read(portfolio: Portfolio) -> pd.DataFrame:
    """As `truth.csv` has them, up to the evaluation date."""
    cells = portfolio.table("triangle_cells").fillna({"segment": ""}).sort_values("valuation_date")
    cells = cells[cells["valuation_date"] <= pd.Timestamp(portfolio.facts.default_date())]
    to_date = cells.groupby(["segment", "measure", "origin_start"])["amount"].cumsum()
    is_volume = cells["measure"].isin(VOLUMES)
    cells["amount"] = cells["amount"].where(cells["cumulative"] | is_volume, to_date)
    exposure = portfolio.table("exposure").rename(columns={"start_date": "origin_start"})
    apart = exposure.melt(["segment", "origin_start"], VOLUMES, "measure", "amount")
    cells = pd.concat([cells, apart.dropna(subset="amount").fillna({"segment": ""})])
    for name in KEY[1:]:
        cells[name] = pd.to_datetime(cells[name]).dt.strftime("%Y-%m-%d")
    cells.loc[cells["measure"].isin(VOLUMES), "valuation_date"] = ""
    return cells.drop_duplicates(["segment", *KEY], keep="last")


def judge(read: pd.DataFrame, truth: pd.DataFrame) -> tuple[str, str]:
    """ "right"; "in part" if all that was read is right, but a measure or the segments are not
    there; else "misread". Segments are matched by their figures, not by their names."""
    if truth["origin_start"].str.isdigit().all():
        read = read.assign(**{name: _numbers(read[name]) for name in KEY[1:]})
    lacking = []
    if read["segment"].nunique() == 1 < truth["segment"].nunique():
        lacking, truth = ["the segments"], truth.assign(segment="")
    ours, theirs = (_by_segment(cells) for cells in (read, truth))
    if len(ours) != len(theirs):
        return "misread", f"{len(ours)} segments for {len(theirs)}"
    for true in theirs:
        verdicts = [_difference(own, true) for own in ours]
        if all(verdicts):
            return "misread", verdicts[0]
        lacking += sorted(
            set(true.index.unique(0)) - set(ours.pop(verdicts.index("")).index.unique(0))
        )
    return ("in part", f"without {', '.join(dict.fromkeys(lacking))}") if lacking else ("right", "")


def _numbers(dates: pd.Series) -> pd.Series:
    return dates.map(
        {day: str(at) for at, day in enumerate(sorted(set(dates) - {""}), 1)} | {"": ""}
    )


def _by_segment(cells: pd.DataFrame) -> list[pd.Series]:
    return [_completed(own.groupby(KEY)["amount"].sum()) for _, own in cells.groupby("segment")]


def _completed(amounts: pd.Series) -> pd.Series:
    """Any two of paid, incurred and the case reserve give the third."""
    has = {measure: amounts[measure] for measure in amounts.index.unique(0)}
    if "case_reserve" in has and "paid" in has:
        has.setdefault("incurred", has["paid"] + has["case_reserve"])
    elif "case_reserve" in has and "incurred" in has:
        has["paid"] = has["incurred"] - has["case_reserve"]
    has.pop("case_reserve", None)
    return pd.concat(has)


def _difference(read: pd.Series, true: pd.Series) -> str:
    """The first cell that differs, among the measures that were read. A zero may be absent."""
    true = true[true.index.get_level_values(0).isin(read.index.unique(0))]
    both = pd.concat([read, true], axis=1).fillna(0.0)
    wrong = both[~np.isclose(both.iloc[:, 0], both.iloc[:, 1], rtol=1e-6, atol=0.011)]
    return "" if wrong.empty else f"{wrong.index[0]}: read and true are {wrong.iloc[0].tolist()}"


def score(case: Path) -> tuple[str, str]:
    truth = pd.read_csv(case / "truth.csv", dtype=str, keep_default_na=False).astype(
        {"amount": float}
    )
    files = [str(path) for path in case.iterdir() if path.name not in ("truth.csv", "mend.toml")]
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        try:
            text, works = settings_template(files, Path(folder))
            (config := Path(folder) / "reserving.toml").write_text(text, encoding="utf-8")
            if works:
                return judge(cells_read(Portfolio(settings=config)), truth)
            message = (
                text[max(text.rfind("\n", 0, text.index(FILL_IN)), 0) :].strip().split("\n\n")[0]
            )
        except InputError as error:
            message = str(error)
        if not (case / "mend.toml").exists():
            return "stopped", message
        try:
            outcome, detail = judge(cells_read(Portfolio(settings=case / "mend.toml")), truth)
        except InputError as error:
            outcome, detail = "stopped", str(error)
        return f"stopped, then {outcome}", detail


def main(folder: Path) -> None:
    outcomes: Counter[str] = Counter()
    for case in sorted(path.parent for path in folder.glob("*/truth.csv")):
        try:
            outcome, detail = score(case)
        except Exception as error:
            outcome, detail = "crashed", repr(error)
        outcomes[outcome] += 1
        print(f"{case.name}: {outcome}. {' '.join(detail.split())[:500]}")
    print(", ".join(f"{count} {outcome}" for outcome, count in outcomes.most_common()))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
