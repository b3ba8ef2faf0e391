"""Every model by name. Assets, commands and the shared tests are generated from this table."""

import keyword
import re
from collections.abc import Iterable, Mapping
from importlib import import_module
from typing import TYPE_CHECKING, Any

from reserving_lib.domain.errors import InputError
from reserving_lib.domain.options import hint
from reserving_lib.models import installed

if TYPE_CHECKING:
    from reserving_lib.models.base import Model

# Name -> "module under reserving_lib.models:class". Each class is also exported by reserving_lib.
MODELS: dict[str, str] = {
    # Classical triangle methods
    "chain_ladder": "classical.chain_ladder:ChainLadder",
    "bornhuetter_ferguson": "classical.stated_prior:BornhuetterFerguson",
    "cape_cod": "classical.cape_cod:CapeCod",
    "double_chain_ladder": "classical.double_chain_ladder:DoubleChainLadder",
    "benktander": "classical.stated_prior:Benktander",
    "clark": "classical.clark:Clark",
    "recent_chain_ladder": "classical.chain_ladder:RecentChainLadder",
    "additive": "classical.additive:Additive",
    # Paid and incurred together
    "incurred_chain_ladder": "classical.chain_ladder:IncurredChainLadder",
    "incurred_cape_cod": "classical.cape_cod:IncurredCapeCod",
    "incurred_additive": "classical.additive:IncurredAdditive",
    "case_reserve_projection": "classical.case_reserves:CaseReserveProjection",
    "munich_chain_ladder": "classical.munich:MunichChainLadder",
    "berquist_sherman": "classical.berquist_sherman:BerquistSherman",
    "case_reserves": "classical.case_outstanding:CaseReserves",
    # Reverse-time hazards
    "hazard_cox": "hazard.cox:HazardCox",
    "hazard_xgb": "hazard.boosted:HazardXGB",
    "hazard_nn": "hazard.neural:HazardNN",
    # Calendar effects and occurrence
    "time_change": "calendar.time_change:TimeChange",
    "occurrence_em": "occurrence.model:OccurrenceEM",
    # Parametric delays and policy frequencies
    "delay_bdegp": "delay.bdegp:DelayBDEGP",
    "delay_net": "delay.net:DelayNet",
    "frequency_net": "delay.frequency:FrequencyNet",
    "chain_ladder_net": "delay.ladder:ChainLadderNet",
    # Collective models
    "collective_glm": "collective.glm:CollectiveGLM",
    "collective_gbm": "collective.gbm:CollectiveGBM",
    "collective_nn": "collective.nn:CollectiveNN",
    # Claim-by-claim development
    "hierarchical_glm": "development.models:HierarchicalGLM",
    "hierarchical_gbm": "development.models:HierarchicalGBM",
    "hierarchical_aggregate": "development.models:HierarchicalAggregate",
    "occurrence_development": "development.models:OccurrenceDevelopment",
}
# For a segment that every chosen model skips, the first of these that does not.
STAND_INS = ("chain_ladder", "incurred_chain_ladder", "case_reserves")
# A model's name is also that of an asset, a folder and a table of the settings.
_RESERVED = (
    "recommended recommended_before_selections use all since extract_files clean_tables snapshot "
    "triangles backtest scores report context conf config meta dict arg_dict input_arg_dict "
    "output_arg_dict int str float bool input output type"
)


def unfit_name(name: str, others: Iterable[str] = ()) -> str | None:
    """Why a further model cannot be called so, beside the built-in ones and these."""
    if not re.fullmatch(r"[A-Za-z]\w{0,59}", name, re.ASCII):
        return "a name takes up to 60 letters, digits and _, and begins with a letter"
    taken = {each.casefold() for each in (*MODELS, *_RESERVED.split(), *others)}
    return "that name is in use" if name.casefold() in taken or keyword.iskeyword(name) else None


def unusable() -> dict[str, str]:
    """The installed models that cannot be loaded, and why. They stop only a run that names them."""
    problems = {}
    for name in installed.entry_points():
        try:
            _installed(name)
        except InputError as error:
            problems[name] = str(error)
    return problems


def names() -> tuple[str, ...]:
    """The built-in models, and then those that other packages add."""
    problems = unusable()
    return (*MODELS, *(name for name in installed.entry_points() if name not in problems))


def _installed(name: str) -> "type[Model]":
    if problem := unfit_name(name):
        raise installed.refusal(name, problem)
    return installed.load(name)


def model_class(name: str, others: Iterable[str] = ()) -> "type[Model]":
    """`others` are further names that a message may offer."""
    if name in MODELS:
        module, attribute = MODELS[name].split(":")
        return getattr(import_module(f"reserving_lib.models.{module}"), attribute)
    if name not in installed.entry_points():
        raise InputError(f"Unknown model {name!r}. {hint(name, [*names(), *others])}")
    return _installed(name)


def create(name: str, options: Mapping[str, Any] | None = None) -> "Model":
    """From a table of the settings, which for a variant names its model under `variant_of`."""
    options = {key: value for key, value in (options or {}).items() if key != "blend"}
    kind = model_class(options.pop("variant_of", name))
    try:
        return kind(**options)
    except InputError as error:
        raise InputError(f"[models.{name}] {error}") from None


def outside_code(model: "Model") -> dict[str, str]:
    """By installed model that a fit of this one runs, the version and the hash of its source."""
    found = {} if model.name in MODELS else {model.name: installed.source(model.name)}
    if "count_options" in type(model).model_fields and (counts := getattr(model, "counts", None)):
        found |= outside_code(create(counts, vars(model)["count_options"]))
    return found


def describe(name: str) -> str:
    return (model_class(name).__doc__ or name).strip().splitlines()[0]
