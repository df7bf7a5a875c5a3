"""The functions that `worker.js` calls. Each request and each reply is JSON text."""

import json
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

from mlmc_lab import _mode
from mlmc_lab.course import labs
from mlmc_lab.display.live.view import Stopped

from .attempt import attempt
from .json_types import to_json_types

# A lab asks whether it is still wanted at this interval, in seconds. It waits longer before it
# first asks, or a slider that is being dragged would stop every request before its first picture.
_PROGRESS_INTERVAL, _FIRST_INTERVAL = 0.03, 0.2


def lab_replies(job: dict[str, Any], go_on: Callable[[float], bool]) -> Iterator[str]:
    """Yield each reply of a lab. It raises `Stopped` if `go_on(fraction_done)` is false."""
    due = time.monotonic() + _FIRST_INTERVAL

    def progress(done: float, total: float) -> None:
        nonlocal due
        if time.monotonic() > due:
            if not go_on(done / total):
                raise Stopped
            due = time.monotonic() + _PROGRESS_INTERVAL

    for reply in getattr(labs, job["lab"]).replies(job["values"], progress):
        if reply.view is not None:
            yield json.dumps({"view": to_json_types(reply.view)})
        else:
            yield json.dumps(
                {"mistakes": reply.mistakes} if reply.mistakes else {"error": reply.error}
            )
        due = time.monotonic() + _PROGRESS_INTERVAL


async def serve(request: str, page: Any) -> str:
    """Check an exercise or compute a lab, and return the last reply.

    A busy worker receives no messages. So Python pauses after each view of a lab, and a request to
    stop can then arrive. If the browser can suspend WebAssembly, Python also pauses between views.
    """
    from pyodide.ffi import can_run_sync, run_sync

    _mode.reduce_garbage_collection()
    job = json.loads(request)
    if "code" in job:
        return json.dumps(attempt(**job))

    def go_on(fraction: float) -> bool:
        wanted = page.report(fraction)
        return run_sync(wanted) if can_run_sync() else True

    with suppress(Stopped):
        for reply in lab_replies(job, go_on):
            if not await page.show(reply):
                raise Stopped
        return reply
    return "null"
