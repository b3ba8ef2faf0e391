"""What the headers, titles and labels of triangles mean."""

import re
from functools import lru_cache

from reserving_lib.domain.errors import InputError
from reserving_lib.domain.options import hint
from reserving_lib.domain.settings import Triangles
from reserving_lib.intake.headers import SYNONYMS, normalise

MEASURES = (
    *("paid", "incurred", "case_reserve", "reported_count", "closed_count"),
    *("premium", "exposure"),
)
VOLUMES = ("premium", "exposure")
ROLES = ("origin", "development", "valuation_date", "measure", "amount", *MEASURES)

_SPANS = ("", "period", "year", "yr", "halfyear", "quarter", "qtr", "month", "months", "date")
_KEYS = {
    "origin": {w + s for w in ("origin", "accident", "acc", "loss", "occurrence") for s in _SPANS}
    - {"loss"}
    | {"ay", "aq", "oy", "yearofloss", "yearoforigin"},
    "development": {w + s for w in ("development", "dev", "age", "lag", "delay") for s in _SPANS}
    | {"developmentlag", "devlag", "developmentage", "maturity", "dy", "ageinmonths", "months"},
    "valuation_date": set().union(*SYNONYMS["valuation_date"])
    | {"calendar" + span for span in _SPANS}
    | {"cy", "diagonal"},
    "measure": {"measure", "metric", "variable", "triangle"},
    "amount": {"amount", "value", "values", "cumulative", "incremental"},
}
_PLAIN = frozenset(
    {"cum", "cumulative", "cumul", "incremental", "incr", "loss", "losses", "claim", "claims"}
    | {"amount", "amounts", "amt", "total", "net", "gross", "to", "date", "earned", "of"}
    | {"triangle", "triangles"}
)
_WORDS = {
    "paid": {"paid", "payments", "payment", "cumpaid", "paidloss"},
    "incurred": {"incurred", "incurreds", "caseincurred"},
    "case_reserve": {"case", "outstanding", "reserve", "reserves", "os", "estimates", "estimate"},
    "premium": {"premium", "premiums", "prem", "ep", "nep", "gep"},
    "exposure": {"exposure", "exposures"},
    "count": {"count", "counts", "cnt", "number", "numbers", "num", "no", "n"},
    "reported": {"reported", "notified"},
    "closed": {"closed", "settled", "finalised", "finalized"},
}
_KNOWN = _PLAIN.union(*_WORDS.values())
_DERIVED = {"factor", "factors", "ratio", "ratios", "ldf", "ldfs", "cdf", "link", "average", "avg"}
_DERIVED |= {"ultimate", "ultimates", "ibnr", "projected", "severity", "pattern"}
_SUMMARY = {"total", "totals", "sum", "latest", "diagonal", "ult", "tail", "reserve", "reserves"}
_SUMMARY |= {"selected", "mean", "median", "weighted", "min", "max", "check", "unpaid"}


@lru_cache(maxsize=4096)
def words(text: str) -> frozenset[str]:
    return frozenset(re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold()))


def measure_in(title: str) -> str | None:
    """The one measure that a title names."""
    has = {kind for kind, spellings in _WORDS.items() if words(title) & spellings}
    if "count" in has and has & {"closed", "reported"} == {"closed"}:
        return "closed_count"
    if "count" in has and has <= {"count", "reported"} and not words(title) & {"open"}:
        return "reported_count" if "reported" in has or words(title) & {"claim", "claims"} else None
    if "count" in has:
        return None
    if "incurred" in has:  # as in "case incurred", or "incurred (paid plus case reserves)"
        return None if "paid" in has and "case_reserve" not in has else "incurred"
    if has == {"reported"} and words(title) & {"loss", "losses", "amount", "amounts"}:
        return "incurred"
    if has == {"closed"} and words(title) & {"claims"}:
        return "closed_count"
    # "Reserve review" or "total reserves" need not be case reserves.
    plainly = words(title) & {"case", "outstanding", "os"} or words(title) - {"csv", "xlsx"} <= {
        "reserve",
        "reserves",
    }
    named = has & set(MEASURES) - (set() if plainly else {"case_reserve"})
    return named.pop() if len(named) == 1 else None


def _without_exclusions(title: str) -> str:
    return re.sub(r"(?i)\b(excl\w*|ex|before|without|net of|no)\W+\w+", "", title)


def is_derived(title: str) -> bool:
    """Whether a title names something worked out from a triangle, such as its link ratios."""
    return bool(words(_without_exclusions(title)) & _DERIVED) and not doubtful_word(title)


def is_summary(label: str) -> bool:
    """Whether a row or column beside a triangle sums it up, rather than being part of it."""
    return bool(words(label) & (_DERIVED | _SUMMARY))


def doubtful_word(title: str) -> str | None:
    """A word in a title that makes its measure something other than what we reserve."""
    title = _without_exclusions(title)
    if re.search(r"(?i)\b(incl\w*|plus|with|and)\W+ibnr", title):
        return "IBNR"
    return min(words(title) & {"ceded", "salvage", "subrogation", "recoveries"}, default=None)


def cumulative_in(title: str) -> bool | None:
    title = re.sub(r"(?i)\b(non|not|de|un)\W?cum\w*", "incremental", title)
    said = {word.startswith("cum") for word in words(title) if re.match("cum|incr", word)}
    return said.pop() if len(said) == 1 else None


def segment_in(title: str) -> str:
    """A sheet's or file's name without the words for its measure."""
    parts = re.split(r"[\s_-]+", title)
    return " ".join(part for part in parts if not words(part) or not words(part) <= _KNOWN)


def check_roles(source: Triangles) -> None:
    for role in source.columns:
        if role not in ROLES:
            raise InputError(f"[triangles.columns] has no key {role!r}. {hint(role, ROLES)}")


def role_of(header: str, source: Triangles) -> str | None:
    """The part that a column plays. A role whose header is stated takes no other."""
    bare = re.sub(r"[(\[].*[)\]]\s*$", "", header[:200])
    for stated, names in source.columns.items():
        if normalise(header) in {normalise(name) for name in names if name}:
            return stated
    role = next((role for role, names in _KEYS.items() if normalise(bare) in names), None)
    # A header with a word that we do not know may be anything: "ceded paid", "written premium".
    if role is None and words(bare) <= _KNOWN:
        role = measure_in(bare)
    return None if role in source.columns else role
