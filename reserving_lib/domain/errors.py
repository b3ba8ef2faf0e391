"""The ways in which the library declines to give a figure."""


class InputError(ValueError):
    """Bad data, settings or usage. The message names the cause and how to mend it."""


class Skip(Exception):
    """A model cannot run on this snapshot. The message is the reason shown to the user."""


class RunError(RuntimeError):
    """A run could not finish though its input is sound. The message says what to do."""
