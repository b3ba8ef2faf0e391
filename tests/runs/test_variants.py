"""Named variants, models that are only scored, and models from other packages."""

import sys
from datetime import date

import numpy as np
import pandas as pd
import pytest

from reserving_lib import ChainLadder, InputError, Portfolio, Recommender
from reserving_lib.domain.basis import Basis
from reserving_lib.domain.settings import Settings
from reserving_lib.models import installed, registry
from reserving_lib.runs.checking import check_models
from reserving_lib.runs.fits import fit_and_forecast
from reserving_lib.runs.planning import chosen_models, model_on, raw_options, result_options
from tests.booking.books import triangle

pytestmark = pytest.mark.filterwarnings("ignore::reserving_lib.portfolio.DataWarning")
DAY = date(2021, 12, 31)
WILD = {"variant_of": "chain_ladder", "tail": 1.5}


def recommended(**settings):
    settings["valuation"] = {"history": 2, "draws": 50}
    return Portfolio(triangles=triangle(5), cumulative=True, settings=settings).recommend()


@pytest.mark.parametrize("name", ["wild", "clark"])
def test_a_model_that_is_not_blended_moves_no_figure(name):
    plain = recommended()
    beside = recommended(models={name: (WILD if name == "wild" else {}) | {"blend": False}})
    assert f"blend = false: {name}." in " ".join(beside.notes)
    np.testing.assert_array_equal(*(f.flows["total_paid"].by_period for f in (plain, beside)))
    for table in plain.tables.keys() - {"assumptions"}:
        pd.testing.assert_frame_equal(plain.table(table), beside.table(table))


def test_a_variant_is_promoted_from_a_date_on():
    day, models = recommended().evaluation_date, {"wild": WILD | {"blend": False}}
    for since, is_in in ((day, True), (day.replace(day.year + 1), False)):
        blend = recommended(
            models=models, basis=[{"since": since, "models": {"wild": {"blend": True}}}]
        )
        assert ("wild" in set(blend.table("weights")["model"])) == is_in


def test_blend_from_a_later_date_brings_no_model_in_before_it(portfolio):
    settings = Settings(models={"clark": {"since": DAY, "blend": False}})
    assert "clark" not in chosen_models(settings, portfolio.facts)


def test_variants_share_their_model_s_starting_weight(portfolio):
    def priors(variants):
        settings, snapshot = (
            Settings(models=variants, valuation={"draws": 20}),
            portfolio.snapshot(DAY),
        )
        names = ["chain_ladder", "clark", "cape_cod", "double_chain_ladder", *variants]
        fits = {name: fit_and_forecast(settings, name, snapshot)[1] for name in names}
        blends = Recommender(settings=settings).blends(fits)[0].items()
        return {m: dict(zip(b.panel.names, b.prior, strict=True)) for m, b in blends}

    variants = {
        "same": {"variant_of": "cape_cod"},
        "other": {"variant_of": "cape_cod", "decay": 0.3},
    }
    before, after = priors({}), priors(variants)
    assert before.keys() == {"ibnr_count", "total_paid"}
    for measure, own in after.items():
        assert own["same"].min() > 0
        own["cape_cod"] = own["cape_cod"] + own.pop("same") + own.pop("other")
        for name, weight in own.items():
            np.testing.assert_allclose(weight[:, 0], before[measure][name][:, 0], rtol=1e-3)


def test_a_variant_has_its_model_s_options_and_can_count_for_another():
    tuned = {"on": DAY, "values": {"max_depth": 5}}
    models = {
        "hazard_xgb": {"season_days": 360, "tuned": tuned, "blend": False},
        "shallow": {"variant_of": "hazard_xgb", "max_depth": 1},
        "collective_glm": {"counts": "shallow"},
    }
    basis = Basis.of(Settings(models=models), DAY)
    own, user = model_on(basis, "shallow"), model_on(basis, "collective_glm")
    assert (own.season_days, own.max_depth, own.tuned) == (360, 1, None)
    assert registry.create(user.counts, user.count_options) == own
    assert basis.unblended == {"hazard_xgb"}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        *(({"models": {n: WILD}}, "in use") for n in ("clark", "Clark", "recommended", "scores")),
        ({"models": {"a": WILD, "A": WILD}}, "in use"),
        ({"models": {"../a": WILD}}, "letters, digits"),
        ({"models": {"a": {"variant_of": "hazard_coxx"}}}, "Did you mean 'hazard_cox'"),
        ({"models": {"a": WILD, "b": {"variant_of": "a"}}}, "a is a variant"),
        ({"models": {"a": WILD | {"since": DAY}}}, "takes no since"),
        ({"models": {"a": WILD | {"tial": 2}}}, r"\[models.a\] unknown setting 'tial'"),
        ({"models": {"use": ["wilde"], "wild": WILD}}, "Did you mean 'wild'"),
        ({"models": {"clark": {"blend": "no"}}}, "true or false"),
        ({"segments": {"x": {"models": {"clark": {"blend": False}}}}}, "whole book"),
        ({"segments": {"x": {"models": {"a": WILD}}}}, "book's own"),
        (
            {
                "models": {
                    "clark": {"blend": False},
                    "recommended": {"model": "clark", "reason": "r"},
                }
            },
            "a pin or `methods` books it",
        ),
    ],
)
def test_what_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        check_models(Settings(**settings))


@pytest.fixture
def package(tmp_path, monkeypatch):
    """Installs `our_models`, and gives a function that starts afresh as a new process would."""
    (tmp_path / "our_models").mkdir()
    (tmp_path / "our_models" / "__init__.py").write_text(
        "from typing import ClassVar\nfrom reserving_lib import ChainLadder\n"
        "class Ours(ChainLadder):\n    name: ClassVar[str] = 'ours'\n"
    )
    (about := tmp_path / "our_models-1.0.dist-info").mkdir()
    (about / "METADATA").write_text("Name: our-models\nVersion: 1.0\n")
    entries = "ours = our_models:Ours\nbroken = our_models:Missing\n"
    (about / "entry_points.txt").write_text(f"[{installed.GROUP}]\n{entries}")

    def afresh():
        sys.modules.pop("our_models", None)
        for cached in (installed.entry_points, installed.load, installed.source):
            cached.cache_clear()

    monkeypatch.syspath_prepend(tmp_path)
    afresh()
    yield afresh
    afresh()


def test_a_package_adds_a_model_that_runs_only_when_named(package, portfolio):
    settings, snapshot = Settings(models={"use": ["ours"]}), portfolio.snapshot(DAY)
    forecast = fit_and_forecast(settings, "ours", snapshot)[1]
    expected = ChainLadder().fit(snapshot).forecast(2).total("total_paid")
    assert (forecast.model, forecast.total("total_paid")) == ("ours", pytest.approx(expected))
    assert chosen_models(settings, portfolio.facts) == ("ours",)
    assert "ours" not in chosen_models(Settings(), portfolio.facts)
    for use in ("broken", "all"):
        with pytest.raises(InputError, match=r"'broken' .* AttributeError"):
            check_models(Settings(models={"use": use}))


def test_its_source_is_in_the_key_of_every_fit_that_runs_it(package, tmp_path):
    def keys():
        settings = Settings(models={"v": {"variant_of": "ours"}, "collective_glm": {"counts": "v"}})
        basis = Basis.of(settings, DAY)
        return [
            (result_options(settings, name, DAY), raw_options(model_on(basis, name), basis))
            for name in ("ours", "v", "collective_glm", "chain_ladder")
        ]

    before = keys()
    (tmp_path / "our_models" / "helper.py").write_text("FACTOR = 2\n")
    package()
    same = [
        [a == b for a, b in zip(*pair, strict=True)] for pair in zip(before, keys(), strict=True)
    ]
    assert same == [[False, False]] * 3 + [[True, True]]
