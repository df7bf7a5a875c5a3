"""Whether a chapter is being run by a reader, by the tests, or by the build of the website.

The tests and the build set environment variables, which the chapters' kernels inherit.
"""

import gc
import os
from importlib import import_module
from typing import Any

SITE = "MLMC_LAB_STATIC"
STRICT = "MLMC_LAB_STRICT"
#: In a solution cell, the code after this line checks the text, and is hidden from readers.
CHECKS_FOLLOW = "# Checks of the text"


def building_site() -> bool:
    return os.environ.get(SITE) == "1"


def site_plugin() -> Any:
    """Return the module that makes outputs for static pages, or None if no site is being built.

    The module is not in the wheel. The build puts `book/_tools/site` on its kernels' path.
    """
    return import_module("mlmc_site.kernel") if building_site() else None


def strict() -> bool:
    """Whether every solution runs, and a failed check of the text is an error."""
    return os.environ.get(STRICT) == "1" or building_site()


def reduce_garbage_collection() -> None:
    """Run the garbage collector less often.

    It would otherwise take a tenth of the time of the tests, the build and the browser's labs.
    """
    gc.set_threshold(100_000, 20, 20)
