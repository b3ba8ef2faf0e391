"""Bayesian tuning by cross-validation on the snapshot's own claims."""

from collections.abc import Callable
from datetime import date
from typing import Any, ClassVar, Self, TypeVar

from pydantic import Field, model_validator

from reserving_lib.domain.notices import Notice
from reserving_lib.domain.options import Options, hint
from reserving_lib.models.base import Model


class Tuned(Options):
    """Options found by tuning at one evaluation date, for use at that date and later."""

    on: date
    values: dict[str, Any]


class Tunable(Model):
    """A model that can search for some of its options.

    Args:
        tune: the number of trials of Bayesian tuning, by 3-fold cross-validation.
        tuned: a dict of `on` and `values`, as a tuned fit's note gives it. It holds from that date.
    """

    # What tuning may try: option -> (lowest, highest). Real values are searched on a log scale.
    search: ClassVar[dict[str, tuple[float, float]]] = {}

    tune: int = Field(0, ge=0, le=10_000)
    tuned: Tuned | None = None

    @model_validator(mode="after")
    def _tuned_values_are_options(self) -> Self:
        for name in self.tuned.values if self.tuned else ():
            if name not in self.search:
                raise ValueError(f"tuned.values has {name!r}. {hint(name, self.search)}")
        if self.tuned:
            self.with_values(self.tuned.values)
        return self

    @property
    def searched(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.search}

    def with_values(self, values: dict[str, Any]) -> Self:
        return type(self)(**self.model_dump() | {"tune": 0, "tuned": None} | values)


T = TypeVar("T", bound=Tunable)


def choose_options(
    model: T, loss: Callable[[T], float], known_until: date, seed: int
) -> tuple[T, list[dict[str, Any]], list[str]]:
    """The options to fit with, the trials that were run, and notes for the user."""
    notes: list[str] = []
    if model.tuned and model.tuned.on <= known_until:
        return (
            model.with_values(model.tuned.values),
            [],
            [Notice(f"Uses values tuned on {model.tuned.on}.", "tuning")],
        )
    if model.tuned:
        text = f"The values tuned on {model.tuned.on} saw later data and are not used."
        notes.append(Notice(text, "tuning"))
    if not model.tune:
        return model, [], notes
    trials = _search(model, loss, seed)
    best = min(trials, key=lambda trial: trial["loss"])
    values = {name: best[name] for name in model.search if best[name] is not None}
    spelled = ", ".join(f"{name} = {value!r}" for name, value in values.items())
    text = (
        f"To reuse the best of {len(trials)} trials at later dates, set in this model's table "
        f"under [models]: tuned = {{ on = {known_until}, values = {{ {spelled} }} }}"
    )
    return model.with_values(values), trials, [*notes, Notice(text, "tuning", **values)]


def _search(model: T, loss: Callable[[T], float], seed: int) -> list[dict[str, Any]]:
    import optuna

    optuna.logging.set_verbosity(optuna.logging.WARNING)
    sampler = optuna.samplers.TPESampler(seed=seed, n_startup_trials=min(10, model.tune // 3 + 1))
    study = optuna.create_study(sampler=sampler)
    # The first trial is the options as given, so tuning never ends below them on the folds.
    trials = [{**model.searched, "loss": loss(model)}]
    for _ in range(model.tune - 1):
        trial = study.ask()
        values = {
            name: trial.suggest_int(name, low, int(high))
            if isinstance(low, int)
            else trial.suggest_float(name, low, high, log=True)
            for name, (low, high) in model.search.items()
        }
        trials.append({**values, "loss": loss(model.with_values(values))})
        study.tell(trial, trials[-1]["loss"])
    return trials
