"""Writes edits into the text of a settings file, and leaves every other line as it is.

New entries go to the end, where TOML allows them. tomlkit changes an entry that is there, on that
entry's lines alone: given the whole file, it would gather a table's entries in one place.
"""

import difflib
import re
import tomllib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import tomlkit

from reserving_lib.workbench.picks import Edit, Key

_LINE = 100  # a longer list gets a line for each item
_COMMENT = re.compile(r"""(?:[^#"']|"(?:[^"\\]|\\.)*"|'[^']*')*(#.*)""")  # outside any string


@dataclass
class _Table:
    """A header and its lines. The comments above a header go with it."""

    key: Key
    above: str
    text: str


def with_edits(text: str, edits: Sequence[Edit]) -> str:
    ending = "\r\n" if "\r\n" in text else "\n"
    before = text.replace("\r\n", "\n").rstrip("\n") + "\n"
    tables = list(_tables(before))
    for key in dict.fromkeys(edit.table for edit in edits):
        _as_list_of_tables(tables, key)
    for edit, own in [(each, _entry(tables, each)) for each in edits]:
        if edit.at is None:
            tables.append(_new(edit.table, edit.values or {}))
        elif edit.values is None:
            for table in own:
                table.text, table.above = "", table.above if table.above.strip() else ""
        else:
            for key, value in edit.values.items():
                _set(own, edit.table, key, value)
    after = "".join(table.above + table.text for table in tables)
    return _with_comments_of(before, after).replace("\n", ending)


def _tables(text: str) -> Iterator[_Table]:
    """A line that begins with a bracket is a header if the lines before it are whole."""
    key, above, lines = Key(), "", list[str]()
    for line in [*(each + "\n" for each in text.split("\n")[:-1]), ""]:
        if (not line or line.lstrip().startswith("[")) and _parsed("".join(lines)) is not None:
            end = len(lines)
            while (
                end
                and _is_remark(lines[end - 1])
                and _parsed("".join(lines[: end - 1])) is not None
            ):
                end -= 1
            yield _Table(key, above, "".join(lines[:end]))
            key, above, lines = _named_by(line), "".join(lines[end:]), []
        lines.append(line)
    yield _Table(("",), above, "")


def _parsed(text: str) -> dict[str, Any] | None:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        return None


def _is_remark(line: str) -> bool:
    return line.strip()[:1] in ("", "#")


def _named_by(header: str) -> Key:
    key, table = [], _parsed(header)
    while isinstance(table, dict) and table:
        ((name, table),) = table.items()
        key.append(name)
    return tuple(key)


def _within(document: Any, key: Key) -> Any:
    for name in key:
        document = document[name]
        document = document[-1] if isinstance(document, list) else document
    return document


def _as_list_of_tables(tables: list[_Table], key: Key) -> None:
    """`[NAME]` becomes `[[NAME]]`. What is written inline or with dots becomes such tables."""
    own = [table for table in tables if table.key[: len(key)] == key]
    moved: Any = None
    for table in (t for t in tables if len(t.key) < len(key) and key[: len(t.key)] == t.key):
        values: Any = tomllib.loads(table.text)
        for name in key:
            values = values.get(name) if isinstance(values, dict) else None
        if values is not None:
            moved, document = values, tomlkit.parse(table.text)
            del _within(document, key[:-1])[key[-1]]
            table.text = document.as_string()
    if own and own[0].key == key and not own[0].text.lstrip().startswith("[["):
        own[0].text = _header(key) + _after_header(own[0].text)
    elif moved is not None or (own and own[0].key != key):
        at = tables.index(own[0]) if own else len(tables)
        entries = moved if isinstance(moved, list) else [moved or {}]
        tables[at:at] = [_new(key, {(k,): v for k, v in each.items()}) for each in entries]


def _header(key: Key) -> str:
    return f"[[{'.'.join(tomlkit.key(name).as_string() for name in key)}]]"


def _after_header(text: str) -> str:
    line = text.partition("\n")[0]
    return text[next(n for n in range(1, len(line) + 1) if _parsed(line[:n])) :]


def _entry(tables: list[_Table], edit: Edit) -> list[_Table]:
    """Its own table, and those within it."""
    entries: list[list[_Table]] = []
    for table in (each for each in tables if each.key[: len(edit.table)] == edit.table):
        entries += [[]] * (table.key == edit.table)
        entries[-1].append(table)
    return [] if edit.at is None else entries[edit.at]


def _new(table: Key, values: dict[Key, Any]) -> _Table:
    return _Table(table, "\n", _header(table) + "\n" + "".join(map(_line, values.items())))


def _line(setting: tuple[Key, Any]) -> str:
    return f"{tomlkit.key(setting[0]).as_string()} = {_inline(setting[1]).as_string()}\n"


def _inline(value: Any) -> Any:
    if isinstance(value, dict):
        pairs = (
            f"{tomlkit.key(str(k)).as_string()} = {_inline(v).as_string()}"
            for k, v in value.items()
        )
        return tomlkit.value(f"{{ {', '.join(pairs)} }}" if value else "{}")
    if isinstance(value, list | tuple):
        items = [_inline(each).as_string() for each in value]
        text = ", ".join(items)
        is_long = len(text) > _LINE - 30
        return tomlkit.value("[\n    " + ",\n    ".join(items) + ",\n]" if is_long else f"[{text}]")
    return tomlkit.item(value)


def _set(own: list[_Table], entry: Key, key: Key, value: Any) -> None:
    """In the innermost of the entry's tables that the key lies in."""
    full = (*entry, *key)
    for table in (each for each in own if each.key[: len(full)] == full):
        table.text = ""  # the value had tables of its own
    table = max(
        (t for t in own if t.text and full[: len(t.key)] == t.key), key=lambda t: len(t.key)
    )
    rest = full[len(table.key) :]
    if _parsed(table.text + _line((rest, value))) is not None:
        table.text += _line((rest, value))
        return
    document = tomlkit.parse(table.text)
    holder = _within(document, table.key)
    while len(rest) > 1 and rest[0] in holder:
        holder, rest = holder[rest[0]], rest[1:]
    for name in reversed(rest[1:]):
        value = {name: value}
    holder[rest[0]] = _inline(value)
    table.text = document.as_string()


def _with_comments_of(before: str, after: str) -> str:
    """A comment that stood within what was replaced stays, ahead of what replaces it."""
    old, new, lines = before.split("\n"), after.split("\n"), list[str]()
    for kind, *span in difflib.SequenceMatcher(None, old, new, autojunk=False).get_opcodes():
        for line in old[span[0] : span[1]] if kind != "equal" else []:
            if (comment := _COMMENT.match(line)) and comment[1] not in after:
                lines.append(line if _is_remark(line) else f"# {line.strip()}")
        lines += new[span[2] : span[3]]
    return "\n".join(lines)
