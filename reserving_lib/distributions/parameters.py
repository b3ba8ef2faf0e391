"""Parameters that are fixed or free, and the links that map their ranges to the real line."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from scipy import special

from reserving_lib.domain.arrays import Floats
from reserving_lib.domain.errors import InputError

# "bound" (an end of the support), "count" and "shapes" have no gradient: searches set them.
Range = Literal["real", "positive", "nonnegative", "unit", "simplex", "bound", "count", "shapes"]

_RULES = {
    "real": ("finite", lambda v: True),
    "bound": ("finite", lambda v: True),
    "positive": ("positive", lambda v: v > 0),
    "nonnegative": ("zero or more", lambda v: v >= 0),
    "unit": ("between 0 and 1", lambda v: (v >= 0) & (v <= 1)),
    "count": ("a whole number, zero or more", lambda v: (v >= 0) & (v % 1 == 0)),
    "simplex": (
        "shares that sum to 1",
        lambda v: (v >= 0).all() and np.allclose(v.sum(axis=-1), 1, rtol=0, atol=1e-8),
    ),
    "shapes": (
        "ascending whole numbers from 1",
        lambda v: v.ndim == 1 and (v % 1 == 0).all() and (np.diff(v, prepend=0) > 0).all(),
    ),
}
_LIMIT = 300.0


@dataclass(frozen=True)
class Free:
    """Marks a parameter for `fit` to estimate, from a starting value.

    A plain number would fix the parameter instead.

    Args:
        start: where the search begins. None leaves that to the data.

    Example:
        >>> fit(Gamma(shape=Free(2.0)), Sample([3, 5, 9, 14])).distribution
    """

    start: Any = None


@dataclass(frozen=True, eq=False)
class Parameter:
    """A value may have a leading axis, for a law that differs by row."""

    range: Range
    free: bool
    value: Floats | None = None
    length: int = 0  # of a vector; 0 for a single number

    @classmethod
    def of(cls, name: str, given: Any, range: Range, length: int = 0) -> "Parameter":
        free = given is None or isinstance(given, Free)
        value = given.start if isinstance(given, Free) else given
        parameter = cls(range, free, None, length)
        return parameter if value is None else parameter.at(name, value)

    def at(self, name: str, given: Any) -> "Parameter":
        wanted, holds = _RULES[self.range]
        try:
            value = np.asarray(given, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"{name} must be {wanted}, got {given!r}.") from None
        if self.length and value.shape[-1:] != (self.length,):
            raise InputError(f"{name} must have {self.length} values, got {given!r}.")
        if not (np.isfinite(value).all() and np.all(holds(value))):
            raise InputError(f"{name} must be {wanted}, got {given!r}.")
        return replace(self, value=value)

    @property
    def links(self) -> int:
        """How many real numbers stand for it."""
        return 0 if self.range in ("bound", "count", "shapes") else max(self.length, 1)

    @property
    def degrees(self) -> int:
        return self.free * (max(self.length, 1) - (self.range == "simplex"))

    def to_links(self) -> Floats:
        assert self.value is not None
        if self.range == "real":
            return np.atleast_1d(self.value)
        with np.errstate(divide="ignore"):
            links = special.logit(self.value) if self.range == "unit" else np.log(self.value)
        return np.atleast_1d(np.clip(links, -_LIMIT, _LIMIT))

    def from_links(self, links: Floats) -> Floats:
        """The value for links of shape (..., self.links)."""
        if self.range == "simplex":
            return special.softmax(links, axis=-1)
        if self.range == "real":
            return links[..., 0]
        link = np.clip(links[..., 0], -_LIMIT, _LIMIT)
        return special.expit(link) if self.range == "unit" else np.exp(link)
