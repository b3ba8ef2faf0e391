"""Damages an extract or a home at random. The outcome must be the sound figure, a stated change
within the limits, or a clear stop, and never another figure.

python -m benchmarks.damage [EXTRACTS] [HOMES]
"""

import shutil
import sys
import tempfile
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd

from benchmarks.harness import show
from dagster_project.mending import mend
from reserving_lib import InputError, Results
from reserving_lib.domain.settings import Settings
from reserving_lib.report import write_reports, write_signed_reports
from reserving_lib.runs.audit import set_lock
from reserving_lib.runs.extracts import review
from reserving_lib.runs.fitting import fit_all
from reserving_lib.runs.pool import Pool
from reserving_lib.runs.publishing import publish
from reserving_lib.runs.rolling import next_plan
from reserving_lib.runs.task import Task
from reserving_lib.warehouse.atomic import write_text
from reserving_lib.warehouse.home import Home
from reserving_lib.warehouse.results import read_table
from reserving_lib.warehouse.verification import verify
from reserving_lib.warehouse.versions import open_clean

LAST, NOW = "2024-09-30", "2024-12-31"
HARMS = ("cut", "drop", "double", "flip", "delete")
LAYOUTS = ("payments", "transactions", "loss_run", "triangles")
Tables = dict[str, pd.DataFrame]


def ledger(seed: int = 0, claims: int = 300) -> pd.DataFrame:
    """Accidents of 2020 to 2024 in two lines: a reserve, a payment, and one that closes."""
    rng = np.random.default_rng(seed)

    def days(mean: float) -> pd.TimedeltaIndex:
        return pd.to_timedelta(1 + rng.exponential(mean, claims).astype(int), "D")

    accident = pd.Timestamp("2020-01-01") + pd.to_timedelta(np.linspace(0, 1820, claims) // 1, "D")
    report, amounts = accident + days(15), rng.gamma(3, 400, (2, claims)).round(2)
    first = report + days(60)
    own = {
        "claim_id": [f"C{number:04d}" for number in range(claims)],
        "accident_date": accident,
        "report_date": report,
        "line": rng.choice(["motor", "home"], claims, p=[0.6, 0.4]),
    }
    rows = [
        (report, 0.0, (amounts.sum(axis=0) * rng.uniform(0.7, 1.3, claims)).round(), "open"),
        (first, amounts[0], amounts[1].round(), "open"),
        (first + days(150), amounts[1], 0.0, "closed"),
    ]
    names = ("payment_date", "paid", "case_reserve", "status")
    parts = [pd.DataFrame(own | dict(zip(names, row, strict=True))) for row in rows]
    return pd.concat(parts).sort_values(["claim_id", "payment_date"], ignore_index=True)


def delivered(rows: pd.DataFrame, layout: str, day: str) -> Tables:
    """A ledger's files in one layout, as extracted at a quarter's end."""
    rows, own = rows[rows["payment_date"] <= day], ["accident_date", "report_date", "line"]
    if layout == "transactions":
        return {"claims": rows}
    if layout == "payments":
        claims = rows.drop_duplicates("claim_id")[["claim_id", *own]]
        return {"claims": claims, "payments": rows.drop(columns=own)}
    totals = rows.assign(paid=rows.groupby("claim_id")["paid"].cumsum().round(2))
    run = pd.concat(
        totals[totals["payment_date"] <= end]
        .drop_duplicates("claim_id", keep="last")
        .assign(valuation_date=end)
        for end in pd.date_range("2020-01-01", day, freq="QE")
    ).drop(columns="payment_date")
    run["incurred"] = (run["paid"] + run.pop("case_reserve")).round(2)
    if layout == "loss_run":
        return {"claims": run.reset_index(drop=True)}
    keys = ["line", run["accident_date"].dt.year.rename("origin"), "valuation_date"]
    return {"triangles": run.groupby(keys)[["paid", "incurred"]].sum().round(2).reset_index()}


def written(folder: Path, tables: Tables, **sections: dict[str, Any]) -> Settings:
    for kind, table in tables.items():
        table.to_csv(folder / f"{kind}.csv", index=False)
    files = {kind: {"files": [str(folder / f"{kind}.csv")]} for kind in tables}
    valuation = {"segment": "line", "history": 1, "draws": 20}
    settings = Settings(**files, valuation=valuation, models={"use": ["chain_ladder"]})
    return settings.changed(**sections)


def run(home: Home, settings: Settings, may_look_back: bool = False) -> None:
    """What `reserving run` does to the home, without Dagster and MLflow."""
    with _quick_reports():
        mend(home, lambda _: None)
        plan = next_plan(home, settings, [])
        assets = frozenset({"recommended"})
        task = Task(home, plan, plan.dates, assets, adopts=True, may_look_back=may_look_back)
        list(fit_all(task.due(), Pool()))
        publish(task, Pool())
        with Results(home.path) as results:
            write_reports(results, again=False)


def _quick_reports() -> Any:
    def draw(results: Results, page: Path, workbook: Path, _: Any) -> None:
        for path in (page, workbook):
            write_text(path, results.table("reserves").to_csv())

    return patch("reserving_lib.report._draw", draw)


def signed_home(folder: Path, layout: str) -> Home:
    """With the last quarter's extract run and locked."""
    home = Home.open(folder / "home", create=True)
    run(home, written(folder, delivered(ledger(), layout, LAST)))
    set_lock(home, home.current().evaluation_date, "signed")
    with _quick_reports():
        write_signed_reports(home, home.current().evaluation_date)
    return home


def harm_rows(table: pd.DataFrame, harm: str, rng: np.random.Generator) -> pd.DataFrame:
    """Only rows that the last extract also held: a few, or many."""
    dated = next(
        name for name in ("valuation_date", "payment_date", "report_date") if name in table
    )
    held = table.index[table[dated] <= LAST]
    count = max(round(len(held) * 10 ** rng.uniform(-2.7, -0.2)), 1)
    some = rng.choice(held, count, replace=False)
    if harm == "cut":
        return table.drop(held[-count:] if rng.random() < 0.7 else held[:count])
    if harm == "drop":
        return table.drop(some)
    if harm == "double":
        return pd.concat([table, table.loc[some]])
    if harm == "delete":
        column = "line" if "line" in table else "status"
        return table.drop(held[table.loc[held, column] == table.loc[some[0], column]])
    text = table.astype(str)
    for row in some[:30]:
        cell = text.at[row, name := rng.choice(text.columns)]
        at = rng.integers(len(cell))
        text.at[row, name] = cell[:at] + chr(ord(cell[at]) ^ 1 << rng.integers(3)) + cell[at + 1 :]
    return text


def try_extract(home: Home, layout: str, harm: str, seed: int) -> str:
    """The outcome of one damaged delivery to a `signed_home`, which is left as it was."""
    rng, tables = np.random.default_rng(seed), delivered(ledger(), layout, NOW)
    kind = str(rng.choice(list(tables)))
    settings = written(home.path.parent, tables | {kind: harm_rows(tables[kind], harm, rng)})
    try:
        plan = next_plan(home, settings, [])
    except InputError:
        return "stopped by intake"
    found = review(home, settings, plan.data_version)
    if found.refusal:
        return "stopped"
    day, versions = home.current().evaluation_date, (home.current().data_version, plan.data_version)
    (old, old_hash), (new, new_hash) = (_history(home, each, day) for each in versions)
    rows = read_table(home.path / "changes" / found.changes, "extract_change_rows")
    if rows.empty:
        assert old_hash == new_hash, "the history changed, and nothing says so"
        return "the sound figure"
    # The snapshots that the models see are the judge of what was stated.
    actual = new.sub(old, fill_value=0.0)
    stated = rows.groupby("segment")[list(actual)].sum().reindex(actual.index, fill_value=0.0)
    if layout != "triangles":  # they fill a missing cell in
        np.testing.assert_allclose(stated, actual, atol=0.01)
    affected = rows[rows["change"] != "moved"].groupby("segment")["claim_id"].nunique()
    for segment in old.index if layout == "triangles" else affected.index[affected >= 10]:
        own = rows[(rows["segment"] == segment) & (rows["change"] != "moved")]
        paid, lost = old.at[segment, "paid"], own[own["change"] == "removed"]
        is_few = layout != "triangles" and own.query("paid != 0")["claim_id"].nunique() < 10
        assert abs(own["paid"].sum()) <= 0.25 * paid or is_few
        if not own["change"].eq("added").any() and lost["claim_id"].nunique() >= 10:
            assert -lost["paid"].sum() <= 0.02 * paid
    return "a stated change"


def _history(home: Home, version: str, day: Any) -> tuple[pd.DataFrame, str]:
    with open_clean(home, version) as data:
        snapshot = data.snapshot(day)
    totals = {"paid": snapshot.to_date("paid")}
    if snapshot.has_claims:
        totals["claims"] = snapshot.to_date("reported_count")
        totals["case_reserve"] = snapshot.to_date("incurred") - totals["paid"]
    sums = {name: np.nansum(values, axis=1) for name, values in totals.items()}
    return pd.DataFrame(sums, snapshot.segments), snapshot.fingerprint


def figures(home: Path) -> dict[str, Any]:
    """Each as it is shown, or None where it is refused."""
    names = (
        "reserves",
        "ultimates",
        "movement",
        "backtest",
        "triangles",
        "extract_changes",
        "claims",
    )
    shown: dict[str, Any] = dict.fromkeys((*names, "draws", "locked"))
    with suppress(InputError), Results(home) as results:
        for name in names:
            with suppress(InputError):
                shown[name] = results.arrow(results.query_for(name))
        with suppress(InputError):
            shown["draws"] = results.forecast(day=LAST).flows["total_paid"].by_period.tolist()
        shown["locked"] = [day for day, entry in results.publication.dates.items() if entry.lock]
    return shown


def try_home(sound: Home, settings: Settings, right: dict[str, Any], harm: str, seed: int) -> str:
    """The outcome of damage to one file of a copy of the home, whose `figures` are `right`."""
    rng = np.random.default_rng(seed)
    with tempfile.TemporaryDirectory() as folder:
        home = Path(shutil.copytree(sound.path, Path(folder, "home")))
        files = [p for p in sorted(home.rglob("*")) if p.is_file() and p.parent.name != "locks"]
        # Each part of the home is as likely as any other, whatever its number of files.
        part = rng.choice(sorted({path.relative_to(home).parts[0] for path in files}))
        path = rng.choice(np.array([p for p in files if p.relative_to(home).parts[0] == part]))
        content = path.read_bytes()
        at, name = int(rng.integers(len(content))), path.relative_to(home)
        path.write_bytes(
            {
                "cut": content[:at],
                "drop": content[:at] + content[at + 1 + int(rng.integers(100)) :],
                "double": content + content,
                "flip": content[:at]
                + bytes([content[at] ^ 1 << rng.integers(8)])
                + content[at + 1 :],
            }.get(harm, b"")
        )
        if harm == "delete":
            path.unlink()
        is_sound = False
        with suppress(InputError):
            is_sound = not verify(Home.open(home)).damage
        shown = figures(home)
        assert all(value is None or value == right[key] for key, value in shown.items()), name
        # JSON can lose its blanks, and a cache its entries, to no effect.
        assert not is_sound or (shown == right and (part == "cache" or path.suffix == ".json")), (
            name
        )
        try:
            run(Home.open(home, create=True), settings)
        except InputError as error:
            assert path.name in str(error) or path.parent.name in str(error), (name, error)
            return "stopped"
        assert figures(home) == right, name
        assert (home / "report.html").read_text() == (sound.path / "report.html").read_text(), name
        return "the sound figure"


def lived_in(folder: Path) -> tuple[Home, Settings]:
    """A `signed_home` that has gone on to the next quarter."""
    home = signed_home(folder, "payments")
    run(home, settings := written(folder, delivered(ledger(), "payments", NOW)))
    return home, settings


def main(extracts: int = 100, homes: int = 300) -> None:
    outcomes: dict[str, Counter[str]] = {}
    for layout in LAYOUTS:
        with tempfile.TemporaryDirectory() as folder:
            home = signed_home(Path(folder), layout)
            tried = (try_extract(home, layout, HARMS[n % 5], n) for n in range(extracts))
            outcomes[layout] = Counter(tried)
    with tempfile.TemporaryDirectory() as folder:
        home, settings = lived_in(Path(folder))
        right = figures(home.path)
        assert not verify(home).damage
        tried = (try_home(home, settings, right, HARMS[n % 5], n) for n in range(homes))
        outcomes["a home"] = Counter(tried)
    show("No outcome was another figure", pd.DataFrame(outcomes).T.fillna(0).astype(int))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
