import json

import pytest

from tests.booking.books import GOLDEN, figures


def test_the_recommendation_on_three_dozen_books_has_not_moved():
    golden, now = json.loads(GOLDEN.read_text()), figures()
    assert now.keys() == golden.keys()
    for name, (mean, upper) in golden.items():
        assert now[name][0] == pytest.approx(mean, rel=1e-6, abs=0.011), name
        # Another NumPy may draw other numbers from the same seed.
        assert now[name][1] == pytest.approx(upper, rel=0.25), name
