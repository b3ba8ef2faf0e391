"""Numba kernels: arrays in, arrays out."""

from pathlib import Path

from numba.core import config

from reserving_lib.kernels.cache import cache_folder

config.reload_config()  # a later reload would undo the next line
vars(config)["CACHE_DIR"] = str(cache_folder(Path(__file__).parent))
