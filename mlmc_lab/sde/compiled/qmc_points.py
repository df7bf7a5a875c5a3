"""Quasi-random draws for many paths side by side: the points, their normals, and the bridge.

Sample number i is point i // R of a sequence under shift i % R. Each coordinate is made when the
path needs it, so a block needs only a few rows of memory, and never stores a whole path.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import uint64

from mlmc_lab.sde.compiled.elementary import jit_helper, jit_inline, positive_log
from mlmc_lab.sde.compiled.generator import LANES, uniform_1_to_2
from mlmc_lab.sde.compiled.special import invert_ndtr

_INCREMENTS, _PAYOFF_DRAWS = range(2)  # the two groups of coordinates


class QmcPoints(NamedTuple):
    """Part of a sequence from `quasi/points.py`, and how many coordinates a block has used."""

    first: int  # the number of the first sample
    basis: np.ndarray  # a row for each coordinate, and a column for each digit of a point's number
    shifts: np.ndarray  # a row for each coordinate
    carries: np.uint64  # the digits that take a carry: all for a lattice, and none for Sobol
    split: int  # the number of coordinates that make increments
    counters: np.ndarray  # how many coordinates of each group have been used
    scratch: np.ndarray  # two rows


class Bridge(NamedTuple):
    """A Brownian bridge: the splits of `constructions.py` in order of time, and its work space.

    A split divides an increment in two. The earlier part is along * increment + spread * normal.
    """

    first_split: np.ndarray  # for each step and the end, how many splits earlier steps made
    normal: np.ndarray  # for each split, the number of its normal
    along: np.ndarray
    spread: np.ndarray
    pending: np.ndarray  # for each Brownian motion a stack of increments, the earliest on top
    tops: np.ndarray  # the index of the top of each stack


@jit_inline
def _add(x: int, y: int, carries: int) -> int:
    """Return x + y modulo 2**64 for a lattice, or x XOR y for Sobol points."""
    return (x ^ y) + (((x & y) << uint64(1)) & carries)


@jit_helper
def fill_uniform(points: QmcPoints, coordinate: int, start: int, row: np.ndarray) -> None:
    basis, shifts, carries = points.basis[coordinate], points.shifts[coordinate], points.carries
    number, shift = divmod(points.first + start, len(shifts))
    x, done = uint64(0), 0
    for k in range(len(basis)):
        x = _add(x, basis[k] * uint64(number >> k & 1), carries)
    while done < LANES:
        count = min(len(shifts) - shift, LANES - done)
        for i in range(count):
            word = _add(x, shifts[uint64(shift + i)], carries)
            row[uint64(done + i)] = uniform_1_to_2(word) - (1.0 - 2.0**-53)
        for k in range(len(basis)):  # adding 1 clears the trailing 1 bits, and sets the next bit
            if not number >> k & 1:
                x = _add(x, basis[k], carries)
                break
            x = _add(x, (basis[k] ^ carries) - carries, carries)
        number, shift, done = number + 1, 0, done + count


@jit_helper
def _fill_normal(points: QmcPoints, coordinate: int, start: int, row: np.ndarray) -> None:
    u, w = points.scratch[:LANES], points.scratch[LANES:]
    fill_uniform(points, coordinate, start, u)
    invert_ndtr(u, w, row)


@jit_helper
def fill_increment(points: QmcPoints, bridge: Bridge, start: int, row: np.ndarray) -> None:
    """Fill a row with the next increment: split the earliest pending one until it is one step."""
    coordinate = points.counters[_INCREMENTS]
    m, steps = len(bridge.tops), len(bridge.first_split) - 1
    points.counters[_INCREMENTS] = (coordinate + 1) % points.split
    step, motion = divmod(coordinate, m)
    if step >= steps:
        _fill_normal(points, coordinate, start, row)
        return
    stack, top = bridge.pending[motion], bridge.tops[motion]
    if step == 0:
        _fill_normal(points, coordinate, start, row)
        top = 0
        for i in range(LANES):
            stack[0, i] = math.sqrt(steps) * row[i]
    for k in range(bridge.first_split[step], bridge.first_split[step + 1]):
        _fill_normal(points, bridge.normal[k] * m + motion, start, row)
        whole, earlier = stack[top], stack[top + 1]
        along, spread = bridge.along[k], bridge.spread[k]
        for i in range(LANES):
            earlier[i] = along * whole[i] + spread * row[i]
            whole[i] -= earlier[i]
        top += 1
    earliest, bridge.tops[motion] = stack[top], top - 1
    for i in range(LANES):
        row[i] = earliest[i]


@jit_helper
def fill_payoff_draw(points: QmcPoints, exponential: int, start: int, row: np.ndarray) -> None:
    """Fill a row with a number that the payoff needs for the path between the grid points."""
    coordinate = points.split + points.counters[_PAYOFF_DRAWS]
    points.counters[_PAYOFF_DRAWS] = (points.counters[_PAYOFF_DRAWS] + 1) % (
        len(points.shifts) - points.split
    )
    if exponential:
        fill_uniform(points, coordinate, start, row)
        for i in range(LANES):
            row[i] = -positive_log(row[i])
    else:
        _fill_normal(points, coordinate, start, row)
