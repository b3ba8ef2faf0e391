"""A folder a model family, `parts` for what they share, and the registry."""

import sys

from reserving_lib.models.moved import MovedModules

sys.meta_path.insert(0, MovedModules())
