"""Claim numbers that several claimants or covers share, or that two files spell differently."""

from collections.abc import Mapping

import pyarrow as pa
import pyarrow.compute as pc

from reserving_lib.domain.facts import Finding
from reserving_lib.domain.queries import Connection, sql
from reserving_lib.domain.settings import Layout, Settings
from reserving_lib.intake.doubts import Answer, Doubt
from reserving_lib.intake.staging import Staged


def match_spellings(connection: Connection, claims: Staged, payments: Staged) -> dict[str, str]:
    """Respells an id as its claim's, where nothing else can be meant. Returns the near misses."""
    near: dict[str, str] = {}
    for part in (claims, payments):
        if len(part.files) < (2 if part is claims else 1) or not claims.has("claim_id"):
            continue
        connection.register("spelled", part.table.select(["claim_id", "file"]))
        connection.register("known", claims.table.select(["claim_id", "file", "accident_date"]))
        found = connection.sql(sql(f"clean/ledger/{part.kind}_spellings")).to_arrow_table()
        connection.unregister("spelled")
        connection.unregister("known")
        near |= {
            row["written"]: row["meant"]
            for row in found.filter(pc.invert(found["safe"])).to_pylist()
        }
        if len(safe := found.filter(found["safe"])):
            ids = part.table["claim_id"]
            at = pc.index_in(ids, safe["written"].cast(ids.type).combine_chunks())
            ids = pc.coalesce(safe["meant"].cast(ids.type).take(at), ids)
            part.table = part.table.set_column(
                part.table.column_names.index("claim_id"), "claim_id", ids
            )
            part.notes.append(
                f"{len(safe):,} claim ids in the {part.kind} are matched to another spelling, "
                f"such as {safe['written'][0].as_py()!r} to {safe['meant'][0].as_py()!r}."
            )
    return near


def check_shared_numbers(
    connection: Connection, staged: Mapping[str, Staged], layout: Layout, settings: Settings
) -> None:
    """Rows under one number add up where that is plainly meant. Else the settings must say."""
    claims, payments = staged["claims"], staged["payments"]
    if not claims.has("claim_id") or settings.claims.add_up:
        return
    own_amounts = claims.ledger is not None
    if not (own_amounts or claims.parts or (payments.files and settings.valuation.segment)):
        return
    connection.register("numbered", claims.table)
    row = (
        connection.sql(sql("quality/shared_numbers"), params={"layout": layout})
        .to_arrow_table()
        .to_pylist()[0]
    )
    connection.unregister("numbered")
    segment, column = (
        next(iter(settings.valuation.segment_columns), None),
        next(iter(claims.parts), None),
    )

    def doubt(claim: str, what: str, key: str | None, sure: bool = False) -> Doubt:
        also = " and [payments]" if payments.files else ""
        return Doubt(
            f"{claims.files[0]}: claim {claim} {what}. To keep such rows apart, set key = "
            f'["{key or "the column that tells them apart"}"] under [claims]{also}. If they are '
            "parts of one claim, set add_up = true under [claims].",
            Answer(
                ("add_up",),
                True,
                f"claim {claim} {what}: true adds them up; key keeps them apart",
                sure,
            ),
        )

    if row["two_segments"] and (own_amounts or payments.files):
        raise doubt(row["two_segments"], f"has rows in more than one {segment!r}", segment)
    if layout == "transactions" or not row["claims"]:
        return
    if not own_amounts:
        if row["with_parts"]:
            raise doubt(row["with_parts"], f"has a row for each {column!r}", column, sure=True)
        return
    if row["across_files"]:
        raise doubt(
            row["across_files"],
            "stands in several files or sheets with different amounts (if each is a valuation, "
            "they need a valuation_date column)",
            column,
        )
    if row["shrinks"]:
        raise doubt(
            row["shrinks"], "has fewer rows at a later valuation than at an earlier one", column
        )
    if layout == "claims" and row["without_parts"]:
        raise doubt(row["without_parts"], "has several rows with different amounts", column)
    message = (
        f"{row['claims']:,} claims, such as {row['example']}, have several rows, which are added "
        "up. To keep them apart, name the column that differs as key; add_up = true confirms the "
        "sum."
    )
    claims.findings.append(Finding(check="claims_are_stable", message=message))


def with_near_misses(connection: Connection, near: Mapping[str, str]) -> None:
    columns = {"written": list(near), "meant": list(near.values())}
    connection.register(
        "near_misses", pa.table({k: pa.array(v, pa.string()) for k, v in columns.items()})
    )
