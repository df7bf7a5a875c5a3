"""Compiles a kernel's source, and keeps the machine code on disk for later processes."""

import hashlib
import sys
import threading
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import Any

import numba

from mlmc_lab._cache import cache_folder, keep, source_digest
from mlmc_lab.sde.compiled.elementary import REORDERING_OPTIONS

_LOADING = threading.Lock()
_LOADED: dict[str, Any] = {}


def machine_code(source: str, arguments: tuple[Any, ...]) -> Any:
    """Return the function `kernel` of `source`, compiled for the types of these arguments."""
    with _LOADING:
        if source not in _LOADED:
            _LOADED[source] = _load(source, tuple(map(numba.typeof, arguments)))
        return _LOADED[source]


def _load(source: str, types: tuple[Any, ...]) -> Any:
    # Numba would not notice that a function called by a cached kernel has changed.
    key = source_digest(Path(__file__).parent) + source
    name = "mlmc_lab_kernel_" + hashlib.sha256(key.encode()).hexdigest()[:24]
    path = cache_folder() / f"{name}.py"  # Numba caches only functions that are defined in a file
    module = sys.modules[name] = ModuleType(name)
    exec(compile(source, path, "exec"), vars(module))
    try:
        if not path.exists() or path.read_bytes() != source.encode():
            keep(path, source.encode())
        return numba.njit(types, **REORDERING_OPTIONS, cache=True)(module.kernel)
    except Exception:  # the cache is damaged, full or read-only, so drop this kernel from it
        with suppress(OSError):
            for file in path.with_name("__pycache__").glob(f"{name}.*"):
                file.unlink()
    return numba.njit(types, **REORDERING_OPTIONS)(module.kernel)
