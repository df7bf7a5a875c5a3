"""Each ratio is of two jobs that take turns, so that a busy machine slows both alike."""

import statistics
import time
from collections.abc import Callable
from typing import Any

import numpy as np

import mlmc_lab as ml

Job = Callable[[], float]  # it gives the seconds that one run took, for each unit of its work
LEVEL = 5


def timed(work: Callable[[], float]) -> Job:
    """`work` returns how many steps it took."""

    def job() -> float:
        start = time.perf_counter()
        steps = work()
        return (time.perf_counter() - start) / steps

    return job


def level(sampler: Any, batches: int = 2) -> Job:
    """Whole batches on one thread, moments included, on a level of 32 or 64 steps."""
    if isinstance(sampler, ml.Problem):
        sampler = sampler.at_depth(8)
    steps = getattr(sampler, "standard_cost", sampler.cost)
    number = next(l for l in range(LEVEL + 1) if steps(l) >= 2**LEVEL)
    tally, n = sampler.tally_function(number), sampler.batch_size(number)
    rng = np.random.Generator(np.random.SFC64(1))
    return timed(lambda: sum(tally(n, rng).n for _ in range(batches)) * sampler.cost(number))


def whole_run(sampler: Any, eps: float, workers: int = 1) -> Job:
    return timed(lambda: ml.mlmc(sampler, eps, seed=1, workers=workers, progress=False).cost)


def heading(title: str) -> None:
    print(f"\n{title:56}    ours   theirs   ratio  target")


def compare(
    what: str,
    ours: Job,
    theirs: Job | None,
    target: float | None,
    turns: int = 15,
    unit: float = 1e-9,
) -> None:
    if theirs is None:
        print(f"{what:56} skipped: no C++ compiler")
        return
    ours(), theirs()  # compile, and warm the caches
    times = [(ours(), theirs()) for _ in range(turns)]
    ratio = statistics.median(slow / fast for fast, slow in times)
    fast, slow = (statistics.median(column) / unit for column in zip(*times, strict=True))
    verdict = "" if target is None else f" {target:7g}" + "  MISSED" * (ratio < target)
    print(f"{what:56} {fast:7.2f} {slow:8.2f} {ratio:7.2f}{verdict}", flush=True)
