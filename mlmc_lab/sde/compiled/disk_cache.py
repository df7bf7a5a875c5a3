"""Machine code for a kernel's source, kept on disk for the next process if that is possible."""

import hashlib
import sys
import threading
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import Any

import numba

from mlmc_lab._cache import cache_folder, keep, source_digest
from mlmc_lab.sde.compiled.elementary import REORDERING

_LOADING = threading.Lock()
_LOADED: dict[str, Any] = {}


def machine_code(source: str, arguments: tuple[Any, ...]) -> Any:
    """The function `kernel` of `source`, for arguments of these types."""
    with _LOADING:
        if source not in _LOADED:
            _LOADED[source] = _load(source, tuple(map(numba.typeof, arguments)))
        return _LOADED[source]


def _load(source: str, types: tuple[Any, ...]) -> Any:
    # Numba would not notice that a function called by a cached kernel has changed.
    key = source_digest(Path(__file__).parent) + source
    name = "mlmc_lab_kernel_" + hashlib.sha256(key.encode()).hexdigest()[:24]
    path = cache_folder() / f"{name}.py"  # it caches only functions that live in a file
    module = sys.modules[name] = ModuleType(name)
    exec(compile(source, path, "exec"), vars(module))
    try:
        if not path.exists() or path.read_bytes() != source.encode():
            keep(path, source.encode())
        return numba.njit(types, **REORDERING, cache=True)(module.kernel)
    except Exception:  # a damaged file, or no room or right to write: the next process starts anew
        with suppress(OSError):
            for file in path.with_name("__pycache__").glob(f"{name}.*"):
                file.unlink()
    return numba.njit(types, **REORDERING)(module.kernel)
