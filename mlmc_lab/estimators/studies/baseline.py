"""What standard Monte Carlo would cost, on the level that its own bias needs.

The level means of a multilevel run give the bias of every level. Standard Monte Carlo takes the
coarsest that `mlmc` would accept as its finest, and shares out the error as `mlmc` does.
"""

import math
from collections.abc import Callable, Sequence
from itertools import count, takewhile
from typing import Any, NamedTuple

import numpy as np

from mlmc_lab.estimators import safeguards
from mlmc_lab.estimators.multi_index import single_index
from mlmc_lab.estimators.run.goal import BIAS_SHARE, LARGEST_BIAS_SHARE
from mlmc_lab.estimators.run.levels import remaining_bias
from mlmc_lab.estimators.run.results import Result
from mlmc_lab.estimators.standard import standard_cost
from mlmc_lab.sampling import Tally, hierarchy_of
from mlmc_lab.sampling.multi_index_levels import MultiIndexLevels


class BaselineCost(NamedTuple):
    level: Any  # an index, after `mimc`
    cost: float


def baseline_cost(
    sampler: Any, reference: Result, eps: float, options: dict[str, Any]
) -> BaselineCost:
    """For the tolerance `eps`, from a `reference` run with `options` that was at least as tight."""
    tallies, cost = reference.tallies, options.get("cost")
    if reference.levels.ndim > 1:
        index = single_index(reference, eps)
        samples = standard_samples(_variances(tallies, len(tallies) - 1).max(), 0.0, eps)
        return BaselineCost(index, samples * MultiIndexLevels(sampler, cost).cost_at(index))
    hierarchy = hierarchy_of(sampler, cost)
    outputs = zip(*(tally.outputs for tally in takewhile(lambda t: t.n, tallies)), strict=True)
    biases = np.array([level_biases(each, hierarchy.refinement, options) for each in outputs])
    k = min(int(np.sum(too_biased(biases.max(axis=0), eps))), biases.shape[1] - 1)
    samples = max(map(standard_samples, _variances(tallies, k), biases[:, k], [eps] * len(biases)))
    level = int(reference.levels[k])
    return BaselineCost(level, samples * standard_cost(hierarchy, level, tallies[k]))


def baseline_cost_from_exact(
    sampler: Any, eps: float, known: Callable[[int], tuple[float, float]]
) -> BaselineCost:
    """The same rule, where `known(level)` gives the bias and the variance better than a run."""
    level = next(l for l in count() if not too_biased(known(l)[0], eps))
    bias, variance = known(level)
    return BaselineCost(level, standard_samples(variance, bias, eps) * sampler.standard_cost(level))


def too_biased(bias: Any, eps: float) -> Any:
    return np.square(bias) > LARGEST_BIAS_SHARE * eps**2


def standard_samples(variance: float, bias: float, eps: float) -> float:
    bias_fraction = min(max((bias / eps) ** 2, BIAS_SHARE), LARGEST_BIAS_SHARE)
    return max(1.0, variance / ((1 - bias_fraction) * eps**2))


def _variances(tallies: Sequence[Tally], k: int) -> np.ndarray:
    """Of each output's payoff on level k, or on the nearest below that has enough samples."""
    measured = [t for t in tallies[: k + 1] if t.fine.n >= min(1000, tallies[0].n)]
    # With a level function of two sums, level 0 is the only payoff that shows.
    payoffs = [t.fine for t in measured[-1].outputs] if measured else [tallies[0].correction]
    return np.array([P.variance for P in payoffs])


def level_biases(tallies: Sequence[Tally], M: float, options: dict[str, Any]) -> np.ndarray:
    """|E[P - P_l]| = |m_(l+1) + m_(l+2) + ...| for each level l, made non-increasing."""
    if len(tallies) < 2:
        return np.zeros(len(tallies))
    m = np.array([tally.correction.mean for tally in tallies[1:]])
    errors = np.sqrt(safeguards.cautious_variances(tallies) / [t.n for t in tallies])[1:]
    if options.get("finest") is None:
        sums = _smoothed_tail_sums(m, errors, M, options.get("alpha"))
    else:
        sums = _tail_sums(m, 0.0)  # the finest level is the truth
    return np.maximum.accumulate(np.abs(sums[::-1]))[::-1]


def _tail_sums(terms: np.ndarray, beyond: float) -> np.ndarray:
    return np.cumsum(np.append(terms, beyond)[::-1])[::-1]


def _smoothed_tail_sums(
    m: np.ndarray, errors: np.ndarray, M: float, alpha: float | None
) -> np.ndarray:
    """The sums, with noisy means drawn towards the trend of those before them."""
    signs = np.sign(m)
    for l in np.flatnonzero(np.abs(m[1:]) < 2 * errors[1:]) + 1:
        signs[l] = signs[l - 1]  # noise would cancel a part of the sum
    sizes, *_ = safeguards.trend(m, errors, M, alpha)
    beyond, q, _ = remaining_bias(m, errors, M, alpha)
    smoothed = _tail_sums(signs * sizes, math.copysign(beyond, signs[-1]))
    # A trend misleads where the means change sign, so it may move a sum by one standard error.
    measured = _tail_sums(m, m[-1] / (q - 1))
    noise = np.sqrt(_tail_sums(errors**2, (errors[-1] / (q - 1)) ** 2))
    return np.clip(smoothed, measured - noise, measured + noise)
