"""Says so where early stopping left a flexible model with nothing of its own."""

from collections.abc import Sequence

from reserving_lib.domain.notices import Notice, listed


def learnt_nothing(outcome: str, parts: Sequence[str] = (), steps: str = "trees") -> Notice:
    """`parts` are those of the fit that are concerned, unless all are."""
    where = f" for {listed(parts)}" if parts else ""
    text = f"It stopped at no {steps}{where}, since none helped on held-out data: {outcome}."
    return Notice(text, "no_trees")
