from datetime import datetime

import pytest

from reserving_lib import InputError
from reserving_lib.domain.allowed import allowed
from reserving_lib.domain.settings import Settings
from reserving_lib.models import registry

TAILS = (
    'a number above 0, "fitted", "exponential", "inverse_power" or a table with keys among '
    "curve, first, last"
)
A_DATE = "a date such as 2024-12-31"
A_RATIO = "a number above 0 and at most 10"


def refusal(build, *arguments, **values):
    with pytest.raises(InputError) as raised:
        build(*arguments, **values)
    return str(raised.value)


@pytest.mark.parametrize(
    ("section", "values", "sentence"),
    [
        ("valuation", {"tail": "x"}, f'tail must be {TAILS}, not "x".'),
        ("valuation", {"tail": -1}, f"tail must be {TAILS}, not -1."),
        (
            "valuation",
            {"tail": {"curve": "x"}},
            'tail: curve must be "exponential" or "inverse_power", not "x".',
        ),
        (
            "valuation",
            {"grain": "week"},
            'grain must be "month", "quarter", "half-year" or "year", not "week".',
        ),
        ("valuation", {"as_of": "31/12/2024"}, f'as_of must be {A_DATE}, not "31/12/2024".'),
        (
            "valuation",
            {"as_of": datetime(2024, 12, 31, 9)},
            f"as_of must be {A_DATE}, not 2024-12-31 09:00:00.",
        ),
        ("valuation", {"history": 1.5}, "history must be a whole number of at least 0, not 1.5."),
        ("data", {"rates": [1]}, "rates must be a table (each value a number above 0), not [1]."),
        ("data", {"rates": {"EUR": 0}}, "rates.EUR must be a number above 0, not 0."),
        (
            "data",
            {"control_totals": {"payd": 1}},
            'each key of control_totals must be "paid", "case_reserve" or "incurred", not "payd".',
        ),
        ("data", {"expenses": "some"}, 'expenses must be true or false, not "some".'),
        ("claims", {"features": True}, "features must be a list of names, not true."),
        ("claims", {"delimiter": ";;"}, 'delimiter must be one character, not ";;".'),
    ],
)
def test_a_bad_setting_gets_one_sentence(section, values, sentence):
    assert refusal(Settings, **{section: values}) == f"{section}: {sentence}"


@pytest.mark.parametrize(
    ("values", "sentence"),
    [
        (
            {"expected_loss_ratio": "a"},
            f'expected_loss_ratio must be {A_RATIO}, or a table (each value {A_RATIO}), not "a".',
        ),
        (
            {"expected_loss_ratio": {"motor": 75}},
            f"expected_loss_ratio.motor must be {A_RATIO}, not 75.",
        ),
        (
            {"factors": [{"development": 1, "factor": 2}, {"development": 2}]},
            "factors, entry 2: factor is missing: give a number above 0.",
        ),
        ({"benchmark": 3}, "benchmark: give the path of a CSV file or workbook, not 3."),
        (
            {"benchmark": "absent.csv"},
            "benchmark: cannot read the benchmark absent.csv: No such file or directory.",
        ),
    ],
)
def test_a_bad_option_gets_one_sentence(values, sentence):
    assert refusal(registry.create, "benktander", values) == f"[models.benktander] {sentence}"


def test_a_benchmark_that_is_no_workbook_is_refused_in_plain_words(tmp_path):
    (path := tmp_path / "pattern.xlsx").write_text("development,factor")
    assert refusal(registry.create, "chain_ladder", {"benchmark": path}).endswith("as a table.")


def test_a_list_in_place_of_a_section_is_told_its_keys():
    assert refusal(Settings, run=[2]) == "run must be a table with keys among jobs, dask, not [2]."


def test_each_of_several_bad_settings_gets_its_sentence():
    assert refusal(Settings, valuation={"draws": 5}, run={"jobs": 0}) == (
        "valuation: draws must be a whole number from 20 to 100000, not 5. "
        "run: jobs must be a whole number of at least 1, not 0."
    )


def test_a_long_value_is_cut_short():
    message = refusal(Settings, run={"jobs": list(range(1000))})
    assert "not [0, 1, 2" in message
    assert len(message) < 150


def test_every_setting_and_option_can_say_what_it_allows():
    sections = [type(each) for each in vars(Settings()).values() if hasattr(each, "model_dump")]
    for kind in (Settings, *sections, *map(registry.model_class, registry.MODELS)):
        for name, field in kind.model_fields.items():
            assert "another value" not in allowed(field.annotation), name
            message = refusal(kind, **{name: object()})
            assert message.startswith(f"{name} must be ")
            assert message.count(" must be ") == 1
