"""Kinds of money and of origin: expenses and recoveries apart, underwriting and report years."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from reserving_lib.domain.errors import InputError
from reserving_lib.domain.facts import Facts
from reserving_lib.domain.queries import Connection, connect, sql
from reserving_lib.domain.settings import Settings
from reserving_lib.intake.headers import normalise
from reserving_lib.intake.staging import Staged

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


@contextmanager
def by_inception(settings: Settings, staged: Mapping[str, Staged]) -> Iterator[None]:
    """Around staging: the date of the loss never stands in for an inception that is not found."""
    is_sought = settings.claims.columns.get("accident_date") == _INCEPTION
    refusal = InputError(
        'origins = "underwriting" dates a claim by its policy\'s inception, and the claims have no '
        'such column. Name it under [claims.columns], as in accident_date = "Policy start".'
    )
    try:
        yield
    except InputError as error:
        raise (
            refusal if is_sought and "no column for accident_date" in str(error) else error
        ) from None
    for roles in staged["claims"].headers if is_sought else ():
        if normalise(roles["accident_date"]).startswith(normalise("accident_date")):
            raise refusal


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
