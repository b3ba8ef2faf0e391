from importlib import import_module

import pytest

from reserving_lib.models.moved import MOVED


@pytest.mark.parametrize(("old", "new"), MOVED.items())
def test_an_earlier_import_path_gives_the_same_module(old, new):
    assert import_module(f"reserving_lib.models.{old}") is import_module(
        f"reserving_lib.models.{new}"
    )
