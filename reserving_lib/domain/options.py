"""The base of every frozen, validated settings object."""

from difflib import get_close_matches
from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from reserving_lib.domain.errors import InputError


class Options(BaseModel):
    """Unknown keys and bad values raise `InputError` with the key's name."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, protected_namespaces=()
    )

    def __init__(self, /, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise InputError("; ".join(_explain(item) for item in error.errors())) from None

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


def _explain(error: Any) -> str:
    where = ".".join(str(part) for part in error["loc"])
    if error["type"] == "value_error":
        message = error["msg"].removeprefix("Value error, ")
    else:
        message = f"{error['msg']}, got {error['input']!r}"
    return f"{where}: {message}" if where else message
