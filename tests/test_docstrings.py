"""What `help()` shows of every exported name is complete, and its examples run.

An example may use the exported names, the files in `data/`, and `portfolio`, `snapshot` and
`forecast`. Where it states its output, that must be right.
"""

import doctest
import inspect
import re
from pathlib import Path
from typing import Literal

import pytest

import reserving_lib
from reserving_lib import distributions, simulate
from reserving_lib.domain.options import Options
from reserving_lib.models.base import Fit, Model

ROOT = Path(__file__).parents[1]
EXPORTED = {
    name: getattr(module, name)
    for module in (reserving_lib, simulate, distributions)
    for name in module.__all__
}
METHODS = {
    EXPORTED["Portfolio"]: "table snapshot recommend actuals",
    EXPORTED["Snapshot"]: "triangle to_date earned select at",
    EXPORTED["Triangle"]: "to_frame to_chainladder",
    EXPORTED["Forecast"]: "total forecasts reserves ultimates uncertainty table chart",
    EXPORTED["TimeChange"]: "fit",
    Model: "fit",
    Fit: "forecast predict metrics trials",
    EXPORTED["Distribution"]: "density log_density cdf survival log_probability hazard quantile "
    "sample log_likelihood with_values fixing",
}
DOCUMENTED = {name: each for name, each in EXPORTED.items() if callable(each)} | {"Fit": Fit}
DOCUMENTED |= {
    f"{kind.__name__}.{name}": getattr(kind, name)
    for kind, names in METHODS.items()
    for name in names.split()
}
NAMES = sorted(DOCUMENTED)
JARGON = r"\b(crew|restraint|odd cell|scatter|doubt|yardstick|miss|misse|law|beside)s?\b"


def arguments(value):
    if inspect.isclass(value) and issubclass(value, Options):
        return list(value.model_fields)
    if inspect.isclass(value) and issubclass(value, Exception):
        return []
    return [name for name in inspect.signature(value).parameters if name != "self"]


@pytest.mark.parametrize("name", NAMES)
def test_a_docstring_names_every_argument_in_an_actuarys_words(name):
    text = inspect.cleandoc(DOCUMENTED[name].__doc__ or "")
    about, _, example = text.partition("\nExample:\n")
    assert ">>> " in example
    assert about.splitlines()[0].endswith(".")
    heads = re.findall(r"^    ([\w, ]+?)(?: \(.*?\))?:|`(\w+)`", about, re.M)
    named = {word for head in heads for word in "".join(head).split(", ")}
    assert [each for each in arguments(DOCUMENTED[name]) if each not in named] == []
    assert not re.search(JARGON, text, re.I)


@pytest.fixture(scope="module")
def given():
    portfolio = reserving_lib.Portfolio(settings=ROOT / "data" / "reserving.toml")
    snapshot = portfolio.snapshot()
    forecast = reserving_lib.ChainLadder().fit(snapshot).forecast(200)
    return EXPORTED | {"portfolio": portfolio, "snapshot": snapshot, "forecast": forecast}


@pytest.mark.parametrize("name", NAMES)
def test_the_example_runs_and_prints_what_it_states(name, given, monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    examples, names = doctest.DocTestParser().get_examples(DOCUMENTED[name].__doc__), dict(given)
    assert examples
    for example in examples:
        exec(compile(example.source, name, "single" if example.want else "exec"), names)
        printed = capsys.readouterr().out
        assert printed == example.want or not example.want, example.source


def test_help_shows_inherited_options_with_the_subclasses_defaults():
    class Family(Options):
        """A family.

        Args:
            depth: of a tree,
                in levels.
            basis: paid or incurred.
        """

        depth: int = 2
        basis: str = "paid"

    class Member(Family):
        """A member.

        Args:
            rate: a year.

        Example:
            >>> Member(rate=0.1)
        """

        rate: float
        depth: int = 5
        basis: Literal["incurred"] = "incurred"

    assert inspect.getdoc(Member).splitlines() == [
        "A member.",
        "",
        "Args:",
        "    rate (required): a year.",
        "    depth (default 5): of a tree, in levels.",
        "    basis: always 'incurred'.",
        "",
        "Example:",
        "    >>> Member(rate=0.1)",
    ]
