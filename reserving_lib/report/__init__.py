"""The HTML report and the Excel workbook."""

import re
import shutil
import tempfile
import warnings
from collections.abc import Callable, Collection
from contextlib import suppress
from datetime import date
from pathlib import Path

import pandas as pd

from reserving_lib.domain.errors import Damaged, InputError
from reserving_lib.domain.notices import Code, worded
from reserving_lib.domain.options import hint
from reserving_lib.report.drawing import Aside, drawn_by
from reserving_lib.warehouse.atomic import new_file
from reserving_lib.warehouse.hashes import Hashes, hashes_of, matches, write_record
from reserving_lib.warehouse.home import Home
from reserving_lib.warehouse.layout import report_files
from reserving_lib.warehouse.records import Publication
from reserving_lib.warehouse.views import Results

MOST_WARNINGS = 6  # of single models, on the first screen and in a run's summary
CAVEATS: tuple[Code, ...] = ("history", "shared_fit", "unexpired")  # the notes that stand there too


def with_models(warnings: pd.DataFrame) -> list[str]:
    """The rows of `summary/warnings` as sentences. A single model's says whose it is."""
    return [
        row.message if row.is_booked else f"{row.message} ({row.models})"
        for row in warnings.itertuples()
    ]


def report_paths(home: Home, publication: Publication) -> tuple[Path, Path]:
    """The page and the workbook of one publication, or as they were signed. All are kept."""
    return report_files(home.report_stem(publication, publication.evaluation_date))


def write_reports(
    results: Results,
    warn: Callable[[str], None] = warnings.warn,
    again: bool = True,
    aside: Aside = lambda *_: None,
) -> tuple[Path, Path]:
    """Write both, and copy them to report.html and report.xlsx in the home.

    Files that exist are drawn `again` on request, but never those of a locked date. `aside` draws
    the charts.
    """
    home, day = results.home, results.publication.evaluation_date
    paths = report_paths(home, results.publication)
    if results.publication.dates[day].lock:
        write_signed_reports(home, day, warn)
    elif again or not _is_drawn(paths):
        _store(results, paths, aside)
    for path in paths:
        target = home.path / f"report{path.suffix}"
        try:
            if not target.exists() or target.read_bytes() != path.read_bytes():
                with new_file(target) as copy:
                    shutil.copyfile(path, copy)
        except PermissionError:
            warn(
                f"{target} is out of date: it could not be replaced, perhaps because it is open in "
                f"Excel. The next run refreshes it. Until then, use {path}."
            )
    return paths


def write_segment_workbook(results: Results, name: str) -> Path:
    """One segment's workbook, as report_NAME.xlsx in the home."""
    from reserving_lib.report.content import Content
    from reserving_lib.report.workbook import write_workbook

    content = Content(results)
    if content.forecast is None:
        raise InputError("No model could be fitted, so there is no reserve to show.")
    segments = {each.casefold(): each for each in content.forecast.segments}
    if name.casefold() not in segments:
        raise InputError(f"There is no segment {name!r}. {hint(name, content.forecast.segments)}")
    content.segment = segments[name.casefold()]
    plain = re.sub(r"\W+", "_", content.segment).strip("_")[:80]
    target = results.home.path / f"report_{plain}.xlsx"
    with new_file(target) as path:
        write_workbook(content, path)
    return target


def write_pack(home: Home, day: date | None) -> Path:
    """The committee's pack of a date, as it was signed if it is locked."""
    from reserving_lib.report.content import Content
    from reserving_lib.report.page import render_pack

    with booked_results(home, day) as results:
        text, day = render_pack(Content(results)), results.publication.evaluation_date
    with new_file(target := home.path / f"pack_{day}.html") as path:
        path.write_text(text, encoding="utf-8")
    return target


def booked_results(home: Home, day: date | None) -> Results:
    """The tables of a date that has a reserve, as they were signed if it is locked."""
    current = home.current()
    with Results(home.path, current) as results:
        if "total_paid" not in results.forecast(day=day, draws=False).flows:
            raise InputError("No model gave a reserve of payments at that date.")
    return Results(home.path, home.as_signed(current, day or current.evaluation_date))


def write_signed_reports(
    home: Home, day: date, warn: Callable[[str], None] = lambda _: None
) -> tuple[Path, Path]:
    """A locked date's page and workbook, from the tables as they stood when it was locked."""
    signed = home.as_signed(home.current(), day)
    paths = report_paths(home, signed)
    if not _is_drawn(paths):
        with Results(home.path, signed) as results:
            _store(results, paths, kept=_sound(paths))
        warn(f"The signed report of {day} was missing or damaged, and is drawn again as signed.")
    return paths


def _sound(paths: tuple[Path, Path]) -> list[Path]:
    with suppress(Damaged):
        hashes = hashes_of(paths[0].parent, paths[0].with_suffix(".json").name).files
        return [path for path in paths if matches(path, hashes.get(path.name, ""))]
    return []


def _is_drawn(paths: tuple[Path, Path]) -> bool:
    return len(_sound(paths)) == len(paths)


def _store(
    results: Results,
    paths: tuple[Path, Path],
    aside: Aside = lambda *_: None,
    kept: Collection[Path] = (),
) -> None:
    with tempfile.TemporaryDirectory(prefix="reserving-") as scratch:
        html, xlsx = (Path(scratch, path.name) for path in paths)
        _draw(results, html, xlsx, aside)
        with results.home.lock("reports"):  # a run would take a report without hashes for damaged
            for path in {*paths} - {*kept}:
                with new_file(path) as copy:
                    shutil.copyfile(Path(scratch, path.name), copy)
            write_record(paths[0].with_suffix(".json"), Hashes.of(paths))


def _draw(results: Results, page: Path, workbook: Path, aside: Aside) -> None:
    from reserving_lib.report.content import Content
    from reserving_lib.report.page import render_page
    from reserving_lib.report.workbook import write_workbook

    content = Content(results)
    with drawn_by(aside) as with_charts:
        text = render_page(content)
    write_workbook(content, workbook)
    page.write_text(worded(with_charts(text), content.facts.origins), encoding="utf-8")
