"""Whether Numba can be used. The kernels lean on its internals, which a new release may change."""

from collections.abc import Callable
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np

from mlmc_lab.sampling.errors import SlowFunctionWarning, warn

_failures: list[Exception] = []


def succeeds(attempt: Callable[[], Any]) -> bool:
    """After the first failure, which is reported, nothing more is compiled."""
    if not _failures:
        try:
            attempt()
        except Exception as error:
            _failures.append(error)
            if not (isinstance(error, ModuleNotFoundError) and error.name == "numba"):
                message = (
                    f"Numba failed ({type(error).__name__}: {str(error)[:200]}), so the NumPy "
                    "engine is used. It gives right answers, but is about 25 times slower. "
                    "Install a version of Numba that this release of mlmc_lab declares."
                )
                warn(SlowFunctionWarning(message))
    return not _failures


def is_available() -> bool:
    return succeeds(lambda: import_module("mlmc_lab.sde.compiled.qmc_kernels"))


@cache
def quick_normals() -> Any:
    """The NumPy engine with compiled normal numbers, or None."""

    def engine() -> Any:
        return import_module("mlmc_lab.sde.compiled.normals").QuickNormals

    works = succeeds(lambda: engine()(1, np.random.default_rng(0)).normals(1))
    return engine() if works else None
