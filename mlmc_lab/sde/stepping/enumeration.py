"""Level 0 without sampling: binomial noise has finitely many outcomes, so sum over them all."""

import math
from dataclasses import replace

import numpy as np

from mlmc_lab.sampling.errors import CostLimitError, non_finite_error
from mlmc_lab.sde.dynamics.engine import NEGLIGIBLE, PrescribedEngine, fair_binomial
from mlmc_lab.sde.stepping.stepper import Stepper

_MAX_OUTCOMES = 1e10  # the limit in Debrabant et al. (2019)
_CHEAP_OUTCOMES = 5000  # the most outcomes that `lattice_bias` enumerates at one depth
_BLOCK = 2**13


def enumerate_level_zero(stepper: Stepper) -> tuple[float, int]:
    """The exact mean of the one-step payoff, and the number of outcomes, (2**L + 1)**m.

    The cost counts every outcome, as in Debrabant et al. (2019), although the outcomes with a
    negligible probability are skipped.
    """
    tosses, m = stepper.refinement ** (stepper.depth or 0), stepper.system.m
    if m * math.log(tosses + 1) > math.log(_MAX_OUTCOMES):
        raise CostLimitError(
            f"Enumerating level 0 at depth {stepper.depth} with {m} Brownian motion(s) would take "
            f"{tosses + 1}**{m} paths, more than the limit of {_MAX_OUTCOMES:.0e}. Sample it "
            "instead, with enumerated=False, or choose a larger eps."
        )
    probabilities = fair_binomial(tosses)
    likely = np.flatnonzero(probabilities > NEGLIGIBLE)  # on a deep lattice, a small minority
    count, sums = len(likely) ** m, []
    for start in range(0, count, _BLOCK):
        places = np.unravel_index(np.arange(start, min(start + _BLOCK, count)), (len(likely),) * m)
        heads = tuple(likely[place] for place in places)
        with np.errstate(all="ignore"):
            (payoffs,), _ = stepper.payoffs(0, PrescribedEngine(heads))
            sums.append(float(np.sum(math.prod(probabilities[k] for k in heads) * payoffs)))
    if not all(map(math.isfinite, sums)):
        raise non_finite_error(0, "has an outcome whose payoff is NaN or infinite")
    return math.fsum(sums), (tosses + 1) ** m


def lattice_bias(stepper: Stepper) -> tuple[float, int]:
    """Estimate the bias from using a random walk for Brownian motion. Also returns the cost.

    All levels have this same bias, so the corrections do not show it. It shows in how the exact
    mean on level 0 changes with the depth. The changes oscillate, so their envelope is
    extrapolated: in proportion to h if the payoff is continuous, and to sqrt(h) if it jumps.
    """
    M, m = stepper.refinement, stepper.system.m
    depths = [depth for depth in range(12) if (M**depth + 1) ** m <= _CHEAP_OUTCOMES]
    if len(depths) < 2:  # with so many Brownian motions, their sum is already close to normal
        return 0.0, 0
    means, counts = zip(
        *(enumerate_level_zero(replace(stepper, steps=1, depth=d)) for d in depths), strict=True
    )
    changes, h = np.abs(np.diff(means)), float(M) ** -np.array(depths[1:])
    if not changes.any():
        return 0.0, sum(counts)
    half = len(changes) // 2
    jumps = half > 0 and np.max((changes / h**0.75)[half:]) > np.max((changes / h**0.75)[:half])
    order = 0.5 if jumps else 1.0
    # Each change is the difference of two biases, and the one at the smaller depth is the larger.
    envelope = np.max((changes / h**order)[half:]) / M**order
    return float(envelope * (stepper.steps * M ** (stepper.depth or 0)) ** -order), sum(counts)
