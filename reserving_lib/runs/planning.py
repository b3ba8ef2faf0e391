"""Which models and dates a run covers, and which settings bear on each result."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from typing import Any

from reserving_lib.booking.assumptions import stated
from reserving_lib.booking.options import NAME as RECOMMENDED
from reserving_lib.booking.options import Recommended
from reserving_lib.domain.assumptions import TailCurve
from reserving_lib.domain.basis import Basis, every_basis
from reserving_lib.domain.errors import InputError
from reserving_lib.domain.facts import Facts
from reserving_lib.domain.fingerprint import fingerprint
from reserving_lib.domain.settings import Settings
from reserving_lib.models import registry
from reserving_lib.models.base import Model
from reserving_lib.warehouse.records import Plan


def known_models(settings: Settings) -> dict[str, str]:
    """Every name that a run can fit, with its registered model. Variants follow their model."""
    variants = settings.variants
    return {
        name: kind
        for kind in registry.names()
        for name in (kind, *(each for each in variants if variants[each] == kind))
    }


def named_models(settings: Settings) -> tuple[str, ...] | None:
    """The models under `use`, in the registry's order; None where the choice is left open."""
    use = settings.models.get("use")
    if use is None:
        return None
    names = [use] if isinstance(use, str) else use
    if not isinstance(names, Sequence) or not all(isinstance(name, str) for name in names):
        raise InputError(f'[models] use must be a list of model names or "all", got {use!r}.')
    names = [name for name in names if name != RECOMMENDED]
    if not names:
        raise InputError("[models] use names no model to fit.")
    for name in (each for each in names if each != "all"):
        registry.model_class(settings.variants.get(name, name), settings.variants)
    for problem in registry.unusable().values() if "all" in names else ():
        raise InputError(f'[models] use = "all": {problem}')
    return tuple(name for name in known_models(settings) if name in names or "all" in names)


def _pinned(settings: Settings) -> set[str]:
    return {name for _, basis in every_basis(settings) for name in Recommended.of(basis).pinned}


def chosen_models(settings: Settings, facts: Facts) -> tuple[str, ...]:
    """Those that any segment needs at any date. Installing a package adds none by itself."""
    bases = [basis for _, basis in every_basis(settings)]
    asked = _pinned(settings) | _challengers(settings)
    return named_models(settings) or tuple(
        name
        for name in known_models(settings)
        if name in asked
        or any(
            name in registry.MODELS and model_on(basis, name).is_default(facts.provides)
            for basis in bases[:1] + [each for each in bases if name in each.models]
        )
    )


def _challengers(settings: Settings) -> set[str]:
    """Their tables have no other purpose than to have them fitted."""
    return {*settings.variants, *Basis.of(settings, date.min).unblended}


def _stated(basis: Basis, name: str) -> dict[str, Any]:
    """A variant has its model's options but for its own, and those that they would overrule."""
    own = dict(basis.models.get(name, {}))
    if kind := basis.variants.get(name):
        searched = {"tune", *getattr(registry.model_class(kind), "search", ())}
        overruled = ["tune", "tuned"] * bool(searched & own.keys())
        overruled += ["count_options"] * ("counts" in own)
        own = {k: v for k, v in basis.models.get(kind, {}).items() if k not in overruled} | own
    return {key: value for key, value in own.items() if key != "blend"}


def model_on(basis: Basis, name: str) -> Model:
    options = _stated(basis, name)
    counts = options.get("counts")
    if isinstance(counts, str) and counts != name:
        options.setdefault("count_options", _stated(basis, counts))
        if counts in basis.variants and isinstance(given := options["count_options"], dict):
            options["count_options"] = given | {"variant_of": basis.variants[counts]}
    return registry.create(name, options)


def model_for(settings: Settings, name: str) -> Model:
    """With the book's latest options."""
    return model_on(Basis.of(settings, date.max), name)


def count_models(settings: Settings, models: Collection[str]) -> dict[str, str]:
    """Of the payment models among these. One that is registered later is fitted inside its user."""
    known = known_models(settings)
    names = list(known)
    named: dict[str, Any] = {
        name: getattr(model_for(settings, name), "counts", None)
        for name, kind in known.items()
        if name in models and "counts" in registry.model_class(kind).model_fields
    }
    return {n: counts for n, counts in named.items() if counts in names[: names.index(n)]}


@dataclass(frozen=True, eq=False)
class Group:
    """Segments that one model takes alike."""

    segments: tuple[str, ...]
    basis: Basis
    model: Model
    is_used: bool  # False where the model is in the run only because it is pinned elsewhere


def groups_of(settings: Settings, name: str, day: date, segments: Sequence[str]) -> list[Group]:
    book, found = Basis.of(settings, day), dict[str, tuple[Basis, list[str]]]()
    own = result_options(settings, name, day).get("segments", {})
    for segment in segments:
        options = own.get(segment.casefold())
        basis = book.of_segment(segment) if options else book
        found.setdefault(fingerprint(options), (basis, []))[1].append(segment)
    return [
        Group(tuple(names), basis, model_on(basis, name), _is_used(settings, name, basis))
        for basis, names in found.values()
    ]


def _is_used(settings: Settings, name: str, basis: Basis) -> bool:
    if "use" in settings.models or (name in registry.MODELS and registry.model_class(name).quick):
        return True
    is_pinned_here = name in Recommended.of(basis).pinned
    return is_pinned_here or name not in _pinned(settings) or name in _challengers(settings)


def raw_options(model: Model, basis: Basis) -> dict[str, Any]:
    """What a claim-level model's raw fit reads, beyond its snapshot."""
    caps = ("large_claims", "large_claims_index", "inflation") * bool(basis.large_claims)
    read = basis.values("events", *caps * model.traits.gives_amounts)
    valued = {"seed": basis.seed, "draws": basis.draws, "window_years": basis.window_years}
    code = {"kind": model.name, "source": registry.outside_code(model)}
    return read | valued | code | {"model": model.model_dump(mode="json")}


def result_options(settings: Settings, name: str, day: date) -> dict[str, Any]:
    """Every setting that bears on one result, beyond those that shape its snapshot."""
    book = Basis.of(settings, day)
    if name not in book.options:
        usual = _options(settings, name, book)
        own = {n: _options(settings, name, basis) for n, basis in sorted(book.segments.items())}
        own = {segment: options for segment, options in own.items() if options != usual}
        book.options[name] = usual | ({"segments": own} if own else {})
    return book.options[name]


def _options(settings: Settings, name: str, basis: Basis) -> dict[str, Any]:
    own = Recommended.of(basis) if name == RECOMMENDED else model_on(basis, name)
    tails: dict[str, Any] = {"tail": basis.tail, "count_tail": basis.count_tail}
    tails = {k: v.model_dump() if isinstance(v, TailCurve) else v for k, v in tails.items()}
    options: dict[str, Any] = {"seed": basis.seed, "draws": basis.draws}
    options |= {"lag_days": settings.valuation.lag_days, "window_years": basis.window_years}
    options |= {"count_tail": tails["count_tail"], "model": own.model_dump(mode="json")}
    further = ["events"]
    if not isinstance(own, Model) or own.traits.gives_amounts:
        options |= {"tail": tails["tail"], "large_claims": basis.large_claims}
        options["judgement"] = basis.judgement.model_dump(mode="json", exclude={"since"})
        further += ["large_claims_index"] * bool(basis.large_claims)
        # The layers that are reserved apart are developed as triangles.
        has_layers = basis.large_claims or basis.events or settings.data.apart
        if has_layers or not isinstance(own, Model) or own.on_triangles:
            further += ["inflation", "rate_changes", "policy_months", "loss_trend", "picks"]
    if isinstance(own, Model):
        unused = {} if _is_used(settings, name, basis) else {"unused": True}
        code = {"variant_of": basis.variants.get(name), "source": registry.outside_code(own)}
        return options | basis.values(*further) | unused | {k: v for k, v in code.items() if v}
    options["report"] = basis.report.model_dump(mode="json", exclude={"discount_curves"})
    if settings.accounts:
        options["accounts"] = settings.accounts.model_dump(mode="json", exclude={"booked"})
        booked = settings.accounts.booked
        options["accounts"]["booked"] = booked and fingerprint([row[:3] for row in booked.values])
    options["reinsurance"] = [each.model_dump(mode="json") for each in basis.treaties]
    options["selection"] = [each.model_dump(mode="json") for each in basis.selections]
    # A replay makes a blend without the files of its members' benchmarks.
    with suppress(InputError):
        options["stand_ins"] = {
            n: model_on(basis, n).model_dump(mode="json", exclude_defaults=True)
            for n in registry.STAND_INS
        }
    return options | {"assumptions": fingerprint(list(stated(basis)))}


def run_dates(
    settings: Settings, facts: Facts, notes: list[str], first: date | None = None
) -> tuple[date, ...]:
    """The evaluation date and its history: back to `first`, else as far as the settings say."""
    valuation = settings.valuation
    last = valuation.as_of or facts.default_date(valuation.lag_days)
    facts.require_evaluation_date(last, valuation.lag_days)
    if valuation.as_of is None:
        notes.append(f"as_of = {last}, the last evaluation date that the data allow.")
    dates = facts.dates_back_from(last)[-valuation.history - 1 :]
    kept = [day for day in facts.dates_back_from(last) if first and day >= first]
    if kept and kept != dates:
        notes.append(
            f"history = {len(kept) - 1}, back to the home's first backtest date, {first}. "
            "--history sets another."
        )
        return tuple(kept)
    if len(dates) <= valuation.history:
        notes.append(f"The data allow a history of {len(dates) - 1}, not {valuation.history}.")
    return tuple(dates)


def dates_read(plan: Plan, facts: Facts, day: date) -> tuple[date, ...]:
    """The dates whose fits `recommended` at `day` is made from, itself last."""
    return (*(other for other in facts.dates_back_from(day) if plan.first <= other < day), day)


def backfill_dates(
    facts: Facts, anchor: date, first: date, last: date, lag: int
) -> tuple[date, ...]:
    """The dates from `first` to `last` that lie whole steps from `anchor`, the last run's date."""
    if first > last:
        raise InputError(f"--from {first} is after --to {last}.")
    while anchor < last:
        anchor = facts.periods.ending_on(anchor).end_of(anchor, facts.periods.per_year)
    earlier = facts.periods.end_of(facts.first_date, -1)
    if first <= earlier:
        facts.require_covered(first, lag)
    dates = tuple(day for day in facts.dates_back_from(anchor) if first <= day <= last)
    if not dates:
        raise InputError(f"No evaluation date lies between {first} and {last}.")
    for day in dates:
        facts.require_evaluation_date(day, lag)
    return dates
