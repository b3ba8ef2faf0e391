"""The assumptions in force for one segment at one evaluation date."""

import zlib
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import numpy as np

from reserving_lib.domain.booking import Selection, Treaty
from reserving_lib.domain.settings import Judgement, Report, Settings, Tail


@dataclass(frozen=True)
class Basis:
    """Nothing in it is dated: an entry that holds only from a later date is left out."""

    tail: Tail | None = None
    count_tail: Tail | None = None
    large_claims: float | None = None
    judgement: Judgement = field(default_factory=Judgement)
    models: dict[str, Any] = field(default_factory=dict)  # each model's options
    seed: int = 0
    draws: int = 1000
    selections: tuple[Selection, ...] = ()  # up to the date
    treaties: tuple[Treaty, ...] = ()
    report: Report = field(default_factory=Report)

    @classmethod
    def of(cls, settings: Settings, day: date) -> "Basis":
        valuation, judgement = settings.valuation, settings.judgement
        in_force = judgement.since is None or judgement.since <= day
        return cls(
            valuation.tail,
            valuation.count_tail,
            valuation.large_claims,
            judgement.model_copy(update={"since": None}) if in_force else Judgement(),
            {name: options for name, options in settings.models.items() if name != "use"},
            valuation.seed,
            valuation.draws,
            tuple(each for each in settings.selection if each.on <= day),
            settings.reinsurance,
            settings.report,
        )

    @property
    def has_judgement(self) -> bool:
        return self.judgement.scale != 1 or self.judgement.future_inflation != 0


def segment_rng(seed: int, segment: str, *purpose: str | int) -> np.random.Generator:
    """Random numbers that are a segment's own, whatever stands beside it."""
    words = " ".join(map(str, (segment.casefold(), *purpose)))
    return np.random.default_rng([seed, zlib.crc32(words.encode())])
