"""Whether Numba can be used. The kernels rely on its internals, which a release may change."""

from collections.abc import Callable
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np

from mlmc_lab.sampling.errors import SlowFunctionWarning, warn

_failures: list[Exception] = []


def try_compiling(attempt: Callable[[], Any]) -> bool:
    """Return whether `attempt()` works. The first failure warns, and stops all later attempts."""
    if not _failures:
        try:
            attempt()
        except Exception as error:
            _failures.append(error)
            if not (isinstance(error, ModuleNotFoundError) and error.name == "numba"):
                message = (
                    f"Numba failed ({type(error).__name__}: {str(error)[:200]}), so the NumPy "
                    "engine is used. It gives correct answers, but is about 25 times slower. "
                    "Install a version of Numba that this release of mlmc_lab supports."
                )
                warn(SlowFunctionWarning(message))
    return not _failures


def is_available() -> bool:
    return try_compiling(lambda: import_module("mlmc_lab.sde.compiled.qmc_kernels"))


@cache
def compiled_normals_engine() -> Any:
    """Return the NumPy engine that has compiled normal numbers, or None if Numba does not work."""

    def engine() -> Any:
        return import_module("mlmc_lab.sde.compiled.normals").CompiledNormalsEngine

    works = try_compiling(lambda: engine()(1, np.random.default_rng(0)).normals(1))
    return engine() if works else None
