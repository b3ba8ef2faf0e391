import tomllib
from datetime import date

import pytest

from reserving_lib.domain.basis import Basis
from reserving_lib.domain.errors import InputError
from reserving_lib.domain.periods import Periods
from reserving_lib.domain.settings import Settings
from reserving_lib.workbench.choices import Choices
from reserving_lib.workbench.overrides import Overrides
from reserving_lib.workbench.picks import edited, edits
from reserving_lib.workbench.settings_text import with_edits

DAY, YEARS = date(2024, 12, 31), Periods("year")
LAYOUTS = {
    "no entry": "# only a comment",
    "a table": "[segments.Motor]  # the big one\ntail = 1.1\n\n"
    "# Rates.\n[report]\ndiscount_rate = 0.03\n",
    "inner tables alone": "[segments.motor.picks.paid]\ndiagonals = 5 # since the merger\n",
    "inline": "[segments]\n# Fleet too.\nmotor = { tail = 1.1 }\nhome = { tail = 1 }\n",
    "dotted": "segments.motor.tail = 1.1\n# Then.\n[valuation]\ndraws = 50\n",
    "entries apart": """[[segments.motor]]
tail = 1.1
reason = '''Two lines,
[the second in brackets]
# and no comment'''

# Between them.
[report]
discount_rate = 0.03

[[segments.motor]]
since = 2024-12-31
picks = { incurred = { average = "simple" }, paid = { diagonals = 5 } }  # by eye
""",
    "of the same date": """[[segments.motor]]
since = 2024-12-31
reason = "Earlier today"
tail = { curve = "inverse_power" }
[segments.motor.picks.paid]
diagonals = 5  # for now
exclude = [
    # A large claim.
    { accident_period = 2019-06-30, development = 2 },
]
[[segments.motor.picks.paid.factors]]
development = 4
factor = 1.01

# Two injuries.
[[selection]]
on = 2024-12-31
segment = "MOTOR"
accident_years = [2024]
# To be seen again.
add = 500
reason = "Late news"

# The end.
""",
    "selections inline": 'selection = [{ on = 2024-12-31, segment = "motor", '
    'accident_years = 2024, add = 1, reason = "x" }, '
    '{ on = 2023-12-31, add = 2, reason = "y" }]\n',
}


def choices(settings, segment="motor"):
    own = Overrides(Basis.of(settings, DAY), segment, ["chain_ladder"], "total_paid", YEARS)
    return Choices(settings, settings, DAY, segment, tuple(range(2018, 2025)), YEARS, YEARS, own)


def written(text, *picks):
    settings = Settings(**tomllib.loads(text))
    made = [
        each(choices(settings)).model_copy(update={"reason": 'A "quoted" \\ reason'})
        for each in picks
    ]
    changes = edits(settings, DAY, YEARS, made)
    return with_edits(text, changes), edited(settings, changes)


@pytest.mark.parametrize("ending", ["\n", "\r\n"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_picks_go_into_any_layout_and_every_comment_stays_in_its_order(layout, ending):
    text = LAYOUTS[layout].replace("\n", ending)
    new, settings = written(
        text,
        lambda c: c.toggled("paid", date(2021, 12, 31), 1, ""),
        lambda c: c.factor("paid", 2, "", "1.25"),
        lambda c: c.count("paid", "diagonals", "all"),
        lambda c: c.tail("1.05"),
        lambda c: c.weights([2024], {"cape_cod": 3, "chain_ladder": 1}, standing=True),
        lambda c: c.figure([2024], "ultimate", "1,250,000"),
    )
    now, before = (Basis.of(settings, day).of_segment("motor") for day in (DAY, date(2024, 9, 30)))
    was = Basis.of(Settings(**tomllib.loads(text)), date(2024, 9, 30)).of_segment("motor")
    comments = [line[line.index("#") :] for line in text.splitlines() if "#" in line]

    assert Settings(**tomllib.loads(new)) == settings
    assert [line[line.index("#") :] for line in new.splitlines() if "#" in line] == comments
    assert new.count("\r") == new.count("\n") * ("\r" in text)
    assert (now.tail, now.picks["paid"].last_diagonals) == (1.05, None)
    assert (date(2021, 12, 31), 1) in [
        (e.accident_period, e.development) for e in now.picks["paid"].exclude
    ]
    assert [each.ultimate for each in settings.selection if each.on == DAY] == [1_250_000]
    assert before.entries == was.entries


def test_a_new_entry_leaves_the_lines_before_it_alone():
    text = LAYOUTS["entries apart"]
    new, _ = written(text, lambda c: c.tail("fitted"))
    entry = "\n[[segments.motor]]\nsince = 2024-12-31\n"
    entry += 'reason = "A \\"quoted\\" \\\\ reason"\ntail = "fitted"\n'
    assert new == text + entry


def test_a_list_keeps_the_book_s_items_and_those_that_begin_later():
    text = """[basis]
picks.paid.exclude = [
    { accident_period = 2019-01-01, development = 1 },
    { accident_period = 2020-01-01, development = 1, since = 2025-03-31 },
]
"""
    _, settings = written(text, lambda c: c.toggled("paid", date(2021, 12, 31), 1, ""))
    years = [
        [
            each.accident_period.year
            for each in Basis.of(settings, day).of_segment("motor").picks["paid"].exclude
        ]
        for day in (DAY, date(2025, 3, 31))
    ]
    assert years == [[2019, 2021], [2019, 2021, 2020]]


def test_standing_choices_go_by_age_from_the_youngest_year():
    _, settings = written("", lambda c: c.weights([2023, 2024], {"cape_cod": 1}, standing=True))
    rest = choices(settings).weights(range(2018, 2024), {"chain_ladder": 1}, standing=True)

    assert rest.changes[0].value == [
        {"youngest": 1, "model": "cape_cod"},
        {"model": "chain_ladder"},
    ]
    with pytest.raises(InputError, match="Choose for 2022 too"):
        choices(settings).weights([2021], {"chain_ladder": 1}, standing=True)


@pytest.mark.parametrize("text", ["1,050", "0", "-1.2", "nan", "inf", "one", "5%"])
def test_a_factor_that_is_in_doubt_is_refused(text):
    with pytest.raises(InputError, match="A factor must be a positive number"):
        choices(Settings()).factor("paid", 1, "", text)


def test_a_comment_at_the_end_of_a_line_that_is_rewritten_stays_with_that_line():
    item = "{ accident_period = 2019-06-30, development = 2 }, # the hail year"
    text = f"[[segments.motor]]\nsince = 2024-12-31\npicks.paid.exclude = [\n  {item}\n]\n"
    new, settings = written(text, lambda c: c.toggled("paid", date(2021, 12, 31), 1, ""))
    assert f"# {item}" in new and Settings(**tomllib.loads(new)) == settings


def test_a_curve_keeps_its_last_step():
    text = "[segments.motor]\ntail = { curve = 'inverse_power', first = 3, last = 12 }\n"
    _, settings = written(text, lambda c: c.tail("inverse_power", 2))
    tail = Basis.of(settings, DAY).of_segment("motor").tail
    assert (tail.curve, tail.first, tail.last) == ("inverse_power", 2, 12)


def test_a_later_selection_takes_its_years_from_an_earlier_one_and_names_what_it_replaces():
    _, settings = written(
        "",
        lambda c: c.weights([2022, 2023, 2024], {"chain_ladder": 1}, False),
        lambda c: c.weights([2024], {"cape_cod": 1}, False),
    )
    assert [(list(each.accident_years), *each.weights) for each in settings.selection] == [
        ([2022, 2023], "chain_ladder"),
        ([2024], "cape_cod"),
    ]
    held = choices(Settings(**tomllib.loads(LAYOUTS["of the same date"])))
    assert "(Late news)" in held.weights([2024], {"cape_cod": 1}, False).title


def test_a_pick_that_the_model_s_own_option_would_override_is_refused():
    text = """[models.chain_ladder]
diagonals = 4
tail = 1.02
factors = [{ development = 1, factor = 4.0, segment = "motor" }]
"""
    motor, home = (choices(Settings(**tomllib.loads(text)), name) for name in ("motor", "home"))
    for pick in (
        lambda: motor.factor("paid", 1, "", "5"),
        lambda: home.count("paid", "diagonals", "2"),
    ):
        with pytest.raises(InputError, match=r"under \[models.chain_ladder\] sets this"):
            pick()
    assert home.factor("paid", 1, "", "5") and motor.factor("paid", 2, "", "5")
    assert (motor.option("paid", "diagonals"), motor.stated("tail")) == (4, 1.02)
    _, settings = written(text, lambda c: c.tail("none"))
    assert "tail" not in Basis.of(settings, DAY).of_segment("motor").models["chain_ladder"]
