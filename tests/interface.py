"""Describes what users script against. `python -m tests.interface` prints it for a release."""

import inspect
import json
import sys
import tempfile
import zipfile
from importlib import import_module
from pathlib import Path
from typing import get_args

from pydantic import BaseModel
from typer.main import get_command

PUBLIC = (
    "reserving_lib",
    "reserving_lib.simulate",
    "reserving_lib.distributions",
    "reserving_lib.evaluation.diagnostics",
)


def arguments(function):
    """`*name` is given by keyword only, and `name=` may be left out."""
    parameters = inspect.signature(function).parameters.values()
    return " ".join(
        "*" * (each.kind is each.KEYWORD_ONLY) + each.name + "=" * (each.default is not each.empty)
        for each in parameters
        if each.name != "self" and each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL)
    )


def _of_class(name, kind):
    if issubclass(kind, BaseModel):
        yield name, " ".join(f"*{field}=" for field in kind.model_fields)
    elif not issubclass(kind, Exception):
        yield name, arguments(kind)
    for base in (each for each in kind.__mro__ if each.__module__.startswith("reserving_lib")):
        for member in (each for each in vars(base) if not each.startswith(("_", "model_"))):
            value = getattr(kind, member, None)
            yield f"{name}.{member}", arguments(value) if callable(value) else ""


def exports():
    for path in PUBLIC:
        for name in (module := import_module(path)).__all__:
            value, name = getattr(module, name), f"{path}.{name}"
            if inspect.isclass(value):
                yield from _of_class(name, value)
            elif isinstance(value, dict):
                yield name, " ".join(f"*{key}=" for key in value)
            else:
                yield name, arguments(value) if callable(value) else ""


def commands():
    from dagster_project.cli import app

    for name, command in get_command(app).commands.items():
        yield (
            f"reserving {name}",
            " ".join(
                "*" * flag.startswith("-") + flag + "=" * (not each.required)
                for each in command.params
                for flag in (*each.opts, *each.secondary_opts)
            ),
        )


def settings():
    from reserving_lib.domain.settings import Settings

    for section, field in Settings.model_fields.items():
        kind = (get_args(field.annotation) or [field.annotation])[0]
        yield f"[{section}]", " ".join(f"*{key}=" for key in getattr(kind, "model_fields", ()))


def tables(folder):
    from reserving_lib import Results

    with zipfile.ZipFile(Path(__file__).parent / "warehouse" / "home_2.zip") as archive:
        archive.extractall(folder)
    with Results(Path(folder) / "home") as results:
        for name in results.tables:
            columns = results.arrow(f'FROM "{name}" LIMIT 0').column_names
            yield f"table {name}", " ".join(f"{column}=" for column in columns)


def interface():
    with tempfile.TemporaryDirectory() as folder:
        return dict(sorted([*exports(), *commands(), *settings(), *tables(folder)]))


if __name__ == "__main__":
    json.dump(interface(), sys.stdout, indent=0)
