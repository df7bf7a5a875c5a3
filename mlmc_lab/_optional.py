"""Imports of optional libraries, such as SciPy. In a browser, only NumPy is installed."""

from functools import cache
from importlib import import_module
from typing import Any


@cache
def optional_import(name: str) -> Any:
    """Return the module, or None. The cache avoids a new search for a missing module each time."""
    try:
        return import_module(name)
    except ImportError:
        return None
