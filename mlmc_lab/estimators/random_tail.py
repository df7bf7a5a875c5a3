"""For `unbiased`: how fast the levels beyond the pilot decay, and how to pick one at random."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mlmc_lab.estimators.rates import Rate, fit_rate
from mlmc_lab.estimators.run.diagnosis import is_rounding_noise
from mlmc_lab.sampling import Moments, Tally

# beta - gamma is capped: a larger value saves nothing, and risks a large variance.
_WIDEST_GAP = 2.0


def rates(tallies: Sequence[Tally], refinement: int) -> tuple[Rate, float]:
    """beta and gamma over some successive levels, the first of which is not level 0.

    Here beta is the rate of E[Y**2], because the mean of a random level adds to the variance.
    """
    h = float(refinement) ** -np.arange(len(tallies))
    gamma = -fit_rate(h, [tally.cost / tally.n for tally in tallies]).value
    vanishes = is_rounding_noise(tallies, refinement)
    if vanishes.all():
        return Rate(math.inf, 0.0), gamma
    squares, errors = np.transpose([_mean_square(tally.correction) for tally in tallies])
    if np.any(squares == 0):  # corrections so rare that some level has shown none
        return Rate(0.0, math.inf), gamma
    return fit_rate(h, squares, errors), gamma


def _mean_square(y: Moments) -> tuple[float, float]:
    """E[Y**2] and its standard error."""
    spread = y.m4 - y.m2**2 / y.n + 4 * y.mean * (y.m3 + y.mean * y.m2)
    return y.m2 / y.n + y.mean**2, math.sqrt(max(spread, 0.0)) / y.n


@dataclass(frozen=True)
class Tail:
    """The single-term estimator Y_l / p_l of the sum of all the means beyond some level.

    The j-th level of the tail, counting from 0, is drawn with probability `(1 - q) * q**j`.
    """

    q: float
    growth: float  # of the cost, from one level to the next
    variance: float  # predicted, for one draw
    cost: float  # predicted, for one draw

    @classmethod
    def beyond(cls, last: Tally, beta: float, gamma: float, refinement: int) -> "Tail":
        """The optimal p_l ~ sqrt(E[Y_l**2] / C_l), if the rates hold beyond the level `last`."""
        gamma = max(gamma, 0.0)
        b, g = refinement ** min(beta, gamma + _WIDEST_GAP), refinement**gamma
        q, series = (b * g) ** -0.5, 1 / (1 - math.sqrt(g / b))
        square, cost = _mean_square(last.correction)[0] / b, g * last.cost / last.n
        return cls(q, g, square / (1 - q) * series, cost * (1 - q) * series)

    def counts(self, draws: int, rng: np.random.Generator) -> list[int]:
        """How many of the draws fall on each level. There is no last level."""
        counts = []
        while draws:
            counts.append(int(rng.binomial(draws, 1 - self.q)))
            draws -= counts[-1]
        return counts

    def moments(self, tallies: Sequence[Tally]) -> Moments:
        """The moments of Y_l / p_l over all the draws."""
        total = Moments()
        for j, tally in enumerate(tallies):
            y, p = tally.correction, (1 - self.q) * self.q**j
            total += Moments(y.n, y.mean / p, y.m2 / p**2, y.m3 / p**3, y.m4 / p**4)
        return total
