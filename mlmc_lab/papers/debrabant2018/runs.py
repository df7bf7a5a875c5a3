"""Repeated runs of one method on the basket, and their averages."""

import time
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtrit

import mlmc_lab as ml
from mlmc_lab.sampling import child_seed


@dataclass(frozen=True)
class Runs:
    """Independent runs at one tolerance, and the processor seconds of each."""

    eps: float
    results: tuple[ml.Result, ...]
    seconds: tuple[float, ...]

    def values(self, quantity: str) -> np.ndarray:
        """Each run's "cost", "discarded" cost, "paths" on level 0, "depth" or "seconds"."""
        return np.array(
            {
                "cost": [r.cost for r in self.results],
                "discarded": [r.cost - r.samples @ r.costs for r in self.results],
                "paths": [r.samples[0] for r in self.results],
                "depth": [r.levels[-1] for r in self.results],
                "seconds": list(self.seconds),
            }[quantity]
        )

    def mean(self, quantity: str) -> float:
        return float(self.values(quantity).mean())

    def interval(self, quantity: str) -> float:
        """Half the width of Student's 95% interval for the mean; NaN for a single run."""
        values = self.values(quantity)
        if (n := len(values)) < 2:
            return np.nan
        return float(stdtrit(n - 1, 0.975) * values.std(ddof=1) / np.sqrt(n))

    def by_level(self, quantity: str) -> tuple[np.ndarray, np.ndarray]:
        """The "mean" or "variance" of each level that all runs reached, and its standard error."""
        count = self.values("depth").min() + 1
        reports = [ml.Report(2, r.seed, range(1, count), r.tallies[:count]) for r in self.results]
        values = np.array([getattr(report, f"{quantity}s") for report in reports])
        errors = np.array([getattr(report, f"{quantity}_errors") for report in reports])
        return values.mean(axis=0), np.linalg.norm(errors, axis=0) / len(reports)


def repeat(problem: ml.Problem, eps: float, count: int, seed: int) -> Runs:
    """Run `mlmc` `count` times. Like the paper's algorithm, it assumes weak order 1."""
    ml.mlmc(problem, 0.01, coarsest=0, seed=seed, progress=False)  # so that compiling is not timed
    results, seconds = [], []
    for k in range(count):
        start = time.process_time()
        result = ml.mlmc(
            problem, eps, coarsest=0, seed=child_seed(seed, k), alpha=1, progress=False
        )
        seconds.append(time.process_time() - start)
        results.append(replace(result, history=(), checkpoint=None))
    return Runs(eps, tuple(results), tuple(seconds))
