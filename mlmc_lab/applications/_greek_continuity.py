"""A numerical search for jumps in a payoff, whose effect a pathwise derivative would miss."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import repeat

import numpy as np

from mlmc_lab.sde.dynamics.engine import PrescribedEngine
from mlmc_lab.sde.problem import Problem
from mlmc_lab.sde.schemes import SCHEMES

_SEGMENTS = 2000
_MOST_MILSTEIN_JUMPS = _SEGMENTS // 20
_ZOOMS = 12  # the rounds of `_find_jumps`
_SMALLEST_JUMP = 1e-6  # relative to the standard deviation of the payoffs
_WIDE_BUMP = 1e-3  # relative to the parameter's scale


def payoff_is_discontinuous(bumped: Callable[[float], Problem]) -> bool:
    """Whether a path's payoff jumps as the parameter moves. `bumped(by)` gives the new problem."""
    # Milstein's term jumps at a kink of the diffusion, but these jumps have mean zero and matter
    # only if they are common. So the search for rare jumps, with larger noise, uses Euler's scheme.
    return (
        _count_jumps(bumped, "euler", 2.0) > 0
        or _count_jumps(bumped, "milstein", 1.0) > _MOST_MILSTEIN_JUMPS
    )


def _count_jumps(bumped: Callable[[float], Problem], scheme: str, largest_scale: float) -> int:
    """Count the random segments, in the space of a path's normals, on which a payoff jumps.

    A payoff that jumps with the parameter also jumps with the normals. The search varies the
    normals because, unlike the parameter, they can differ between the paths of one batch.
    """
    problem, rng, count = bumped(0.0), np.random.default_rng(0), 0
    shape = round(problem.cost(0)) * problem.stepper.system.m, _SEGMENTS
    starts = rng.standard_normal(shape) * rng.uniform(1, largest_scale, _SEGMENTS)
    lengths = rng.standard_normal(shape) * 0.03 ** rng.random(_SEGMENTS)
    for k, values in enumerate(_payoffs(problem, scheme, slice(None), starts)):
        smallest = _SMALLEST_JUMP * values.std() + 1e-12 * abs(values).max()
        z, sizes = _find_jumps(partial(_payoffs, problem, scheme, k), starts, lengths, smallest)
        if sizes.size:  # count only the jumps whose position depends on the parameter
            bumps = _WIDE_BUMP, 0.0, -_WIDE_BUMP
            up, here, down = (_payoffs(bumped(by), scheme, k, z) for by in bumps)
            count += int(np.sum(abs(up - 2 * here + down) > sizes / 2))
    return count


def _find_jumps(
    f: Callable[[np.ndarray], np.ndarray], starts: np.ndarray, lengths: np.ndarray, smallest: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions and the sizes of the jumps of f on the segments.

    Each round cuts a segment into quarters, and keeps the quarter over which the change in f is
    furthest from the median change. This excess tends to zero unless f jumps.
    """
    sizes = np.full((1, starts.shape[1]), np.inf)
    for _ in range(_ZOOMS):
        lengths = lengths / 4
        rises = np.diff([f(starts + k * lengths) for k in range(5)], axis=0)
        excess = abs(rises - np.median(rises, axis=0))
        starts, sizes = (
            starts + excess.argmax(axis=0) * lengths,
            np.vstack([sizes, excess.max(axis=0)]),
        )
        may_jump = sizes[-1] > smallest
        starts, lengths, sizes = starts[:, may_jump], lengths[:, may_jump], sizes[:, may_jump]
        if not sizes.size:
            return starts, sizes[-1]
    is_jump = sizes[-1] > 0.9 * sizes[-5]
    return starts[:, is_jump], sizes[-1, is_jump]


def _payoffs(problem: Problem, scheme: str, outputs: int | slice, z: np.ndarray) -> np.ndarray:
    stepper = replace(problem.stepper, scheme=SCHEMES[scheme])
    fine, _ = stepper.samples(0, z.shape[1], PrescribedEngine(z), PrescribedEngine(repeat(1.0)))
    return np.nan_to_num(fine[outputs])
