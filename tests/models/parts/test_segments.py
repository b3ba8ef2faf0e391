import pytest

from reserving_lib import ChainLadder
from reserving_lib.models.parts.segments import about, not_forecast


@pytest.mark.parametrize(
    ("segment", "subject", "warning"),
    [
        ("motor", "total_paid", "Payments of motor: it is thin."),
        ("(all)", "ibnr_count", "Unreported claims: it is thin."),
        ("motor", "premium", "Premium of motor: it is thin."),
    ],
)
def test_a_warning_names_its_subject_in_a_readers_words(segment, subject, warning):
    assert about(segment, subject, "it is thin") == warning


def test_a_measure_that_is_left_out_is_named_likewise():
    warning = not_forecast("rbns_paid", "nothing is paid")
    assert warning == "It gives no forecast of payments on reported claims: nothing is paid."


def test_an_idle_choice_is_repeated_as_the_settings_spell_it(portfolio):
    model = ChainLadder(factors=[{"development": 99, "factor": 1.5}])
    assert model.fit(portfolio.snapshot()).forecast(20).warnings[0] == (
        "factors: { development = 99, factor = 1.5 } matches no observed factor and has no effect."
    )
