"""The cross-classified designs: an effect for each band of i, j and k, and of the calendar."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from reserving_lib.domain.arrays import Floats, Ints
from reserving_lib.learning.newton import Ridge
from reserving_lib.models.collective.cells import Bands, Cells

Calendar = Literal["none", "trend", "report"]

# Prior precisions, on the log scale.
_FREE = 1e-4  # only keeps an effect finite where nothing was paid or reported
_YEARLY_TREND = 1 / 0.1**2
_DECAY = 1 / 2.0**2  # of the power of a delay with which a rate falls
_SEVERITY_BY_DELAY = 1 / 0.3**2  # the same, for the cost of a claim and its reporting delay
_ROUGHEST = 1 / 3.0**2  # of the step from one band to the next


@dataclass(frozen=True, eq=False)
class Design:
    """Effects are coded as steps from band to band. So a ridge pulls neighbours together, and a
    band without data takes the effect of the one before it."""

    matrix: Floats  # (cells, columns)
    ridges: tuple[Ridge, ...]
    names: tuple[str, ...]  # of each ridge's term
    smooth: bool

    @classmethod
    def of(
        cls,
        cells: Cells,
        smooth: bool,
        effects: tuple[int, ...],
        calendar: Calendar = "none",
        per_claim: bool = False,
        walk: Bands | None = None,
    ) -> "Design":
        """`effects` are the axes that have one: 0 for i, 1 for j and 2 for k.

        With `smooth`, each effect is a trend plus a random walk whose variance the data choose.
        That of the accident period steps only from one band of `walk` to the next, if it is given.
        """
        terms: dict[str, tuple[Floats, float | None]] = {
            "level": (np.ones((len(cells.exposure), 1)), _FREE / 100)
        }
        rough = None if smooth else _FREE
        names = ("accident", "report_delay", "payment_delay")
        for axis in effects:
            name, position = names[axis], cells.positions[axis][:, None]
            terms[name] = (_steps(cells.levels[axis]), rough)
            if smooth and axis == 0:
                # A walk's variance grows with the time between two levels.
                bands = walk or cells.axes[0]
                apart = np.diff(bands.middles)
                level = bands.of_period[cells.axes[0].edges[:-1]][cells.levels[0]]
                terms[name] = (_steps(level) * np.sqrt(apart / apart.min(initial=np.inf)), rough)
                terms[f"{name}_trend"] = (position / cells.per_year, _YEARLY_TREND)
            elif smooth:
                precision = _SEVERITY_BY_DELAY if per_claim and axis == 1 else _DECAY
                terms[f"{name}_trend"] = (np.log1p(position), precision)
        if smooth and 0 in effects:
            terms |= _seasons(cells)
        reported = cells.positions[0] + cells.positions[1]
        if calendar == "trend":
            # i + j stands for the payment's period i + j + k, as γ_k absorbs a trend in k.
            precision = _YEARLY_TREND if smooth else _FREE
            terms["inflation"] = (reported[:, None] / cells.per_year, precision)
        elif calendar == "report":
            band = np.searchsorted(cells.axes[0].edges[1:-1], reported, side="right")
            terms["report_period"] = (_steps(band), rough)
        terms = {name: term for name, term in terms.items() if term[0].size}
        ends = np.cumsum([columns.shape[1] for columns, _ in terms.values()])
        ridges = tuple(
            Ridge(slice(end - columns.shape[1], end), precision, weakest=_ROUGHEST)
            for end, (columns, precision) in zip(ends, terms.values(), strict=True)
        )
        matrix = np.hstack([columns for columns, _ in terms.values()])
        return cls(matrix, ridges, tuple(terms), smooth)


def _seasons(cells: Cells) -> dict[str, tuple[Floats, float | None]]:
    """An effect for each accident period of the year, once two years show them.

    A peak early or late in a period also moves the share that is reported within it.
    """
    origins, per_year = cells.axes[0], cells.per_year
    if per_year == 1 or len(origins) < max(2 * per_year, origins.edges[-1]):
        return {}
    season = (np.eye(per_year) - 1 / per_year)[cells.levels[0] % per_year]
    if not cells.are_claims:
        return {"season": (season, None)}
    at_once = (cells.levels[1] == 0)[:, None]
    return {"season": (season, None), "season_of_prompt_reports": (season * at_once, None)}


def _steps(level: Ints) -> Floats:
    return (level[:, None] > np.arange(level.max())).astype(float)
