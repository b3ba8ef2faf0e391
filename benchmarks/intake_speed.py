"""Intake of 5 million clean CSV rows beside DuckDB's own load of them into a database file.

python -m benchmarks.intake_speed
"""

import multiprocessing
import tempfile
import time
from pathlib import Path

import pandas as pd

from benchmarks.harness import peak_megabytes, show
from benchmarks.large_extract import write_extract
from reserving_lib.domain.queries import connect
from reserving_lib.domain.settings import Settings
from reserving_lib.warehouse.home import Home
from reserving_lib.warehouse.versions import find_extract, ingest


def measure(who: str, paths: list[Path]) -> dict[str, float | str]:
    with tempfile.TemporaryDirectory() as folder:
        begun, cpu = time.perf_counter(), time.process_time()
        if who == "DuckDB":
            with connect(Path(folder, "plain.duckdb")) as connection:
                for path in paths:
                    connection.execute(f"CREATE TABLE {path.stem} AS FROM read_csv(?)", [str(path)])
        else:
            claims = {"files": [str(paths[0])], "features": ["claim_type"]}
            payments = {"files": list(map(str, paths[1:]))}
            settings = Settings(claims=claims, payments=payments, valuation={"segment": "line"})
            ingest(Home.open(folder, create=True), find_extract(settings), settings)
        times = {"seconds": time.perf_counter() - begun, "CPU seconds": time.process_time() - cpu}
    return {"who": who, **times, "peak MB": peak_megabytes()}


def compare(title: str, claims: int, payments: bool) -> None:
    with tempfile.TemporaryDirectory() as folder:
        write_extract(Path(folder), claims, payments)
        cases = [(who, sorted(Path(folder).iterdir())) for who in ("DuckDB", "intake") * 3]
        with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
            rows = pool.starmap(measure, cases, chunksize=1)
    table = pd.DataFrame(rows).groupby("who").median()
    table.loc["ratio"] = table.loc["intake"] / table.loc["DuckDB"]
    show(f"{title}: the median of three runs; ours includes hashing and archiving", table, 2)


def main() -> None:
    compare("Claims alone", 5_030_000, payments=False)
    compare("Claims and payments", 1_740_000, payments=True)


if __name__ == "__main__":
    main()
