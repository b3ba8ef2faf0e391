from tests.forecasts import actuals_of, forecast_of  # noqa: F401
