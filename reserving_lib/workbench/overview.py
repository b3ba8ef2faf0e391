"""The whole book: each segment as it stands, and how the draft differs from what is booked."""

import numpy as np
import pandas as pd

from reserving_lib.booking.options import NAME
from reserving_lib.domain.snapshot import ALL
from reserving_lib.report.content import TERMS
from reserving_lib.report.page import signed
from reserving_lib.workbench.desk import Desk
from reserving_lib.workbench.development import to_come
from reserving_lib.workbench.shown import Shown


def segments(desk: Desk) -> pd.DataFrame:
    """A row for each, the largest first. `Prior years` is the change in the ultimate of the
    accidents up to the date before."""
    booked, what = desk.booked, TERMS[desk.booked.measure][0]
    content, now = Shown.booked(booked.content, ALL), booked.figures
    table = pd.DataFrame({what: now["gross"]} | ({"Net": now["net"]} if "net" in now else {}))
    if desk.picks:
        table["Draft"] = desk.figures["gross"] - now["gross"]
    moves = content.at_date("movement", NAME, ordered=False)
    if len(moves := moves[moves["measure"] == booked.measure]):
        if (
            booked.earlier
            and (before := booked.earlier.forecast)
            and booked.measure in before.flows
        ):
            then = pd.Series(
                before.flows[booked.measure].expected.sum(axis=(1, 2)), before.segments
            )
            table[f"Since {before.evaluation_date}"] = now["gross"] - then.reindex(
                now.index
            ).fillna(0)
        is_earlier = (moves["cause"] == "judgement") & (moves["accident_period"] <= moves["since"])
        prior = moves[moves["cause"].isin(["experience", "re_estimation"]) | is_earlier]
        table["Prior years"] = prior.groupby("segment")["amount"].sum()
    flags = content.at_date("diagnostics").fillna({"effect": 0.0}).query("flagged or effect != 0")
    texts = [
        f"{test.replace('_', ' ')} ({signed(effect) if effect else 'no effect'})"
        for test, effect in zip(flags["test"], flags["effect"], strict=True)
    ]
    tests = pd.Series(texts, flags["segment"], dtype=object).groupby(level=0).agg(", ".join)
    table = table.assign(Flags=tests.reindex(now.index).fillna(""), Review=desk.states())
    table = table.iloc[np.argsort(-now["gross"].abs().to_numpy(), kind="stable")]
    return table.rename_axis("Segment").reset_index()


def difference(desk: Desk) -> pd.DataFrame:
    """Booked against draft: by year in each segment that moves, and then for the whole book."""
    before, after, rows = desk.booked.figures, desk.figures, []
    moves = ~np.isclose(before["gross"], after["gross"], rtol=1e-9)
    for name in before.index[moves | before.index.isin([each.segment for each in desk.picks])]:
        old, new = Shown.booked(desk.booked.content, name).book, desk.shown(name).book
        years = zip(new.year_labels, to_come(old), to_come(new), strict=True)
        rows += [(name, *row) for row in years if row[0] == "Total" or abs(row[2] - row[1]) >= 0.5]
    titles = {"gross": "Total", "net": "Net of reinsurance"}
    bases = [basis for basis in before if basis == "net" or list(before.index) != [ALL]]
    rows += [("Whole book", titles[b], before[b].sum(), after[b].sum()) for b in bases]
    table = pd.DataFrame(rows, columns=["Segment", "Accident year", "Booked", "Draft"])
    table["Segment"] = table["Segment"].replace(ALL, "Whole book")
    return table.assign(Change=table["Draft"] - table["Booked"])
