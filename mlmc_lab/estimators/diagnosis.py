"""Signs of a broken or awkward sampler, read from the statistics of its levels."""

import math
import sys
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from mlmc_lab.estimators.goal import Goal
from mlmc_lab.estimators.rates import Rate
from mlmc_lab.estimators.results import Result
from mlmc_lab.sampling import Moments, Tally, errors

_LARGEST_GAP = 4.0  # standard errors: a sound level exceeds this less than once in 15,000 tests
_LARGEST_KURTOSIS = 100.0
_LEAST_BETA = 0.15


def _size(moments: Moments) -> float:
    return math.hypot(moments.mean, math.sqrt(moments.variance))


def _rounding(tally: Tally, level: int, refinement: int) -> float:
    """The rounding error of a payoff, which grows like the root of the number of steps."""
    return 32 * sys.float_info.epsilon * refinement ** (level / 2) * _size(tally.fine)


def is_rounding_noise(tallies: Sequence[Tally], refinement: int) -> np.ndarray:
    return np.array(
        [_size(t.correction) <= _rounding(t, level, refinement) for level, t in enumerate(tallies)]
    )


def telescoping(tallies: Sequence[Tally], refinement: int) -> np.ndarray:
    """E[coarse on level l] - E[fine on level l - 1], in standard errors."""
    gaps = [0.0]
    for level, (below, here) in enumerate(pairwise(tallies), start=1):
        gap = here.fine.mean - here.correction.mean - below.fine.mean
        # The coarse payoff's own variance is not tallied; the triangle inequality bounds it.
        spread = math.sqrt(here.fine.variance) + math.sqrt(here.correction.variance)
        error = math.sqrt(spread**2 / here.n + below.fine.variance / below.n)
        error += _rounding(here, level, refinement) + _rounding(below, level, refinement)
        gaps.append(gap / error if error else math.copysign(math.inf, gap) if gap else 0.0)
    return np.array(gaps)


def findings(tallies: Sequence[Tally], refinement: int, beta: Rate) -> list[str]:
    finest = tallies[-1]
    vanishes = is_rounding_noise(tallies, refinement)[-1]
    found = []
    gaps = np.abs(telescoping(tallies, refinement))
    if gaps.max() > _LARGEST_GAP:
        level = int(gaps.argmax())
        found.append(
            f"The sum does not telescope: the coarse payoff on level {level} and the fine payoff "
            f"on level {level - 1} have means {gaps[level]:.0f} standard errors apart. They must "
            "have the same expectation, or the estimate is biased however small eps is."
        )
    if not vanishes and beta.value < _LEAST_BETA:
        ratio = finest.correction.variance / max(finest.fine.variance, sys.float_info.min)
        cause = (
            "The fine and coarse paths look uncoupled: drive both with the same random numbers."
            if ratio > 0.5
            else "Part of the randomness may be uncoupled, or the levels are still too coarse."
        )
        found.append(
            f"The variance of the corrections does not decay (beta = {beta}), so multilevel "
            f"Monte Carlo saves nothing. {cause}"
        )
    if not vanishes and (kurtosis := finest.correction.kurtosis) > _LARGEST_KURTOSIS:
        found.append(
            f"The kurtosis on level {len(tallies) - 1} is {kurtosis:.0f}: the variance comes from "
            f"about one sample in {kurtosis:.0f}, so small runs will misjudge it. A discontinuous "
            "payoff is the usual cause, and smoothing it the cure."
        )
    if all(_size(tally.fine) == 0 for tally in tallies):
        found.append(
            "Every sample was exactly zero. If the payoff is a rare event, these levels say "
            "nothing about it: use more samples, or importance sampling."
        )
    return found


def only_zeros(tallies: Sequence[Tally]) -> list[str]:
    """An estimate of zero with an error of zero would be false confidence."""
    if any(tally.correction.m2 > 0 or tally.correction.mean != 0 for tally in tallies):
        return []
    return [
        f"All {sum(tally.n for tally in tallies):,} samples were exactly zero. Either the answer "
        "is zero, or the payoff is too rare to have been seen, and the error is unknown. "
        "A rare event needs importance sampling, or a larger pilot."
    ]


def too_shallow(result: Result, goal: Goal) -> list[str]:
    if (
        result.rmse <= (goal.eps or 2 * result.standard_error)
        or len(result.levels) <= goal.max_level
    ):
        return []
    return [
        f"max_level={goal.max_level} was reached with an estimated bias of "
        f"{result.bias:.2g}, so the RMSE is {result.rmse:.2g}. Raise max_level, or use "
        "convergence_test to see whether the level means decay at all."
    ]


def own_generator(tallies: Sequence[Tally]) -> list[str]:
    return [
        "The sampler draws from a generator of its own, so a seed will not repeat this "
        "run, and on an executor the workers may repeat each other's samples, which "
        "makes the error estimate too small. Draw from the rng argument."
    ] * any(tally.own_generator for tally in tallies)


def check_stability(tallies: Sequence[Tally]) -> None:
    """Raise if the variances explode from level to level, as they do just before an overflow."""
    for level, (before, tally) in enumerate(pairwise(tallies), start=1):
        scale = before.fine.variance + before.fine.mean**2 + before.correction.variance
        if tally.correction.variance + tally.correction.mean**2 > 1e4 * scale > 0:
            symptom = (
                f"is diverging towards infinite samples: its mean is {tally.correction.mean:.1e}"
            )
            raise errors.blow_up(level, symptom)
