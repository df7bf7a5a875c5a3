"""Where batches run: in this thread, on a pool of threads, or on the user's executor."""

import math
import os
import threading
import time
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

from mlmc_lab import _checks
from mlmc_lab.sampling.errors import NonFiniteSamples, WorkerLost, non_finite_error
from mlmc_lab.sampling.hierarchy import BATCH_COST, Batch, Hierarchy
from mlmc_lab.sampling.moments import Tally

_TASK_SECONDS = 0.1  # long enough to hide a scheduler's overhead, short enough for Ctrl-C
_MIN_PARALLEL_COST = BATCH_COST / 4  # a smaller round is faster without threads

BatchTallies = dict[Batch, Tally]
Tallies = Generator[tuple[Batch, Tally], None, None]


class ExecutionOptions(NamedTuple):
    """The arguments of an estimator that have no effect on its numbers."""

    workers: int | None = None
    executor: Any = None
    progress: bool | None = None


class Workers:
    """Runs batches anywhere, and hands back their tallies in a fixed order."""

    def __init__(self, workers: int | None = None, executor: Any = None) -> None:
        self._count = None if workers is None else _checks.integer("workers", workers, 1)
        if hasattr(executor, "get_executor"):  # a Dask client
            self._count = self._count or sum(executor.nthreads().values()) or None
            executor = executor.get_executor(pure=False)
        if executor is not None and not hasattr(executor, "submit"):
            raise TypeError(
                f"executor must be a concurrent.futures executor or a Dask client, got {executor!r}"
            )
        self._executor = executor
        # Whether each worker gets a copy of the sampler.
        self._copies = executor is not None and not isinstance(executor, ThreadPoolExecutor)
        self._threads: ThreadPoolExecutor | None = None
        self._batch_seconds: dict[int, float] = {}

    def close(self) -> None:
        if self._threads is not None:
            self._threads.shutdown(wait=False, cancel_futures=True)

    def tallies(
        self, hierarchy: Hierarchy, requests: Sequence[Batch], unmerged: BatchTallies
    ) -> Tallies:
        """Split each request into batches, and yield each batch with its tally.

        A batch that is in `unmerged` is not drawn again. If this stops early, the batches that were
        finished but not yet yielded are put in `unmerged`.
        """
        parallel = self._executor is not None or hierarchy.thread_safe
        if (
            self._executor is None
            and sum(r.n * hierarchy.cost(r.level) for r in requests) < _MIN_PARALLEL_COST
        ):
            parallel = False
        count = self._count or (cores() if parallel else 1)
        if self._executor is None and (count == 1 or not (self._threads or _threads_start())):
            for request in requests:
                for batch in _split_into_batches(hierarchy, request):
                    yield (
                        batch,
                        unmerged.pop(batch) if batch in unmerged else draw(hierarchy, batch),
                    )
            return
        if self._executor is None:
            self._threads = self._threads or ThreadPoolExecutor(count)
        elif self._copies:
            _ = hierarchy.pickled  # fail here, with a clear message, rather than inside the pool
        try:
            yield from self._in_parallel(hierarchy, requests, count, unmerged)
        except Exception as error:
            if isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker":
                raise WorkerLost(f"A worker died and its executor gave up: {error}") from error
            raise

    def _in_parallel(
        self, hierarchy: Hierarchy, requests: Sequence[Batch], count: int, unmerged: BatchTallies
    ) -> Tallies:
        # Only a few tasks are ever under way, so memory does not grow with the sample count.
        executor: Any = self._executor or self._threads
        running: deque[Future] = deque()
        try:
            for task in self._tasks(hierarchy, requests, count):
                known = {batch: unmerged.get(batch) for batch in task}
                running.append(executor.submit(_run_task, hierarchy, known))
                if len(running) >= 4 * count:
                    yield from self._await_oldest(running, unmerged)
            while running:
                yield from self._await_oldest(running, unmerged)
        finally:
            for future in running:
                if future.done() and not future.cancelled():
                    error = future.exception()
                    unmerged |= getattr(error, "_finished", {}) if error else future.result()[0]
                future.cancel()

    def _tasks(
        self, hierarchy: Hierarchy, requests: Sequence[Batch], count: int
    ) -> Iterator[list[Batch]]:
        """Group quick batches into longer tasks. The grouping does not affect the samples."""
        for request in requests:
            batches = _split_into_batches(hierarchy, request)
            for first in batches:
                quick = int(_TASK_SECONDS / self._batch_seconds.get(first.level, _TASK_SECONDS))
                left = (request.start + request.n - first.start) // first.n
                size = max(1, min(quick, left // (2 * count)))  # smaller towards the end
                yield [first, *islice(batches, size - 1)]

    def _await_oldest(self, running: deque[Future], unmerged: BatchTallies) -> Tallies:
        future = running[0]
        while not (future.cancelled() or wait([future], timeout=0.2).done):
            pass  # on Windows, Ctrl-C cannot interrupt a wait without a timeout
        if future.cancelled():
            raise WorkerLost("The executor was shut down in mid-run.")
        tallies, seconds = future.result()
        running.popleft()
        unmerged |= tallies
        for batch in tallies:
            self._batch_seconds[batch.level] = max(seconds / len(tallies), 1e-5)
            tally = unmerged.pop(batch)
            repeats = self._copies and tally.own_generator
            yield batch, replace(tally, repeats=True) if repeats else tally


def cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _threads_start() -> bool:
    """Whether a thread can be started. In a browser it cannot."""
    try:
        threading.Thread().start()
    except RuntimeError:
        return False
    return True


def draw(hierarchy: Hierarchy, batch: Batch) -> Tally:
    """The tally of one batch, with its cost."""
    try:
        tally = hierarchy.tally(batch)
        if bad := [m for t in tally.outputs for m in (t.correction, t.fine) if not m.is_finite]:
            symptom = "produced a sample that is NaN, infinite or too large to average"
            error = non_finite_error(hierarchy.label(batch.level), symptom)
            error.overflowed = all(math.isfinite(moments.mean) for moments in bad)
            raise error
    except NonFiniteSamples as error:
        error.level = batch.level
        raise
    cost = tally.cost or batch.n * hierarchy.cost(batch.level)
    is_known = bool(tally.cost) or hierarchy.declares_cost
    return replace(tally, cost=cost, cost_is_known=is_known, batches=1)


def _split_into_batches(hierarchy: Hierarchy, request: Batch) -> Iterator[Batch]:
    seed, level, number, start, n = request
    size = hierarchy.batch_size(level)
    for k, done in enumerate(range(0, n, size)):
        yield Batch(seed, level, number + k, start + done, min(size, n - done))


def _run_task(hierarchy: Hierarchy, task: dict[Batch, Tally | None]) -> tuple[BatchTallies, float]:
    start, finished = time.perf_counter(), {}
    try:
        for batch, known in task.items():
            finished[batch] = known or draw(hierarchy, batch)
    except BaseException as error:
        with suppress(AttributeError):
            error._finished = finished  # type: ignore[attr-defined]
        raise
    return finished, time.perf_counter() - start
