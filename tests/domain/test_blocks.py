"""Draws that are worked out block by block are those that are held whole."""

import pickle

import numpy as np
import pandas as pd
import pytest

from reserving_lib import Portfolio
from reserving_lib.domain import blocks
from reserving_lib.domain.blocks import Blocks, Gathered
from reserving_lib.warehouse.draws import pack, unpack

DRAWS = np.random.default_rng(0).gamma(2, size=(20, 7, 5))


@pytest.fixture
def in_blocks(monkeypatch):
    def begin(rows):
        monkeypatch.setattr(blocks, "MOST_NUMBERS", 0)
        monkeypatch.setattr(blocks, "_ROWS", rows)

    return begin


def test_they_stand_in_for_an_array_and_are_packed_alike(in_blocks):
    whole = unpack(pack(DRAWS, 2))
    in_blocks(60)
    gathered = Gathered(*DRAWS.shape)
    for segment in (5, 0, 1, 2, 4):
        gathered[segment] = DRAWS[:, segment]
    lazy, plain = gathered.draws, DRAWS * np.isin(range(7), [0, 1, 2, 4, 5])[:, None]

    assert isinstance(lazy, Blocks)
    for key in np.s_[3, :4, (slice(None), -2), (slice(2), slice(2, 5), 1), (..., 2), ([1, 1], 4)]:
        np.testing.assert_array_equal(lazy[key], plain[key], strict=True)
    np.testing.assert_array_equal((2 * lazy).sum(axis=1), 2 * plain.sum(axis=1))
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(lazy)), plain)
    np.testing.assert_array_equal(blocks.of_rows(lazy, [5, 0]), plain[:, [5, 0]])
    np.testing.assert_array_equal(
        unpack(pack(blocks.made(DRAWS.shape, lambda r: DRAWS[:, r]), 2)), whole
    )
    with pytest.raises(TypeError):
        lazy += 1


def test_no_figure_depends_on_it_and_no_draws_are_made_whole(demo, in_blocks, monkeypatch):
    settings = demo.settings | {
        "valuation": demo.settings["valuation"] | {"history": 0, "draws": 50, "grain": "year"},
        "models": {"occurrence_development": {"paths": 4}},
        "judgement": {"scale": 1.1},
        "segments": {"motor": {"tail": 1.05}},
        "selection": [{"on": "2024-12-31", "segment": "motor", "add": 5000, "reason": "hail"}],
    }
    portfolio = Portfolio(**demo.tables, settings=settings)
    held = portfolio.recommend()
    in_blocks(50)
    monkeypatch.setattr(Blocks, "__array__", lambda *_, **__: pytest.fail("made whole"))
    lazy = portfolio.recommend()

    assert all(isinstance(each, Blocks) for f in lazy.flows.values() for each in f.margins)
    for name in ("reserves", "ultimates", "uncertainty"):
        pd.testing.assert_frame_equal(getattr(lazy, name)(), getattr(held, name)(), rtol=1e-9)
    for name in held.tables:
        pd.testing.assert_frame_equal(lazy.table(name), held.table(name), rtol=1e-9)
