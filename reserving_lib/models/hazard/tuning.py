"""Bayesian tuning by cross-validation on the snapshot's own claims."""

from datetime import date
from typing import Any

import numpy as np

from reserving_lib.domain.notices import Notice
from reserving_lib.models.hazard.options import HazardOptions
from reserving_lib.models.hazard.problem import Problem

FOLDS = 3


def cross_validated_loss(model: HazardOptions, problem: Problem, seed: int) -> float:
    """The negative log partial likelihood per held-out claim, among the held-out claims."""
    folds = problem.sets.folds([1 / FOLDS] * FOLDS, seed)
    losses = [
        held_out.loss(model.learn(problem, train, seed).score(problem.cohorts))[0]
        for train, held_out in folds
    ]
    return float(np.sum(losses)) / problem.sets.events


def choose_options(
    model: HazardOptions, problem: Problem, known_until: date, seed: int
) -> tuple[HazardOptions, list[dict[str, Any]], list[str]]:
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
    trials = _search(model, problem, seed)
    best = min(trials, key=lambda trial: trial["loss"])
    values = {name: best[name] for name in model.search if best[name] is not None}
    spelled = ", ".join(f"{name} = {value!r}" for name, value in values.items())
    text = (
        f"To reuse the best of {len(trials)} trials at later dates, set under "
        f"[models.{model.name}]: tuned = {{ on = {known_until}, values = {{ {spelled} }} }}"
    )
    return model.with_values(values), trials, [*notes, Notice(text, "tuning", **values)]


def _search(model: HazardOptions, problem: Problem, seed: int) -> list[dict[str, Any]]:
    import optuna

    optuna.logging.set_verbosity(optuna.logging.WARNING)
    sampler = optuna.samplers.TPESampler(seed=seed, n_startup_trials=min(10, model.tune // 3 + 1))
    study = optuna.create_study(sampler=sampler)
    # The first trial is the options as given, so tuning never ends below them on the folds.
    given = {name: getattr(model, name) for name in model.search}
    trials = [{**given, "loss": cross_validated_loss(model, problem, seed)}]
    for _ in range(model.tune - 1):
        trial = study.ask()
        values = {
            name: trial.suggest_int(name, low, int(high))
            if isinstance(low, int)
            else trial.suggest_float(name, low, high, log=True)
            for name, (low, high) in model.search.items()
        }
        loss = cross_validated_loss(model.with_values(values), problem, seed)
        study.tell(trial, loss)
        trials.append({**values, "loss": loss})
    return trials
