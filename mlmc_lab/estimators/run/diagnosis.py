"""Tests for faults in the tallies. `convergence_test` and the end of every run use them.

Throughout, M is the refinement factor, and `first` is the user's number for `tallies[0]`. `known`
is the finding that the steps are too long, if the model itself shows that.
"""

import math
import sys
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from mlmc_lab.estimators.rates import Rate
from mlmc_lab.sampling import Moments, Tally
from mlmc_lab.sampling.errors import Finding, SamplerError, non_finite_error

MAX_SEARCH_SAMPLES = 4_000_000  # on one level, when searching for a rare event
MAX_TELESCOPING_GAP = 4.0  # standard errors: chance exceeds this less than once in 15,000 tests
_LARGEST_KURTOSIS = 100.0
# Of N samples with kurtosis k, about N / k make up the variance. Below the first number we draw
# more, and below the second we warn. Both are large, because a run tends to stop just when it has
# missed the largest samples.
_WANTED_EFFECTIVE_SAMPLES, _MIN_EFFECTIVE_SAMPLES = 40, 20
_FALLEN_FRACTION = 0.6  # a variance below this fraction of the largest has begun to fall
_LONGEST_RISE = 10  # levels
_LEAST_BETA = 0.15
_SMALLER_STEP = "Start from a smaller step, as with Problem(..., steps=64)."


def serious(findings: Sequence[Finding]) -> list[Finding]:
    return [finding for finding in findings if finding.serious]


def warnings_only(findings: Sequence[Finding]) -> list[Finding]:
    """The serious findings, without their requests for more samples or levels."""
    return [
        finding._replace(needs_samples_on=None, needs_finer_level=False)
        for finding in serious(findings)
    ]


def diagnose(
    tallies: Sequence[Tally], M: int, tolerance: float = 0.0, first: int = 0
) -> list[Finding]:
    """The reasons why the sum of the level means could be less accurate than it seems."""
    return level_findings(tallies, M, tolerance, first) + sample_findings(tallies)


def level_findings(
    tallies: Sequence[Tally], M: int, tolerance: float, first: int = 0
) -> list[Finding]:
    growth = _variance_growth_findings(tallies, M, tolerance, first)
    return telescoping_findings(tallies, M, first) + growth


def sample_findings(tallies: Sequence[Tally]) -> list[Finding]:
    """The findings that do not compare one level with another."""
    if any(tally.repeats for tally in tallies):
        return [
            Finding(
                "batches-repeat",
                "The batches repeat one another, so more samples add nothing and the error is "
                "unknown. The sampler seeds a generator of its own, or each worker has a copy of "
                "one.",
                "Draw from the rng argument, or from numpy.random without seeding it.",
            )
        ]
    if all(_rms(tally.correction) == 0 for tally in tallies):
        return [
            Finding(
                "all-zero",
                f"All {sum(tally.n for tally in tallies):,} samples were exactly zero. Either the "
                "answer is zero, or the payoff is too rare to have been seen, and the error is "
                "unknown.",
                "A rare event needs importance sampling, or more samples.",
            )
        ]
    return _heavy_tail_findings(tallies)


def telescoping(tallies: Sequence[Tally], M: int) -> np.ndarray:
    """E[coarse on level l] - E[fine on level l - 1] in standard errors, for each level l."""
    gaps = [0.0]
    for level, (below, here) in enumerate(pairwise(tallies), start=1):
        Y, P = here.signed_moments
        P_below = below.signed_moments[level > 1]  # on level 0, Y is the payoff
        # The coarse payoff's variance is not kept, so we bound it by the triangle inequality. The
        # level below has the same variance, and may have seen a rare event that this level missed.
        V = np.maximum((P.variance**0.5 + Y.variance**0.5) ** 2, P_below.variance)
        error = np.sqrt(V / Y.n + (0 if below.exact else P_below.variance / below.n))
        error += (
            rounding_error(here, level, M) + rounding_error(below, level, M) + sys.float_info.min
        )
        with np.errstate(over="ignore"):
            z = np.atleast_1d((P.mean - Y.mean - P_below.mean) / error)
        gaps.append(z[np.abs(z).argmax()] if P.n else 0.0)  # for a curve, the worst point
    return np.array(gaps)


def telescoping_findings(tallies: Sequence[Tally], M: int, first: int = 0) -> list[Finding]:
    gaps = np.abs(telescoping(tallies, M))
    level = int(gaps.argmax())
    if gaps[level] <= MAX_TELESCOPING_GAP or _returns_corrections(tallies):
        return []
    message = (
        f"The sum does not telescope: the coarse payoff on level {first + level} and the fine "
        f"payoff on level {first + level - 1} have means {gaps[level]:.0f} standard errors apart. "
        "They must have the same expectation, or the estimate is biased however small eps is."
    )
    # With more samples a real gap grows, and a gap due to sampling error disappears.
    noisier = level - (tallies[level - 1].n < tallies[level].n and not tallies[level - 1].exact)
    needs_samples_on = noisier if gaps[level] < 2 * MAX_TELESCOPING_GAP else None
    return [Finding("not-telescoping", message, needs_samples_on=needs_samples_on)]


def _returns_corrections(tallies: Sequence[Tally]) -> bool:
    """Whether the sampler gives (Y, 0) for (fine, coarse), which leaves nothing to compare."""
    sizes = [(_rms(tally.fine), _rms(tally.correction)) for tally in tallies]
    return all(math.isclose(*pair) for pair in sizes) and sizes[-1][0] < 0.8 * max(sizes)[0]


def _variance_growth_findings(
    tallies: Sequence[Tally], M: int, tolerance: float, first: int
) -> list[Finding]:
    """A finding if the variances grow with the level. Then the bias (5.7) does not apply."""
    Y = [tally.correction for tally in tallies[1:]]
    if len(Y) < 2 or _rms(Y[-1]) <= max(tolerance / 2, rounding_error(tallies[-1], len(Y), M)):
        return []
    V, errors = np.array([y.variance for y in Y]), np.array([y.variance_error for y in Y])
    peak = int(np.argmax(V - 2 * errors))
    trough = int(np.argmin((V + 2 * errors)[: peak + 1]))
    rises = V[peak] - 2 * errors[peak] > 1.3 * (V[trough] + 2 * errors[trough])
    if not rises or V[-1] < _FALLEN_FRACTION * V[peak] or is_uncoupled(*tallies[:2]):
        return []
    message = (
        f"The variances of the corrections grow, from {V[trough]:.2g} on level "
        f"{first + trough + 1} to {V[peak]:.2g} on level {first + peak + 1}, and have not begun to "
        "fall. So the means cannot be used to estimate the bias. The steps may be too long for "
        "the model."
    )
    return [
        Finding(
            "variance-grows",
            message,
            _SMALLER_STEP,
            needs_finer_level=len(Y) - trough <= _LONGEST_RISE,
        )
    ]


def is_uncoupled(below: Tally, here: Tally) -> bool:
    """Whether V[fine - coarse] is near V[fine] + V[coarse], as it is for independent paths."""
    fine, coarse = here.fine.variance, below.fine.variance
    return abs(fine + coarse - here.correction.variance) < 0.4 * math.sqrt(fine * coarse)


def _heavy_tail_findings(tallies: Sequence[Tally]) -> list[Finding]:
    """A finding if a few large samples make up most of the variance of the estimate."""
    Y = [tally.correction for tally in tallies]
    contributions = np.array([y.variance / y.n for y in Y])
    heavy = np.array([y.kurtosis / y.n if y.kurtosis > 10 else 0.0 for y in Y])
    weights = (contributions / (contributions.sum() or 1.0)) ** 2 * heavy
    if weights.sum() * _WANTED_EFFECTIVE_SAMPLES <= 1:
        return []
    level = int(weights.argmax())
    message = (
        f"The variance comes from a few samples: about {1 / heavy[level]:.0f} of the "
        f"{Y[level].n:,} on the level that matters most. The payoff has a heavy tail or is a rare "
        "event, so the estimate and its error may both be far too small."
    )
    remedy = "Use importance sampling, or a bounded payoff, such as the put in place of a call."
    # The extra samples must not cost far more than the run itself.
    cost, unit = tallies[level].cost, tallies[0].cost / tallies[0].n
    cheap = cost < max(sum(tally.cost for tally in tallies) / 2, MAX_SEARCH_SAMPLES * unit)
    # A moderate kurtosis, seen in a small run, is no sign of a heavy tail.
    is_serious = bool(weights.sum() * min(_MIN_EFFECTIVE_SAMPLES, Y[level].kurtosis / 50) > 1)
    finding = Finding("heavy-tail", message, remedy, level if cheap else None, serious=is_serious)
    return [finding] if cheap or is_serious else []


def inefficiencies(tallies: Sequence[Tally], M: int, beta: Rate) -> list[Finding]:
    """The findings that make a run slow, but do not make it wrong."""
    Y, P = tallies[-1].correction, tallies[-1].fine
    noise, found = is_rounding_noise(tallies, M), []
    # The rarest corrections may not show at all on the finest levels.
    seen = max((level for level in range(1, len(tallies)) if not noise[level]), default=0)
    if not seen:
        return []
    if beta.value < _LEAST_BETA and not noise[-1]:
        cause = (
            "The fine and coarse paths look uncoupled: drive both with the same random numbers."
            if Y.variance > 0.5 * P.variance
            else "Part of the randomness may be uncoupled, or the levels are still too coarse."
        )
        message = (
            f"The variance of the corrections does not decay (beta = {beta}), so multilevel "
            "Monte Carlo saves nothing."
        )
        found.append(Finding("no-decay", message, cause))
    if (kurtosis := tallies[seen].correction.kurtosis) > _LARGEST_KURTOSIS:
        message = (
            f"The kurtosis on level {seen} is {kurtosis:.0f}: the variance comes "
            f"from about one sample in {kurtosis:.0f}, so small runs will misjudge it."
        )
        remedy = "The usual cause is a discontinuous payoff, which can be smoothed."
        found.append(Finding("high-kurtosis", message, remedy))
    return found if noise[-1] else found + instability(tallies)


def instability(
    tallies: Sequence[Tally], known: Finding | None = None, first: int = 0
) -> list[Finding]:
    """A finding if some level's payoffs are more than 10 times those of the finest level."""
    sizes = np.array([_rms(tally.fine) for tally in tallies])
    if not sizes.max() > 10 * sizes[-1] > 0 or _returns_corrections(tallies):
        return []
    message = (
        f"The coarse levels are unstable: the payoff on level {first + sizes.argmax()} is "
        f"{sizes.max() / sizes[-1]:.2g} times as large as on level {first + len(sizes) - 1}. "
        "Cancelling that takes nearly all the work."
    )
    return [known or Finding("unstable-levels", message, _SMALLER_STEP)]


def reasons_for_high_cost(
    tallies: Sequence[Tally], findings: Sequence[Finding], known: Finding | None, first: int
) -> list[str]:
    """The likely reasons why a run would cost too much."""
    V, causes = [tally.correction.variance for tally in tallies], list(map(str, serious(findings)))
    if first:
        causes.append(f"It starts from level {first}, as the coarser steps are too long.")
    if len(V) < 3 or any(finding.needs_finer_level for finding in findings):
        return causes
    if unstable := instability(tallies, known, first):
        causes.append(str(unstable[0]))
    elif V[-1] > V[0] / 4 > 0:
        causes.append(
            f"The corrections on level {first + len(V) - 1} still vary about as much as the "
            "payoff, so the levels save little. Drive both paths with the same random numbers, or "
            "start from a smaller step, as with Problem(..., steps=64)."
        )
    return causes


def certain_faults(
    tallies: Sequence[Tally], M: int, known: Finding | None, first: int
) -> list[Finding]:
    """The faults that are already certain, and that more samples cannot remove."""
    certain = [
        finding
        for finding in telescoping_findings(tallies, M, first)
        if finding.needs_samples_on is None
    ]
    return certain + instability(tallies, known, first)


def first_exploding_level(tallies: Sequence[Tally]) -> int:
    """The first level whose corrections are over 100 times the payoff below it, or else 0."""
    for level, (below, here) in enumerate(pairwise(tallies), start=1):
        size_below = math.hypot(_rms(below.fine), _rms(below.correction))
        if _rms(here.correction) > 100 * size_below > 0:
            return level
    return 0


def check_explosion(tallies: Sequence[Tally], known: Finding | None = None, first: int = 0) -> None:
    if level := first_exploding_level(tallies):
        mean = tallies[level].correction.mean
        symptom = f"is diverging towards infinite samples: its mean is {mean:.1e}"
        if known:
            raise SamplerError(f"Level {first + level} {symptom}. {known}")
        raise SamplerError(str(non_finite_error(first + level, symptom)))


def is_rounding_noise(tallies: Sequence[Tally], M: int) -> np.ndarray:
    return np.array([_rms(t.correction) <= rounding_error(t, l, M) for l, t in enumerate(tallies)])


def _rms(moments: Moments) -> float:
    return math.hypot(moments.mean, math.sqrt(moments.variance))


def rounding_error(tally: Tally, level: int, M: int) -> float:
    """The rounding error of a payoff, which grows like the root of the number of steps."""
    return 32 * sys.float_info.epsilon * M ** (level / 2) * _rms(tally.fine)
