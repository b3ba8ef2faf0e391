"""The ways in which the library declines to give a figure."""

from pathlib import Path

_INTERRUPTIONS = ("KeyboardInterrupt", "DagsterExecutionInterruptedError")


class InputError(ValueError):
    """Bad data, settings or usage. The message names the cause and how to mend it.

    Example:
        >>> try:
        ...     ChainLadder(tail="long")
        ... except InputError as error:
        ...     print(error)
    """


class Damaged(InputError):
    """A file of the home, `path`, is missing or is not as it was written: `how` says which."""

    path: Path
    how: str

    @classmethod
    def at(cls, path: Path, how: str, mend: str | None = None) -> "Damaged":
        mend = mend or (
            "`reserving verify --repair` makes it again where that gives the same figures. "
            "Otherwise restore it from a copy."
        )
        error = cls(f"{path} is missing or damaged: {how}. {mend}")
        error.path, error.how = path, how
        return error


class Skip(Exception):
    """A model cannot run on this snapshot. The message is the reason shown to the user.

    Example:
        >>> try:
        ...     BornhuetterFerguson().fit(snapshot)
        ... except Skip as skip:
        ...     print(skip)
    """


class RunError(RuntimeError):
    """A run could not finish though its input is sound. The message says what to do."""


def is_interruption(error: BaseException | None) -> bool:
    """Whether Ctrl-C lies behind an error: DuckDB and numba wrap it in errors of their own."""
    seen = set()  # Dagster's errors and their causes point at each other
    while error is not None and id(error) not in seen:
        if type(error).__name__ in _INTERRUPTIONS or str(error) == "Query interrupted":
            return True
        seen.add(id(error))
        error = error.__cause__ or error.__context__
    return False
