"""The prefix of a home's asset keys and names, which keeps them apart from a team's others."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import dagster as dg

from reserving_lib.domain.errors import InputError
from reserving_lib.warehouse.atomic import write_text
from reserving_lib.warehouse.home import Home

USUAL_PREFIX = "reserving"  # of a new home on storage that others may share


@dataclass(frozen=True)
class Keys:
    prefix: str = ""

    def __post_init__(self) -> None:
        if not re.fullmatch(r"\w*", self.prefix, re.ASCII):
            raise InputError(f"A key prefix has only letters, digits and _, not {self.prefix!r}.")

    @classmethod
    def of(cls, home: Home) -> "Keys":
        path = home.path / "key_prefix"
        return cls(path.read_text(encoding="utf-8").strip() if path.exists() else "")

    def store(self, home: Home) -> None:
        """Commands then record their runs under the same keys."""
        if self != Keys.of(home):
            write_text(home.path / "key_prefix", self.prefix)

    def key(self, asset: str) -> dg.AssetKey:
        return dg.AssetKey([self.prefix, asset] if self.prefix else asset)

    def assets(self, keys: Iterable[dg.AssetKey]) -> frozenset[str]:
        """Those of them that are the home's, by their plain names."""
        return frozenset(key.path[-1] for key in keys if key == self.key(key.path[-1]))

    def name(self, plain: str) -> str:
        """Of a job, a step, the schedule, the sensor or the resource."""
        return f"{self.prefix}_{plain}" if self.prefix else plain
