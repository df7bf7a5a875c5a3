"""Whether the payoff of a path jumps as a parameter moves, which a pathwise derivative misses."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import repeat

import numpy as np

from mlmc_lab.sde.dynamics.engine import Given
from mlmc_lab.sde.problem import Problem
from mlmc_lab.sde.schemes import SCHEMES

_SEGMENTS = 2000
_COMMON = _SEGMENTS // 20
_ZOOMS = 12  # each keeps a quarter of a segment
_SMALLEST = 1e-6  # jump, against the spread of the payoffs
_WIDE_BUMP = 1e-3  # of the parameter's scale


def jumps(moved: Callable[[float], Problem]) -> bool:
    """`moved(by)` is the problem with its parameter moved."""
    # Milstein's term jumps at a kink of b, but by nothing on average. That does harm only if it is
    # common, so the search for rare jumps, with wider noise, is made with Euler's scheme.
    return _count_jumps(moved, "euler", 2.0) > 0 or _count_jumps(moved, "milstein", 1.0) > _COMMON


def _count_jumps(moved: Callable[[float], Problem], scheme: str, widest: float) -> int:
    """On how many short segments, each between two sets of normal numbers, a payoff jumps.

    One that jumps with the parameter jumps with the noise too, which can differ from path to path.
    """
    problem, rng, count = moved(0.0), np.random.default_rng(0), 0
    shape = round(problem.cost(0)) * problem.stepper.system.m, _SEGMENTS
    starts = rng.standard_normal(shape) * rng.uniform(1, widest, _SEGMENTS)
    lengths = rng.standard_normal(shape) * 0.03 ** rng.random(_SEGMENTS)
    for k, values in enumerate(_payoffs(problem, scheme, slice(None), starts)):
        smallest = _SMALLEST * values.std() + 1e-12 * abs(values).max()
        z, sizes = _find_jumps(partial(_payoffs, problem, scheme, k), starts, lengths, smallest)
        if sizes.size:  # but does the parameter move them?
            bumps = _WIDE_BUMP, 0.0, -_WIDE_BUMP
            up, here, down = (_payoffs(moved(by), scheme, k, z) for by in bumps)
            count += int(np.sum(abs(up - 2 * here + down) > sizes / 2))
    return count


def _find_jumps(
    f: Callable[[np.ndarray], np.ndarray], starts: np.ndarray, lengths: np.ndarray, smallest: float
) -> tuple[np.ndarray, np.ndarray]:
    """Zoom in on the quarter of each segment whose rise is oddest. Only a jump does not flatten."""
    sizes = np.full((1, starts.shape[1]), np.inf)
    for _ in range(_ZOOMS):
        lengths = lengths / 4
        rises = np.diff([f(starts + k * lengths) for k in range(5)], axis=0)
        odd = abs(rises - np.median(rises, axis=0))
        starts, sizes = starts + odd.argmax(axis=0) * lengths, np.vstack([sizes, odd.max(axis=0)])
        is_left = sizes[-1] > smallest
        starts, lengths, sizes = starts[:, is_left], lengths[:, is_left], sizes[:, is_left]
        if not sizes.size:
            return starts, sizes[-1]
    is_jump = sizes[-1] > 0.9 * sizes[-5]
    return starts[:, is_jump], sizes[-1, is_jump]


def _payoffs(problem: Problem, scheme: str, outputs: int | slice, z: np.ndarray) -> np.ndarray:
    stepper = replace(problem.stepper, scheme=SCHEMES[scheme])
    fine, _ = stepper.samples(0, z.shape[1], Given(z), Given(repeat(1.0)))
    return np.nan_to_num(fine[outputs])
