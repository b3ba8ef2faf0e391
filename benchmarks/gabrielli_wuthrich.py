"""The 1.2 million simulated claims of Gabrielli and Wüthrich (2018), as the intake's frames.

Only years are known, so every date is a 31 December. The frames hold the whole run-off, twelve
years from each accident: the papers evaluate at `EVALUATION_DATE`.
"""

from collections.abc import Sequence
from datetime import date

import numpy as np
import pandas as pd

from benchmarks.harness import outside
from reserving_lib import Portfolio
from reserving_lib.domain.arrays import Days, Ints

EVALUATION_DATE = date(2005, 12, 31)
SEGMENT = "line"
FEATURES = ["claim_code", "accident_quarter", "age", "injured_part"]

_YEARS = np.arange(12)


def frames() -> tuple[pd.DataFrame, pd.DataFrame]:
    """Claims, and payments with a row for each year in which a claim is reported, paid, or changes
    its `status`. A claim's status holds until its next row."""
    raw = pd.read_csv(outside("data", "gabrielli_wuthrich", "claims_seed75.csv.gz"))
    accident, delay = raw["AY"].to_numpy(), raw["RepDel"].to_numpy()
    claims = pd.DataFrame(
        {
            "claim_id": raw["LoB"] * 10_000_000 + raw["ClNr"],
            "accident_date": _year_end(accident),
            "report_date": _year_end(accident + delay),
            SEGMENT: raw["LoB"].astype(str),
            "claim_code": "code " + raw["cc"].astype(str),
            "accident_quarter": "Q" + raw["AQ"].astype(str),
            "age": raw["age"],
            "injured_part": "part " + raw["inj_part"].astype(str),
        }
    )
    paid = raw[[f"Pay{year:02}" for year in _YEARS]].to_numpy()
    is_open = raw[[f"Open{year:02}" for year in _YEARS]].to_numpy()
    since_report = _YEARS - delay[:, None]
    changed = (np.diff(is_open, axis=1, prepend=0) != 0) & (since_report > 0)
    claim, year = np.nonzero((paid != 0) | changed | (since_report == 0))
    payments = pd.DataFrame(
        {
            "claim_id": claims["claim_id"].to_numpy()[claim],
            "payment_date": _year_end(accident[claim] + year),
            "paid": paid[claim, year].astype(float),
            "status": np.array(["closed", "open"], dtype=object)[is_open[claim, year]],
        }
    )
    return claims, payments


def portfolio(features: Sequence[str] = ()) -> Portfolio:
    """The frames through the intake, with a segment for each line."""
    return Portfolio(*frames(), features=features, segment=SEGMENT, grain="year")


def _year_end(years: Ints) -> Days:
    return ((years - 1969).astype("datetime64[Y]").astype("datetime64[D]") - 1).astype("M8[s]")
