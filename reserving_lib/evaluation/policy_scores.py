"""Errors of policy-level forecasts (Rosenstock 2024, second article)."""

import numpy as np
import pandas as pd

from reserving_lib.domain.errors import InputError

_KEYS = ["policy_id", "accident_period"]


def policy_rmse(policy_ibnr: pd.DataFrame, actual: pd.DataFrame) -> float:
    """Eq. 6.1: the RMSE of IBNR counts over every policy and accident period with cover.

    `actual` has `policy_id`, `accident_period` and `claims`. Its rows add up, and those with no
    claims may be left out.
    """
    claims = _aligned(policy_ibnr, actual, "claims").fillna(0.0)
    return float(np.sqrt(np.mean((policy_ibnr["expected"].to_numpy() - claims.to_numpy()) ** 2)))


def expected_policy_rmse(policy_ibnr: pd.DataFrame, truth: pd.DataFrame) -> float:
    """Eq. 6.1 with its square averaged over Poisson counts around the true `expected` values."""
    mean = _complete(policy_ibnr, truth, "expected")
    return float(np.sqrt(np.mean((policy_ibnr["expected"].to_numpy() - mean) ** 2 + mean)))


def policy_gain(policy_ibnr: pd.DataFrame, truth: pd.DataFrame) -> float:
    """How much of the way from "no IBNR" to the true model a forecast goes, in expected RMSE."""
    mean = _complete(policy_ibnr, truth, "expected")
    if not mean.any():
        raise InputError("The truth has no IBNR, so there is nothing to gain.")
    nothing, best, reached = (
        np.sqrt(np.mean((guess - mean) ** 2 + mean))
        for guess in (0.0, mean, policy_ibnr["expected"].to_numpy())
    )
    return float((nothing - reached) / (nothing - best))


def frequency_rmse(policy_ibnr: pd.DataFrame, truth: pd.DataFrame) -> float:
    """Eq. 7.1: the RMSE of claim frequencies against the true `frequency`."""
    frequency = _complete(policy_ibnr, truth, "frequency")
    return float(np.sqrt(np.mean((policy_ibnr["frequency"].to_numpy() - frequency) ** 2)))


def _aligned(forecast: pd.DataFrame, other: pd.DataFrame, column: str) -> pd.Series:
    """A column of `other` by row of the forecast, NaN where it has none."""
    if missing := [name for name in (*_KEYS, column) if name not in other]:
        raise InputError(f"The table to score against needs the column {missing[0]!r}.")
    if forecast.empty:
        raise InputError("The forecast has no rows to score.")
    policy = pd.factorize(pd.concat([f["policy_id"].astype(str) for f in (forecast, other)]))[0]
    period, periods = pd.factorize(
        np.concatenate(
            [np.asarray(f["accident_period"], "datetime64[D]") for f in (forecast, other)]
        )
    )
    own, others = np.split(policy * len(periods) + period, [len(forecast)])
    if not pd.Index(own).is_unique:
        raise InputError("The forecast repeats a policy and period: score one model at one date.")
    if (uncovered := ~np.isin(others, own)).any():
        first = other.loc[uncovered, _KEYS].iloc[0]
        raise InputError(
            f"{uncovered.sum():,} rows have no forecast; the first is policy {first.iloc[0]} in "
            f"the period to {first.iloc[1]}. Both tables must have the same grain and date."
        )
    return other[column].groupby(others).sum().reindex(own)


def _complete(forecast: pd.DataFrame, truth: pd.DataFrame, column: str) -> np.ndarray:
    values = _aligned(forecast, truth, column)
    if values.isna().any():
        raise InputError(f"The truth lacks {values.isna().sum():,} of the forecast's rows.")
    return values.to_numpy()
