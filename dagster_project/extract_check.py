"""The blocking check that an extract follows from the last one published."""

from typing import Any

import dagster as dg

from dagster_project.keys import Keys
from reserving_lib.runs.extracts import Review
from reserving_lib.warehouse.extract_changes import AMOUNTS, comparison
from reserving_lib.warehouse.home import Home
from reserving_lib.warehouse.results import read_table

NAME = "follows_the_last_extract"


def spec(keys: Keys) -> dg.AssetCheckSpec:
    text = "No history has been lost or multiplied since the last extract published."
    return dg.AssetCheckSpec(NAME, asset=keys.key("clean_tables"), description=text, blocking=True)


def extract_check(home: Home, review: Review) -> dg.AssetCheckResult:
    """An error, which blocks, only if the extract is refused. One in doubt is a warning."""
    said, metadata = "There is no earlier extract to compare this one with.", dict[str, Any]()
    doubts: tuple[str, ...] = ()
    if review.changes:
        found = comparison(home, review.changes)
        said, doubts = found.summary or "The history is unchanged.", found.doubts
        lines = read_table(home.path / "changes" / review.changes, "extract_changes")
        sums = lines.groupby("change", sort=False)[AMOUNTS].sum(min_count=1).stack().dropna()
        metadata = {f"{change}: {name}": float(total) for (change, name), total in sums.items()}
    if review.accepted:
        metadata["accepted"] = str(review.accepted)
    return dg.AssetCheckResult(
        check_name=NAME,
        passed=not review.stops and not doubts,
        severity=dg.AssetCheckSeverity["ERROR" if review.refusal else "WARN"],
        description=review.refusal or " ".join(review.stops + doubts) or said,
        metadata=metadata,
    )


def report_outside_a_run(
    instance: dg.DagsterInstance, result: dg.AssetCheckResult, keys: Keys
) -> None:
    """For a tick, which launches nothing. Ticks that find the same say it once."""
    last = instance.get_latest_asset_check_evaluation_record(spec(keys).key)
    event = last and last.event and last.event.dagster_event
    if getattr(event and event.event_specific_data, "description", None) != result.description:
        instance.report_runless_asset_event(
            dg.AssetCheckEvaluation(
                keys.key("clean_tables"),
                NAME,
                result.passed,
                result.metadata,
                severity=result.severity,
                description=result.description,
                blocking=True,
            )
        )
