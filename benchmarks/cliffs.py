"""What a reader loses by leaving the examples: other payoffs, other functions, more dimensions."""

import math
import time
import tracemalloc
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import erf

import mlmc_lab as ml
from benchmarks.timing import LEVEL, Job, compare, heading, level, timed, whole_run

CALL, BARRIER = ml.catalogue["gbm-call-milstein"], ml.catalogue["gbm-barrier-milstein"]
SPOTS = np.geomspace(0.25, 4, 41)
SMILE = 0.2 + 0.1 * np.log(SPOTS) ** 2


def with_volatility(sigma: Any) -> ml.Problem:
    return replace(CALL, model=ml.SDE(lambda s, t: 0.05 * s, lambda s, t: sigma(s) * s, 1, r=0.05))


def steps() -> None:
    """A whole run spends its time on the coarse levels, where the payoff outweighs the steps."""
    up_and_out = ml.PathPayoff(lambda path: np.maximum(path.final - 1, 0) * path.stays_below(1.3))
    branching = with_volatility(lambda s: 0.2 if s > 1 else 0.2 / math.sqrt(max(s, 0.5)))
    rows: list[tuple[str, Any, float, Any, float | None]] = [  # the eps is for a run of about 1 s
        ("digital / call", ml.catalogue["gbm-digital-milstein"], 2e-5, CALL, 0.6),
        (
            "np.interp / call",
            with_volatility(lambda s: np.interp(s, SPOTS, SMILE)),
            2e-5,
            CALL,
            0.25,
        ),
        ("erf / call", with_volatility(lambda s: 0.2 + 0.05 * erf(1 - s)), 2e-5, CALL, 0.25),
        ("tanh / call", with_volatility(lambda s: 0.2 + 0.05 * np.tanh(1 - s)), 2e-5, CALL, None),
        ("if, max and math.sqrt / call", branching, 2e-5, CALL, None),
        ("max(s - 1, 0) / call", replace(CALL, payoff=lambda s: max(s - 1, 0)), 2e-5, CALL, None),
        ("up-and-out / down-and-out", replace(CALL, payoff=up_and_out), 2e-5, BARRIER, 0.8),
        ("delta / call", ml.catalogue["gbm-call-delta"], 2e-5, CALL, 0.25),
        ("importance-sampled put / call", ml.catalogue["gbm-put-importance"], 2e-9, CALL, 0.25),
    ]
    heading("ns per step, on a level of 32 steps")
    for what, ours, _, theirs, target in rows:
        compare(what, level(ours), level(theirs), target)
    heading("ns per step, over a whole run of mlmc")
    for what, ours, eps, theirs, target in rows:
        compare(what, whole_run(ours, eps), whole_run(theirs, 2e-5), target, turns=5)


def assets(d: int, scheme: str, rho: float = 0.3) -> ml.Problem:
    """A call on the mean of d assets, each with its own volatility."""
    sigma, omega = np.linspace(0.1, 0.3, d), rho + (1 - rho) * np.eye(d) if rho else None
    functions = lambda x, t: 0.05 * x, lambda x, t: sigma * x
    model = ml.SDE(*functions, np.ones(d), 1, omega, r=0.05, underlying=np.ones(d) / d)
    return ml.Problem(model, ml.Call(1), scheme)


def assets_by_hand(problem: Any, batches: int) -> Job:
    """The same paths in a NumPy loop, in blocks of the same size, which stay in cache."""
    d, n, h = len(problem.model.x0), problem.batch_size(LEVEL), 2.0**-LEVEL
    rng, sigma = np.random.Generator(np.random.SFC64(1)), np.linspace(0.1, 0.3, d)[:, np.newaxis]
    root = np.sqrt(h) * np.linalg.cholesky(problem.model.correlation)

    def step(s: np.ndarray, dt: float, dW: np.ndarray) -> np.ndarray:
        growth = 1 + 0.05 * dt + sigma * dW
        return s * (growth if problem.scheme == "euler" else growth + sigma**2 / 2 * (dW**2 - dt))

    def work() -> float:
        for _ in range(batches):
            fine = coarse = np.ones((d, n))
            for _ in range(2 ** (LEVEL - 1)):
                first, second = (root @ rng.standard_normal((d, n)) for _ in range(2))
                fine = step(step(fine, h, first), h, second)
                coarse = step(coarse, 2 * h, first + second)
            p, q = (np.exp(-0.05) * np.maximum(s.mean(axis=0) - 1, 0) for s in (fine, coarse))
            _ = (p - q).sum(), (p - q) @ (p - q), p.sum(), p @ p
        return batches * n * 2**LEVEL

    return timed(work)


def dimensions() -> None:
    heading("ns per step of all the assets")
    for scheme in ("euler", "milstein"):
        problem = assets(50, scheme)
        compare(
            f"50 correlated assets, {scheme} / NumPy loop",
            level(problem, 4),
            assets_by_hand(problem, 4),
            0.8,
        )
    print("\nMilstein, d assets        ns per asset and step   MB at the peak   s for a first run")
    for rho, kind in [(0.0, "independent"), (0.3, "correlated")]:
        for d in (5, 50, 500):
            start = time.perf_counter()
            ml.mlmc(problem := assets(d, "milstein", rho), 0.01, seed=1, workers=1, progress=False)
            first, job = time.perf_counter() - start, level(problem)
            each = min(job() for _ in range(5)) / d
            tracemalloc.start()
            job()
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            what = f"{d:4} {kind}, {'compiled' if problem.compiled else 'NumPy'}"
            print(f"{what:30} {1e9 * each:16.1f} {peak / 1e6:16.2f} {first:19.1f}", flush=True)
