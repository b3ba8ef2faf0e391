"""How two plans differ, in the words of the settings."""

import json
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

from reserving_lib.domain.fingerprint import fingerprint
from reserving_lib.warehouse.records import Plan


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
    for name in ("selection", "reinsurance", "basis", "segments"):
        del values[name]
    if accounts := plan.settings.accounts:
        values["accounts"] = accounts.model_dump(mode="json", exclude_defaults=True)
    for table, entries in plan.settings.entries.items():
        for entry in entries:
            own = entry.model_dump(mode="json", exclude_defaults=True, exclude={"since"})
            dated = f" from {entry.since}" * bool(entry.since)
            values |= {key + dated: json.loads(v) for key, v in _flat(own, f"{table}.").items()}
    for each in plan.settings.selection:
        values[f"the selection on {each.on} for {each.place}"] = each.choice
    for number, treaty in enumerate(plan.settings.reinsurance, 1):
        values[f"treaty {number}"] = f"{treaty.terms} for {treaty.place}"
    return _flat(values) | {"the first backtest date": str(plan.first)}


def _flat(values: Mapping[str, Any], prefix: str = "") -> dict[str, str]:
    flat: dict[str, str] = {}
    for key, value in values.items():
        if isinstance(value, dict) and {"file", "values"} <= value.keys():
            name = f"{PurePath(value['file']).name} ({fingerprint(value['values'])[:6]})"
            flat[prefix + key] = json.dumps(name, ensure_ascii=False)
        elif isinstance(value, dict):
            flat |= _flat(value, f"{prefix}{key}.")
        elif value is not None:
            flat[prefix + key] = json.dumps(value, ensure_ascii=False)
    return flat
