"""A progress bar that appears only once a run has proved long."""

import os
import sys
import time
from typing import Any

from mlmc_lab import _checks, _mode

_DELAY = 2.0  # seconds
_TIME_ONLY = "{l_bar}{bar}| {elapsed} gone, {remaining} left"


class Progress:
    """`show=None` means: in a terminal or a notebook, but not in a log file or a built book."""

    def __init__(self, show: bool | None, unit: str | None = " steps") -> None:
        self._show = _someone_is_watching() if show is None else _checks.flag("progress", show)
        self._due = time.monotonic() + (_DELAY if show is None else 0.0)
        self._unit = unit
        self._bar: Any = None

    def update(self, done: float, total: float) -> None:
        if not self._show or time.monotonic() < self._due:
            return
        if self._bar is None:
            from tqdm.auto import tqdm

            counted = {"unit": self._unit, "unit_scale": total > 1e4}
            style = counted if self._unit else {"bar_format": _TIME_ONLY}
            self._bar = tqdm(total=total, initial=done, leave=False, **style)
        self._bar.total = max(total, done)
        if hasattr(self._bar, "container"):  # a notebook's widget keeps its own maximum
            self._bar.container.children[1].max = self._bar.total
        self._bar.update(done - self._bar.n)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.total = self._bar.n  # or a notebook would leave the bar up, as a failure
            self._bar.close()


def _someone_is_watching() -> bool:
    if _mode.building_site() or os.environ.get("MLMC_LAB_PROGRESS") == "0":
        return False
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel") or (sys.stderr is not None and sys.stderr.isatty())
