"""The HTML report and the Excel workbook."""

import shutil
from contextlib import suppress
from pathlib import Path

from reserving_lib.warehouse.atomic import new_file, write_text
from reserving_lib.warehouse.home import Home
from reserving_lib.warehouse.records import Publication
from reserving_lib.warehouse.views import Results

MOST_WARNINGS = 6  # of single models, on the first screen and in a run's summary


def report_paths(home: Home, publication: Publication) -> tuple[Path, Path]:
    """The page and the workbook of one publication. Those of earlier ones are kept."""
    stem = home.path / "reports" / f"{publication.evaluation_date}_{publication.id[:8]}"
    return stem.with_suffix(".html"), stem.with_suffix(".xlsx")


def write_reports(results: Results) -> tuple[Path, Path]:
    """Write both, and copy them to report.html and report.xlsx in the home."""
    from reserving_lib.report.content import Content
    from reserving_lib.report.page import render_page
    from reserving_lib.report.workbook import write_workbook

    content = Content(results)
    page, workbook = report_paths(results.home, results.publication)
    with new_file(workbook) as partial:
        write_workbook(content, partial)
    write_text(page, render_page(content))
    for path in (page, workbook):
        # Windows refuses to replace a file that is open in Excel; the dated one is what counts.
        with (
            suppress(PermissionError),
            new_file(results.home.path / f"report{path.suffix}") as copy,
        ):
            shutil.copyfile(path, copy)
    return page, workbook
