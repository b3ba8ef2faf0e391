"""Every model by name. Assets, commands and the shared tests are generated from this table."""

from collections.abc import Mapping
from importlib import import_module
from typing import TYPE_CHECKING, Any

from reserving_lib.domain.errors import InputError
from reserving_lib.domain.options import hint

if TYPE_CHECKING:
    from reserving_lib.models.base import Model

# Name -> "module under reserving_lib.models:class". Each class is also exported by reserving_lib.
MODELS: dict[str, str] = {
    # Classical triangle methods
    "chain_ladder": "classical.chain_ladder:ChainLadder",
    "bornhuetter_ferguson": "classical.expected_loss:BornhuetterFerguson",
    "cape_cod": "classical.expected_loss:CapeCod",
    "double_chain_ladder": "classical.double_chain_ladder:DoubleChainLadder",
    "benktander": "classical.expected_loss:Benktander",
    "clark": "classical.clark:Clark",
    "recent_chain_ladder": "classical.chain_ladder:RecentChainLadder",
    "additive": "classical.additive:Additive",
    # Paid and incurred together
    "incurred_chain_ladder": "classical.chain_ladder:IncurredChainLadder",
    "incurred_cape_cod": "classical.expected_loss:IncurredCapeCod",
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


def model_class(name: str) -> "type[Model]":
    if name not in MODELS:
        raise InputError(f"Unknown model {name!r}. {hint(name, MODELS)}")
    module, attribute = MODELS[name].split(":")
    return getattr(import_module(f"reserving_lib.models.{module}"), attribute)


def create(name: str, options: Mapping[str, Any] | None = None) -> "Model":
    kind = model_class(name)
    try:
        return kind(**(options or {}))
    except InputError as error:
        raise InputError(f"[models.{name}] {error}") from None


def describe(name: str) -> str:
    return (model_class(name).__doc__ or name).strip().splitlines()[0]
