"""Scores the reader on files of triangles whose true cells are known.

    python -m benchmarks.triangle_files FOLDER

FOLDER holds the files and `expected.json`. By file name, that has `origin_grain`,
`development_grain`, `evaluation_date` (null where the origins have no dates) and `segments`. Each
of those has `paid` (cumulative rows, in units), `latest_paid`, `latest_incurred` and `premium`
(sums, or null).

Each file goes through `reserving init`, and is read with those settings, unedited. If that stops,
the file's entry in `mends.json` is tried: settings written from the message.
"""

import json
import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from reserving_lib import InputError, Portfolio
from reserving_lib.intake.template import FILL_IN, settings_template


def _same(read: Any, true: Any) -> bool:
    true = np.array(true, dtype=float)
    return np.shape(read) == true.shape and np.allclose(read, true, 1e-6, 0.51, equal_nan=True)


def judge(portfolio: Portfolio, truth: dict[str, Any]) -> tuple[str, str]:
    """The outcome and its reason. Segments are matched by their figures, not by their names."""
    snapshot, facts = portfolio.snapshot(), portfolio.facts
    grains = [truth[key].removesuffix("ly") for key in ("origin_grain", "development_grain")]
    if truth["evaluation_date"] not in (None, str(snapshot.evaluation_date)):
        return "misread", f"valued at {snapshot.evaluation_date}"
    if [facts.origin_grain or facts.grain, facts.grain] != grains:
        return "misread", f"by {facts.grain}"
    if len(snapshot.segments) != len(truth["segments"]) or "paid" not in snapshot.measures:
        return "misread", f"{snapshot.measures} of {snapshot.segments}"
    read = {
        "latest_paid": snapshot.to_date("paid"),
        "latest_incurred": snapshot.to_date("incurred")
        if "incurred" in snapshot.measures
        else None,
        "premium": snapshot.earned("premium"),
    }
    lacking = set()
    for name, true in truth["segments"].items():
        at = np.abs(snapshot.to_date("paid").sum(axis=1) - true["latest_paid"]).argmin()
        rows = snapshot.triangle("paid").cumulative[at, -len(true["paid"]) :]
        pairs = zip(rows, true["paid"], strict=False)
        if len(rows) < len(true["paid"]) or not all(_same(a[: len(b)], b) for a, b in pairs):
            return "misread", f"the paid cells of {name}"
        for key, figures in read.items():
            if figures is None:
                lacking |= {key} if true[key] is not None else set()
            elif not _same(figures[at].sum(), true[key]):
                return "misread", f"{key} of {name}"
    return ("in part", f"without {', '.join(sorted(lacking))}") if lacking else ("right", "")


def score(file: Path, truth: dict[str, Any], mend: dict[str, Any] | None) -> tuple[str, str]:
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        try:
            text, works = settings_template([str(file)], Path(folder))
            (config := Path(folder) / "reserving.toml").write_text(text, encoding="utf-8")
            if works:
                return judge(Portfolio(settings=config), truth)
            message = " ".join(line for line in text.splitlines() if FILL_IN in line)
        except InputError as error:
            message = str(error)
        if mend is None:
            return "stopped", message
        try:
            outcome, detail = judge(Portfolio(triangles=file, settings=mend), truth)
        except InputError as error:
            outcome, detail = "stopped", str(error)
        return f"stopped, then {outcome}", detail


def main(folder: Path) -> None:
    truths, mends = (
        json.loads(path.read_text("utf-8")) if path.exists() else {}
        for path in (folder / "expected.json", folder / "mends.json")
    )
    outcomes: Counter[str] = Counter()
    for name, truth in truths.items():
        outcome, detail = score(folder / name, truth, mends.get(name))
        outcomes[outcome] += 1
        print(f"{name}: {outcome}. {detail}")
    print("; ".join(f"{count} {outcome}" for outcome, count in outcomes.most_common()))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
