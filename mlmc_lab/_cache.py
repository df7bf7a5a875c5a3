"""Where compiled code and finished experiments are kept. The folder can be deleted at any time.

The cache only saves time. Whatever cannot be read from it or written to it is computed instead.
"""

import os
import sys
from contextlib import suppress
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

from mlmc_lab._files import write_whole


@cache
def cache_folder() -> Path:
    import platformdirs

    folder = os.environ.get("MLMC_LAB_CACHE") or platformdirs.user_cache_dir("mlmc-lab")
    return Path(os.path.expanduser(folder)).absolute()


@cache
def libraries() -> bytes:
    """The part of every key that is not our own code."""
    words = [sys.version, os.environ.get("NUMBA_DISABLE_JIT", "")]
    for name in ("numpy", "scipy", "numba"):
        with suppress(PackageNotFoundError):
            words.append(version(name))
    return " ".join(words).encode()


def keep(path: Path, content: bytes) -> None:
    """Store a file in the cache, if that is possible."""
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        write_whole(path, content)
