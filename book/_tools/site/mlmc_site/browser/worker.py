"""The functions that `worker.js` calls. Each request and each reply is JSON text."""

import json
import math
import time
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from mlmc_lab import _mode
from mlmc_lab.course import labs
from mlmc_lab.display.live.view import Stopped

from .attempt import attempt

_PROGRESS_INTERVAL = 0.2  # seconds between two reports of progress, and before the first


def answer(request: str, go_on: Callable[[float], bool]) -> str:
    """Check an exercise, or compute a lab. The lab stops if `go_on(fraction_done)` is false."""
    job, due = json.loads(request), time.monotonic() + _PROGRESS_INTERVAL
    if "code" in job:
        return json.dumps(attempt(**job))

    def progress(done: float, total: float) -> None:
        nonlocal due
        if time.monotonic() > due:
            if not go_on(done / total):
                raise Stopped
            due = time.monotonic() + _PROGRESS_INTERVAL

    try:
        reply = getattr(labs, job["lab"]).reply(job["values"], progress)
    except Stopped:
        return "null"
    if reply.view is not None:
        return json.dumps({"view": to_json_types(reply.view)})
    return json.dumps({"mistakes": reply.mistakes} if reply.mistakes else {"error": reply.error})


def to_json_types(value: Any) -> Any:
    """Convert dataclasses and arrays to JSON's types. NaN and infinity become None."""
    if is_dataclass(value):
        return {field.name: to_json_types(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, np.ndarray):
        return [x if math.isfinite(x) else None for x in value.tolist()]
    if isinstance(value, list | tuple | range):
        return list(map(to_json_types, value))
    return to_json_types(np.array([value]))[0] if isinstance(value, float | np.number) else value


async def serve(request: str, page: Any) -> str:
    """Answer a request from the page.

    A busy worker receives no messages. If the browser can suspend WebAssembly, Python pauses at
    each progress report, so that a request to stop can arrive.
    """
    from pyodide.ffi import can_run_sync, run_sync

    _mode.reduce_garbage_collection()

    def go_on(fraction: float) -> bool:
        wanted = page.report(fraction)
        return run_sync(wanted) if can_run_sync() else True

    return answer(request, go_on)
