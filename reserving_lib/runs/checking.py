"""Refuses settings that contradict each other or the data, before any model is fitted."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import date

import numpy as np

from reserving_lib.accounts.allocation import keys_of
from reserving_lib.booking.options import NAME as RECOMMENDED
from reserving_lib.booking.options import Recommended
from reserving_lib.booking.reinsurance.ceded import check_treaties
from reserving_lib.booking.selections import check_dates, check_selections
from reserving_lib.domain.accounts import Accounts
from reserving_lib.domain.basis import Basis, every_basis
from reserving_lib.domain.errors import InputError
from reserving_lib.domain.facts import Facts
from reserving_lib.domain.inflation import in_years
from reserving_lib.domain.options import hint
from reserving_lib.domain.settings import Settings
from reserving_lib.domain.snapshot import ALL, Snapshot
from reserving_lib.models import registry
from reserving_lib.runs.planning import chosen_models, model_on, named_models

_YEARS_PLANNED = 3
_NEEDS = {"paid": "payments", "incurred": "incurred", "reported_count": "claim counts"}


@contextmanager
def _under(table: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if not table:
            raise
        text = str(error)
        is_model = text.startswith("[models.")
        raise InputError(f"[{table}.{text[1:]}" if is_model else f"[{table}] {text}") from None


def check_models(settings: Settings) -> None:
    """Raise `InputError` for an unknown model or option."""
    _check_variants(settings)
    named = named_models(settings)
    for name, section in settings.models.items():
        if name != "use" and not isinstance(section, dict):
            raise InputError(f"Unknown setting {name!r} under [models], which takes only `use`.")
    for table, basis in every_basis(settings):
        with _under(table):
            _check_roles(settings, basis)
            for name in sorted(basis.models.keys() - {RECOMMENDED}):
                model_on(basis, name)
            for name in Recommended.of(basis).pinned:
                if named is not None and name not in named:
                    raise InputError(
                        f"[models.recommended] pins {name}, which is not among the models. Add it "
                        "to `use` under [models]."
                    )
    for name in sorted(registry.unusable().keys() & registry.MODELS.keys()):
        raise InputError(f"{registry.unusable()[name]} Rename it, or uninstall its package.")


def _check_variants(settings: Settings) -> None:
    variants = settings.variants
    for name, kind in variants.items():
        others = [*registry.names(), *registry.unusable(), *(variants.keys() - {name})]
        if problem := registry.unfit_name(name, others):
            raise InputError(f"[models.{name}] cannot be a variant: {problem}. Choose another.")
        if "since" in settings.models[name]:
            raise InputError(
                f"[models.{name}] takes no since: a variant is fitted at every date. Put the "
                "options that change, such as blend, in a [[basis]] entry with that date."
            )
        if kind in variants:
            raise InputError(
                f"[models.{name}] variant_of must name a model, and {kind} is a variant. Name "
                f"{variants[kind]}, and repeat its options."
            )
        with _under(f"models.{name}"):
            registry.model_class(kind)


def _check_roles(settings: Settings, basis: Basis) -> None:
    """`variant_of` and `blend`, and that nothing books a model that is only to be scored."""
    for (_, name, key), entry in (
        (k, e) for k, e in basis.entries.items() if k[0] == "models" and len(k) == 3
    ):
        if key == "variant_of" and (
            entry.is_own or str(entry.value) != settings.variants.get(name)
        ):
            raise InputError(
                f"[models.{name}] variant_of belongs in the book's own [models.{name}]."
            )
        if key == "blend" and not isinstance(entry.value, bool):
            raise InputError(f"[models.{name}] blend must be true or false, not {entry.value!r}.")
        if key == "blend" and entry.is_own:
            raise InputError(
                f"[models.{name}] blend holds for the whole book. To leave a model out of one "
                "segment, pin that segment's weights."
            )
    booked = {*Recommended.of(basis).pinned, *(n for each in basis.methods for n in each.shares)}
    _require_blended(booked, basis, "a pin or `methods`")


def _require_blended(names: Iterable[str], basis: Basis, by: str) -> None:
    for name in sorted(basis.unblended.intersection(names)):
        raise InputError(f"[models.{name}] has blend = false, but {by} books it. Remove either.")


def check_booking(
    settings: Settings, facts: Facts, dates: Sequence[date], snapshot: Callable[[date], Snapshot]
) -> None:
    """Raise `InputError` for a basis, a selection or a treaty that these data cannot bear out."""
    models, bases = chosen_models(settings, facts), list(every_basis(settings))
    latest_basis = Basis.of(settings, dates[-1])
    if not (blended := [name for name in models if name not in latest_basis.unblended]) and models:
        raise InputError("Every model has blend = false, so none could be booked. Leave one in.")
    for each in settings.selection:
        by = f"the [[selection]] on {each.on}"
        _require_blended(each.weights or (), Basis.of(settings, each.on), by)
    if settings.segments or any(basis.events for _, basis in bases):
        # A look back at an earlier date need not have every segment or event yet.
        latest = max(dates[-1], facts.default_date(settings.valuation.lag_days))
        _check_names(settings, bases, snapshot(latest))
    for table, basis in bases:
        with _under(table):
            _check_basis(basis, facts, models, dates[-1])
    if settings.accounts:
        _check_accounts(settings.accounts, snapshot(dates[-1]))
    check_dates(settings.selection, facts, dates[-1])
    for day in sorted({each.on for each in settings.selection}.intersection(dates)):
        check_selections(settings.selection, snapshot(day), models)
    if settings.reinsurance:
        kinds = [settings.variants.get(name, name) for name in blended]
        check_treaties(settings.reinsurance, snapshot(dates[-1]), kinds)


def _check_accounts(accounts: Accounts, snapshot: Snapshot) -> None:
    named = {"booked": {row[1] for row in accounts.booked.values} if accounts.booked else set()}
    if allocation := accounts.allocation:
        keys = keys_of(snapshot, allocation)
        named["shares"] = set(keys["segment"]) - {""} if allocation.shares else set()
    known = {name.casefold() for name in snapshot.segments}
    if "" in named["booked"] and ALL not in known:
        raise InputError("[accounts] booked: every row needs its segment, in a column segment.")
    for key, names in named.items():
        for name in sorted(name for name in names if (name.casefold() or ALL) not in known):
            raise InputError(
                f"[accounts] {key}: its column segment has {name!r}, which is no segment. "
                f"{hint(name, snapshot.segments)}"
            )


def _check_names(settings: Settings, bases: list[tuple[str, Basis]], snapshot: Snapshot) -> None:
    segments = {name.casefold() for name in snapshot.segments}
    for name in (name for name in settings.segments if name.casefold() not in segments):
        mend = hint(name, snapshot.segments)
        if snapshot.segments == (ALL,):
            mend = "Set `segment` under [valuation], or use [basis] for the whole book."
        raise InputError(f"[segments.{name}]: there is no such segment. {mend}")
    events = (
        sorted(snapshot.claims["event"].dropna().unique()) if "event" in snapshot.claims else []
    )
    for table, basis in bases:
        for name in (n for n in basis.events if n.casefold() not in map(str.casefold, events)):
            mend = hint(name, events[:50]) if events else 'Give the claims a column "event".'
            raise InputError(
                f"[{table or 'basis'}] events: no claim has the event {name!r}. {mend}"
            )


def _check_basis(basis: Basis, facts: Facts, models: Sequence[str], day: date) -> None:
    if basis.large_claims and facts.layout == "triangles":
        raise InputError("large_claims caps single claims, which triangles do not show. Remove it.")
    if basis.large_claims_index and "large_claims" not in basis.values("large_claims"):
        raise InputError("large_claims_index has no cap to move. Set large_claims too.")
    if basis.values("rate_changes").get("rate_changes") and "premium" not in facts.provides:
        raise InputError("rate_changes need premium by segment, which the data lack. Add it.")
    for triangle in (name for name in basis.picks if _NEEDS[name] not in facts.provides):
        raise InputError(f"picks.{triangle}: the data have no such triangle. Remove them.")
    for name in (n for each in basis.methods for n in each.shares if n not in models):
        raise InputError(
            f"methods: {name} is not among the models. Give it what it needs, or add it to `use` "
            f"under [models]. {hint(name, models)}"
        )
    for name, options in basis.models.items():
        years = map(int, options.get("expected_loss_ratio_by_year", ()))
        for year in (each for each in years if each > facts.extracted.year + _YEARS_PLANNED):
            raise InputError(
                f"[models.{name}] expected_loss_ratio_by_year has {year}, and the data end in "
                f"{facts.extracted.year}. Check the year."
            )
    if basis.inflation:
        basis.inflation.log_levels(np.array([in_years(facts.start), day.year + 2]), day)
