"""What each of the blend's constants earns: the scores with that one taken out.

python -m benchmarks.ablation [--cache DIR] [NAME...]

Each study is scored by the CRPS of the outcome to run-off, relative to its size, which follows both
the figure and its range. The table has the rise in percent, and a star where that passes twice its
paired standard error. Choices are made on it, so the simulated books have seeds of their own.
"""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import lumpy_books, studies
from benchmarks.harness import show
from reserving_lib.domain.constants import Constants, using
from reserving_lib.simulate import BOOKS

SEEDS = (1000, 1001, 1002, 1003)
Study = Callable[[], list[studies.Case]]


def every_study(cache: Path | None) -> dict[str, Study]:
    def schedule_p(inputs: str) -> list[studies.Case]:
        return [studies.schedule_p(inputs, "usable")]

    return {
        "Schedule P": partial(schedule_p, "everything"),
        "paid alone": partial(schedule_p, "payments alone"),
        "lumpy": lambda: [studies.lumpy(kind, 40, SEEDS[0]) for kind in lumpy_books.KINDS],
        "triangles": lambda: [studies.books_as_triangles(SEEDS)],
        "claims": lambda: [studies.simulated_book(name, SEEDS[0], cache) for name in BOOKS],
    }


def rise(before: pd.DataFrame, after: pd.DataFrame) -> str:
    size = before["outcome"].abs() + before["reserve"].abs()
    # A wild range in one book must not decide the mean.
    old, new = ((rows["crps"] / size).clip(upper=2) for rows in (before, after))
    change = (new - old) / old.mean()
    return f"{100 * change.mean():+.1f}" + "*" * bool(abs(change.mean()) > 2 * change.sem())


def ablated(study: Study, names: list[str], refit: bool) -> dict[str, str]:
    def scored(cases: list[studies.Case], weighed: list) -> pd.DataFrame:
        rows = pd.concat(map(studies.Case.scored, cases, weighed), ignore_index=True)
        return rows.query("horizon == 'ultimate'")

    cases = study()
    weighed = [case.weighed() for case in cases]
    before, found = scored(cases, weighed), {}
    for name in names:
        about = Constants.model_fields[name].json_schema_extra
        if about["stage"] == "fit" and not refit:
            continue
        with using(Constants(**{name: about["without"]})):
            own = study() if about["stage"] == "fit" else cases
            again = about["stage"] in ("fit", "diagnostics")
            found[name] = rise(before, scored(own, [None] * len(own) if again else weighed))
    return found


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("names", nargs="*", default=list(Constants.model_fields))
    parser.add_argument("--cache", type=Path)
    options = parser.parse_args()
    table = pd.DataFrame(index=options.names)
    with np.errstate(all="ignore"):
        for title, study in every_study(options.cache).items():
            table[title] = pd.Series(ablated(study, options.names, refit=title != "claims"))
            print(f"{title}: done", flush=True)
    show("The rise of the CRPS without each, in percent", table.fillna(""))


if __name__ == "__main__":
    main()
