"""The disk cache of compiled code and finished experiments. It can be deleted at any time.

The cache only saves time. If a result cannot be read from the cache, it is computed again.
"""

import hashlib
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

from mlmc_lab._files import write_atomically


@cache
def cache_folder() -> Path:
    import platformdirs

    folder = os.environ.get("MLMC_LAB_CACHE") or platformdirs.user_cache_dir("mlmc-lab")
    return Path(os.path.expanduser(folder)).absolute()


def source_digest(folder: Path, include: Callable[[Path], bool] = lambda path: True) -> str:
    """Return a cache key that changes when the source in `folder`, Python or a library changes.

    The source is each Python or JSON file for whose path, relative to `folder`, `include` is true.
    """
    digest = hashlib.sha256(_library_versions())
    for path in sorted([*folder.rglob("*.py"), *folder.rglob("*.json")]):
        if include(relative := path.relative_to(folder)):
            digest.update(relative.as_posix().encode() + b"\0" + path.read_bytes())
    return digest.hexdigest()


@cache
def _library_versions() -> bytes:
    words = [sys.version, os.environ.get("NUMBA_DISABLE_JIT", "")]
    for name in ("numpy", "scipy", "numba"):
        with suppress(PackageNotFoundError):
            words.append(version(name))
    return " ".join(words).encode()


def keep(path: Path, content: bytes) -> None:
    """Write a file in the cache. A full or read-only disk is not an error."""
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, content)
