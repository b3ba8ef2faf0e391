"""Numba kernels: arrays in, arrays out."""

from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules

from numba.core import config

from reserving_lib.kernels.cache import cache_folder


def _declare() -> None:
    """A kernel takes its cache folder as it is declared. Others' kernels keep theirs."""
    config.reload_config()  # a later reload would undo the change
    settings = vars(config)
    theirs, settings["CACHE_DIR"] = settings["CACHE_DIR"], str(cache_folder(Path(__file__).parent))
    try:
        for module in iter_modules(__path__):
            import_module(f"{__name__}.{module.name}")
    finally:
        settings["CACHE_DIR"] = theirs


_declare()
