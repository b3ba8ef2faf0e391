"""Distributions fitted to truncated and censored samples, with or without covariates.

fit(LogNormal(), Sample(delays, truncated_above=ages)).distribution.quantile(0.99)
"""

from reserving_lib.distributions.base import Distribution
from reserving_lib.distributions.compose import Blend, Mixture, Translate, Truncate
from reserving_lib.distributions.erlang import BDEGP, ErlangMixture
from reserving_lib.distributions.families import (
    Beta,
    Binomial,
    Dirac,
    Discrete,
    Exponential,
    Gamma,
    GeneralisedPareto,
    GeneralisedPareto1,
    LogNormal,
    NegativeBinomial,
    Normal,
    Pareto,
    Poisson,
    Uniform,
    Weibull,
)
from reserving_lib.distributions.fitting import Fitted, fit
from reserving_lib.distributions.network import NetworkOptions
from reserving_lib.distributions.parameters import Free
from reserving_lib.distributions.regression import Regression, regress
from reserving_lib.distributions.sample import Sample

__all__ = [
    "BDEGP",
    "Beta",
    "Binomial",
    "Blend",
    "Dirac",
    "Discrete",
    "Distribution",
    "ErlangMixture",
    "Exponential",
    "Fitted",
    "Free",
    "Gamma",
    "GeneralisedPareto",
    "GeneralisedPareto1",
    "LogNormal",
    "Mixture",
    "NegativeBinomial",
    "NetworkOptions",
    "Normal",
    "Pareto",
    "Poisson",
    "Regression",
    "Sample",
    "Translate",
    "Truncate",
    "Uniform",
    "Weibull",
    "fit",
    "regress",
]
