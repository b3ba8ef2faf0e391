from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from reserving_lib.report.exhibits.book import Exhibit
from reserving_lib.report.exhibits.layout import blocks, factor_text

MONTHS = 72
SQUARE = np.where(np.add.outer(range(MONTHS), range(MONTHS)) < MONTHS, 1.5, np.nan)
TRIANGLE = Exhibit(
    "", pd.DataFrame(SQUARE, map(str, range(MONTHS)), map(str, range(MONTHS))), "factor"
)


def cells(exhibit):
    found = list(blocks(exhibit, 1.0))
    count = sum(bool(text) for block in found for row in block.rows for text, _ in row.cells)
    return count, [block.lacks for block in found if block.lacks]


def test_a_page_has_every_link_ratio_and_says_what_it_cuts_of_another_triangle():
    assert cells(replace(TRIANGLE, heat=np.zeros(SQUARE.shape, int))) == (MONTHS * 73 // 2, [])
    (said,) = cells(TRIANGLE)[1]
    assert "latest 12 rows and the columns after 47 are left out" in said


@pytest.mark.parametrize("text", ["1.00024", "0.99981", "1.0000031", "1.000", "1.001", "59.149"])
def test_a_factor_is_never_rounded_to_one(text):
    assert factor_text(float(text)) == text
