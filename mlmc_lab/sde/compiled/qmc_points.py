"""Quasi-random draws for many paths side by side: the points, their normals, and the bridge.

Sample number i is point i // R of a sequence under shift i % R. Each coordinate is made when the
path needs it, so a block holds a few rows in cache, and never a whole path.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import uint64

from mlmc_lab.sde.compiled.elementary import called, inlined, normal_log
from mlmc_lab.sde.compiled.generator import LANES, one_to_two
from mlmc_lab.sde.compiled.special import invert_ndtr

_INCREMENTS, _OTHERS = range(2)  # the two runs of coordinates


class QmcPoints(NamedTuple):
    """Some of a sequence of `quasi/points.py`, and how far a block has read it."""

    first: int  # sample
    basis: np.ndarray  # a row for each coordinate, and a column for each digit of a point's number
    shifts: np.ndarray  # a row for each coordinate
    carries: np.uint64  # the digits that take a carry: all for a lattice, and none for Sobol
    split: int  # the number of coordinates that make increments
    read: np.ndarray  # how many of those, and how many of the others
    scratch: np.ndarray  # two rows


class Bridge(NamedTuple):
    """The splits of `constructions.py` in order of time, and the increments that await theirs."""

    before: np.ndarray  # for each step and the end, the number of splits that earlier steps made
    normal: np.ndarray  # for each split, the number of its normal
    along: np.ndarray
    spread: np.ndarray
    waiting: np.ndarray  # for each Brownian motion a pile of rows, with the earliest on top
    tops: np.ndarray


@inlined
def _add(x: int, y: int, carries: int) -> int:
    return (x ^ y) + (((x & y) << uint64(1)) & carries)


@called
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
            row[uint64(done + i)] = one_to_two(word) - (1.0 - 2.0**-53)
        for k in range(len(basis)):  # in the next number, the lowest ones turn to zeros
            if not number >> k & 1:
                x = _add(x, basis[k], carries)
                break
            x = _add(x, (basis[k] ^ carries) - carries, carries)
        number, shift, done = number + 1, 0, done + count


@called
def _fill_normal(points: QmcPoints, coordinate: int, start: int, row: np.ndarray) -> None:
    u, w = points.scratch[:LANES], points.scratch[LANES:]
    fill_uniform(points, coordinate, start, u)
    invert_ndtr(u, w, row)


@called
def fill_increment(points: QmcPoints, bridge: Bridge, start: int, row: np.ndarray) -> None:
    """Split the earliest increment that waits, until it is one step long."""
    coordinate, m, steps = points.read[_INCREMENTS], len(bridge.tops), len(bridge.before) - 1
    points.read[_INCREMENTS] = (coordinate + 1) % points.split
    step, motion = divmod(coordinate, m)
    if step >= steps:
        _fill_normal(points, coordinate, start, row)
        return
    pile, top = bridge.waiting[motion], bridge.tops[motion]
    if step == 0:
        _fill_normal(points, coordinate, start, row)
        top = 0
        for i in range(LANES):
            pile[0, i] = math.sqrt(steps) * row[i]
    for k in range(bridge.before[step], bridge.before[step + 1]):
        _fill_normal(points, bridge.normal[k] * m + motion, start, row)
        whole, earlier, along, spread = pile[top], pile[top + 1], bridge.along[k], bridge.spread[k]
        for i in range(LANES):
            earlier[i] = along * whole[i] + spread * row[i]
            whole[i] -= earlier[i]
        top += 1
    earliest, bridge.tops[motion] = pile[top], top - 1
    for i in range(LANES):
        row[i] = earliest[i]


@called
def fill_other(points: QmcPoints, exponential: int, start: int, row: np.ndarray) -> None:
    """A draw for what happens between the grid points."""
    coordinate = points.split + points.read[_OTHERS]
    points.read[_OTHERS] = (points.read[_OTHERS] + 1) % (len(points.shifts) - points.split)
    if exponential:
        fill_uniform(points, coordinate, start, row)
        for i in range(LANES):
            row[i] = -normal_log(row[i])
    else:
        _fill_normal(points, coordinate, start, row)
