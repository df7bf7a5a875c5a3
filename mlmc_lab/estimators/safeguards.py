"""Safeguards that stop noisy means and variances from misleading Algorithm 5.1."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from mlmc_lab.estimators.rates import fit_rate
from mlmc_lab.sampling import Tally

_GROWTH = 32  # the most that N_l may grow in a round, so that V_l is well measured first
_MARGIN = 1.01  # without it, every small rise in a measured variance would need another round
_BIAS_RESOLUTION = 0.2  # a run stops only if the bias is known to this fraction of eps
_MIN_ORDER, _MAX_ORDER = 0.5, 1.5  # the weak orders that a fit may report
_WINDOW = 5  # levels
_MIN_CLEAR_MEANS = 4  # a trend is trusted once this many means exceed two standard errors
_TREND_ERROR = 0.3  # how far a true mean may stray from the trend, relative to its size
_RARE_EVENT_FACTOR = 8  # the bias may be this multiple of the estimate: see `rare_event_bias`


def next_counts(wanted: ArrayLike, drawn: ArrayLike) -> np.ndarray:
    """The N_l for the next round: 1% more than `wanted`, but at most 32 times `drawn`."""
    wanted, drawn = np.asarray(wanted), np.asarray(drawn)
    return np.minimum(np.where(wanted > drawn, np.ceil(_MARGIN * wanted), drawn), _GROWTH * drawn)


def samples_to_measure_bias(bias_error: float, N: float, eps: float) -> float:
    """The N_L for which the standard error of the bias is at most eps / 5."""
    return max(N, np.ceil((bias_error / (_BIAS_RESOLUTION * eps)) ** 2 * N))


def cautious_variances(tallies: Sequence[Tally]) -> np.ndarray:
    """The sample variances, raised where few samples could have missed a rare large value.

    If V_l is underestimated, level l gets too few samples, and so the mistake is never found. Two
    rules prevent that. First, we assume one more outlier than was seen, which multiplies V_l by 1 +
    kurtosis / N_l. If a level has not varied at all, we take the outlier's size from the level
    before. Second, V_l is at least half of what the levels before it predict.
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
    """A lower limit for the bias if the payoff is a rare event, and otherwise zero.

    Paths with long steps have thin tails, so the event is even rarer on the first levels. The level
    means therefore grow before they decay, and there are too few events to show that growth.
    """
    last = next((t for t in reversed(tallies[1:]) if t.correction.m2 > 0), None)
    if (
        last is None
        or last.correction.kurtosis < 100
        or last.fine.variance <= 100 * last.fine.mean**2
    ):
        return 0.0
    if last.correction.variance > last.fine.variance / 3:  # the two paths seldom agree on it
        return _RARE_EVENT_FACTOR * abs(sum(tally.correction.mean for tally in tallies))
    return abs(tallies[-1].correction.mean) + float(last_error)


def variance_decay(variances: np.ndarray) -> float:
    """The factor from one level's variance to the next, over the last few levels; at most 1."""
    recent = variances[-3:]
    if len(recent) < 2 or recent.min() <= 0:
        return 1.0
    return min(1.0, float(recent[-1] / recent[0]) ** (1 / (len(recent) - 1)))


def fit_trend(
    means: np.ndarray, errors: np.ndarray, refinement: float, alpha: float | None
) -> tuple[np.ndarray, float, float]:
    """The smoothed |m_l|, the weak order, and the last mean's error (0 if the trend is clear)."""
    regular = len(means) > 1 and not _is_irregular(means[-3:], errors[-3:], refinement)
    seen = _weak_order(means, errors, refinement) if regular else _MIN_ORDER
    order = alpha or seen or 1.0  # if fewer than two means are significant, assume order 1
    decaying = seen is not None and seen > _MIN_ORDER
    sizes = np.abs(_smoothed_means(means, errors, refinement**order) if decaying else means)
    established = alpha is not None or np.sum(np.abs(means) > 2 * errors) >= _MIN_CLEAR_MEANS
    return sizes, order, 0.0 if established else errors[-1]


def _weak_order(means: np.ndarray, errors: np.ndarray, refinement: float) -> float | None:
    """The fitted order. It is capped, as means that are about to change sign seem to fall fast."""
    levels = np.flatnonzero(np.abs(means) > 2 * errors)[-_WINDOW:]
    if len(levels) < 2:
        return None
    fitted = fit_rate(float(refinement) ** -levels, np.abs(means[levels]), errors[levels]).value
    return min(max(fitted, _MIN_ORDER), _MAX_ORDER)


def _smoothed_means(means: np.ndarray, errors: np.ndarray, q: float) -> np.ndarray:
    """Each mean, blended with its prediction from the levels before it.

    On the finest levels, the standard error is as large as the mean itself. The raw means would
    often make the run add a level that it does not need. An accurate mean is hardly changed.
    """
    smoothed, variance = means.copy(), errors[0] ** 2
    for l in range(1, len(means)):
        smoothed[l], variance = blend(smoothed[l - 1] / q, variance / q**2, means[l], errors[l])
    return smoothed


def blend(predicted: float, variance: float, mean: float, error: float) -> tuple[float, float]:
    """Average a prediction and a measured mean, weighted by precision. Also return the variance."""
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
