"""The predicted cost of standard Monte Carlo, on the coarsest level with a small enough bias.

The level means of a multilevel run give the bias of every level. Standard Monte Carlo takes the
coarsest level that `mlmc` would accept as its finest. It divides the mean square error between bias
and variance as `mlmc` does.
"""

import math
from collections.abc import Callable, Sequence
from itertools import count, takewhile
from typing import Any, NamedTuple

import numpy as np

from mlmc_lab.estimators import safeguards
from mlmc_lab.estimators.multi_index import single_index
from mlmc_lab.estimators.run.goal import BIAS_FRACTION, MAX_BIAS_FRACTION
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
    """The cost at `eps`, from a `reference` run with these `options` and at most this `eps`."""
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
    """The same rule, where `known(level)` returns the exact bias and variance."""
    level = next(l for l in count() if not too_biased(known(l)[0], eps))
    bias, variance = known(level)
    return BaselineCost(level, standard_samples(variance, bias, eps) * sampler.standard_cost(level))


def too_biased(bias: Any, eps: float) -> Any:
    return np.square(bias) > MAX_BIAS_FRACTION * eps**2


def standard_samples(variance: float, bias: float, eps: float) -> float:
    bias_fraction = min(max((bias / eps) ** 2, BIAS_FRACTION), MAX_BIAS_FRACTION)
    return max(1.0, variance / ((1 - bias_fraction) * eps**2))


def _variances(tallies: Sequence[Tally], k: int) -> np.ndarray:
    """V[P_k] for each output. If level k has too few samples, a coarser level is used."""
    measured = [t for t in tallies[: k + 1] if t.fine.n >= min(1000, tallies[0].n)]
    # A level function that returns only two sums gives the payoff's variance only on level 0.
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
        sums = _tail_sums(m, 0.0)  # the finest level is exact
    return np.maximum.accumulate(np.abs(sums[::-1]))[::-1]


def _tail_sums(terms: np.ndarray, beyond: float) -> np.ndarray:
    return np.cumsum(np.append(terms, beyond)[::-1])[::-1]


def _smoothed_tail_sums(
    m: np.ndarray, errors: np.ndarray, M: float, alpha: float | None
) -> np.ndarray:
    """m_(l+1) + m_(l+2) + ... for each l, with noisy means moved towards their trend."""
    signs = np.sign(m)
    for l in np.flatnonzero(np.abs(m[1:]) < 2 * errors[1:]) + 1:
        signs[l] = signs[l - 1]  # a wrong sign would cancel a part of the sum
    sizes, *_ = safeguards.fit_trend(m, errors, M, alpha)
    beyond, q, _ = remaining_bias(m, errors, M, alpha)
    smoothed = _tail_sums(signs * sizes, math.copysign(beyond, signs[-1]))
    # The trend is wrong where the means change sign, so it moves a sum by one error at most.
    measured = _tail_sums(m, m[-1] / (q - 1))
    noise = np.sqrt(_tail_sums(errors**2, (errors[-1] / (q - 1)) ** 2))
    return np.clip(smoothed, measured - noise, measured + noise)
