"""Says what a run changed in a home's settings, and what that did to the reserve."""

import json
from collections.abc import Mapping
from typing import Any

from reserving_lib.evaluation.recommended import NAME as RECOMMENDED
from reserving_lib.warehouse.home import Home
from reserving_lib.warehouse.records import Plan, Publication
from reserving_lib.warehouse.results import Result

_HEADLINES = {
    "total_paid": "reserve",
    "incurred_change": "ultimate less incurred",
    "ibnr_count": "number of unreported claims",
}


def changes(home: Home, before: Publication, after: Publication) -> list[str]:
    pairs = differing(home.plan(before.plan), home.plan(after.plan))
    changed = [f"{key} from {old} to {new}" for key, (old, new) in pairs.items()]
    was, now = _reserve(home, before), _reserve(home, after)
    lines = [f"The settings changed: {'; '.join(changed)}."] if changed else []
    if changed or (was != now and before.evaluation_date == after.evaluation_date):
        lines.append(f"Before, {was}. Now {now}.")
    return lines


def differing(first: Plan, second: Plan) -> dict[str, tuple[str, str]]:
    """The settings in which two plans differ, the evaluation date apart."""
    old, new = _settings(first), _settings(second)
    return {
        key: (old.get(key, "unset"), new.get(key, "unset"))
        for key in sorted(old.keys() | new.keys())
        if old.get(key) != new.get(key)
    }


def _settings(plan: Plan) -> dict[str, str]:
    values = plan.settings.model_dump(mode="json", exclude={"run": True, "valuation": {"as_of"}})
    for name in ("selection", "reinsurance"):
        del values[name]
    for each in plan.settings.selection:
        values[f"the selection on {each.on} for {each.place}"] = each.choice
    for number, treaty in enumerate(plan.settings.reinsurance, 1):
        values[f"treaty {number}"] = f"{treaty.terms} for {treaty.place}"
    return _flat(values) | {"the first backtest date": str(plan.first)}


def _flat(values: Mapping[str, Any], prefix: str = "") -> dict[str, str]:
    flat: dict[str, str] = {}
    for key, value in values.items():
        if isinstance(value, dict):
            flat |= _flat(value, f"{prefix}{key}.")
        elif value is not None:
            flat[prefix + key] = json.dumps(value, ensure_ascii=False)
    return flat


def _reserve(home: Home, publication: Publication) -> str:
    day = publication.evaluation_date
    blend = publication.dates[day].results.get(RECOMMENDED)
    totals = Result(home, blend).totals() if blend else {}
    for measure, title in _HEADLINES.items():
        if measure in totals:
            return f"the {title} at {day} = {totals[measure]:,.0f}"
    return f"no reserve at {day}"
