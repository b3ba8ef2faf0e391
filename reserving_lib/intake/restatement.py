"""Judges by headers and figures how amounts run over time, and restates them: paid as payments (on
a loss run, as running totals) and case reserves as what is outstanding."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from reserving_lib.domain.facts import Finding
from reserving_lib.domain.queries import Connection, sql
from reserving_lib.domain.settings import Source
from reserving_lib.intake import headers
from reserving_lib.intake.doubts import Answer, Doubt
from reserving_lib.intake.ledger.basis import Ledger
from reserving_lib.intake.staging import Staged
from reserving_lib.intake.values.words import label, timing

_SAMPLE = 50_000  # rows that are enough to judge by
_FORMS = {
    "outstanding": "what is outstanding",
    "movements": "changes in what is outstanding",
    "incurred": "the incurred, paid included",
    "incurred_movements": "changes in the incurred, which payments draw on",
    "drawn_down": "what is outstanding, which later payments draw on",
}


@dataclass
class Restatement:
    connection: Connection
    part: Staged
    ledger: Ledger
    source: Source
    claims: pa.Table
    loss_run: bool

    def run(self) -> None:
        table = self.part.table
        self.connection.register(
            "judged_claims", self.claims.select(["claim_id", "settlement_date", "status"])
        )
        self._register()
        self.connection.execute("SET VARIABLE loss_run = ?", [self.loss_run])
        self.connection.execute(sql("clean/ledger/macros"))
        if self.loss_run or len(self.part.files) > 1:
            self._replace("copies", within_file=self.loss_run and not self.source.add_up)
        self._paid()
        if table["case_reserve"].null_count < len(table) and table["incurred"].null_count == len(
            table
        ):
            self._reserves()
        self.connection.execute(sql("clean/ledger/drop"))
        self.connection.unregister("entries")
        self.connection.unregister("judged_claims")

    def _register(self) -> None:
        table = self.part.table
        day = table["valuation_date" if self.loss_run else "payment_date"]
        table = table.append_column("day", day).append_column(
            "place", pa.array(np.arange(len(table), dtype=np.int32))
        )
        for name in {"report_date", "attributes"} - set(table.column_names):
            table = table.append_column(name, pa.nulls(len(table)))
        self.connection.register("entries", table)

    def _replace(self, query: str, **parameters: Any) -> None:
        """Puts a query's columns in the place of the table's."""
        found = self.connection.sql(
            sql(f"clean/ledger/{query}"), params=parameters or None
        ).to_arrow_table()
        for name in found.column_names:
            table = self.part.table
            self.part.table = table.set_column(table.column_names.index(name), name, found[name])
        self._register()

    def _evidence(self, query: str, **parameters: Any) -> list[dict[str, Any]]:
        parameters["one_in"] = len(self.part.table) // _SAMPLE + 1
        return (
            self.connection.sql(sql(f"quality/{query}"), params=parameters)
            .to_arrow_table()
            .to_pylist()
        )

    @property
    def _has_streams(self) -> bool:
        return self.part.table["stream"].null_count < len(self.part.table) and not self.loss_run

    def _paid(self) -> None:
        runs = {
            apart: self._evidence("paid_steps", apart=apart)[0]
            for apart in {False, self._has_streams}
        }
        # Running totals are kept by claim or by its parts: whichever falls less.
        apart = min(runs, key=lambda key: (runs[key]["falls"], key != self.source.add_up))
        running = self.source.cumulative
        if running is None:
            (self._judge_loss_run if self.loss_run else self._judge_payments)(**runs[apart])
        elif running != self.loss_run:
            self._replace(
                "payments_of_totals" if running else "totals_of_payments",
                **{"apart": apart} if running else {},
            )
        self.ledger.running = self.loss_run or bool(running)

    def _judge_payments(
        self, rises: int, falls: int, resets: int, longest: int, multiples: bool, indexed: bool
    ) -> None:
        header = self.ledger.headers("paid")[0]
        plain = headers.normalise(header) in headers.CUMULATIVE_PAID
        says_total = plain or timing(header) == "running"
        says_single = timing(header) == "periodic" or any(
            w in header.casefold() for w in ("trans", "check", "cheque", "instal")
        )
        never_falls = not falls and (rises >= 5 or (longest >= 3 and rises >= 2))
        # A few rises raise a doubt about "paid", but not about a header that names one payment.
        telling = never_falls and (rises >= 5 or multiples)
        climbs = (telling and not re.search("(?i)payment(?!s)", header)) or (
            rises >= 10 and falls <= 0.1 * rises and resets <= 0.01 * rises
        )
        # To name such a header as `paid` is to say that each row has its own amount.
        by_header = says_total and not (plain and "paid" in self.source.columns)
        if (by_header and (longest > 1 or self.part.kind == "payments")) or (
            climbs and not says_single and not indexed
        ):
            raise Doubt(
                f"{self.part.files[0]}: {header!r} looks like a running total: within a claim it "
                f"rises {rises:,} times and falls {falls:,} times. Under [{self.part.kind}], set "
                "cumulative = true if it is one, or cumulative = false if each row has its own "
                "amount.",
                Answer(
                    ("cumulative",),
                    falls <= 0.2 * rises,
                    f"true if {header!r} is a running total, else false",
                    says_total and falls <= 0.2 * rises,
                ),
            )
        if (never_falls or (rises >= 10 and falls <= 0.2 * rises)) and not says_single:
            message = (
                f"{header!r} rises {rises:,} times within claims and falls {falls:,} times. It is "
                "taken as separate payments; if it "
                f"is a running total, set cumulative = true under [{self.part.kind}]."
            )
            self.part.findings.append(Finding(check="amounts_are_understood", message=message))

    def _judge_loss_run(self, rises: int, falls: int, resets: int, **_: int) -> None:
        header = self.ledger.headers("paid")[0]
        periodic, often = (
            timing(header) == "periodic",
            falls >= 5 and falls > 0.5 * rises and resets > 0.3 * falls,
        )
        if periodic or often or (falls >= 20 and falls > 0.7 * rises):
            raise Doubt(
                f"{self.part.files[0]}: {header!r} looks like each period's own payments: within a "
                f"claim it rises {rises:,} times and falls {falls:,} times. Under [claims], set "
                "cumulative = false if it is, or cumulative = true if it is paid to date.",
                Answer(
                    ("cumulative",),
                    False,
                    f"true if {header!r} is paid to date, else false",
                    periodic and often and "ytd" not in header.casefold(),
                ),
            )

    def _reserves(self) -> None:
        apart = self._reserves_apart()
        form = self.source.reserves or self._judge_reserves(apart)
        self.ledger.reserves_move = "movements" in form
        if form != "outstanding" or apart or self.ledger.typed_reserves:
            self._replace("outstanding", form=form, apart=apart)

    def _reserves_apart(self) -> bool:
        """Whether each claimant, cover or kind of cost has a reserve of its own."""
        if not self._has_streams:
            return False
        row = self._evidence("reserve_parts")[0]
        if not row["claims"] or self.ledger.typed_reserves or self.source.add_up:
            return bool(row["claims"])
        if row["run_off"]:
            return bool(row["all_run_off"] > 0.5 * row["run_off"])
        if not self.part.parts:
            return False
        column = self.part.parts[0]
        raise Doubt(
            f"{self.part.files[0]}: claim {row['example']} has rows for more than one {column!r}. "
            f'If each has its own case reserve, set add_up = true or key = ["{column}"] under '
            f'[{self.part.kind}]; if the reserve is the whole claim\'s, set ignore = ["{column}"].',
            Answer(
                ("add_up",),
                True,
                f"true if each {column!r} has its own reserve; else replace with ignore = "
                f'["{column}"]',
            ),
        )

    def _judge_reserves(self, apart: bool) -> str:
        """The right reading is the one under which claims run off to nothing, and none below it."""
        typed = self.ledger.typed_reserves
        header = (
            typed or (self.ledger.headers("case_reserve") or self.ledger.headers("incurred"))[0]
        )
        found = None if typed else label(header)
        as_incurred = bool(
            found and found.measure == "incurred" and self.ledger.headers("case_reserve")
        )
        moving = not typed and timing(header) == "periodic"
        named = [["outstanding", "movements"], ["incurred", "incurred_movements"]][as_incurred][
            moving
        ]
        rows = {row["form"]: row for row in self._evidence("reserve_forms", apart=apart)}
        if not rows:
            return named
        table = self.part.table
        # Only a reserve that is set, not one that is moved, can be drawn down.
        drawable = (
            typed
            and pc.min(table["case_reserve"]).as_py() >= 0
            and not pc.any(table["moves"]).as_py()
        )
        forms = [
            form
            for form in _FORMS
            if (drawable or form != "drawn_down") and (not moving or "movements" in form)
        ]
        sound = [form for form in forms if rows[form]["negative"] <= 0.1 * rows[form]["claims"]]
        best = max(sound or forms, key=lambda form: (rows[form]["run_off"], form == named))
        rivals = [f for f in sound if rows[f]["history"] != rows[best]["history"]]
        run_off, settled = rows[best]["run_off"], rows[best]["settled"]
        # Every reading but the right one leaves money on most of the claims that are settled.
        close = [f for f in rivals if rows[f]["run_off"] > run_off - max(3, 0.2 * run_off)]
        clear = (
            best in sound
            and not close
            and (
                run_off >= max(3, 0.5 * settled if settled else 0.2 * rows[best]["claims"])
                or (not rivals and bool(typed))
            )
        )
        if (
            not typed
            and named in sound
            and (
                best == named
                or named in close
                or run_off < 0.2 * (settled or rows[best]["claims"])
                or rows[named]["history"] == rows[best]["history"]
            )
        ):
            self._warn_of_leftovers(header, rows[named])
            best = named
        elif not clear:
            readings = "; ".join(
                f'"{f}" ({_FORMS[f]}) leaves {rows[f]["outstanding"]:,.2f}' for f in forms
            )
            what = (
                f"the rows that {header!r} marks as reserves hold" if typed else f"{header!r} holds"
            )
            raise Doubt(
                f"{self.part.files[0]}: the figures do not show what {what}. Set reserves under "
                f"[{self.part.kind}]: {readings}.",
                Answer(("reserves",), best, readings),
            )
        if best != "outstanding" or typed:
            self.part.notes.append(
                f'{self.part.files[0]}: reserves = "{best}": those of {header!r} are '
                f"{_FORMS[best]}."
            )
        return best

    def _warn_of_leftovers(self, header: str, row: dict[str, Any]) -> None:
        if row["settled"] >= 5 and row["run_off"] < 0.5 * row["settled"]:
            message = (
                f"{row['settled'] - row['run_off']:,} of {row['settled']:,} closed claims still "
                f"hold a case reserve. If {header!r} is not what is outstanding, set reserves "
                f"under [{self.part.kind}]."
            )
            self.part.findings.append(Finding(check="amounts_are_understood", message=message))
