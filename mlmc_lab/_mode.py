"""Who is running a chapter: a reader, the tests, or the build of the site.

The kernels that run the chapters learn it from the environment.
"""

import gc
import os

SITE = "MLMC_LAB_STATIC"
STRICT = "MLMC_LAB_STRICT"
#: In a solution, the checks of its text follow this line. Readers are shown what comes before.
CHECKS_FOLLOW = "# Checks of the text"


def building_site() -> bool:
    return os.environ.get(SITE) == "1"


def strict() -> bool:
    """Whether every solution runs, and a failed check of the text is an error."""
    return os.environ.get(STRICT) == "1" or building_site()


def collect_seldom() -> None:
    """For the tests, the build and the browser. They make so many objects that Python would
    spend a tenth of its time in looking for garbage among them."""
    gc.set_threshold(100_000, 20, 20)
