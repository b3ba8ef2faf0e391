"""What is computed once, and what makes it be computed again."""

from dataclasses import replace
from datetime import date

from reserving_lib.domain.settings import Settings
from reserving_lib.kernels.cache import cache_folder
from reserving_lib.models import registry
from reserving_lib.runs.fits import fit_and_forecast
from reserving_lib.runs.fitting import DateWork, fit_all
from reserving_lib.runs.pool import Pool
from reserving_lib.runs.rolling import next_plan
from reserving_lib.warehouse import versions
from reserving_lib.warehouse.home import Home
from reserving_lib.warehouse.records import Plan


def test_a_payment_model_reuses_its_count_model_s_fit_and_passes_on_its_warnings(
    portfolio, monkeypatch
):
    kind, fits = registry.model_class("chain_ladder"), []

    def counted(model, snapshot, seed, real=kind._fit):
        fit = real(model, snapshot, seed)
        fits.extend([fit] * (not model.restrain))  # the other only shows what outliers do
        forecast = fit.forecast
        fit.forecast = lambda draws: replace(forecast(draws), warnings=("Thin data.",))
        return fit

    monkeypatch.setattr(kind, "_fit", counted)
    models = {"collective_glm": {"counts": "chain_ladder", "refits": 2}}
    settings = Settings(valuation={"draws": 20}, models=models)
    snapshot, another = (portfolio.snapshot("2020-12-31") for _ in range(2))

    fit_and_forecast(settings, "chain_ladder", snapshot)
    after = fit_and_forecast(settings, "collective_glm", snapshot)[1]
    assert len(fits) == 1

    alone = fit_and_forecast(settings, "collective_glm", another)[1]
    assert after.reserves().equals(alone.reserves())
    assert "From its count model chain_ladder: Thin data." in after.warnings


def test_a_payment_model_reads_the_counts_that_an_earlier_run_stored(
    finished, tmp_path, monkeypatch
):
    models = {"use": ["hazard_cox", "collective_glm"]}
    models["collective_glm"] = {"counts": "hazard_cox", "refits": 2}
    home = Home.open(tmp_path, create=True)
    plan = next_plan(home, Settings.load(finished.config).changed(models=models), [])

    def fit(name):
        return DateWork(home, "", plan, plan.dates[-1]).fit(name)

    alone = fit("collective_glm")
    fit("hazard_cox")
    monkeypatch.setattr(registry.model_class("hazard_cox"), "_fit", lambda *_: 1 / 0)
    after = fit("collective_glm")

    assert (after.record.status, after.record.warnings) == ("ok", alone.record.warnings)
    assert after.table("reserves").equals(alone.table("reserves"))


def test_a_new_date_is_shared_out_by_model_and_a_count_model_stays_with_its_user(tmp_path):
    class Recording(Pool):
        size = 2

        def do(self, title, steps, work, pieces):
            return [names for _, names, _ in pieces]

    names = ["chain_ladder", "cape_cod", "occurrence_em", "occurrence_development"]
    home, plan = Home.open(tmp_path, create=True), Plan(settings=Settings())
    orders = [(DateWork(home, "", plan, date(year, 12, 31)), names, False) for year in (2023, 2024)]
    pieces = [names[2:], ["chain_ladder"], ["cape_cod"]]
    assert list(fit_all(orders[1:], Recording())) == pieces
    assert list(fit_all(orders, Recording())) == [names, *pieces]
    (home.path / "results" / "2023-12-31").mkdir(parents=True)
    assert list(fit_all(orders, Recording())) == [*pieces, names]


def test_another_version_of_a_library_is_another_code_version(monkeypatch):
    before, libraries = versions.code_version(), versions.library_versions()
    monkeypatch.setattr(versions, "library_versions", lambda: libraries | {"holidays": "0.1"})
    assert versions.code_version.__wrapped__() != before


def test_numba_s_cache_follows_a_change_in_a_helper(tmp_path):
    from reserving_lib import kernels
    from reserving_lib.kernels.tails import gamma_tail_ratio

    (tmp_path / "helper.py").write_text("LIMIT = 1")
    before = cache_folder(tmp_path)
    (tmp_path / "helper.py").write_text("LIMIT = 2")

    assert cache_folder(tmp_path) != before
    ours = cache_folder(type(tmp_path)(kernels.__path__[0]))
    assert gamma_tail_ratio.stats.cache_path.startswith(str(ours))
