"""A hash of what the sources do, which their comments, docstrings and layout leave alone."""

import ast
import hashlib
import os
import re
import sys
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from reserving_lib.warehouse.atomic import write_text

_KNOWN = (Path(__file__).with_name("__pycache__"), Path("~/.cache/reserving"))
_QUOTED_OR_IDLE = re.compile(r"""('[^']*'|"[^"]*")|(?:\s|--.*)+""")


def source_hash(texts: Mapping[str, str]) -> str:
    """Of files by name. Parsing them takes a second or two, so the answer is kept."""
    name = f"sources-{_hashed([sys.version, *texts.values()])}"
    places = [Path(os.path.expanduser(folder)) / name for folder in _KNOWN]
    for path in places:
        with suppress(OSError):
            return path.read_text(encoding="utf-8")
    found = _hashed(_essence(*each) for each in texts.items())
    for path in places:
        with suppress(OSError):
            write_text(path, found)
            break
    return found


def _hashed(texts: Iterable[str]) -> str:
    return hashlib.sha256("\0".join(texts).encode()).hexdigest()[:32]


def _essence(name: str, text: str) -> str:
    if name.endswith(".sql"):
        return _QUOTED_OR_IDLE.sub(lambda found: found[1] or " ", text).strip()
    if not name.endswith(".py"):
        return text
    tree = ast.parse(text)
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
            node.body = node.body[ast.get_docstring(node, clean=False) is not None :]
    return ast.dump(tree)
