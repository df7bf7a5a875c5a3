"""The level from which a run should start: the coarsest that is stable and worth its cost."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from mlmc_lab.estimators.run import diagnosis
from mlmc_lab.estimators.run.evidence import Evidence
from mlmc_lab.estimators.run.goal import BIAS_SHARE, FEWEST
from mlmc_lab.estimators.run.look import Lookout

LOOK_AHEAD = 3  # levels beyond the best start: unstable ones can get worse before they get better
_WORTH_A_RESTART = 1.5  # times cheaper
_NEARLY_BEST = 1.2  # times the least cost: a start can move up later, but never down


def root_costs(payoff_variances: ArrayLike, variances: ArrayLike, costs: ArrayLike) -> np.ndarray:
    """For each start b, sqrt(V[P_b] C_b) plus the sum over l > b of sqrt(V_l C_l).

    By Theorem 4.2, the cost of a run is proportional to the square of this.
    """
    joined = np.sqrt(np.multiply(variances, costs))
    beyond = np.append(np.cumsum(joined[:0:-1])[::-1], 0.0)
    roots = np.sqrt(np.multiply(payoff_variances, costs)) + beyond
    return np.where(np.isfinite(roots), roots, np.inf)


def needs_finer_levels(lookout: Lookout) -> bool:
    """Whether the best start might lie beyond the levels that have been seen."""
    C = _costs(lookout, lookout.cost)
    for each in lookout.outputs:
        costs = root_costs(*_variances(each), C) ** 2
        if costs.argmin() > len(C) - 1 - LOOK_AHEAD and _NEARLY_BEST * costs.min() < costs[0]:
            return True
    return False


def better_start(lookout: Lookout, cancels_bias: bool) -> int:
    """The level from which a fresh run would be much cheaper than finishing this one; or 0."""
    goal = lookout.goal
    last = min(
        len(lookout.outputs[0].tallies) - 3 - cancels_bias, goal.max_level - min(goal.min_level, 3)
    )
    # At an unknown cost, a run that could work as it is must not be made to need a further level.
    is_unstable = any(diagnosis.instability(each.tallies) for each in lookout.outputs)
    if not (lookout.knows_the_cost or is_unstable or lookout.forecast > lookout.room):
        last = min(last, max(_finest_needed(e, math.inf) for e in lookout.outputs) - 2)
    if last < 1:
        return 0
    costs = _costs_to_finish(lookout, lookout.cost, cancels_bias)[: last + 1]
    b = 1 + int(np.argmax(costs[1:] <= _NEARLY_BEST * costs[1:].min()))
    worst = _costs_to_finish(lookout, lookout.worst_cost, cancels_bias)
    return b if _WORTH_A_RESTART * costs[b] < costs[0] and worst[b] <= 2 * worst[0] else 0


def _costs_to_finish(
    lookout: Lookout, cost: Callable[[int], float], cancels_bias: bool
) -> np.ndarray:
    """From each start, for the output that needs most. The start 0 keeps what it has drawn."""
    C, assumed = _costs(lookout, cost), _costs(lookout, lookout.cost)
    each_output = []
    for each in lookout.outputs:
        (P, V), L = _variances(each), each.L
        # The method's own forecast allows for a budget, or for the gain of quasi-random points.
        root = float(root_costs(P[: L + 1], V[: L + 1], assumed[: L + 1])[0])
        variance = max((1 - BIAS_SHARE) * each.eps**2, root * root / lookout.forecast, 1e-250)
        costs, finest = [], _must_reach(each) if cancels_bias else _finest_needed(each)
        for b in range(len(C) - 2):
            used = slice(b, max(finest, b + 2 + cancels_bias) + 1)
            V_b = np.append(P[b], V[used][1:])
            N = np.sqrt(V_b / assumed[used]) * np.sqrt(V_b * assumed[used]).sum() / variance
            pilot = lookout.goal.started_later(b, each.M).pilot
            least = np.where(np.arange(len(N)) < 3, pilot, min(pilot, FEWEST))
            drawn = [each.tallies[l].n * (b == 0 and l <= L) for l in range(len(N))]
            costs.append(np.maximum(np.maximum(N, least) - drawn, 0) @ C[used])
        each_output.append(costs)
    return np.max(each_output, axis=0)


def _must_reach(each: Evidence) -> int:
    return max(each.L, each.contradiction[0] if each.contradiction else 0)


def _finest_needed(each: Evidence, alpha: float = 1.0) -> int:
    """Among the levels seen: where each mean that is clearly large would fall to eps / 2."""
    needed = [_must_reach(each)]
    for level, tally in enumerate(each.tallies[1:], start=1):
        y = tally.correction
        if (size := abs(y.mean) - 3 * math.sqrt(y.variance / y.n)) > each.eps / 2 > 0:
            needed.append(level + math.ceil(math.log(2 * size / each.eps, each.M) / alpha))
    return min(max(needed), len(each.tallies) - 1)


def _variances(each: Evidence) -> tuple[np.ndarray, np.ndarray]:
    """Of the payoffs and of the corrections. A level whose few samples showed none borrows one."""
    P, V = np.array(each.payoff_variances), np.array([t.correction.variance for t in each.tallies])
    for level in range(each.L + 1, len(V)):
        V[level] = V[level] or V[level - 1] / each.M
    return P, V


def _costs(lookout: Lookout, cost: Callable[[int], float]) -> np.ndarray:
    return np.array([cost(level) for level in range(len(lookout.outputs[0].tallies))])
