"""Libraries that the core can do without, as it must in a browser, where there is NumPy alone."""

from functools import cache
from importlib import import_module
from typing import Any


@cache
def library(name: str) -> Any:
    """The module, or None. Python would search for a missing one again at every import."""
    try:
        return import_module(name)
    except ImportError:
        return None
