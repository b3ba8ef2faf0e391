"""The settings file that a home's picks are booked into."""

import codecs
import json
import os
import shutil
from collections.abc import Callable
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any

import tomlkit

from reserving_lib.domain.errors import InputError
from reserving_lib.domain.fingerprint import fingerprint
from reserving_lib.domain.settings import Settings
from reserving_lib.runs.rolling import standing_plan
from reserving_lib.warehouse.atomic import new_file, write_text
from reserving_lib.warehouse.home import Home

_NOTE = "settings_file.json"


def remember(home: Home, path: Path) -> None:
    """That a run took its settings from this file, as they are now."""
    with suppress(InputError):
        note = {"path": str(path.absolute()), "settings": _mark(Settings.load(path))}
        write_text(home.path / _NOTE, json.dumps(note))


def find(home: Home, say: Callable[[str], None]) -> Path:
    """The file that gave the home its settings. Where flags did, a new one is written."""
    settings = standing_plan(home).settings
    with suppress(OSError, ValueError, KeyError, TypeError):
        note = json.loads((home.path / _NOTE).read_text(encoding="utf-8"))
        if note["settings"] == _mark(settings) and Path(note["path"]).is_file():
            return Path(note["path"])
    for path in (Path("reserving.toml"), *sorted(home.path.glob("reserving*.toml"))):
        with suppress(InputError):
            if _mark(Settings.load(path)) == _mark(settings):
                return path.absolute()
    names = (home.path / f"reserving{f'-{n}' * (n > 1)}.toml" for n in count(1))
    path = next(each for each in names if not each.exists())
    head = "# The settings of this home's last run. The workbench adds its picks at the end.\n\n"
    write_text(path, head + tomlkit.dumps(_portable(settings)))
    remember(home, path)
    say(f"Wrote the last run's settings to {path}. From now on: reserving run --config {path}")
    return path


def _portable(settings: Settings) -> dict[str, Any]:
    """Without what belongs to one run, and in the types that TOML has."""

    def plain(value: Any) -> Any:
        if isinstance(value, dict):
            return {str(key): plain(each) for key, each in value.items() if each is not None}
        return list(map(plain, value)) if isinstance(value, list | tuple) else value

    values = plain(settings.as_written())
    values.get("valuation", {}).pop("as_of", None)
    return {name: table for name, table in values.items() if table and name != "run"}


def _mark(settings: Settings) -> str:
    """The schedule drops a stated `extracted`, and the file is still the same."""
    values = _portable(settings)
    values.setdefault("data", {}).pop("extracted", None)
    return fingerprint(values)


def read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError:
        return b""


def text_of(content: bytes) -> str:
    return content.decode("utf-8-sig")


def as_content(text: str, like: bytes) -> bytes:
    return codecs.BOM_UTF8 * like.startswith(codecs.BOM_UTF8) + text.encode()


def replace(path: Path, old: bytes, new: bytes) -> bool:
    """Unless someone has changed it meanwhile. A link and the permissions stay as they are."""
    target = path.resolve()
    if read(target) != old:
        return False
    if not os.access(target, os.W_OK):
        raise InputError(f"{path} is read-only, so nothing was booked.")
    with new_file(target) as partial:
        partial.write_bytes(new)
        shutil.copymode(target, partial)
    return True
