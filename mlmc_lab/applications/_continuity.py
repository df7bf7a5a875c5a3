"""Whether the payoff of a path jumps as a parameter moves, which a pathwise derivative misses."""

from collections.abc import Callable
from dataclasses import replace
from itertools import repeat

import numpy as np

from mlmc_lab.sde.engine import Given
from mlmc_lab.sde.problem import Problem
from mlmc_lab.sde.schemes import SCHEMES

_SEGMENTS = 2000
_ZOOMS = 12  # each keeps a quarter of a segment
_SMALLEST = 1e-6  # jump, against the spread of the payoffs
_WIDE_BUMP = 1e-3  # of the parameter's scale


def jumps(moved: Callable[[float], Problem]) -> bool:
    """`moved(by)` is the problem with its parameter moved.

    A payoff that jumps with the parameter jumps with the noise too, and that can be varied on many
    paths at once. So we follow it along short segments, between two sets of normal numbers.
    """
    problem, rng = moved(0.0), np.random.default_rng(0)
    shape = round(problem.cost(0)) * problem._stepper.system.m, _SEGMENTS
    starts = rng.standard_normal(shape) * rng.uniform(1, 2, _SEGMENTS)  # wide, to meet rare jumps
    lengths = rng.standard_normal(shape) * 0.03 ** rng.random(_SEGMENTS)
    for k, payoffs in enumerate(_payoffs(problem, starts)):
        smallest = _SMALLEST * (payoffs.std() or abs(payoffs).max()) + 1e-12 * abs(payoffs).max()
        z, sizes = _find_jumps(lambda z, k=k: _payoffs(problem, z)[k], starts, lengths, smallest)
        if sizes.size:  # but does the parameter move them?
            up, here, down = (_payoffs(moved(by), z)[k] for by in (_WIDE_BUMP, 0.0, -_WIDE_BUMP))
            if np.any(abs(up - 2 * here + down) > sizes / 2):
                return True
    return False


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


def _payoffs(problem: Problem, z: np.ndarray) -> np.ndarray:
    """By Euler's scheme. Milstein's term jumps at a kink of b, but by nothing on average."""
    stepper = replace(problem._stepper, scheme=SCHEMES["euler"])
    return np.nan_to_num(stepper.samples(0, z.shape[1], Given(z), Given(repeat(1.0)))[0])
