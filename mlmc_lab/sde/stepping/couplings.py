"""Couplings: the increments of the fine, antithetic and coarse paths, from one draw of noise."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from mlmc_lab.sde.arithmetic import State, Value
from mlmc_lab.sde.dynamics.noise import Increment, Noise, add, join, reverse, zero_increment


class CoupledIncrements(NamedTuple):
    """The noise over one coarse step."""

    fine: list[Increment]  # one for each fine step
    antithetic: list[Increment]  # the same for the antithetic path
    coarse: Increment


def without_areas(noise: Noise, h: float, refinement: int) -> CoupledIncrements:
    """The coarse increment is the sum of the fine ones, which the antithetic path reorders."""
    fine = [noise.increment(h) for _ in range(refinement)]
    return CoupledIncrements(fine, fine[::-1], add(*fine))


def subsamples(level: int) -> int:
    """The number of points per step that approximate its Lévy areas: about 1 / sqrt(h)."""
    return 2 ** ((level + 1) // 2)


def polygon(noise: Noise, h: float, sides: int) -> Increment:
    """An increment over the time h, with the Lévy areas of a path of `sides` straight lines."""
    return noise.engine.repeat(
        sides,
        lambda path, _: join(path, noise.increment(h / sides)),
        zero_increment(noise.system.m),
    )


def subsampled(noise: Noise, h: float, level: int) -> CoupledIncrements:
    """Two fine steps with subsampled areas, after Giles and Szpruch (2013); see chapter 11.

    The coarse Brownian path is a polygon. The fine path replaces each side by a detour of shorter
    sides. The antithetic path takes each detour in reverse order, so the extra areas of the two
    paths cancel.
    """
    sides = subsamples(level - 1)
    if sides == 1:  # the one coarse side spans both fine steps
        steps = [polygon(noise, h, subsamples(level)) for _ in range(2)]
        return CoupledIncrements(steps, [reverse(step) for step in steps[::-1]], add(*steps))
    corners, dt = 2 * subsamples(level) // sides, h / subsamples(level)

    def extend(paths: tuple[Increment, ...], _: Value) -> tuple[Increment, ...]:
        detour = reduce(join, [noise.increment(dt) for _ in range(corners)])
        return tuple(map(join, paths, (detour, reverse(detour), add(detour))))

    start: tuple[Increment, ...] = (zero_increment(noise.system.m),) * 3
    fine, antithetic, coarse = zip(
        *(noise.engine.repeat(sides // 2, extend, start) for _ in range(2)), strict=True
    )
    return CoupledIncrements(list(fine), list(antithetic), join(*coarse))


def reverse_whole_step_where(near: Value, increments: CoupledIncrements) -> CoupledIncrements:
    """On the paths where `near` holds, make the antithetic path reverse the whole coarse step.

    These are the paths whose coarse step leaves out its area. `near` may depend on the past and on
    the coarse increment, because neither kind of reversal changes those.
    """

    def choose(one: State, other: State) -> State:
        return tuple(np.where(near, a, b) for a, b in zip(one, other, strict=True))

    zipped = zip(map(reverse, increments.fine[::-1]), increments.antithetic, strict=True)
    return increments._replace(
        antithetic=[Increment(*map(choose, whole, detours)) for whole, detours in zipped]
    )
