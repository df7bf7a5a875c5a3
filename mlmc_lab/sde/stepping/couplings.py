"""Couplings: how one draw of the noise drives the fine path, its twin and the coarse path."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from mlmc_lab.sde.arithmetic import State, Value
from mlmc_lab.sde.dynamics.noise import Increment, Noise, add, join, reverse, standstill


class Drive(NamedTuple):
    """The noise over one coarse step."""

    fine: list[Increment]  # one for each fine step
    twin: list[Increment]  # the same for the antithetic path
    coarse: Increment


def shared(noise: Noise, h: float, refinement: int) -> Drive:
    """The coarse increment is the sum of the fine ones. The twin takes them in reverse order."""
    fine = [noise.increment(h) for _ in range(refinement)]
    return Drive(fine, fine[::-1], add(*fine))


def subsamples(level: int) -> int:
    """Points in each step from which its Lévy areas are summed: about h**-1/2, a power of two."""
    return 2 ** ((level + 1) // 2)


def polygon(noise: Noise, h: float, sides: int) -> Increment:
    """An increment over the time h, with the areas of a path of `sides` straight pieces."""
    return noise.engine.repeat(
        sides, lambda path, _: join(path, noise.increment(h / sides)), standstill(noise.system.m)
    )


def subsampled(noise: Noise, h: float, level: int) -> Drive:
    """Two fine steps with subsampled areas, after Giles and Szpruch.

    The coarse path sees a polygon with fewer sides. The fine path makes a detour along each of
    them, and the twin makes it in reverse, so that their extra areas cancel.
    """
    sides = subsamples(level - 1)
    if sides == 1:  # the one coarse side spans both fine steps
        steps = [polygon(noise, h, subsamples(level)) for _ in range(2)]
        return Drive(steps, [reverse(step) for step in steps[::-1]], add(*steps))
    corners, dt = 2 * subsamples(level) // sides, h / subsamples(level)

    def extend(paths: tuple[Increment, ...], _: Value) -> tuple[Increment, ...]:
        detour = reduce(join, [noise.increment(dt) for _ in range(corners)])
        return tuple(map(join, paths, (detour, reverse(detour), add(detour))))

    start: tuple[Increment, ...] = (standstill(noise.system.m),) * 3
    fine, twin, coarse = zip(
        *(noise.engine.repeat(sides // 2, extend, start) for _ in range(2)), strict=True
    )
    return Drive(list(fine), list(twin), join(*coarse))


def reversed_where(near: Value, drive: Drive) -> Drive:
    """Where a coarse step takes no area, the twin reverses all of it, and not only its detours.

    `near` may depend on the past and on the whole increment, which either reversal leaves alone.
    """

    def choose(one: State, other: State) -> State:
        return tuple(np.where(near, a, b) for a, b in zip(one, other, strict=True))

    each = zip(map(reverse, drive.fine[::-1]), drive.twin, strict=True)
    return drive._replace(twin=[Increment(*map(choose, whole, detours)) for whole, detours in each])
