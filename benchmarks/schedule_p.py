"""`recommended` on Schedule P: the unpaid to the tenth year, valued at the end of 1997.

python -m benchmarks.schedule_p [--methods]

Default models and history, with `tail = 1`. Each company is scored with constants learned without
it. `--methods` fits every method to all 779 squares instead.
"""

import argparse

import numpy as np
import pandas as pd

from benchmarks import studies
from benchmarks.harness import show
from benchmarks.learn_blend import ScheduleP
from benchmarks.schedule_p_data import FOLDS, INPUTS, squares
from reserving_lib import Skip
from reserving_lib.domain.constants import Constants, using
from reserving_lib.models import registry
from reserving_lib.runs.fits import fit_and_forecast

DEEP_TRIANGLE = {"comauto": 0.043, "othliab": 0.109, "ppauto": 0.025, "wkcomp": 0.046}  # Kuo 2019


def cross_validated(case: studies.Case, choices: dict[int, Constants]) -> pd.DataFrame:
    parts, weighed = [], case.weighed()
    for fold, choice in choices.items():
        with using(choice):
            parts.append((rows := case.scored(weighed))[rows["fold"] == fold])
    return pd.concat(parts)


def summary(rows: pd.DataFrame) -> pd.Series:
    error, ladder = (
        rows[n] / rows["outcome"].clip(lower=1) - 1 for n in ("reserve", "chain_ladder")
    )
    ranked, steps = np.sort(rows["percentile"]), np.arange(len(rows) + 1) / len(rows)
    resampled = np.random.default_rng(0).choice(error.abs(), (1000, len(rows)))
    return pd.Series(
        {
            "triangles": len(rows),
            "chain ladder": ladder.abs().median(),
            "median error": error.abs().median(),
            "its s.e.": np.median(resampled, axis=1).std(),
            "median bias": error.median(),
            "in 90%": rows["percentile"].between(0.05, 0.95).mean(),
            "above": (rows["percentile"] > 0.95).mean(),
            "above 99.5%": (rows["percentile"] > 0.995).mean(),
            "KS": 100 * max((steps[1:] - ranked).max(), (ranked - steps[:-1]).max()),
        }
    )


def summarise(rows: pd.DataFrame) -> None:
    whole = rows[rows["horizon"] == "ultimate"]
    usable = whole[whole["usable"]]
    size = usable.groupby("inputs")["paid"].transform(lambda paid: pd.qcut(paid, 4, labels=False))
    for title, groups in (
        ("Meyers' 200", whole[whole["meyers"]].groupby("inputs", sort=False)),
        ("All usable triangles", usable.groupby("inputs", sort=False)),
        ("By quartile of paid to date", usable.groupby(["inputs", size.to_numpy() + 1])),
        ("The next year alone", rows.query("usable and horizon == 'next_year'").groupby("inputs")),
    ):
        show(title, groups.apply(summary))


def by_line(choices: dict[int, Constants]) -> pd.DataFrame:
    """The mean absolute relative error of each company's ultimate, with a line's pooled."""
    table = {}
    for line, published in DEEP_TRIANGLE.items():
        case = studies.schedule_p(
            "everything", f"kuo and line == '{line}'", recommended={"pool": True}
        )
        rows = cross_validated(case, choices).query("horizon == 'ultimate'")
        errors = rows[["chain_ladder", "reserve"]].sub(rows["outcome"], axis=0).abs()
        table[line] = dict(
            errors.div(rows["paid"] + rows["outcome"], axis=0).mean(), DeepTriangle=published
        )
    return pd.DataFrame(table)


def every_method() -> pd.DataFrame:
    portfolio = studies.of_triangles(squares()[INPUTS])
    options = {"bornhuetter_ferguson": {"expected_loss_ratio": 0.7}}
    settings = portfolio.settings.changed(models=options, valuation={"tail": "fitted", "draws": 50})
    snapshot, rows = portfolio.snapshot(), {}
    for name in [name for name in registry.MODELS if registry.model_class(name).on_triangles]:
        try:
            forecast = fit_and_forecast(settings, name, snapshot)[1]
        except Skip:
            rows[name] = {"finite": 0, "skipped": len(snapshot.segments)}
            continue
        reserves = forecast.reserves().query("measure == 'total_paid' and horizon == 'ultimate'")
        finite = np.isfinite(reserves.select_dtypes(float)).all(axis=1).sum() - 1
        rows[name] = {"finite": finite, "skipped": len(forecast.skipped["total_paid"])}
    return pd.DataFrame(rows).T


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--methods", action="store_true")
    arguments = parser.parse_args()
    if arguments.methods:
        show("Squares with a finite figure, and with a reason", every_method())
        return
    fitted = ScheduleP.fitted()
    choices = {k: fitted.learn(k) for k in range(FOLDS)}
    summarise(
        pd.concat([cross_validated(c, choices) for c in fitted.cases.values()], ignore_index=True)
    )
    show("The error of the ultimate, with a line's companies pooled", by_line(choices))


if __name__ == "__main__":
    main()
