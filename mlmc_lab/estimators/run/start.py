"""The level from which a run should start: the coarsest that is stable and worth its cost."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from mlmc_lab.estimators.run import diagnosis
from mlmc_lab.estimators.run.evidence import Evidence
from mlmc_lab.estimators.run.goal import BIAS_FRACTION, MIN_SAMPLES
from mlmc_lab.estimators.run.look_ahead import LookAheadPlanner

LEVELS_PAST_START = 3  # to examine beyond the best start, as instability can grow at first
_MIN_SAVING = 1.5  # a restart must make the run this many times cheaper
_NEARLY_BEST = 1.2  # take the coarsest start within this factor of the least cost


def sqrt_cost_by_start(
    payoff_variances: ArrayLike, variances: ArrayLike, costs: ArrayLike
) -> np.ndarray:
    """For each start b, sqrt(V[P_b] C_b) plus the sum over l > b of sqrt(V_l C_l).

    By Theorem 4.2, the cost of a run is proportional to the square of this.
    """
    joined = np.sqrt(np.multiply(variances, costs))
    beyond = np.append(np.cumsum(joined[:0:-1])[::-1], 0.0)
    roots = np.sqrt(np.multiply(payoff_variances, costs)) + beyond
    return np.where(np.isfinite(roots), roots, np.inf)


def needs_finer_levels(planner: LookAheadPlanner) -> bool:
    """Whether the best start might lie beyond the levels that have been seen."""
    C = _costs(planner, planner.cost)
    for output in planner.outputs:
        costs = sqrt_cost_by_start(*_variances(output), C) ** 2
        if (
            costs.argmin() > len(C) - 1 - LEVELS_PAST_START
            and _NEARLY_BEST * costs.min() < costs[0]
        ):
            return True
    return False


def better_start(planner: LookAheadPlanner, cancels_bias: bool) -> int:
    """The level from which a fresh run would be much cheaper than finishing this one; or 0."""
    goal = planner.goal
    last = min(
        len(planner.outputs[0].tallies) - 3 - cancels_bias, goal.max_level - min(goal.min_level, 3)
    )
    # If the cost is unknown, a restart must not need a finer level than this run would.
    is_unstable = any(diagnosis.instability(output.tallies) for output in planner.outputs)
    is_too_costly = planner.predicted_cost > planner.remaining_budget
    if not (planner.knows_the_cost or is_unstable or is_too_costly):
        last = min(last, max(_finest_needed(e, math.inf) for e in planner.outputs) - 2)
    if last < 1:
        return 0
    costs = _costs_to_finish(planner, planner.cost, cancels_bias)[: last + 1]
    b = 1 + int(np.argmax(costs[1:] <= _NEARLY_BEST * costs[1:].min()))
    worst = _costs_to_finish(planner, planner.worst_cost, cancels_bias)
    return b if _MIN_SAVING * costs[b] < costs[0] and worst[b] <= 2 * worst[0] else 0


def _costs_to_finish(
    planner: LookAheadPlanner, cost: Callable[[int], float], cancels_bias: bool
) -> np.ndarray:
    """The remaining cost from each start, for the worst output. Start 0 keeps its samples."""
    C, assumed = _costs(planner, cost), _costs(planner, planner.cost)
    each_output = []
    for output in planner.outputs:
        (P, V), L = _variances(output), output.L
        # The method's predicted cost allows for a budget, or for the gain from quasi-random points.
        root = float(sqrt_cost_by_start(P[: L + 1], V[: L + 1], assumed[: L + 1])[0])
        variance = max(
            (1 - BIAS_FRACTION) * output.eps**2, root * root / planner.predicted_cost, 1e-250
        )
        costs, finest = [], _must_reach(output) if cancels_bias else _finest_needed(output)
        for b in range(len(C) - 2):
            used = slice(b, max(finest, b + 2 + cancels_bias) + 1)
            V_b = np.append(P[b], V[used][1:])
            N = np.sqrt(V_b / assumed[used]) * np.sqrt(V_b * assumed[used]).sum() / variance
            pilot = planner.goal.started_later(b, output.M).pilot
            least = np.where(np.arange(len(N)) < 3, pilot, min(pilot, MIN_SAMPLES))
            drawn = [output.tallies[l].n * (b == 0 and l <= L) for l in range(len(N))]
            costs.append(np.maximum(np.maximum(N, least) - drawn, 0) @ C[used])
        each_output.append(costs)
    return np.max(each_output, axis=0)


def _must_reach(output: Evidence) -> int:
    return max(output.L, output.contradiction[0] if output.contradiction else 0)


def _finest_needed(output: Evidence, alpha: float = 1.0) -> int:
    """The level on which the means should fall to eps / 2, up to the finest level sampled."""
    needed = [_must_reach(output)]
    for level, tally in enumerate(output.tallies[1:], start=1):
        y = tally.correction
        if (size := abs(y.mean) - 3 * math.sqrt(y.variance / y.n)) > output.eps / 2 > 0:
            needed.append(level + math.ceil(math.log(2 * size / output.eps, output.M) / alpha))
    return min(max(needed), len(output.tallies) - 1)


def _variances(output: Evidence) -> tuple[np.ndarray, np.ndarray]:
    """V[P_l] and V_l. If V_l is 0 on a look-ahead level, it is taken to be V_(l-1) / M."""
    P = np.array(output.payoff_variances)
    V = np.array([t.correction.variance for t in output.tallies])
    for level in range(output.L + 1, len(V)):
        V[level] = V[level] or V[level - 1] / output.M
    return P, V


def _costs(planner: LookAheadPlanner, cost: Callable[[int], float]) -> np.ndarray:
    return np.array([cost(level) for level in range(len(planner.outputs[0].tallies))])
