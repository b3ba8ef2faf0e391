"""Runs every `sh` and `python` block of the manual, each page in a folder of its own.

`console` blocks install software or start servers, and are not run.
"""

import re
import shlex
import shutil
import tomllib
from pathlib import Path
from typing import get_args

import pytest
from typer.testing import CliRunner

from dagster_project.cli import app
from reserving_lib.domain.settings import Settings
from reserving_lib.models import registry
from reserving_lib.runs.checking import check_models
from reserving_lib.warehouse.schemas import SCHEMAS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
THROUGH_DAGSTER = ("first-run.md", "quarterly.md", "challengers.md", "several-machines.md")


def blocks(page):
    found = re.findall(r"^```(sh|python|toml)\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)
    # The studies take minutes and outside data.
    return [(kind, code) for kind, code in found if "-m benchmarks" not in code]


@pytest.mark.filterwarnings("ignore::reserving_lib.portfolio.DataWarning")
@pytest.mark.parametrize("page", list(filter(blocks, PAGES)), ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch, finished, no_report, no_workbook, request):
    if page.name not in THROUGH_DAGSTER:
        request.getfixturevalue("no_dagster")
    shutil.copytree(ROOT / "data", tmp_path / "data")
    for store in ("dagster", "mlflow"):  # slow to make
        shutil.copytree(finished.home / store, tmp_path / "reserving_home" / store)
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("RESERVING_HOME", raising=False)
    names = {"__name__": "example"}
    for kind, code in blocks(page):
        if kind == "python":
            exec(compile(code, str(page), "exec"), names)
        elif kind == "toml":
            check_models(Settings(**tomllib.loads(code)))
        for words in map(shlex.split, code.splitlines()) if kind == "sh" else ():
            result = CliRunner().invoke(app, words[1:], catch_exceptions=False)
            assert (words[0], result.exit_code) == ("reserving", 0), result.output


def test_every_link_leads_somewhere():
    for page in PAGES:
        prose = re.sub(r"(?s)```.*?```|`[^`]*`", "", page.read_text("utf-8"))
        for target in re.findall(r"\]\((?!http)([^)#]+)", prose):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


def test_every_setting_table_model_and_option_is_in_the_manual():
    manual = "".join(page.read_text("utf-8") for page in PAGES)
    fields = [
        f.annotation for n, f in Settings.model_fields.items() if n not in ("models", "segments")
    ]
    sections = [(get_args(each) or [each])[0] for each in fields]
    kinds = [*sections, *map(registry.model_class, registry.MODELS)]
    names = {*SCHEMAS, *registry.MODELS, *(name for kind in kinds for name in kind.model_fields)}
    assert sorted(name for name in names if f"`{name}`" not in manual) == []
