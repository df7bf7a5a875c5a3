"""mlqmc against mlmc, in seconds: to the same accuracy, on one thread."""

from collections.abc import Callable
from itertools import count

import mlmc_lab as ml
from benchmarks.timing import Job, compare, heading, timed

TARGETS = {"call": 15, "asian": 10, "lookback": 8, "barrier": 8, "digital": 5}  # at eps = 1e-5


def runs(method: Callable[..., ml.Result], problem: ml.Problem, eps: float) -> Job:
    """Each has a new seed: the cost of one run of mlqmc is too lumpy to stand for all."""
    seeds = count()

    def run() -> float:
        method(problem, eps, seed=next(seeds), workers=1, progress=False)
        return 1

    return timed(run)


def ratios() -> None:
    heading("mlqmc / mlmc, with Milstein's scheme: ms for a run")
    for eps in (1e-5, 5e-5):
        for payoff, target in TARGETS.items():
            jobs = (
                runs(m, ml.catalogue[f"gbm-{payoff}-milstein"], eps) for m in (ml.mlqmc, ml.mlmc)
            )
            quasi, plain = jobs
            compare(f"{payoff}, eps = {eps:g}", quasi, plain, target if eps == 1e-5 else 1, 7, 1e-3)
