"""Outputs for static pages, which have no kernel to redraw a figure.

While the site is being built, `mlmc_lab._mode.site_plugin` returns this module, and
`mlmc_lab.display` calls these three functions.
"""

from .explorers import explorer_output
from .frames import add_phone_version
from .labs import show_lab

__all__ = ["add_phone_version", "explorer_output", "show_lab"]
