"""What is computed once, and what makes it be computed again."""

from dataclasses import replace

from reserving_lib.domain.settings import Settings
from reserving_lib.kernels.cache import cache_folder
from reserving_lib.models import registry
from reserving_lib.runs.fitting import fit_and_forecast
from reserving_lib.warehouse import versions


def test_a_payment_model_reuses_its_count_model_s_fit_and_passes_on_its_warnings(
    portfolio, monkeypatch
):
    kind, fits = registry.model_class("chain_ladder"), []

    def counted(model, snapshot, seed, real=kind._fit):
        fit = real(model, snapshot, seed)
        fits.append(fit)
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
