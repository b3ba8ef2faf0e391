"""A program written against a release keeps working. Never remake a release's JSON file."""

import json
from pathlib import Path

import pytest

from tests.interface import interface


def breaks(old, new):
    """Whether some call that suited the `old` arguments does not suit the `new`."""
    old, new = old.split(), new.split()
    placed, now_placed = ([a.strip("=") for a in each if a[0] != "*"] for each in (old, new))
    named, now_named = ({a.strip("*=") for a in each} for each in (old, new))
    needed, now_needed = ({a.strip("*") for a in each if a[-1] != "="} for each in (old, new))
    return now_placed[: len(placed)] != placed or named > now_named & named or now_needed - needed


@pytest.mark.parametrize(
    ("new", "broken"),
    [
        ("a b= c= *k= *j=", False),
        ("a= b= k=", False),
        ("b= a *k=", True),
        ("a b *k=", True),
        ("a b=", True),
        ("a b= *k= *j", True),
    ],
)
def test_what_counts_as_a_break(new, broken):
    assert bool(breaks("a b= *k=", new)) == broken


def test_each_release_s_names_arguments_flags_settings_and_columns_all_stand():
    now = interface()
    for release in (2, 3):
        old = json.loads(Path(__file__).with_name(f"release_{release}.json").read_text())
        assert [name for name in old if name not in now] == []
        assert {name: now[name] for name in old if breaks(old[name], now[name])} == {}
