from importlib import import_module

import pytest

from reserving_lib.moved import MOVED

INSIDE = {"models.counts.storms": "models.parts.counts.storms"}


@pytest.mark.parametrize(("old", "new"), (MOVED | INSIDE).items())
def test_an_earlier_import_path_gives_the_same_module(old, new):
    assert import_module(f"reserving_lib.{old}") is import_module(f"reserving_lib.{new}")
