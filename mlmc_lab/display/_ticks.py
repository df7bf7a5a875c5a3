"""Log axes that are quick to draw. Matplotlib's default ticks double the time to draw a figure."""

import re
from functools import cache
from typing import Any

from matplotlib.axis import Axis
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.ticker import LogFormatterSciNotation, LogLocator

_TEX_POWER = re.compile(r"\$\\mathdefault\{(.*)\^\{(-?\d+)\}\}\$")
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class _PlainPowers(LogFormatterSciNotation):
    """Writes powers of ten with Unicode superscripts instead of TeX, if the font has them."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        label = super().__call__(x, pos)
        power = _TEX_POWER.fullmatch(label)
        if power is None or not _has_glyphs(findfont(FontProperties())):
            return label
        return power[1].replace(r"\times", "×") + power[2].translate(_SUPERSCRIPTS)


@cache
def _has_glyphs(font_file: str) -> bool:
    return all(get_font(font_file).get_char_index(ord(c)) for c in "×⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class _FewMinorTicks(LogLocator):
    """Leaves out the minor ticks if the axis spans more than a factor of 300."""

    def tick_values(self, vmin: float, vmax: float) -> Any:
        return [] if vmax > 300 * vmin else super().tick_values(vmin, vmax)


def use_quick_ticks(axis: Axis, scale: Any, options: dict[str, Any]) -> None:
    """Use these ticks on a log axis, unless the caller has chosen its `base` or its `subs`."""
    if scale == "log" and not {"base", "subs"} & options.keys():
        axis.set_major_formatter(_PlainPowers())
        axis.set_minor_formatter(_PlainPowers())
        axis.set_minor_locator(_FewMinorTicks(subs=None))
