"""The base of every frozen, validated settings object."""

import json
import re
import zlib
from collections.abc import Collection, Mapping
from difflib import get_close_matches
from inspect import cleandoc
from textwrap import fill
from typing import Annotated, Any, ClassVar, get_args, get_origin

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from reserving_lib.domain.allowed import allowed, branches, spelled
from reserving_lib.domain.errors import InputError

_ARGS = re.compile(r"\n\nArgs:((?:\n    .*)+)")
_LONGEST_VALUE = 80  # characters of a refused value that a message repeats


class Options(BaseModel):
    """Unknown keys and bad values raise `InputError` with the key's name.

    A class describes the options that it declares under `Args:` in its docstring. Their defaults,
    and the options that it inherits, are added to that section for `help()`.
    """

    __meanings__: ClassVar[dict[str, str]] = {}  # by option, from the class's own docstring

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, protected_namespaces=()
    )

    def __init__(self, /, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            # A union fails once in each branch. The one that got furthest is the one meant.
            worst: dict[Any, Any] = {}
            for item in error.errors():
                key = item["loc"][:1]
                worst[key] = max(worst.get(key, item), item, key=_depth)
            sentences = (_explain(type(self), values, item) for item in worst.values())
            raise InputError(" ".join(sentences)) from None

    @classmethod
    def __pydantic_init_subclass__(cls, **keywords: Any) -> None:
        super().__pydantic_init_subclass__(**keywords)
        text = cleandoc(cls.__doc__ or "")
        own = re.findall(r"^    (\w+): (.*(?:\n {8}.*)*)", "".join(_ARGS.findall(text)), re.M)
        cls.__meanings__ = {name: " ".join(meaning.split()) for name, meaning in own}
        if text and (section := _args_section(cls)):
            about, mark, example = _ARGS.sub("", text).partition("\n\nExample:")
            cls.__doc__ = f"{about}\n\nArgs:\n{section}{mark}{example}"

    @model_validator(mode="before")
    @classmethod
    def _name_unknown_keys(cls, values: Any) -> Any:
        unknown = (
            [k for k in values if k not in cls.model_fields] if isinstance(values, dict) else []
        )
        if unknown:
            raise ValueError(
                f"unknown setting {unknown[0]!r}. {hint(unknown[0], cls.model_fields)}"
            )
        return values


def hint(name: str, known: Any) -> str:
    """Points from a name that is not known to those that are."""
    close = get_close_matches(str(name), list(known), n=1)
    guess = f"Did you mean {close[0]!r}? " if close else ""
    return f"{guess}Choose from: {', '.join(known) or 'none'}."


def in_brief(options: Options) -> str:
    """Those that differ from the defaults, as a short text that tells any two sets apart."""
    own = options.model_dump(mode="json", exclude_defaults=True)
    text = ", ".join(f"{name}={json.dumps(value)}" for name, value in own.items())
    return text if len(text) <= _LONGEST_VALUE else f"{text[:60]}... {zlib.crc32(text.encode()):x}"


def as_known(name: Any, known: Collection[Any]) -> Any:
    """The known one that is the same but for case and spaces; else the name as it is."""

    def folded(text: Any) -> str:
        return " ".join(str(text).split()).casefold()

    if name is None:
        return name
    alike = (each for each in known if each is not None and folded(each) == folded(name))
    return next((each for each in known if each == name), next(alike, name))


def _args_section(options: type[Options]) -> str:
    """Each described option with its default: the class's own first, and then its bases'."""
    lines: dict[str, str] = {}
    for base in options.__mro__:
        for name, meaning in vars(base).get("__meanings__", {}).items():
            if name in lines or (field := options.model_fields.get(name)) is None:
                continue
            default = field.get_default(call_default_factory=True)
            if get_args(field.annotation) == (default,):  # a Literal of one value
                lines[name] = f"{name}: always {default!r}."
            else:
                stated = "required" if field.is_required() else f"default {default!r}"
                lines[name] = f"{name} ({stated}): {meaning}"
    return "\n".join(
        fill(line, 92, initial_indent=" " * 4, subsequent_indent=" " * 8) for line in lines.values()
    )


def _depth(error: Any) -> tuple[bool, int]:
    return error["type"] == "value_error", len(error["loc"])


def _explain(options: type[Options], values: dict[str, Any], error: Any) -> str:
    """One sentence with the key, what it allows and what was given; or a validator's own."""
    own = error["msg"].removeprefix("Value error, ")
    own += "" if own.endswith((".", "?")) else "."
    if not error["loc"]:
        return own
    key, *steps = error["loc"]
    if error["type"] == "value_error":
        entry, value = "", values.get(key)
        for step in steps:  # only those that the user wrote: others name a branch of a union
            if isinstance(value, Mapping) and step in value:
                entry, value = f"{entry}.{step}", value[step]
            elif isinstance(step, int) and not isinstance(value, Mapping):
                entry += f", entry {step + 1}"
        return f"{key}{entry}: {own}"
    field = options.model_fields[key]
    kind: Any = Annotated[field.annotation, field]
    if key not in values:
        return f"{key} is missing: give {allowed(kind)}."
    value = values[key]
    while isinstance(value, Mapping):  # down to the entry of a table that is at fault
        kinds = [each for each, _ in branches(kind)]
        table = next((each for each in kinds if get_origin(each) is dict), None)
        steps = steps[len(kinds) > 1 :]  # in a union, the first names the branch
        if table is None or not steps:
            break
        name, *steps = steps
        if steps[:1] == ["[key]"]:
            key, kind, value = f"each key of {key}", get_args(table)[0], error["input"]
        else:
            key, kind, value = f"{key}.{name}", get_args(table)[1], value.get(name, error["input"])
    given = spelled(value).replace("\n", " ")
    given = given if len(given) <= _LONGEST_VALUE else f"{given[:_LONGEST_VALUE]}..."
    return f"{key} must be {allowed(kind)}, not {given}."
