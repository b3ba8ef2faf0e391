"""The ways in which the library declines to give a figure."""


class InputError(ValueError):
    """Bad data, settings or usage. The message names the cause and how to mend it."""


class Skip(Exception):
    """A model cannot run on this snapshot. The message is the reason shown to the user."""


class RunError(RuntimeError):
    """A run could not finish though its input is sound. The message says what to do."""


def is_interruption(error: BaseException | None) -> bool:
    """Whether Ctrl-C lies behind an error: DuckDB and numba wrap it in errors of their own."""
    while isinstance(error, Exception) and str(error) != "Query interrupted":
        error = error.__cause__ or error.__context__
    return error is not None and not isinstance(error, SystemExit | GeneratorExit)
