"""Which models and dates a run covers, and which settings bear on each result."""

from collections.abc import Callable, Collection, Sequence
from datetime import date
from typing import Any

from reserving_lib.booking.options import NAME as RECOMMENDED
from reserving_lib.booking.options import Recommended
from reserving_lib.booking.reinsurance.ceded import check_treaties
from reserving_lib.booking.selections import check_dates, check_selections
from reserving_lib.domain.basis import Basis
from reserving_lib.domain.errors import InputError
from reserving_lib.domain.facts import Facts
from reserving_lib.domain.settings import Settings
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.models import registry
from reserving_lib.models.base import Model
from reserving_lib.warehouse.records import Plan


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
    for name in set(names) - {"all"}:
        registry.model_class(name)
    return tuple(name for name in registry.MODELS if name in names or "all" in names)


def check_models(settings: Settings) -> None:
    """Raise `InputError` for an unknown model or option, before any work is done."""
    named = named_models(settings)
    for name, section in settings.models.items():
        if name != "use" and not isinstance(section, dict):
            raise InputError(f"Unknown setting {name!r} under [models], which takes only `use`.")
    for name in settings.models.keys() - {"use", RECOMMENDED}:
        model_for(settings, name)
    for name in blend_options(settings).pinned:
        if named is not None and name not in named:
            raise InputError(f"[models.recommended] pins {name}, which is not among the models.")


def check_booking(
    settings: Settings, facts: Facts, dates: Sequence[date], snapshot: Callable[[date], Snapshot]
) -> None:
    """Raise `InputError` for a selection, a treaty or a cap that these data cannot bear out."""
    models = chosen_models(settings, facts)
    if settings.valuation.large_claims and facts.layout == "triangles":
        raise InputError("large_claims caps single claims, which triangles do not show.")
    check_dates(settings.selection, facts, dates[-1])
    for day in sorted({each.on for each in settings.selection}.intersection(dates)):
        check_selections(settings.selection, snapshot(day), models)
    if settings.reinsurance:
        check_treaties(settings.reinsurance, snapshot(dates[-1]), models)


def chosen_models(settings: Settings, facts: Facts) -> tuple[str, ...]:
    pinned = blend_options(settings).pinned
    return named_models(settings) or tuple(
        name
        for name in registry.MODELS
        if name in pinned or model_for(settings, name).is_default(facts.provides)
    )


def model_for(settings: Settings, name: str) -> Model:
    options = dict(settings.models.get(name, {}))
    counts = options.get("counts")
    if isinstance(counts, str) and counts != name and "count_options" not in options:
        options["count_options"] = settings.models.get(counts, {})
    return registry.create(name, options)


def count_models(settings: Settings, models: Collection[str]) -> dict[str, str]:
    """Of the payment models among these. One that is registered later is fitted inside its user."""
    names = list(registry.MODELS)
    named: dict[str, Any] = {
        n: getattr(model_for(settings, n), "counts", None) for n in names if n in models
    }
    return {n: counts for n, counts in named.items() if counts in names[: names.index(n)]}


def blend_options(settings: Settings) -> Recommended:
    try:
        return Recommended(**settings.models.get(RECOMMENDED, {}))
    except InputError as error:
        raise InputError(f"[models.{RECOMMENDED}] {error}") from None


def raw_options(model: Model, basis: Basis) -> dict[str, Any]:
    """What a claim-level model's raw fit reads, beyond its snapshot."""
    cap = basis.large_claims if model.traits.gives_amounts else None
    return {
        "seed": basis.seed,
        "draws": basis.draws,
        "cap": cap,
        "model": model.model_dump(mode="json"),
    }


def result_options(settings: Settings, name: str, day: date) -> dict[str, Any]:
    """Every setting that bears on one result, beyond those that shape its snapshot."""
    own = blend_options(settings) if name == RECOMMENDED else model_for(settings, name)
    shared, basis = (
        {"seed", "draws", "count_tail", "lag_days", "window_years"},
        Basis.of(settings, day),
    )
    options: dict[str, Any] = {"model": own.model_dump(mode="json")}
    if not isinstance(own, Model) or own.traits.gives_amounts:
        shared |= {"tail", "large_claims"}
        options["judgement"] = basis.judgement.model_dump(mode="json", exclude={"since"})
    if name == RECOMMENDED:
        options |= settings.model_dump(mode="json", include={"report", "reinsurance"})
        options["selection"] = [each.model_dump(mode="json") for each in basis.selections]
        options["stand_ins"] = {
            n: model_for(settings, n).model_dump(mode="json", exclude_defaults=True)
            for n in registry.STAND_INS
        }
    return settings.valuation.model_dump(mode="json", include=shared) | options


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
