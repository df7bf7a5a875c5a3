"""Each ratio is of two jobs that take turns, so that a busy machine slows both alike."""

import os
import platform
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numba
import numpy as np

import mlmc_lab as ml
from benchmarks import qmc, quantlib
from benchmarks.yardsticks import LEVEL, Job, cpp_loop, normals_alone, numpy_loop, timed
from mlmc_lab.sampling.workers import cores

CALL = ml.catalogue["gbm-call-milstein"]
FIRST_RESULT = "import mlmc_lab as ml; ml.mlmc(ml.catalogue['gbm-call-milstein'], 1e-4, seed=1)"


def level(problem: ml.Problem, batches: int = 2) -> Job:
    """Whole batches on one thread, moments included, on a level of 32 or 64 steps."""
    problem, number = problem.at_depth(8), LEVEL if problem.refinement == 2 else 3
    tally, n = problem._tally_function(number), problem.batch_size(number)
    rng = np.random.Generator(np.random.SFC64(1))
    return timed(lambda: sum(tally(n, rng).n for _ in range(batches)) * problem.cost(number))


def whole_run(workers: int, eps: float = 2.5e-5) -> Job:
    return timed(lambda: ml.mlmc(CALL, eps, seed=1, workers=workers, progress=False).cost)


def compare(
    what: str, ours: Job, theirs: Job | None, target: float | None, turns: int = 15
) -> None:
    if theirs is None:
        print(f"{what:52} skipped: no C++ compiler")
        return
    ours(), theirs()  # compile, and warm the caches
    times = [(ours(), theirs()) for _ in range(turns)]
    ratio = statistics.median(slow / fast for fast, slow in times)
    fast, slow = (1e9 * statistics.median(column) for column in zip(*times, strict=True))
    verdict = "" if target is None else f" {target:7g}" + "  MISSED" * (ratio < target)
    print(f"{what:52} {fast:6.2f} {slow:7.2f} {ratio:7.2f}{verdict}", flush=True)


def ratios(folder: Path) -> None:
    print(f"{'ns per step, medians':52}   ours  theirs   ratio  target")
    compare("Milstein call / blocked NumPy loop", level(CALL), numpy_loop(), 6)
    # Eight batches last about as long as the C++ program, so that waking up costs both alike.
    compare("Milstein call / C++ <random> loop", level(CALL, batches=8), cpp_loop(folder), 8)
    compare("Milstein call / our normals alone", level(CALL), normals_alone(), 0.6, turns=45)
    for name, problem in ml.catalogue.items():
        if isinstance(problem, ml.Problem) and not (name.startswith("gbm") and "euler" in name):
            reference = level(replace(problem, engine="numpy"))
            compare(f"{name} / NumPy engine", level(problem), reference, 5)
    compare("whole run at eps = 2.5e-5 / blocked NumPy loop", whole_run(1), numpy_loop(), 4)
    if cores() > 1:
        # The rounds of planning run on one thread, and a run of under a second feels them.
        for eps, target in [(4e-6, 1.7), (1e-5, None)]:
            two, one = whole_run(2, eps), whole_run(1, eps)
            compare(f"whole run at eps = {eps:g}, two threads / one", two, one, target, turns=7)
    own = ml.SDE(lambda s, t: 0.05 * s, lambda s, t: 0.2 * s, 1.0, r=0.05)
    compare(
        "your own SDE / the same model built in", level(replace(CALL, model=own)), level(CALL), 0.5
    )


def start_up(folder: Path) -> None:
    print("\nFrom starting Python to a first result")
    for when, target in [("with nothing compiled", 10), ("in a new process after that", 3)]:
        start = time.perf_counter()
        environment = os.environ | {"MLMC_LAB_CACHE": str(folder / "cache")}
        subprocess.run([sys.executable, "-c", FIRST_RESULT], env=environment, check=True)
        print(f"  {when}: {time.perf_counter() - start:.1f} s (target: under {target} s)")


if __name__ == "__main__":
    versions = (
        f"Python {platform.python_version()}, NumPy {np.__version__}, Numba {numba.__version__}"
    )
    print(f"{platform.machine()}, {cores()} cores, {versions}\n")
    with tempfile.TemporaryDirectory() as scratch:
        ratios(Path(scratch))
        start_up(Path(scratch))
    quantlib.compare()
    qmc.compare()
