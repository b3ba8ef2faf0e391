"""One small book, and pieces from which tests lay it out as people do."""

import csv
import io
from itertools import pairwise, zip_longest

import numpy as np
import openpyxl

YEARS = [2019, 2020, 2021, 2022, 2023]
AGES = [12, 24, 36, 48, 60]
PAID = [[410, 730, 905, 980, 1003], [455, 801, 990, 1068], [470, 842, 1033], [520, 915], [548]]
INCURRED = [
    [860, 985, 1020, 1024, 1021],
    [930, 1090, 1118, 1120],
    [975, 1130, 1171],
    [1080, 1255],
    [1140],
]
COUNTS = [[41, 50, 52, 52, 53], [44, 55, 57, 58], [47, 56, 59], [50, 63], [52]]
PREMIUM = [1400, 1520, 1610, 1730, 1850]


def times(factor, rows=PAID):
    return [[factor * cell for cell in row] for row in rows]


def increments(rows=PAID):
    return [np.diff(row, prepend=0).tolist() for row in rows]


def ratios(rows=PAID):
    return [[round(b / a, 3) for a, b in pairwise(row)] for row in rows]


def table(*titles, rows=PAID, corner="Accident year", origins=YEARS, ages=AGES):
    body = [[origin, *row] for origin, row in zip(origins, rows, strict=True)]
    return [*([title] for title in titles), [corner, *ages], *body]


def records(header, line, rows=PAID):
    """The long form. `line` takes the origin's position, the development's and the figure."""
    return [header, *(line(i, j, v) for i, row in enumerate(rows) for j, v in enumerate(row))]


def turned(rows):
    return [list(column) for column in zip_longest(*rows, fillvalue="")]


def beside(*sheets, gap=1):
    widths = [max(map(len, sheet)) + gap for sheet in sheets]
    return [
        [
            cell
            for row, width in zip(rows, widths, strict=True)
            for cell in [*row, *[""] * width][:width]
        ]
        for rows in zip_longest(*sheets, fillvalue=[])
    ]


def write(folder, name, content, delimiter=","):
    """Rows as a text file, or a dict of sheets as a workbook."""
    path = folder / name
    if isinstance(content, dict):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in content.items():
            sheet = book.create_sheet(title.removesuffix(" (hidden)"))
            sheet.sheet_state = "hidden" if title.endswith(" (hidden)") else "visible"
            for row in rows:
                sheet.append([None if cell == "" else cell for cell in row])
        book.save(path)
    else:
        csv.writer(text := io.StringIO(), delimiter=delimiter).writerows(content)
        path.write_text(text.getvalue(), encoding="utf-8")
    return path
