"""Compare a student's sampler with a right one, on several levels."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from mlmc_lab.course.exercises._one_level import draw_payoffs, have_same_distribution
from mlmc_lab.course.expect import Hint, expect
from mlmc_lab.sampling.contract import Sampler

# The samples on each level. Level 1 is first, because its fine and coarse payoffs differ the most.
_COUNTS = {1: 150_000, 0: 50_000, 2: 30_000, 3: 20_000, 5: 4000}
_STANDARD_ERRORS = 5.5  # wider than elsewhere, because one check makes dozens of comparisons
_ROUNDING = 1e-3  # the relative error that a right answer may have, from a rounded constant
_QUANTITIES = "fine payoffs", "coarse payoffs", "differences `fine - coarse`"


def expect_sampler(
    sampler: Any,
    right: Sequence[Sampler],
    *,
    fine: str,
    coarse: str,
    coupling: str,
    mistakes: Iterable[tuple[Sampler, str]] = (),
    discount: float | None = None,
    counts: Mapping[int, int] = _COUNTS,
) -> None:
    """Expect the samples to have the same distribution as those of one of the `right` samplers.

    `fine`, `coarse` and `coupling` are the hints for wrong fine payoffs, wrong coarse payoffs, and
    a wrong difference between the two. `mistakes` are pairs of a common wrong sampler and its hint.
    `discount` is the payoff's discount factor, if it has one. `counts` gives each level's samples.
    """
    expect_level_and_rng_used(sampler)
    for level, n in counts.items():
        theirs = np.array(draw_payoffs(sampler, level, n))
        ours = [_draw_reference(each, level, n) for each in right]
        faults = [_first_fault(theirs, each) for each in ours]
        if all(faults):
            break
        right = [each for each, fault in zip(right, faults, strict=True) if not fault]
    else:
        return

    known = [(_draw_reference(each, level, n), hint) for each, hint in mistakes]
    for wrong, hint in known + [slip for each in ours for slip in _common_slips(each, discount)]:
        expect(_first_fault(theirs, wrong), hint)
    k, symptom = max(filter(None, faults))  # against the right sampler that is most like theirs
    if k == 1 and level - 1 in counts:  # a fault in both paths shows first in the coarser one
        below = draw_payoffs(sampler, level - 1, n)[0], _draw_reference(right[0], level - 1, n)[0]
        if fine_symptom := _symptom(*below):
            level, k, symptom = level - 1, 0, fine_symptom
    raise Hint(f"On level {level}, your {_QUANTITIES[k]} {symptom}. {(fine, coarse, coupling)[k]}")


def expect_level_and_rng_used(sampler: Any) -> None:
    """Expect the samples to change when the level changes, and when the generator does."""
    first = draw_payoffs(sampler, 2, 200)[0]
    if np.ptp(first) == 0:  # a different fault, which has a different hint
        return
    hint = "Two calls gave the same samples. Draw from `rng`, and do not seed a generator yourself."
    expect(not np.array_equal(first, draw_payoffs(sampler, 2, 200, seed=2)[0]), hint)
    for level in (1, 3):
        hint = f"Your sampler gives the same samples on level {level} as on level 2. Use `level`."
        expect(not np.array_equal(first, draw_payoffs(sampler, level, 200)[0]), hint)


def _draw_reference(sampler: Sampler, level: int, n: int) -> np.ndarray:
    """The seed differs from the student's, so that the two samples are independent."""
    return np.array(draw_payoffs(sampler, level, n, seed=2))


def _common_slips(right: np.ndarray, discount: float | None) -> list[tuple[np.ndarray, str]]:
    slips = [(right[::-1], "The payoffs are in the wrong order. Return the fine payoffs first.")]
    if discount:
        slips += [
            (right / discount, "The payoffs are a little too large. Have they been discounted?"),
            (right * discount, "The payoffs are a little too small. Are they discounted twice?"),
        ]
    return slips


def _first_fault(theirs: np.ndarray, ours: np.ndarray) -> tuple[int, str] | None:
    """Return the index of the first of the three quantities that is wrong, and its symptom."""
    if not np.isfinite(theirs).all():
        return int(np.isfinite(theirs[0]).all()), "include `nan` or `inf`"
    for k, weights in enumerate([(1, 0), (0, 1), (1, -1)]):
        if symptom := _symptom(weights @ theirs, weights @ ours):
            return k, symptom
    # Most of the sampling error cancels in the difference of the two variances.
    centre = (theirs.mean() + ours.mean()) / 2
    their_gaps, our_gaps = (np.subtract(*(each - centre) ** 2) for each in (theirs, ours))
    size = np.abs(ours[0] - ours[1]).mean() * np.sqrt(np.mean(ours[0] ** 2))
    if not _is_centred(their_gaps - our_gaps, 4 * _ROUNDING * size):
        return 2, "do not depend on the payoffs in the right way"
    return None


def _symptom(theirs: np.ndarray, ours: np.ndarray) -> str:
    size, centre = np.sqrt(np.mean(ours**2)), (theirs.mean() + ours.mean()) / 2
    if not _is_centred(theirs - ours, _ROUNDING * size):
        return f"have the mean {theirs.mean():.3g}, which should be about {ours.mean():.3g}"
    if not _is_centred((theirs - centre) ** 2 - (ours - centre) ** 2, 2 * _ROUNDING * size**2):
        return f"have the variance {theirs.var():.3g}, which should be about {ours.var():.3g}"
    if not have_same_distribution(theirs, ours, within=_ROUNDING * np.abs(ours).max()):
        return "do not have the right distribution"
    return ""


def _is_centred(gaps: np.ndarray, within: float) -> bool:
    """For a right answer the gaps are symmetric about zero, so heavy tails cause no false alarm."""
    return bool(abs(gaps.mean()) <= _STANDARD_ERRORS * np.linalg.norm(gaps) / gaps.size + within)
