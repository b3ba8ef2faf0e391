"""Writes a commented `reserving.toml` for some files, and tries it on them."""

import os
import tempfile
import tomllib
from collections.abc import Callable
from dataclasses import dataclass, field
from difflib import SequenceMatcher
from functools import partial
from pathlib import Path

from reserving_lib.domain.errors import InputError
from reserving_lib.domain.settings import FILL_IN, KINDS, Source, Triangles
from reserving_lib.intake import headers
from reserving_lib.intake.doubts import Doubt
from reserving_lib.intake.files import InputFile, find_files
from reserving_lib.intake.formats.opening import open_sheets, unpacked
from reserving_lib.intake.formats.sheet import Sought
from reserving_lib.intake.trial import Trial, as_toml
from reserving_lib.intake.triangles.blocks import Block
from reserving_lib.intake.triangles.survey import holds_triangles, survey
from reserving_lib.intake.values.units import unit_in

_POINT = (
    "If a file holds a triangle that was not recognised, point to it with these keys under "
    '[triangles]: files, range = "B4:L14", measure = "paid", first_origin = "2015" and unit = 1.'
)


@dataclass
class _Section:
    """The files of one kind. `columns` has the headers found or guessed for each role."""

    files: list[InputFile] = field(default_factory=list)
    columns: dict[str, list[str]] = field(default_factory=dict)
    guessed: set[str] = field(default_factory=set)
    missing: set[str] = field(default_factory=set)
    others: list[str] = field(default_factory=list)


def settings_template(
    patterns: list[str], folder: Path, say: Callable[[str], object] = str
) -> tuple[str, bool]:
    """The text, with paths relative to `folder`, and whether it works as it is.

    `say` is told of each table of triangles that was found.
    """
    sections = {kind: _Section() for kind in KINDS}
    with tempfile.TemporaryDirectory(prefix="reserving-") as scratch:
        files = find_files(patterns, "input")
        triangles = [file for file in files if holds_triangles(file, Path(scratch))]
        found = [
            (f, *pair)
            for f in files
            if f not in triangles
            for pair in _headers(f, Path(scratch)).items()
        ]
    whole = any(headers.header_fit(header, "claims", Source()) for _, _, header in found)
    for file, kind, header in found:
        # Beside the claims, a list of payments may repeat their accident dates.
        listing = (
            whole and kind == "claims" and headers.header_fit(header, "payments", Source()) == 2
        )
        kind = "payments" if listing else kind
        _add(sections[kind], file, header, kind)
    if triangles and sections["claims"].files:
        raise InputError(
            f"{triangles[0].name} holds triangles and {sections['claims'].files[0].name} does not. "
            "Give claims or triangles, not both."
        )
    if not sections["claims"].files and not triangles:
        raise InputError(f"None of these files has an accident date and a report date. {_POINT}")
    # Exposure is optional, so a table that is not understood must not stop the first run.
    unusable = {"exposure"} if sections["exposure"].missing else set()
    used = {kind: s for kind, s in sections.items() if s.files and kind not in unusable}
    trial = Trial()
    if not any(section.missing for section in used.values()):
        draft = "\n".join(
            _lines(kind, section, folder, trial, "") for kind, section in used.items()
        )
        inputs = {kind: section.files for kind, section in used.items()} | {"triangles": triangles}
        trial.run(inputs, tomllib.loads(draft))
    problem = trial.problem
    parts = ["# Settings for `reserving run`. Lines that begin with # are comments or defaults.\n"]
    if triangles:
        parts.append(_triangle_lines(triangles, folder, trial, say))
        problem = ""
    for kind, section in sections.items():
        if section.files:
            mine = problem if any(file.name in problem for file in section.files) else ""
            text = _lines(kind, section, folder, trial, mine)
            parts.append(
                _commented(text, "To use this table, complete it:") if kind in unusable else text
            )
            problem = "" if mine else problem
    parts.append(_rest(trial, problem))
    return "\n".join(parts), trial.works


def _headers(file: InputFile, scratch: Path) -> dict[str, list[str]]:
    """By kind of input, the header that a file has for it. A workbook may hold several kinds."""

    def score(cells: list[str]) -> int:
        return max(headers.header_score(cells, kind, Source()) for kind in KINDS)

    def fits(cells: list[str], kind: str | None) -> int:
        kinds = [kind] if kind else KINDS
        return any(_kind(cells) == k and headers.header_fit(cells, k, Source()) for k in kinds)

    def first(kind: str | None, source: Source) -> list[str]:
        sought = Sought(score, partial(fits, kind=kind))
        try:
            return open_sheets(file, file.name, source, sought, scratch)[0].header
        except Doubt as doubt:  # the trial run asks it again
            (answer,) = doubt.answers
            return first(kind, source.model_copy(update={answer.key[0]: answer.guess}))

    if unpacked(file, scratch)[1] == "workbook":
        found = {kind: header for kind in KINDS if fits(header := first(kind, Source()), kind)}
        if "claims" in found and headers.candidates(
            found["claims"], "payment_date", "claims", Source()
        ):
            found.pop("payments", None)
        if "claims" in found or (
            "payments" in found and _kind(first("claims", Source())) != "claims"
        ):
            return found
    header = first(None, Source())
    return {_kind(header): header}


def _kind(header: list[str]) -> str:
    def found(kind: str, *roles: str) -> int:
        return sum(bool(headers.candidates(header, role, kind, Source())) for role in roles)

    dates = found("claims", "accident_date", "report_date")
    if dates == 2:
        return "claims"
    if found("policies", *headers.REQUIRED["policies"]) == 3 and not dates:
        return "policies"
    if found("payments", "payment_date") and not dates:
        return "payments" if found("payments", "claim_id") else "claims"
    dated = any("dat" in headers.normalise(cell) for cell in header)
    periodic = any(w in headers.normalise(c) for c in header for w in ("year", "period", "month"))
    return "exposure" if periodic and not dated and not found("claims", "claim_id") else "claims"


def _add(section: _Section, file: InputFile, header: list[str], kind: str) -> None:
    section.files.append(file)
    found = {role: headers.candidates(header, role, kind, Source()) for role in headers.ROLES[kind]}
    taken = {at for positions in found.values() for at in positions}
    spare = [cell.strip() for at, cell in enumerate(header) if at not in taken and cell.strip()]
    needed = (
        *headers.REQUIRED[kind],
        *(["exposure"] if kind == "exposure" and not found["premium"] else []),
    )
    for role, positions in found.items():
        names = [header[at].strip() for at in positions][: 1 if role in headers.MONEY else None]
        if role == "paid" and kind == "payments" and not names and found["case_reserve"]:
            continue  # a file of reserves
        if not names and role in needed:
            names = _guess(role, spare)
            section.guessed |= {role} if names else set()
        if len(names) > 1 or (not names and role in needed):
            section.missing.add(role)
        known = section.columns.setdefault(role, [])
        known += [name for name in names if name not in known]
    used = {name for names in section.columns.values() for name in names}
    section.others += [name for name in spare if name not in used and name not in section.others]


def _guess(role: str, spare: list[str]) -> list[str]:
    """A header that is a known name cut short or misspelled."""
    known = headers.SYNONYMS[role][0] | {headers.normalise(role)}

    def likeness(cell: str) -> float:
        return max(SequenceMatcher(None, headers.normalise(cell), name).ratio() for name in known)

    if role == "period":
        return [cell for cell in spare if headers.normalise(cell).endswith("year")][:1]
    return [cell for cell in sorted(spare, key=likeness)[-1:] if likeness(cell) >= 0.85]


def _commented(text: str, title: str = "") -> str:
    return "".join(f"# {line}".rstrip() + "\n" for line in f"{title}\n{text}".strip().splitlines())


def _relative(path: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path, folder.resolve())).as_posix()
    except ValueError:  # on another Windows drive
        return path.as_posix()


def _lines(kind: str, section: _Section, folder: Path, trial: Trial, problem: str) -> str:
    facts = trial.facts
    text = (
        f"[{kind}]\nfiles = {as_toml([_relative(file.path, folder) for file in section.files])}\n"
    )
    if kind in ("claims", "policies"):
        text += "features = []  # name only what is known when a claim is reported\n"
        text += _commented(
            f"other columns: {headers.listed(section.others)}" * bool(section.others)
        )
    text += trial.lines(kind)
    if kind == "claims" and facts and ("claims", "layout") not in trial.answers:
        text += f'# layout = "{facts.layout}"\n'
    for note in facts.notes if facts and trial.works else ():
        text += (
            _commented(note)
            if any(note.startswith(f.name) for f in section.files) and ": took " not in note
            else ""
        )
    if problem:
        text += _commented(f"{FILL_IN}: {problem}")
        text += '# date_format = "%d/%m/%Y"\n' * ("date_format" in problem)
        text += '# decimal = ","\n' * ("decimal" in problem)
    text += _commented(_POINT * ("accident_date" in section.missing))
    text += f"\n[{kind}.columns]\n"
    for role, names in section.columns.items():
        value = as_toml(names[0] if len(names) == 1 else names)
        if role in section.missing:
            choices = headers.listed(names or section.others)
            text += f'{role} = "{FILL_IN}"  # one of {choices}\n'
        elif role in section.guessed:
            text += f"{role} = {value}  # guessed from the spelling: check it\n"
        elif names:
            text += f"# {role} = {value}  # recognised\n"
    return text + trial.lines(kind, "columns") + trial.tables(kind)


def _triangle_lines(
    files: list[InputFile], folder: Path, trial: Trial, say: Callable[[str], object]
) -> str:
    text = f"[triangles]\nfiles = {as_toml([_relative(file.path, folder) for file in files])}\n"
    facts = trial.facts if trial.works else None
    notes = [n for n in (facts.notes if facts else ()) if any(n.startswith(f.name) for f in files)]
    text += "".join(
        map(_commented, [*notes, *[f"{FILL_IN}: {trial.problem}"] * bool(trial.problem)])
    )
    text += trial.lines("triangles") + trial.tables("triangles")
    with tempfile.TemporaryDirectory(prefix="reserving-") as scratch:
        try:
            source = Triangles(**trial.draft.get("triangles", {}))
            blocks = survey(files, source, Path(scratch), [])
        except InputError:
            blocks = []
    tables: dict[str, list[Block]] = {}
    for block in blocks:
        tables.setdefault(block.table.name, []).append(block)
    entries = []
    for name, own in tables.items():
        measures = list(dict.fromkeys(block.measure for block in own if block.measure))
        say(f"{name}: {', '.join(measures) or 'not used'}")
        entries.append(_entry(own[0], measures, trial, len(files) > 1))
    example = '[[triangles.tables]]\nrange = "Paid!B4:L14"\nmeasure = "paid"\nfirst_origin = "2015"'
    title = (
        "Tables are found anew at each run, so they may grow. To read just those below, as they\n"
        "are or corrected, take the # off their lines.\n"
    )
    return text + "\n" + _commented("\n".join(entries) or example, title)


def _entry(block: Block, measures: list[str], trial: Trial, several_files: bool) -> str:
    """One table as an entry of the settings. Without a measure, its headers give them."""
    table, is_asked = block.table, ("triangles", "measure", block.key) in trial.answers
    entry = {
        "file": table.view.grid.file if several_files else None,
        "range": table.range,
        "measure": FILL_IN if is_asked else None if measures[1:] else "".join(measures),
        "unit": None if measures[1:] else next(filter(None, map(unit_in, block.clauses)), None),
        "orientation": "origins_across" if table.view.turned else None,
    }
    lines = (f"{key} = {as_toml(value)}\n" for key, value in entry.items() if value is not None)
    return "[[triangles.tables]]\n" + "".join(lines)


def _rest(trial: Trial, problem: str) -> str:
    facts = trial.facts
    basis = (
        '# recoveries = "net"  # net | gross\n# expenses = true  # false leaves them out\n'
        "# control_totals = { paid = 0, case_reserve = 0 }  # from the general ledger\n"
    ) * bool(facts and facts.reconciliation)
    start, extracted = (facts.start, facts.extracted) if facts else ("2015-01-01", "2024-12-31")
    warnings = (
        "".join(_commented(f"Warning: {f.message}") for f in facts.findings)
        if facts and trial.works
        else ""
    )
    return f"""[data]
{_commented(f"{FILL_IN}: {problem}") if problem else warnings}\
# start = {start}  # accidents before it are left out
# extracted = {extracted}  # the data are complete up to here; by default their last date
{basis}{trial.tables("data")}
[valuation]
{trial.lines("valuation")}\
# grain = "{facts.grain if facts else "quarter"}"  # month | quarter | half-year | year
# year_end_month = 12
# segment = "line"  # a column; each of its values is reserved apart
# history = 8  # earlier evaluation dates, for the backtest

[models]
# use = ["chain_ladder", "hazard_cox"]  # by default the quick ones; see `reserving models`
"""
