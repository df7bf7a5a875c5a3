"""What the page's Web Worker calls: JSON goes in, and JSON comes out."""

import json
import time
from collections.abc import Callable
from typing import Any

from mlmc_lab import _mode
from mlmc_lab.course import labs
from mlmc_lab.course._attempt import attempt
from mlmc_lab.display.live.lab import Mistake, Stopped
from mlmc_lab.display.live.view import plain

_PATIENCE = 0.2  # seconds between two reports of progress, and before the first


def answer(request: str, go_on: Callable[[float], bool]) -> str:
    """Check an exercise, or compute a lab. `go_on` is told its progress, and may refuse."""
    job, due = json.loads(request), time.monotonic() + _PATIENCE
    if "code" in job:
        return json.dumps(attempt(job["earlier"], job["code"]))

    def progress(done: float, total: float) -> None:
        nonlocal due
        if time.monotonic() > due:
            if not go_on(done / total):
                raise Stopped
            due = time.monotonic() + _PATIENCE

    try:
        return json.dumps(
            {"view": plain(getattr(labs, job["lab"]).answer(job["values"], progress))}
        )
    except Stopped:
        return "null"
    except Mistake as mistake:
        return json.dumps({"mistakes": mistake.messages})
    except Exception as error:
        return json.dumps({"error": f"{type(error).__name__}: {error}"})


async def serve(request: str, page: Any) -> str:
    """A busy worker hears nothing. Where the browser can suspend Python, it pauses to listen."""
    from pyodide.ffi import can_run_sync, run_sync

    _mode.collect_seldom()

    def go_on(fraction: float) -> bool:
        wanted = page.report(fraction)
        return run_sync(wanted) if can_run_sync() else True

    return answer(request, go_on)
