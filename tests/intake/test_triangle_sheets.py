"""However a sheet is laid out, it gives the book's cells or a message, and never other cells."""

from datetime import date

import pandas as pd
import pytest

from reserving_lib import InputError
from reserving_lib.domain.settings import Settings
from reserving_lib.intake.files import InputFile
from reserving_lib.intake.triangles.extract import read_triangles
from tests.intake.sheets import (
    AGES,
    COUNTS,
    INCURRED,
    PAID,
    PREMIUM,
    YEARS,
    beside,
    increments,
    ratios,
    records,
    table,
    times,
    turned,
    write,
)


@pytest.fixture
def extract(tmp_path):
    def read(content, valuation=None, data=None, delimiter=",", **source):
        name = "book.xlsx" if isinstance(content, dict) else "book.csv"
        file = InputFile(name, write(tmp_path, name, content, delimiter))
        settings = Settings(triangles=source, valuation=valuation or {}, data=data or {})
        return read_triangles([file], settings, tmp_path)

    return read


def found(extract):
    """Cumulative rows by measure, or by segment and measure; a volume has one figure an origin."""
    cells, rows = extract.table.to_pandas().fillna({"segment": ""}), {}
    for (segment, measure), own in cells.groupby(["segment", "measure"]):
        origins = [each for _, each in own.sort_values("valuation_date").groupby("origin_start")]
        amounts = [o["amount"] if o["cumulative"].all() else o["amount"].cumsum() for o in origins]
        is_volume = measure in ("premium", "exposure")
        rows[f"{segment} {measure}".strip()] = [
            a.iloc[0] if is_volume else list(a) for a in amounts
        ]
    return rows


P, PI = {"paid": PAID}, {"paid": PAID, "incurred": INCURRED}
PP = P | {"premium": PREMIUM}
DATES = [date(year, 12, 31) for year in YEARS]
STAGGERED = [[""] * i + row for i, row in enumerate(PAID)]
PREMIUM_DOWN = [["Year", "Earned premium"], *map(list, zip(YEARS, PREMIUM, strict=True))]
LINKS = ["12-24", "24-36", "36-48", "48-60"]
FRAME = pd.DataFrame(
    records([], lambda i, j, v: [YEARS[i], AGES[j], v, INCURRED[i][j]])[1:],
    columns=["origin", "age", "paid", "incurred"],
)
PAIRS = [
    [c for pair in zip(p, i, strict=True) for c in pair]
    for p, i in zip(PAID, INCURRED, strict=True)
]


def csv_rows(frame):
    return [line.split(",") for line in frame.to_csv().splitlines()]


LAYOUTS = {
    "origins across": ([["Paid"], *turned(table(corner="Development month"))], P),
    "origins across, dates down": (
        [["Paid"], *turned(table(rows=STAGGERED, corner="", ages=DATES))],
        P,
    ),
    "origins across, with premium and totals": (
        [["Paid"], *turned(table()), [], ["Earned premium", *PREMIUM]],
        PP,
    ),
    "as in the accounts": (
        [
            ["Cumulative claims paid"],
            ["Accident year", *YEARS, "Total"],
            *turned(
                table(
                    ages=[
                        "At end of accident year",
                        "One year later",
                        "Two years later",
                        "Three years later",
                        "Four years later",
                    ]
                )
            )[1:],
            ["Cumulative payments to date", 1003, 1068, 1033, 915, 548, 4567],
        ],
        P,
    ),
    "newest first": (table("Paid", rows=PAID[::-1], origins=YEARS[::-1]), P),
    "ages backwards": (
        table("Paid", rows=[[""] * i + r[::-1] for i, r in enumerate(PAID)], ages=AGES[::-1]),
        P,
    ),
    "serials across": (table("Paid", rows=STAGGERED, ages=[43830, 44196, 44561, 44926, 45291]), P),
    "away from the corner": ({"Paid": [[], [], *beside([[]], table("Motor"), gap=2)]}, P),
    "marked labels": (
        table("Paid", origins=["AY 2019", "2,020", "2021 (a)", "2022.0", "2023*"]),
        P,
    ),
    "side by side": (beside(table("Paid"), table("Incurred", rows=INCURRED)), PI),
    "side by side, touching": (beside(table("Paid"), table("Incurred", rows=INCURRED), gap=0), PI),
    "side by side, uneven": (beside(table("Paid"), table("Incurred", "", "", rows=INCURRED)), PI),
    "side by side, one column of origins": (
        beside(table("Paid"), [["Incurred"], AGES, *INCURRED]),
        PI,
    ),
    "stacked, origins across": (
        [["Paid"], *turned(table()), [], ["Incurred"], *turned(table(rows=INCURRED))],
        PI,
    ),
    "stacked under one header": (
        [["Year", *AGES], ["Paid"], *table()[1:], ["Incurred"], *table(rows=INCURRED)[1:]],
        PI,
    ),
    "rows in turn": (
        [["Year", "", *AGES]]
        + [
            r
            for y, p, i in zip(YEARS, PAID, INCURRED, strict=True)
            for r in ([y, "Paid", *p], ["", "Incurred", *i])
        ],
        PI,
    ),
    "a column of measures": (
        [["Type", "Year", *AGES]]
        + [
            [m, y, *r]
            for m in ("Paid", "Incurred")
            for y, r in zip(YEARS, PI[m.lower()], strict=True)
        ],
        PI,
    ),
    "columns in turn": (
        [
            ["", *(c for age in AGES for c in (age, ""))],
            *table(rows=PAIRS, ages=["Paid", "Incurred"] * 5),
        ],
        PI,
    ),
    "measures in the ages' names": (
        table(rows=PAIRS, ages=[f"{m}_{age}" for age in AGES for m in ("paid", "incurred")]),
        PI,
    ),
    "pandas' pivot": (csv_rows(FRAME.pivot(index="origin", columns="age")), PI),
    "Excel's pivot": (
        [
            ["Sum of Paid", "Column Labels"],
            ["Row Labels", 0, 1, 2, 3, 4, "Grand Total"],
            *(
                [y, *r, *[""] * (5 - len(r)), sum(r)]
                for y, r in zip(YEARS, increments(), strict=True)
            ),
            ["Grand Total", 2403, 1433, 555, 153, 23, 4567],
        ],
        P,
    ),
    "a working sheet": (
        {
            "Calc": [
                *beside(
                    table("Cumulative paid"),
                    [
                        [],
                        ["Latest", "CDF", "Ultimate"],
                        *([r[-1], 1.5, 2000 + i] for i, r in enumerate(PAID)),
                    ],
                    gap=0,
                ),
                ["", 2403, 3288, 2928, 2048, 1003],
                [],
                *table(rows=ratios()[:4], origins=YEARS[:4], ages=LINKS),
                ["Selected", 1.77, 1.23, 1.08, 1.02],
                [],
                *table(
                    rows=ratios()[:4], origins=YEARS[:4], ages=["24/12", "36/24", "48/36", "60/48"]
                ),
                [],
                *table("Incremental paid", rows=increments()),
                [],
                *table("Projected paid", rows=[r + [1500] * (5 - len(r)) for r in PAID]),
                [],
                ["Year", "Age", "Paid", "Ultimate", "Premium"],
                *(
                    [y, 60 - 12 * i, PAID[i][-1] + 0.4, 1200, PREMIUM[i]]
                    for i, y in enumerate(YEARS)
                ),
            ]
        },
        PP,
    ),
    "ratios to the right": (beside(table("Paid"), [[], LINKS, *ratios()]), P),
    "other sheets": (
        {
            "Cover": [
                ["Reserve review"],
                ["Valuation date", DATES[-1]],
                ["Report date", "2024-02-01"],
            ],
            "Paid": table(),
            "Open claim counts": table(rows=COUNTS),
            "Reported claim counts": table(rows=COUNTS),
            "Average cost": table(rows=times(3)),
            "Paid old (hidden)": table(rows=times(2)),
            "Premium": PREMIUM_DOWN,
        },
        PP | {"reported_count": COUNTS},
    ),
    "premium across": ([*table("Paid"), [], *turned(PREMIUM_DOWN)], PP),
    "premium first": ([["Paid"], *turned(PREMIUM_DOWN), [], *table("Paid")], PP),
    "premium to the side": (beside(table("Paid"), [[], *PREMIUM_DOWN]), PP),
    "Schedule P": (
        [
            ["Part 3: cumulative paid net losses and defense and cost containment expenses"],
            ["", "", 1, 2, 3, 4, 5],
            ["", "Years in which losses were incurred", *YEARS],
            ["1.", "Prior", "000", 31, 45, 52, 55],
            *([f"{i + 2}.", y, *["XXX"] * i, *PAID[i]] for i, y in enumerate(YEARS)),
        ],
        P,
    ),
    "Solvency II": (
        [
            ["Gross Claims Paid (non-cumulative)"],
            ["Reference date: as at 31 December 2023"],
            ["", "", "Development year"],
            [
                "Year",
                "",
                0,
                1,
                2,
                3,
                4,
                "5 & +",
                "",
                "In Current year",
                "Sum of years (cumulative)",
            ],
            ["", "", *(f"C00{n}0" for n in range(1, 7)), "", "C0170", "C0180"],
            ["Prior", "R0100", "", "", "", "", "", 12, "", 12, 12],
            *(
                [
                    f"N-{4 - i}".removesuffix("-0"),
                    f"R02{i}0",
                    *r,
                    *[""] * (7 - len(r)),
                    r[-1],
                    sum(r),
                ]
                for i, r in enumerate(increments())
            ),
        ],
        P,
    ),
    "German": (
        table(
            "Schadenzahlungen kumuliert", corner="Anfalljahr", ages=[f"EJ {n}" for n in range(5)]
        ),
        P,
    ),
    "French, long": (
        records(
            ["Année de survenance", "Année de développement", "Paiements cumulés"],
            lambda i, j, v: [YEARS[i], j, v],
        ),
        P,
    ),
    "long, by serials": (
        records(
            ["AY", "Eval date", "paid_loss_usd"],
            lambda i, j, v: [YEARS[i], (DATES[i + j] - date(1899, 12, 30)).days, v],
        ),
        P,
    ),
    "long, with clutter": (
        [
            ["Run on", "2024-01-15"],
            [],
            *records(
                ["", "acc_yr", "dev_lag", "cum_paid", "note"],
                lambda i, j, v: [5 * i + j, YEARS[i], j + 1, v, ""],
            ),
            ["", "Total", "", 9],
            [],
            ["Source: the ledger"],
        ],
        P,
    ),
    "long, with premium beside it": (
        beside(
            records(["origin", "age", "paid"], lambda i, j, v: [YEARS[i], AGES[j], v]), PREMIUM_DOWN
        ),
        PP,
    ),
    "long, origins only once": (
        records(["origin", "age", "paid"], lambda i, j, v: ["" if j else YEARS[i], AGES[j], v]),
        P,
    ),
    "long, in parts with their total": (
        [
            ["origin", "age", "region", "paid", "premium"],
            *(
                r
                for name, part in (
                    ("North", lambda v: v - 100),
                    ("South", lambda v: 100),
                    ("Total", int),
                )
                for r in records(
                    [], lambda i, j, v, n=name, p=part: [YEARS[i], AGES[j], n, p(v), p(PREMIUM[i])]
                )[1:]
            ),
        ],
        PP,
    ),
    "thousands beside units": (
        {"Paid": table("£'000", rows=times(0.001)), "Incurred": table(rows=INCURRED)},
        PI,
    ),
    "thousands said once": (
        {
            "Paid": table("EUR k", rows=times(0.001)),
            "Incurred": table(rows=times(0.001, INCURRED)),
            "Claim counts": table(rows=COUNTS),
        },
        PI | {"reported_count": COUNTS},
    ),
    "thousands in a footnote": (
        [*table("Paid", rows=times(0.001)), [], ["Amounts in thousands"]],
        P,
    ),
    "units on the cover": (
        {
            "Notes": [["Claims in USD thousands, premium in USD millions"]],
            "Paid": table(rows=times(0.001)),
            "Premium": [PREMIUM_DOWN[0], *([y, p / 1e6] for y, p in PREMIUM_DOWN[1:])],
        },
        PP,
    ),
    "a negation in German": (table("Zahlungen (nicht kumuliert)", rows=increments()), P),
    "net of recoveries in French": (table("Règlements cumulés nets de recours"), P),
    "Swedish thousands": (table("Ackumulerade utbetalningar (tkr)", rows=times(0.001)), P),
    "Chinese ten thousands": (
        table("单位：万元", "累计已决赔款", rows=times(1e-4), origins=[f"{y}年" for y in YEARS]),
        P,
    ),
    "origins as ranges": (table("Paid", origins=[f"Jan {y} - Dec {y}" for y in YEARS]), P),
    "long, under headers that we do not know": (
        records(["Kárév", "t", "paid"], lambda i, j, v: [YEARS[i], j, v]),
        P,
    ),
    "long, by years under such headers": (
        records(["fin_yr", "yr", "paid"], lambda i, j, v: [YEARS[i + j], YEARS[i], v]),
        P,
    ),
    "titles in the margin": (
        [
            *beside([["Paid"]], table(), gap=0),
            [],
            *beside([["Incurred"]], table(rows=INCURRED), gap=0),
        ],
        PI,
    ),
    "reported claims as money": (
        {"Paid claims": table(), "Reported claims": table(rows=INCURRED)},
        PI,
    ),
    "best estimates below": ([*table("Paid"), [], *table("Best estimate", rows=times(2))], P),
    "a square that is projected": (
        table("Paid. Shaded cells are projected.", rows=[r + [1500] * (5 - len(r)) for r in PAID]),
        P,
    ),
    "a square past its title's date": (
        table("Paid, 31.12.2023", rows=[r + [1500] * (5 - len(r)) for r in PAID]),
        P,
    ),
    "no early diagonals": (
        table("Paid", rows=[["n/a", *PAID[0][1:]], *PAID[1:]]),
        {"paid": [PAID[0][1:], *PAID[1:]]},
    ),
    "printed in columns": (
        [["Paid"], *(["".join(f"{c:>7}" for c in r)] for r in table(corner="AY"))],
        P,
    ),
    "a note to the accounts": (
        [
            ["Accident year", *YEARS],
            ["Reported claims (paid plus case estimates)"],
            *turned(table(rows=INCURRED))[1:],
            ["Claims paid"],
            *turned(table())[1:],
        ],
        PI,
    ),
    "without bulk and IBNR": (table("Incurred (excluding bulk and IBNR)"), {"incurred": PAID}),
    "ceded beside the rest": ({"Paid": table(), "Ceded paid": table(rows=times(0.2))}, P),
    "net of salvage is still gross": (
        {
            "Paid": table("Gross of reinsurance, net of salvage and subrogation"),
            "Gross incurred": table(rows=INCURRED),
        },
        PI,
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_layout_gives_the_book(extract, name):
    content, expected = LAYOUTS[name]
    read = extract(content)
    assert (found(read), read.usual_date) == (expected, date(2023, 12, 31))


TWO = {"Home paid": times(2), "Motor paid": PAID}
SEGMENTS = {
    "a column of lines": (
        [["LoB", "Year", *AGES]]
        + [
            [name * (y == 2019), y, *r]
            for name in ("Motor", "Home")
            for y, r in zip(YEARS, TWO[f"{name} paid"], strict=True)
        ],
        {"measure": "paid"},
        TWO,
    ),
    "titles": (
        [["ACME: paid claims development"], [], *table("Motor"), [], *table("Home", rows=times(2))],
        {"valuation": {"segment": "title"}},
        TWO,
    ),
    "headings over pairs": (
        [
            *beside(table("Motor", "Paid"), table("", "Incurred", rows=INCURRED)),
            [],
            *beside(
                table("Home", "Paid", rows=times(2)), table("", "Incurred", rows=times(2, INCURRED))
            ),
        ],
        {"valuation": {"segment": "title"}},
        TWO | {"Motor incurred": INCURRED, "Home incurred": times(2, INCURRED)},
    ),
    "a pivot's subheadings": (
        [
            ["Sum of paid"],
            ["Row Labels", *AGES],
            ["Motor", 2403, 3288, 2928, 2048, 1003],
            *table()[1:],
            ["Home", 4806, 6576, 5856, 4096, 2006],
            *table(rows=times(2))[1:],
        ],
        {"valuation": {"segment": "title"}},
        TWO,
    ),
    "sheets, with premium by segment": (
        {
            "Motor": table("Paid"),
            "Home": table("Paid", rows=times(2)),
            "Earned premium": [
                ["Year", "Motor", "Home", "Total"],
                *([y, p, 2 * p, 3 * p] for y, p in PREMIUM_DOWN[1:]),
            ],
        },
        {"valuation": {"segment": "sheet"}},
        TWO | {"Motor premium": PREMIUM, "Home premium": times(2, [PREMIUM])[0]},
    ),
}


@pytest.mark.parametrize("name", SEGMENTS)
def test_segments_are_told_apart(extract, name):
    content, settings, expected = SEGMENTS[name]
    assert found(extract(content, **settings)) == expected


QUARTERS = [(2022, 4), (2023, 1), (2023, 2), (2023, 3), (2023, 4)]
MONTHS = ["2022-10", "2023-01", "2023-04", "2023-07", "2023-10"]


@pytest.mark.parametrize(
    ("content", "grain"),
    [
        (
            records(["origin", "valuation", "paid"], lambda i, j, v: [MONTHS[i], MONTHS[i + j], v]),
            "quarter",
        ),
        (table(origins=MONTHS, ages=[1, 2, 3, 4, 5]), "quarter"),
        (table(origins=MONTHS, rows=STAGGERED, ages=MONTHS), "quarter"),
        (
            table(origins=["Dec-22", "Mar-23", "Jun-23", "Sep-23", "Dec-23"], ages=range(5)),
            "quarter",
        ),
        (
            table(origins=["2021-07", "2022-01", "2022-07", "2023-01", "2023-07"], ages=range(5)),
            "half-year",
        ),
        (table(origins=[f"{q}Q{y % 100}" for y, q in QUARTERS], ages=range(5)), "quarter"),
        (table(origins=[f"{y}-{q}" for y, q in QUARTERS], ages=range(5)), "quarter"),
        (table(origins=[f"{y} Ç{q}" for y, q in QUARTERS], ages=range(5)), "quarter"),
        (
            table(origins=["2021-II", "2022-I", "2022-II", "2023-I", "2023-II"], ages=range(5)),
            "half-year",
        ),
        (table(origins=[10 * y + q for y, q in QUARTERS], ages=range(5)), "quarter"),
        (
            records(
                ["Accident year", "Quarter", "Lag", "Paid"], lambda i, j, v: [*QUARTERS[i], j, v]
            ),
            "quarter",
        ),
        (
            records(
                ["acc_year", "acc_qtr", "val_year", "val_qtr", "paid"],
                lambda i, j, v: [*QUARTERS[i], *QUARTERS[i + j], v],
            ),
            "quarter",
        ),
        (
            records(
                ["origin month", "origin year", "dev", "paid"], lambda i, j, v: [8 + i, 2023, j, v]
            ),
            "month",
        ),
        (
            [
                ["Year", "", *range(5)],
                *(
                    [y if q in (1, 4) and i < 2 else "", f"Q{q}", *PAID[i]]
                    for i, (y, q) in enumerate(QUARTERS)
                ),
            ],
            "quarter",
        ),
    ],
)
def test_shorter_periods_are_known_however_they_are_named(extract, content, grain):
    read = extract(content, measure="paid", cumulative=True)
    assert (found(read), read.given_grain, read.usual_date) == (P, grain, date(2023, 12, 31))


@pytest.mark.parametrize(
    ("content", "settings", "year"),
    [
        (table("Paid", corner="Origin", origins=range(1, 6), ages=range(1, 6)), {}, 2005),
        (table("Paid", corner="", origins=range(5), ages=range(5)), {"first_origin": 2019}, 2023),
        (table("Paid at 31.12.2023", origins=range(1, 6)), {}, 2023),
        ([["Paid"], *turned(table(origins=range(1, 6)))], {}, 2005),
        (
            [["Paid"], *turned(table(origins=range(1, 6), ages=range(1, 6)))],
            {"orientation": "origins_across"},
            2005,
        ),
        (records(["origin", "dev", "paid"], lambda i, j, v: [i + 1, j + 1, v]), {}, 2005),
    ],
)
def test_numbered_origins_get_dates_and_a_warning_if_these_are_made_up(
    extract, content, settings, year
):
    read = extract(content, **settings)
    assert (found(read), read.usual_date) == (P, date(year, 12, 31))
    assert any("no dates" in finding.message for finding in read.findings) == (year == 2005)


def parts(head, *names, rows=PAID):
    lines = [
        records([], lambda i, j, v, n=n, k=k: [YEARS[i], AGES[j], n, k * v], rows)[1:]
        for k, n in enumerate(names, 1)
    ]
    return [["origin", "age", head, "paid"], *(line for own in lines for line in own)]


GROSS_AND_NET = {"Gross paid": table(), "Net paid": table(rows=times(0.7))}
QUESTIONS = {
    "net beside gross": (
        {"Net paid": table(rows=times(0.7)), "Gross incurred": table(rows=INCURRED)},
        "net paid and .* gross incurred",
        {"basis": "gross"},
        {"incurred": INCURRED},
    ),
    "both bases": (GROSS_AND_NET, "one basis", {"basis": "gross"}, P),
    "a column of bases": (parts("type", "Gross", "Net"), "one basis", {"basis": "gross"}, P),
    "units that nothing states": (
        {"Paid": table(rows=times(0.001)), "Incurred": table(rows=INCURRED)},
        'times smaller .* unit = { "Paid" = 1000 }',
        {"unit": {"Paid": 1000}},
        PI,
    ),
    "two currencies": (
        {"Paid": table("EUR", rows=times(2)), "Incurred": table("GBP", rows=INCURRED)},
        "'EUR', 'GBP'.* rates",
        {"data": {"rates": {"EUR": 0.5, "GBP": 1}}},
        PI,
    ),
    "a column of currencies": (
        parts("ccy", "EUR", "USD"),
        "rates",
        {"data": {"rates": {"EUR": 0.75, "USD": 0.125}}},
        P,
    ),
    "two kinds of origin": (
        {"Paid": table(), "Incurred": table(rows=INCURRED, corner="Underwriting year")},
        "by accident period and .* by underwriting",
        {"measure": {"Incurred": ""}},
        P,
    ),
    "a table without a name": (
        [
            *table("Paid"),
            [],
            *table("Marine", rows=times(2)),
            [],
            *table("Incurred", rows=INCURRED),
        ],
        r'second time.* measure = { "A10:F15" = "" }',
        {"measure": {"A10:F15": ""}},
        PI,
    ),
    "versions of one book": (
        parts("scenario", "Base", "High"),
        "second time",
        {"valuation": {"segment": "scenario"}},
        {"Base paid": PAID, "High paid": times(2)},
    ),
    "a part that stops": (
        parts("region", "N", "S")[:-2] + parts("region", "N", "S")[-1:],
        "lacks a valuation",
        {"data": {"extracted": date(2022, 12, 31)}},
        {"paid": [r[:-1] for r in times(3)[:-1]]},
    ),
    "a title before the last diagonal": (
        table("Paid as at 30 June 2023"),
        "valued at 2023-06-30, but .* year_end_month = 6",
        {"valuation": {"year_end_month": 6}},
        P,
    ),
    "numbered origins by calendar year": (
        table("Paid", origins=range(1, 6), rows=STAGGERED, ages=YEARS),
        "orientation",
        {"orientation": "origins_down", "first_origin": 2019},
        P,
    ),
    "ages that we cannot read": (
        table("Paid", ages="abcde"),
        "'a' is not an age",
        {"range": "A2:F7"},
        P,
    ),
    "origins to the right": (
        [["Paid"], *([*row[1:], *[""] * (6 - len(row)), row[0]] for row in table())],
        "range = ",
        {"range": "A3:E7", "first_origin": "2019"},
        P,
    ),
    "a language that we do not know": (
        table("Halmozott kárkifizetés, mFt", rows=times(0.001)),
        "nothing says .* unit = 1000",
        {"measure": "paid", "unit": 1000},
        P,
    ),
    "increments under a title that we take for cumulative": (
        table("Paid, anything but cumulative", rows=increments()),
        "fall away like increments",
        {"cumulative": False},
        P,
    ),
    "two tables in one range": (
        [
            ["Year", *YEARS],
            ["Paid"],
            *turned(table())[1:],
            ["Other"],
            *turned(table(rows=INCURRED))[1:],
        ],
        'measure = { "Other" = ',
        {"measure": {"Other": "incurred"}},
        PI,
    ),
    "no labels at all": (
        PAID,
        "range = ",
        {"range": "A1:E5", "measure": "paid", "first_origin": "2019"},
        P,
    ),
}


@pytest.mark.parametrize("name", QUESTIONS)
def test_what_is_in_doubt_is_asked_and_the_mend_works(extract, name):
    content, message, mend, expected = QUESTIONS[name]
    with pytest.raises(InputError, match=message):
        extract(content)
    assert found(extract(content, **mend)) == expected


MESSY = {
    "A b": [[], *beside([[]], table(origins="VWXYZ", rows=times(0.001))), ["", "Foo", 1]],
    "Other": [[7, 8], *turned(table(rows=INCURRED))],
}


@pytest.mark.parametrize(
    ("one", "other"), [("'A b'!B2:G7", "Other!A2:F7"), ("A b!$C$3:$G$7", "other!B3:F7")]
)
def test_ranges_read_any_layout_with_their_labels_or_without(extract, one, other):
    tables = [
        {"range": one, "measure": "paid", "unit": 1000, "first_origin": "2019"},
        {"range": other, "measure": "incurred", "orientation": "origins_across"},
    ]
    read = extract(MESSY, tables=tables)
    assert (found(read), read.usual_date) == (PI, date(2023, 12, 31))


def test_last_year_s_range_does_not_cut_off_this_year(extract):
    with pytest.raises(InputError, match=r"cell A7 .* goes on past its range, A2:E6"):
        extract(table("Paid"), range="A2:E6")


def test_a_fiscal_year_may_go_by_its_beginning(extract):
    rows = table("Paid as at 31 March 2024", ages=range(1, 6))
    with pytest.raises(InputError, match="year_end_month = 3"):
        extract(rows)
    read = extract(rows, valuation={"year_end_month": 3})
    assert (found(read), read.window.start) == (P, date(2019, 4, 1))


def test_the_text_around_a_web_page_s_tables_is_their_title(tmp_path):
    def markup(rows):
        cells = ("".join(f"<td>{cell}</td>" for cell in row) for row in rows)
        return f"<table><tr>{'</tr><tr>'.join(cells)}</tr></table>"

    motor, home = markup(table(rows=times(0.001))), markup(table(rows=times(0.002)))
    path = tmp_path / "report.xls"
    path.write_text(f"<html><h2>Paid, $000</h2><p>Motor</p>{motor}<p>Home</p>{home}</html>")
    settings = Settings(valuation={"segment": "title"})
    assert found(read_triangles([InputFile(path.name, path)], settings, tmp_path)) == TWO


def test_a_negative_case_reserve_is_kept_with_a_note(extract):
    salvage = [[*INCURRED[0][:-1], 990], *INCURRED[1:]]
    read = extract({"Paid": table(), "Incurred": table(rows=salvage)})
    assert found(read)["incurred"] == salvage and not read.findings
    assert any("case reserve is negative in 1 cell" in note for note in read.window.notes)


def test_segments_that_differ_only_by_a_sign_are_warned_of(extract):
    assert "'Motor', 'Motor.'" in extract(parts("segment", "Motor", "Motor.")).findings[0].message


def test_other_origins_are_named_and_their_reserve_is_explained(extract):
    read = extract(table("Paid", corner="Year of account"))
    assert read.origins == "underwriting"
    assert "claims that have not yet occurred" in read.findings[0].message


SPARSE = [[410, 0, 175, 0, 23], [455, 346, 0, 0], [470, 372, 191], [0, 395], [548]]
SUMMED = [[410, 410, 585, 585, 608], [455, 801, 801, 801], [470, 842, 1033], [0, 395], [548]]


def test_increments_without_a_row_are_zero_unless_the_settings_say_otherwise(extract):
    rows = records(
        ["origin", "age", "incremental paid"], lambda i, j, v: [YEARS[i], AGES[j], v], SPARSE
    )
    rows = [row for row in rows if row[2]]
    read = extract(rows)
    assert found(read) == {"paid": SUMMED} and "5 increments" in read.findings[0].message
    assert len(extract(rows, missing="unknown").table) == 10


def test_blank_increments_are_unknown_unless_the_settings_say_otherwise(extract):
    rows = table("Incremental paid", rows=[[cell or "" for cell in row] for row in SPARSE])
    assert 'missing = "zero"' in extract(rows).findings[0].message
    assert found(extract(rows, missing="zero")) == {"paid": SUMMED}


@pytest.mark.parametrize(("delimiter", "mark"), [(",", ","), (";", ".")])
def test_the_delimiter_tells_thousands_from_decimals(extract, delimiter, mark):
    rows = [[f"{cell:,}".replace(",", mark) for cell in row] for row in times(11)]
    assert found(extract(table("Paid", rows=rows), delimiter=delimiter)) == {"paid": times(11)}


def test_a_separator_that_is_not_quoted_does_not_cut_an_amount_short(extract):
    rows = records(
        ["origin", "age", "paid"], lambda i, j, v: [YEARS[i], AGES[j], *f"{v:,}".split(",")]
    )
    with pytest.raises(InputError, match=r"cell D6 .* more fields than the header"):
        extract(rows)
