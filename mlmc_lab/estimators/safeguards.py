"""What keeps noisy means and variances from misleading the algorithm of `multilevel.py`."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from mlmc_lab.estimators.rates import fit_rate
from mlmc_lab.sampling import Tally

_GROWTH = 32  # per round, so that large counts rest on well-measured variances
_MARGIN = 1.01  # or every small rise in a measured variance would need another round
_BIAS_RESOLUTION = 0.2  # of eps: how well the bias must be known for a run to stop on its word
_MIN_ORDER, _MAX_ORDER = 0.5, 1.5  # the weak orders that a fit may report
_WINDOW = 5  # levels
_MIN_CLEAR_MEANS = 4  # means that stand clear of their noise, before their trend is relied on
_TREND_ERROR = 0.3  # how far a true mean may stray from the trend, relative to its size
_RARE_EVENT_FACTOR = (
    8  # an emerging rare event is taken to be this many times what has been seen of it
)


def next_counts(wanted: ArrayLike, drawn: ArrayLike) -> np.ndarray:
    """A little more than is wanted, but no great leap from what has been drawn."""
    wanted, drawn = np.asarray(wanted), np.asarray(drawn)
    return np.minimum(np.where(wanted > drawn, np.ceil(_MARGIN * wanted), drawn), _GROWTH * drawn)


def samples_to_trust(bias_error: float, N: float, eps: float) -> float:
    """The finest mean may only look small, so it is pinned down before the run can stop."""
    return max(N, np.ceil((bias_error / (_BIAS_RESOLUTION * eps)) ** 2 * N))


def cautious_variances(tallies: Sequence[Tally]) -> np.ndarray:
    """The sample variances, raised where few samples could have missed a rare large value.

    A variance that is too low starves its own level, and so is never corrected. Two things
    prevent that. Each level is charged for one more outlier than it has seen, which adds
    kurtosis / N to its variance in relative terms; a level that has not varied at all borrows
    the outlier's size from the level before. And no variance may fall far below the trend.
    """
    moments = [tally.correction for tally in tallies]
    outliers = np.array([m.variance * m.kurtosis for m in moments])  # their squared sizes
    for level, tally in enumerate(tallies):
        if outliers[level] == 0 and not tally.exact:
            outliers[level] = outliers[level - 1] if outliers[:level][-1:].any() else outliers.max()
    variances = np.array([m.variance for m in moments]) + outliers / [max(m.n, 1) for m in moments]
    for level in range(3, len(variances)):
        trend = variances[level - 1] * variance_decay(variances[1:level])
        variances[level] = max(variances[level], trend / 2)
    return variances


def rare_event_bias(tallies: Sequence[Tally], last_error: float) -> float:
    """A floor under the bias if the payoff is a rare event, and otherwise zero.

    Coarse steps have thin tails, so such an event is rarer still on the first levels. Its level
    means grow before they decay, and too few events are seen for them to show it.
    """
    last = next((t for t in reversed(tallies[1:]) if t.correction.m2 > 0), None)
    if (
        last is None
        or last.correction.kurtosis < 100
        or last.fine.variance <= 100 * last.fine.mean**2
    ):
        return 0.0
    if last.correction.variance > last.fine.variance / 3:  # the two paths seldom get there together
        return _RARE_EVENT_FACTOR * abs(sum(tally.correction.mean for tally in tallies))
    return abs(tallies[-1].correction.mean) + float(last_error)


def variance_decay(variances: np.ndarray) -> float:
    """The factor from one level's variance to the next, over the last few levels; at most 1."""
    recent = variances[-3:]
    if len(recent) < 2 or recent.min() <= 0:
        return 1.0
    return min(1.0, float(recent[-1] / recent[0]) ** (1 / (len(recent) - 1)))


def trend(
    means: np.ndarray, errors: np.ndarray, refinement: float, alpha: float | None
) -> tuple[np.ndarray, float, float]:
    """The sizes of the means, their weak order, and the error that is left in the last size."""
    regular = len(means) > 1 and not _is_irregular(means[-3:], errors[-3:], refinement)
    seen = _weak_order(means, errors, refinement) if regular else _MIN_ORDER
    order = alpha or seen or 1.0  # if the means sank into their noise at once, assume order 1
    decaying = seen is not None and seen > _MIN_ORDER
    sizes = np.abs(_smoothed_means(means, errors, refinement**order) if decaying else means)
    established = alpha is not None or np.sum(np.abs(means) > 2 * errors) >= _MIN_CLEAR_MEANS
    return sizes, order, 0.0 if established else errors[-1]


def _weak_order(means: np.ndarray, errors: np.ndarray, refinement: float) -> float | None:
    """The fitted order, held to a range: means about to change sign seem to decay very fast."""
    levels = np.flatnonzero(np.abs(means) > 2 * errors)[-_WINDOW:]
    if len(levels) < 2:
        return None
    fitted = fit_rate(float(refinement) ** -levels, np.abs(means[levels]), errors[levels]).value
    return min(max(fitted, _MIN_ORDER), _MAX_ORDER)


def _smoothed_means(means: np.ndarray, errors: np.ndarray, q: float) -> np.ndarray:
    """Each mean, blended with what the levels before it foretell, by their precisions.

    On the finest levels the noise is as large as the mean itself. Taken at face value it would
    often buy a level that is not needed. An accurate mean is left as it is.
    """
    smoothed, variance = means.copy(), errors[0] ** 2
    for l in range(1, len(means)):
        smoothed[l], variance = blend(smoothed[l - 1] / q, variance / q**2, means[l], errors[l])
    return smoothed


def blend(predicted: float, variance: float, mean: float, error: float) -> tuple[float, float]:
    """A forecast with its `variance` and a measured mean, combined; and the new variance."""
    variance += (_TREND_ERROR * max(abs(predicted), abs(mean) - error)) ** 2
    weight = variance / (variance + error**2) if error > 0 else 1.0
    return predicted + weight * (mean - predicted), variance * (1 - weight)


def _is_irregular(means: np.ndarray, errors: np.ndarray, refinement: float) -> bool:
    """Whether the means change sign, grow or collapse, by more than their noise explains."""
    least, most = np.abs(means) - 2 * errors, np.abs(means) + 2 * errors
    signs = np.sign(means[np.abs(means) > errors])
    changes_sign = len(set(signs)) > 1
    grows = np.any(least[1:] > most[:-1])
    collapses = most[-1] * refinement**3 < least[-2]
    return bool(changes_sign or grows or collapses)
