"""Kinds of money and of origin: expenses and recoveries apart, underwriting and report years."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from reserving_lib.domain.errors import InputError
from reserving_lib.domain.facts import Facts
from reserving_lib.domain.queries import Connection, connect, sql
from reserving_lib.domain.settings import Settings

_INCEPTION = (
    "inception date",
    "inception",
    "underwriting date",
    "policy start date",
    "policy effective date",
    "underwriting year",
)
_WITHOUT: dict[str, dict[str, Any]] = {
    "recoveries": {"recoveries": "gross"},
    "expenses": {"expenses": False},
}


def dated_by_origin(settings: Settings, inputs: Mapping[str, Sequence[Any]]) -> Settings:
    """On underwriting years a claim's policy's inception stands for its accident date."""
    origins = settings.valuation.origins
    if origins and inputs.get("triangles"):
        return settings.changed(triangles={"origins": settings.triangles.origins or origins})
    if origins != "underwriting":
        return settings
    if inputs.get("policies"):
        raise InputError(
            'origins = "underwriting" cannot use [policies], whose premium is earned by day. Give '
            "the premium written in each period under [exposure]."
        )
    return settings.changed(
        claims={"columns": {"accident_date": _INCEPTION} | settings.claims.columns}
    )


def store_parts(
    connection: Connection,
    facts: Facts,
    settings: Settings,
    build: Callable[[Connection, Settings], Facts],
) -> None:
    """A part is what the payments lose when the extract is read again without it."""
    if facts.layout == "triangles":
        raise InputError(
            "[data] apart takes claims. For triangles, add the column of the kind of money to "
            "`segment` under [valuation]."
        )
    connection.execute(sql("clean/parts/start"))
    with_part = connection.sql(sql("clean/parts/moves")).to_arrow_table()
    for part in (part for part in _WITHOUT if part in settings.data.apart):
        settings = settings.changed(data=_WITHOUT[part] | {"control_totals": {}})
        with connect() as other:
            try:
                build(other, settings)
            except InputError as error:
                text = str(error).removeprefix("expenses = false, but ")
                raise InputError(f"[data] apart names the {part}, but {text}") from None
            without = other.sql(sql("clean/parts/moves")).to_arrow_table()
        connection.register("with_part", with_part)
        connection.register("without_part", without)
        connection.execute(sql("clean/parts/add"), {"part": part})
        with_part = without
    connection.unregister("with_part")
    connection.unregister("without_part")
