"""Where numba keeps the compiled kernels.

Numba checks only the file of the kernel itself, so it would go on running the old code of a helper
in another file. The cache folder is therefore named after all the kernels' sources.
"""

import hashlib
import os
import tempfile
from contextlib import suppress
from pathlib import Path


def cache_folder(sources: Path) -> Path:
    """Under `NUMBA_CACHE_DIR`, beside the sources or in the user's folder, if it can be written."""
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(sources.glob("*.py"))))
    places = (os.environ.get("NUMBA_CACHE_DIR"), str(sources / "__pycache__"), "~/.cache")
    for place in filter(None, places):
        folder = Path(os.path.expanduser(place)) / f"reserving-{digest.hexdigest()[:12]}"
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                return folder
    return Path(tempfile.mkdtemp(prefix="reserving-numba-"))


def is_compiled() -> bool:
    """Whether any kernel has been compiled since the sources last changed."""
    return any(cache_folder(Path(__file__).parent).rglob("*.nbi"))
