"""The models that other packages add through an entry point."""

import hashlib
import sys
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING

from reserving_lib.domain.errors import InputError, is_interruption

if TYPE_CHECKING:
    from reserving_lib.models.base import Model

GROUP = "claims_reserving.models"


@cache
def entry_points() -> dict[str, list[metadata.EntryPoint]]:
    found: dict[str, list[metadata.EntryPoint]] = {}
    for entry in sorted(metadata.entry_points(group=GROUP), key=lambda e: (e.name, e.value)):
        found.setdefault(entry.name, []).append(entry)
    return found


def refusal(name: str, problem: str) -> InputError:
    given = " and ".join(entry.value for entry in entry_points()[name])
    return InputError(f"The installed model {name!r} ({given}) cannot be used: {problem}.")


@cache
def load(name: str) -> "type[Model]":
    from reserving_lib.models.base import Model

    entry, *others = entry_points()[name]
    if others:
        raise refusal(name, "several packages give that name. Rename or uninstall one")
    try:
        kind = entry.load()
    except Exception as error:
        if is_interruption(error):
            raise
        raise refusal(name, f"importing it raises {type(error).__name__}: {error}") from None
    if not (isinstance(kind, type) and issubclass(kind, Model)):
        raise refusal(name, "it must be a subclass of reserving_lib.models.base.Model")
    if getattr(kind, "name", None) != name:
        raise refusal(name, f'its class must have name: ClassVar[str] = "{name}"')
    return kind


@cache
def source(name: str) -> str:
    """Its package's version, and a hash of the Python files of the packages that make its class."""
    entry, digest = entry_points()[name][0], hashlib.sha256()
    modules = {entry.module, *(base.__module__ for base in load(name).__mro__)}
    ours = {"reserving_lib", "pydantic", *sys.stdlib_module_names}
    for top in sorted({module.partition(".")[0] for module in modules} - ours):
        module = sys.modules[top]
        files = [
            path
            for root in getattr(module, "__path__", ())
            for path in sorted(Path(root).rglob("*.py"))
        ]
        for path in files or [Path(str(module.__file__))]:
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    package = f"{entry.dist.name} {entry.dist.version}" if entry.dist else entry.module
    return f"{package}+{digest.hexdigest()[:10]}"
