"""Normal effects that are usually small, but may jump once: the mean over all such accounts."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.linalg import lapack

from reserving_lib.domain.arrays import Floats


@dataclass(frozen=True, eq=False)
class Jumps:
    """Those that may have happened, each at the size of one standard deviation."""

    effects: Floats  # (effects, jumps)
    seen: Floats  # (observations, jumps), which holds what a jump does through the effects
    odds: Floats  # (jumps,), against no jump


@dataclass(frozen=True, eq=False)
class Posterior:
    mean: Floats
    covariance: Floats

    @classmethod
    def of(
        cls,
        seen: Floats,
        response: Floats,
        accounts: Iterable[tuple[float, Floats, Floats]],
        jumps: Jumps,
    ) -> "Posterior":
        """Where `seen` = `response` @ effects + noise.

        An account is its prior chance, the effects' variances and the noise's covariance. Each
        counts by its evidence, with each jump and with none, so the result has no threshold.
        """
        moved, shown = (np.pad(each, ((0, 0), (1, 0))) for each in (jumps.effects, jumps.seen))
        odds, evidences, means, squares = np.log(np.append(1.0, jumps.odds)), [], [], []
        for chance, variances, noise in accounts:
            spread = response * variances
            covariance = spread @ response.T + noise
            factor = lapack.dpotrf(covariance, lower=True)[0]
            root = lapack.dtrtri(factor, lower=True)[0]
            inverse = root.T @ root
            gain, weighted = spread.T @ inverse, inverse @ shown
            precision = 1 + (shown * weighted).sum(axis=0)
            size, beyond = seen @ weighted / precision, moved - gain @ shown
            misfit = seen @ inverse @ seen + 2 * np.log(factor.diagonal()).sum()
            logs = odds + (size**2 * precision - np.log(precision) - misfit) / 2
            evidence = np.logaddexp.reduce(logs)
            shares, centres = np.exp(logs - evidence), (gain @ seen)[:, None] + beyond * size
            evidences.append(evidence + np.log(chance))
            means.append(centres @ shares)
            within = np.diag(variances) - gain @ spread + (beyond * shares / precision) @ beyond.T
            squares.append(within + (centres * shares) @ centres.T)
        shares = special.softmax(evidences)
        mean = shares @ np.array(means)
        return cls(mean, np.tensordot(shares, squares, 1) - np.outer(mean, mean))
