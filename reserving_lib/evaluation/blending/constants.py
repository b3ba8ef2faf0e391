"""The blend's learned constants. `python -m benchmarks.learn_blend` remakes learned.json."""

import json
from functools import cache
from importlib import resources

from reserving_lib.domain.options import Options


class Spread(Options):
    """The terms of a reserve's squared relative error. See docs/recommended.md."""

    own: float  # times the members' own variance
    own_ceiling: float  # their relative error levels off here: in thin books it is overstated
    disagreement: float  # times their variance about the blend
    miss: float  # the relative error beyond those, before the book has a record
    miss_years: float  # how much of a record that counts for
    revision: float  # times the squared revisions in that record


class Learned(Options):
    # By kind of member, the weight of an origin with nothing paid yet and of one nearly paid up.
    with_case_reserves: dict[str, tuple[float, float]]
    paid_only: dict[str, tuple[float, float]]
    sharpness: float  # with ample evidence, a weight goes as the error to minus this power,
    # on triangles
    triangles: Spread
    claims: Spread
    counts: Spread


@cache
def learned() -> Learned:
    text = resources.files(__package__).joinpath("learned.json").read_text(encoding="utf-8")
    return Learned(**json.loads(text))
