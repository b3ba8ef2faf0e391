"""What the blend says of its own workings: flags, adjustments, pins and stand-ins."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd

from reserving_lib.booking.blend import Blend
from reserving_lib.booking.bridge import Line, amount_of, bridge, stated_tails
from reserving_lib.booking.panel import BLENDED
from reserving_lib.booking.spread import Terms
from reserving_lib.diagnostics import Diagnostic
from reserving_lib.domain.arrays import Floats, ratio
from reserving_lib.domain.basis import Basis
from reserving_lib.domain.flows import Flows
from reserving_lib.domain.forecast import PAID, Forecast
from reserving_lib.domain.notices import Notice, largest, listed
from reserving_lib.domain.snapshot import ALL, TriangleMeasure
from reserving_lib.factors.outliers import outliers
from reserving_lib.factors.plain import plain
from reserving_lib.models.parts.adjustments import judgement_note
from reserving_lib.tails.notices import tail_notices

_NOTICED = 0.01  # of a figure, or five times that of its range: less changes no decision
_NEW_PACE = "The reports by day point to a new speed of reporting."  # which the test does not see
_SUBJECTS = {
    "ibnr_count": "the number of unreported claims",
    "total_paid": "the reserve",
    "incurred_change": "the ultimate",
}


@dataclass(frozen=True, eq=False)
class Effect:
    """Of one test on one measure, by segment."""

    amount: Floats
    share: Floats  # of the figure without it
    widening: Floats  # of its range


Effects = Mapping[tuple[str, str], Effect]  # by measure and test


def flag_effects(
    blends: Mapping[str, Blend],
    lines: Mapping[str, Sequence[Line]],
    terms: Mapping[str, Terms],
    basis: Basis,
) -> Effects:
    """Each figure less what it would be had that test found nothing."""
    effects = {}
    for measure, blend in blends.items():
        for test in dict.fromkeys([*blend.changes, *["reporting_speed"] * blend.has_new_pace]):
            other = blend.ignoring(test)
            without = bridge(other, basis)
            amount = (amount_of(lines[measure]) - amount_of(without)).sum(axis=1)
            steady = Terms.of(other, without)
            widening = ratio(terms[measure].relative(), steady.relative(), 1.0) - 1
            effects[measure, test] = Effect(
                amount, ratio(amount, steady.size[0], np.sign(amount) * 2), widening
            )
            del other, without  # before the next are made
    return effects


def diagnostics_table(blend: Blend, effects: Effects) -> pd.DataFrame:
    columns = ["segment", "test", "statistic", "flagged", "message", "since", "size"]
    table = pd.DataFrame(map(attrgetter(*columns), blend.diagnostics), columns=columns)
    position, measure = blend.panel.position, blend.panel.measure
    table["effect"] = [
        own.amount[position[row.segment]] if (own := effects.get((measure, row.test))) else 0.0
        for row in blend.diagnostics
    ]
    numbers = dict.fromkeys(("statistic", "size", "effect"), float)
    return table.astype({"flagged": bool, "since": "datetime64[s]", **numbers})


def of_blends(
    blends: Mapping[str, Blend],
    lines: Mapping[str, Sequence[Line]],
    flows: Mapping[str, Flows],
    effects: Effects,
    basis: Basis,
) -> tuple[list[Notice], list[Notice]]:
    """The warnings, and the notes."""
    main = blends.get("total_paid") or list(blends.values())[-1]
    found = (_flag(row, main, effects) for row in main.diagnostics)
    flags = [each for each in found if each]
    warnings = largest([flag for flag, matters in flags if matters], 8, "diagnostics")
    notes = largest([flag for flag, matters in flags if not matters], 8, "diagnostics")
    for measure, blend in blends.items():
        warnings += [
            *_of_members(blend),
            *largest(_of_outliers(blend, lines[measure], flows[measure]), 4, "reserve_bridge"),
        ]
        if abs(added := amount_of(lines[measure], "backlog").sum()) >= 0.5:
            what = BLENDED[measure][1]
            text = f"The {what} include {added:,.0f} for the backlog, which the models cannot see."
            warnings.append(Notice(text, "backlog", measure=measure, amount=added))
        warnings += _of_tails(blend, basis)
    if main.record.seen.sum() < 1 and main.is_free.any():
        dates = len(main.record.ago)
        text = (
            f"With {dates} earlier evaluation dates there are too few backtests to adapt the "
            "weights and the range to this book. A longer history mends that."
        )
        warnings.append(Notice(text, "history", dates=dates))
    return warnings, [*notes, *_of_basis(blends, main, basis)]


def left_out(fits: Mapping[str, Forecast], blends: Mapping[str, Blend]) -> Iterator[Notice]:
    """Of each model whose payments, or all of whose figures, are in no blend."""
    for name, fit in fits.items():
        is_part = "total_paid" not in fit.flows and not fit.flows.keys().isdisjoint(PAID)
        if is_part or not any(name in blend.forecasts for blend in blends.values()):
            gives = ", ".join(m for m in fit.flows if m not in blends)
            text = f"{name} gives {gives} but no whole reserve, so that is left out of the blend."
            yield Notice(text, "left_out", model=name)


def _by_value(segments: Sequence[str], values: Sequence[Any]) -> dict[Any, list[str]]:
    found: dict[Any, list[str]] = {}
    for name, value in zip(segments, values, strict=True):
        found.setdefault(value, []).append(name)
    return found


def _of_tails(blend: Blend, basis: Basis) -> Iterator[Notice]:
    measure = blend.panel.measure
    if not blend.views or measure == "incurred_change":
        return
    known: TriangleMeasure = "reported_count" if measure == "ibnr_count" else "paid"
    kinds = zip(blend.views, stated_tails(blend, basis), blend.runs_off, strict=True)
    needed = [(view, tail) if tail or not runs_off else None for (view, _), tail, runs_off in kinds]
    for kind, names in _by_value(blend.panel.segments, needed).items():
        yield from tail_notices(kind[0].only(names), known, kind[1]) if kind else ()


def where(segments: Sequence[str] | np.ndarray) -> str:
    return "" if segments[0] == ALL else f" in {listed(segments)}"


def _flag(row: Diagnostic, main: Blend, effects: Effects) -> tuple[Notice, bool] | None:
    """With whether it matters. A change that is not clear is told only if it does."""
    at, did = main.panel.position[row.segment], []
    own = {
        measure: effect
        for (measure, test), effect in reversed(list(effects.items()))
        if test == row.test
    }
    for measure, effect in own.items():
        if abs(effect.share[at]) >= _NOTICED and abs(amount := effect.amount[at]) >= 0.5:
            how = "raises" if amount > 0 else "lowers"
            share = abs(effect.share[at])
            did.append(
                f"{how} {_SUBJECTS[measure]} by {abs(amount):,.0f}"
                + f" ({share:.0%})" * bool(share <= 1)
            )
    if row.flagged and any(effect.widening[at] >= 5 * _NOTICED for effect in own.values()):
        did.append("widens the range")
    if not did and not row.flagged:
        return None
    outcome = (
        f"Weighing the methods anew for it {' and '.join(did)}."
        if did
        else "It does not move the figures."
    )
    booked = own.get(main.panel.measure)
    figures = {
        "segment": row.segment,
        "test": row.test,
        "amount": float(booked.amount[at]) if booked else 0.0,
    }
    kind = "Flag" if row.flagged else "Possible change"
    message = row.message if row.flagged or row.effects else _NEW_PACE
    text = f"{kind}{where([row.segment])}: {message} {outcome}"
    return Notice(text, "flag", **figures), bool(did)


def _of_members(blend: Blend) -> Iterator[Notice]:
    panel, segments, what = (
        blend.panel,
        np.array(blend.panel.segments),
        BLENDED[blend.panel.measure][1],
    )
    for name in dict.fromkeys(n for own in blend.options for n, w in own.pinned.items() if w):
        lacks = np.array([own.pinned.get(name, 0) > 0 for own in blend.options])
        lacks &= ~panel.fitted[panel.names.index(name)] if name in panel.names else True
        if lacks.any():
            others = (
                "the backtests set the weights" if blend.is_free[lacks].all() else "others stand in"
            )
            there = where(segments[lacks]) if name in panel.names or not lacks.all() else " here"
            yield Notice(
                f"The pinned {name} gives no {what}{there}, so {others}.", "pin", model=name
            )
    covered, amounts = blend.members.any(axis=0), panel.inside.any(axis=(0, 2, 3))
    for name, traits, used, own in zip(
        panel.names, blend.traits, blend.members, blend.forecasts.values(), strict=True
    ):
        if traits.family == "last_resort":
            amounts = own.flows[panel.measure].expected.any(axis=(1, 2))
            covered, used = covered & (amounts | ~used), used & amounts & blend.is_free[:, 0]
            if used.any():
                text = (
                    f"No model can give {what}{where(segments[used])}, so the case reserves stand "
                    "alone there, with nothing for unreported claims."
                )
                yield Notice(text, "stand_in", model=name)
        elif name in blend.stand_ins and used.any():
            yield Notice(
                f"No chosen model gives {what}{where(segments[used])}, so {name} stands in there.",
                "stand_in",
                model=name,
            )
    if not covered.all():
        yield Notice(
            f"No model can give {what}{where(segments[~covered])}, so nothing is reserved there.",
            "stand_in",
        )


def _of_outliers(blend: Blend, lines: Sequence[Line], booked: Flows) -> Iterator[Notice]:
    if (snapshot := blend.first.snapshot) is None:
        return
    changes = blend.outliers.sum(axis=0)
    would = (blend.weights * changes).sum(axis=(0, 2))
    amounts = np.where(blend.is_free[:, 0], amount_of(lines, "outlier").sum(axis=1), would)
    size = np.abs(booked.expected).sum(axis=(1, 2))
    for at in np.flatnonzero(np.abs(amounts) > np.maximum(_NOTICED * size, 0.5)).tolist():
        view, row = blend.views[at]
        moved = np.abs(changes[:, at].sum(axis=1)) * blend.shares[:, at]
        is_incurred = blend.on_incurred[moved.argmax(), at] or "paid" not in view.measures
        known: TriangleMeasure = "incurred" if is_incurred else "paid"
        own = plain(view, known, row)
        beyond = np.abs(outliers(own, blend.panel.per_year))
        origin, step = np.unravel_index(beyond.argmax(), beyond.shape)
        movement = float(own.incremental[origin, step + 1])
        segment, amount = snapshot.segments[at], float(amounts[at])
        outcome = (
            "Its cost is spread over all periods and ages, which moves the reserve by"
            if blend.is_free[at, 0]
            else "The pinned weights expect it again of every later period. If it will not recur, "
            "the reserve should move by about"
        )
        text = (
            f"The {known} triangle{where([segment])} has an outlier: a movement of "
            f"{movement:,.0f}, for the accident period to {snapshot.origins[origin]}, drives the "
            f"factor into development {step + 1}. {outcome} {amount:+,.0f}."
        )
        yield Notice(text, "outlier", segment=segment, amount=amount, movement=movement)


def _of_basis(blends: Mapping[str, Blend], main: Blend, basis: Basis) -> Iterator[Notice]:
    segments = main.panel.segments

    def grouped(values: Sequence[Any]) -> Iterator[tuple[Any, str]]:
        """Each distinct one that is set, and where."""
        for value, names in _by_value(segments, values).items():
            yield from [(value, where(names) * (len(names) < len(segments)))] if value else ()

    is_free = np.all([blend.is_free[:, 0] for blend in blends.values()], axis=0)
    for reason, there in grouped(
        [o.reason * (not f) for o, f in zip(main.options, is_free, strict=True)]
    ):
        yield Notice(f"The weights{there} are pinned in the settings: {reason}", "pin")
    judgements = [own.has_judgement and own.judgement for own in basis.each(segments)]
    for judgement, there in grouped(judgements) if "total_paid" in blends else ():
        yield judgement_note(judgement, there)
    for events, there in grouped([own.events for own in basis.each(segments)]):
        how = ", and reserved at their case reserves" * ("case_reserve" in main.first.to_date)
        text = f"The claims of {listed(events)}{there} are out of the triangles{how}."
        yield Notice(text, "events", events=events)
    if len(segments) == 1:
        return
    for _, there in grouped([own.pool for own in main.options]):
        text = f"Under pool = true{there}, each segment's weights also follow the others' record."
        yield Notice(text, "pooled")
    sharing = {
        name
        for blend in blends.values()
        for name, traits, share in zip(blend.panel.names, blend.traits, blend.shares, strict=True)
        if traits.shares_fit and share.any()
    }
    if sharing:
        names = ", ".join(sorted(sharing))
        text = f"The segments share the fits of {names}, so one's claims can move the others' too."
        yield Notice(text, "shared_fit", models=sorted(sharing))
