"""Keeps one odd cell of a triangle from moving most members at once."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

from reserving_lib.domain.arrays import Floats
from reserving_lib.domain.flows import Flows
from reserving_lib.domain.forecast import Forecast, Unread
from reserving_lib.domain.snapshot import Snapshot, TriangleMeasure
from reserving_lib.models import registry
from reserving_lib.models.classical.outliers import OddCell
from reserving_lib.models.classical.tail import odd_in, plain
from reserving_lib.models.parts.segments import about

# A model's name and a snapshot -> its forecast as in the run, but with `restrain = true`.
# Only its expected amounts are read.
Refit = Callable[[str, Snapshot], Forecast]

_MOST_WARNINGS = 4
_DEVELOPED: tuple[TriangleMeasure, ...] = ("paid", "incurred")


@dataclass(frozen=True, eq=False)
class Restraint:
    members: dict[str, Forecast]  # those that would repeat an odd cell are fitted again
    moves: dict[str, Floats]  # by member, how that moves each segment's reserve
    cells: list[tuple[int, TriangleMeasure, OddCell]]  # with their segments, the largest first

    @classmethod
    def of(cls, members: Mapping[str, Forecast], measure: str, refit: Refit | None) -> "Restraint":
        snapshot = next(iter(members.values())).snapshot
        if snapshot is None or refit is None or measure == "ibnr_count":
            return cls(dict(members), {}, [])
        develops = {
            name: each.basis if "paid" in snapshot.measures else "incurred"
            for name, each in members.items()
            if name in registry.MODELS and "restrain" in registry.model_class(name).model_fields
        }
        cells = [
            (at, known, cell)
            for known in _DEVELOPED
            if known in develops.values()
            for at in range(len(snapshot.segments))
            for cell in odd_in(snapshot, known, at, plain(snapshot, known, at))
        ]
        odd = {known for _, known, cell in cells if cell.cut}
        again = {n: _moved(members[n], refit(n, snapshot)) for n in develops if develops[n] in odd}
        moves = {
            name: _reserves(each, measure) - _reserves(members[name], measure)
            for name, each in again.items()
        }
        return cls({**members, **again}, moves, sorted(cells, key=lambda c: -abs(c[2].effect)))

    def warnings(self, like: Forecast, moves: Floats, applied: bool) -> list[str]:
        """`moves` is how the restraint moves the blend in each segment, or would."""
        found: dict[tuple[int, bool], str] = {}
        for at, known, cell in self.cells:
            if not cell.cut:
                outcome = (
                    "Few periods show it, but it is expected again of every later one, and gives "
                    f"about {cell.effect:,.0f} of the plain {known} chain ladder. If it will not "
                    "recur, leave it out under exclude"
                )
            elif abs(moves[at]) <= max(0.001 * abs(cell.effect), 0.5):
                continue
            elif applied:
                outcome = (
                    "The blend expects only part of such movements again, which moves its reserve "
                    f"by {moves[at]:+,.0f} before any selection"
                )
            else:
                outcome = (
                    "The pinned weights expect it again of every later period. If it will not "
                    f"recur, the reserve should move by about {moves[at]:+,.0f}"
                )
            note = f"{cell.note(like.origins)}. {outcome}"
            subject = f"The {known} triangle"
            found.setdefault((at, bool(cell.cut)), about(like.segments[at], subject, note))
        more = len(found) - _MOST_WARNINGS
        rest = f"{more:,} more segments have a smaller odd movement in a triangle."
        if applied and moves.any():
            rest += f" In all segments together, the reserve moves by {moves.sum():+,.0f}."
        return list(found.values())[:_MOST_WARNINGS] + [rest] * (more > 0)


def _reserves(forecast: Forecast, measure: str) -> Floats:
    return forecast.flows[measure].expected.sum(axis=(1, 2))


def _moved(own: Forecast, restrained: Forecast) -> Forecast:
    """The restrained amounts, with the plain draws around them. Their error shrinks less than they
    do, since the odd cell may recur."""

    flows = {measure: flow.without_draws() for measure, flow in restrained.flows.items()}

    def read(measure: str, horizon: int) -> Flows:
        expected = flows[measure].with_horizon(horizon).expected
        return own.drawn(measure, horizon).moved_to(expected, power=0.5)

    return replace(own, flows=flows, unread=Unread(own.draw_count(next(iter(own.flows))), read))
