"""A progress bar that appears only after a run has taken a few seconds."""

import os
import sys
import time
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

from mlmc_lab import _checks, _mode

_DELAY = 2.0  # seconds
_TIME_ONLY = "{l_bar}{bar}| {elapsed} gone, {remaining} left"
#: If set, it is called with the work done and the total work, and no bar is shown.
REPORT_TO: ContextVar[Callable[[float, float], None] | None] = ContextVar("REPORT_TO", default=None)


class Progress:
    """With `show=None`, it is shown in a terminal or a notebook, but not in a log or the book."""

    def __init__(self, show: bool | None, unit: str | None = " steps") -> None:
        self._show = _is_interactive() if show is None else _checks.flag("progress", show)
        self._show_at = time.monotonic() + (_DELAY if show is None else 0.0)
        self._unit = unit
        self._bar: Any = None

    def update(self, done: float, total: float) -> None:
        if report := REPORT_TO.get():
            return report(done, max(done, total))
        if not self._show or time.monotonic() < self._show_at:
            return
        if self._bar is None:
            from tqdm import tqdm

            counted = {"unit": self._unit, "unit_scale": total > 1e4}
            style = counted if self._unit else {"bar_format": _TIME_ONLY}
            place = (
                {"file": _NotebookLine(), "ncols": 80, "position": 0} if _in_a_notebook() else {}
            )
            self._bar = tqdm(total=total, initial=done, leave=False, **place, **style)
        self._bar.total = max(total, done)
        self._bar.update(done - self._bar.n)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


class _NotebookLine:
    """A line of output that is rewritten in place. A widget would not survive saving."""

    encoding = "utf-8"

    def __init__(self) -> None:
        from IPython.display import display

        self._output = display({"text/plain": ""}, raw=True, display_id=True)

    def write(self, text: str) -> None:
        if text:
            self._output.update({"text/plain": text.strip()}, raw=True)


def _in_a_notebook() -> bool:
    return "IPython" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel")


def _is_interactive() -> bool:
    if _mode.building_site() or os.environ.get("MLMC_LAB_PROGRESS") == "0":
        return False
    return _in_a_notebook() or (sys.stderr is not None and sys.stderr.isatty())
