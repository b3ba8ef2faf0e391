"""The `reserving` command. Its modules import the heavy libraries only inside each command."""

import gc
import signal
import sys

from dagster_project.cli import (  # noqa: F401
    accounts,
    closing,
    inspecting,
    nowcast,
    pruning,
    reviewing,
    running,
)
from dagster_project.cli.app import app
from dagster_project.environment import collect_garbage_seldom, set_defaults

set_defaults()


def main() -> None:
    # Windows pipes default to a code page that lacks most of the world's letters.
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(encoding="utf-8")
    # Dagster swaps the handler of Ctrl-C during a run, so that it can record how the run ended.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGTERM, lambda *_: signal.raise_signal(signal.SIGINT))
    collect_garbage_seldom()
    try:
        app(prog_name="reserving")
    finally:
        gc.freeze()  # or Python spends seconds on collecting what the system is about to free
