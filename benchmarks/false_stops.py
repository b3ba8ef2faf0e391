"""How often real books, delivered period after period, are stopped or doubted.

python -m benchmarks.false_stops schedule_p | lossrx
"""

import sys
import tempfile
from datetime import date
from itertools import groupby, pairwise
from pathlib import Path

import pandas as pd

from benchmarks.harness import outside, show
from benchmarks.schedule_p_data import squares, triangles
from reserving_lib.domain.errors import InputError
from reserving_lib.domain.settings import Settings
from reserving_lib.intake.comparison import Reading
from reserving_lib.intake.new_period_stops import Judge
from reserving_lib.intake.new_periods import since
from reserving_lib.warehouse.extract_changes import compared, comparison
from reserving_lib.warehouse.home import Home
from reserving_lib.warehouse.versions import checked_database, find_extract, ingest


def schedule_p(home: Home) -> pd.DataFrame:
    """Each triangle's diagonals, of which none restates an earlier one, through to its run-off."""
    path = home.path / "squares.csv"
    squares()[["segment", "origin", "development", "paid", "incurred"]].to_csv(path, index=False)
    settings = Settings(triangles={"files": [str(path)], "cumulative": True})
    version = ingest(home, find_extract(settings), settings)
    reading = Reading(checked_database(home, version.version), version.facts)
    found = since(reading, date(1988, 12, 31), pd.DataFrame(), settings.data)
    judge, usable, rows = Judge(version.facts, settings.data), triangles()["usable"], []
    for (day, segment), measures in groupby(found.periods, lambda p: (p.day, p.segment)):
        if segment is not None:
            sign = judge.gravest(measures)
            books = "usable" if usable[segment] else "with empty or negative years"
            rows.append(
                {
                    "books": f"{books}, {'to 1997' if day.year <= 1997 else 'in run-off'}",
                    "stopped": bool(sign and sign.stops),
                    "doubted": bool(sign and not sign.stops),
                    "said": sign and sign.text,
                }
            )
    return pd.DataFrame(rows)


def lossrx(home: Home) -> pd.DataFrame:
    """Each valuation against the one before, by coverage."""
    columns = ["eval_date", "occurrence_number", "coverage", "loss_date", "rept_date", "status"]
    table = pd.read_csv(outside("data", "lossrx", "losses.csv.gz"), dtype=str)
    table, path = table[[*columns, "total_paid", "total_incurred"]], home.path / "losses.csv"
    settings = Settings(claims={"files": [str(path)]}, valuation={"segment": "coverage"})
    versions, rows = [], []
    for day in sorted(table["eval_date"].unique())[1:]:
        table[table["eval_date"] <= day].to_csv(path, index=False)
        try:
            versions.append(ingest(home, find_extract(settings), settings).version)
        except InputError as error:
            print(f"To {day}, intake refuses it: {error}")
    for old, new in pairwise(versions):
        found = comparison(home, compared(home, old, settings, new, settings))
        said = " ".join(found.stops + found.doubts)
        outcome = {"stopped": bool(found.stops), "doubted": bool(found.doubts), "said": said}
        rows.append({"books": "lossrx"} | outcome)
    return pd.DataFrame(rows)


def main(name: str) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as folder:
        home = Home.open(Path(folder), create=True)
        rows = {"schedule_p": schedule_p, "lossrx": lossrx}[name](home)
    print(*rows.loc[rows["stopped"], "said"], sep="\n")
    counts = rows.assign(deliveries=1).groupby("books")[["deliveries", "stopped", "doubted"]].sum()
    show("Real deliveries", counts)
    return rows


if __name__ == "__main__":
    main(sys.argv[1])
