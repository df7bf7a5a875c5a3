"""The bias of a payoff whose corrections are rare jumps, such as a barrier tested on the grid.

The variance of such corrections falls slowly, and their mean may fall only like sqrt(h). On the
first levels, that mean can be hidden by sampling error, or by a smooth part of the opposite sign.
"""

from collections.abc import Sequence

import numpy as np

from mlmc_lab.estimators.rates import fit_rate
from mlmc_lab.sampling import Tally

_MIN_KURTOSIS = 10.0  # with kurtosis k, about one sample in k is a jump
_SLOW_ORDER = 0.7  # variances or means that fall with a lower order than this are slow
_MAX_CHEAP_GAMMA = 1.5  # the largest gamma at which one more level is cheap
_WINDOW = 4  # levels
_DISCOUNT = 1.5  # assuming both order 1/2 and two standard errors would be too cautious


def jump_bias(tallies: Sequence[Tally], M: float) -> float:
    """A lower limit for the bias. It is 0 for other payoffs, or if the means show order 1."""
    levels = np.array([l for l, tally in enumerate(tallies) if l and tally.correction.m4 > 0])
    Y, h = [tallies[l].correction for l in levels], float(M) ** -levels
    if len(Y) < 2 or Y[-1].kurtosis < _MIN_KURTOSIS:
        return 0.0
    m, V, V_errors, N = np.transpose([(y.mean, y.variance, y.variance_error, y.n) for y in Y])
    beta = fit_rate(*(values[-_WINDOW - 1 :] for values in (h, V, V_errors)))
    # If a level is cheap, we add one unless the decay is clearly fast. If it is expensive, we add
    # one only if the decay is probably slow. `margin` is in standard errors.
    before, last = (tally.cost / tally.n for tally in tallies[-2:])
    margin = 2.0 if tallies[-1].cost_is_known and last <= M**_MAX_CHEAP_GAMMA * before else -0.5
    if beta.value - margin * beta.error > _SLOW_ORDER or _fall_fast(h, m, np.sqrt(V / N)):
        return 0.0
    # Jumps of size J and probability p have the mean p J = (p J**2) (p J**3) / (p J**4). These
    # higher moments hardly depend on the smooth part. Each level's mean is then scaled to level L,
    # assuming order 1/2.
    shrink = np.sqrt(float(M) ** (1 - len(tallies)) / h)
    predictions = (shrink * V * [y.m3 / y.m4 for y in Y])[-_WINDOW:]
    # A level that has seen few jumps has a low variance too, so earlier variances set its error.
    weights = (N / (np.maximum.accumulate(V * shrink) * shrink))[-_WINDOW:]
    largest = abs(np.average(predictions, weights=weights)) + margin / np.sqrt(weights.sum())
    return float(max(largest, 0) / (M**0.5 - 1) / _DISCOUNT)  # by (5.7)


def _fall_fast(h: np.ndarray, m: np.ndarray, errors: np.ndarray) -> bool:
    """Whether the means have kept one sign, and have clearly fallen faster than at order 1/2."""
    clear = np.flatnonzero(np.abs(m) > 2 * errors)[-_WINDOW - 1 :]
    if len(clear) < 2 or len(set(np.sign(m[clear]))) > 1:
        return False
    order = fit_rate(h[clear], np.abs(m[clear]), errors[clear])
    return order.value - order.error > _SLOW_ORDER
