"""Watchers: each follows one feature of a path in a running memory, so that no path is stored.

The `Bridge` watchers treat the path between two points as a Brownian bridge whose diffusion is
frozen at the start of the step (chapter 7).
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mlmc_lab.sde.arithmetic import State, Value, dot
from mlmc_lab.sde.dynamics.noise import Noise
from mlmc_lab.sde.user_functions.path_function import PathFunction

_ZETA_OF_A_HALF = -1.4603545088095866  # Riemann's function
# How far the minimum of Brownian motion lies below that on a fine grid, in units of sqrt(h).
GRID_SHIFT = -_ZETA_OF_A_HALF / math.sqrt(2 * math.pi)
_FAR = 1e100
LOW, HIGH = 1.0, -1.0  # the sides of a path


class Piece(NamedTuple):
    """The underlying over one interval of length h."""

    left: Value
    right: Value
    h: Value
    loading: Sequence[Value]  # its diffusion b, with an entry for each Brownian motion
    variance: Value  # b² h, the variance of its noise over the interval


class Stride(NamedTuple):
    """One step of a path, from the state `before` at time t to the state `after` at time `end`."""

    t: Value
    end: Value
    before: State
    after: State
    whole: Piece
    pieces: Sequence[Piece] = ()  # of a coarse step that is cut at the fine times
    along: Callable[[PathFunction], Any] | None = None  # the same step, as g(x, t) takes it


class PathAccumulator:
    side = 0.0  # LOW or HIGH, if it looks to one side
    interpolates = False  # whether it looks between the grid points

    def start(self, s0: float) -> Value:
        return 0.0

    def draw(self, noise: Noise, h: Value) -> Value:
        """Its random numbers for one fine step. Every path gets the same."""
        return None

    def sees(self, stride: Stride) -> Stride:
        return stride

    def observe(self, memory: Value, piece: Piece, drawn: Value) -> Value:
        raise NotImplementedError

    def room(self, memory: Value, piece: Piece) -> Value:
        """The product of the two ends' distances from the height that would matter."""
        raise NotImplementedError

    def read(self, memory: Value, end: Piece) -> Value:
        """What it has found, given a step of no length at the end of the path."""
        return memory

    def follow(self, memory: Value, stride: Stride, drawn: Sequence[Value], cut: Value) -> Value:
        """Observe a step in pieces on the paths where `cut` holds, and whole on the others."""
        if not (self.interpolates and stride.pieces):
            return self.observe(memory, stride.whole, drawn[0])
        pieced = memory
        for piece, numbers in zip(stride.pieces, drawn, strict=True):
            pieced = self.observe(pieced, piece, numbers)
        if cut is True:
            return pieced
        return np.where(cut, pieced, self.observe(memory, stride.whole, drawn[0]))


def _trapezoid(left: Value, right: Value, h: Value) -> Value:
    return h / 2 * (left + right)


@dataclass
class GridMean(PathAccumulator):
    """The average over [0, T], by the trapezoidal rule."""

    T: float

    def observe(self, integral: Value, piece: Piece, drawn: Value) -> Value:
        return integral + _trapezoid(piece.left, piece.right, piece.h)

    def read(self, integral: Value, end: Piece) -> Value:
        return integral * (1 / self.T)


class BridgeMean(GridMean):
    """Adds the area between the bridge and its chord, which is normal with variance h³/12."""

    interpolates = True

    def draw(self, noise: Noise, h: Value) -> Value:
        return noise.increment(h**3 / 12).dW

    def observe(self, integral: Value, piece: Piece, drawn: Value) -> Value:
        return super().observe(integral, piece, drawn) + dot(piece.loading, drawn)


@dataclass
class Integral(PathAccumulator):
    """That of g(x, t), by the trapezoidal rule. Its error is O(h), as small as Milstein's own."""

    g: PathFunction

    def follow(self, integral: Value, stride: Stride, drawn: Sequence[Value], cut: Value) -> Value:
        (left,), (right,) = self.g(stride.before, stride.t), self.g(stride.after, stride.end)
        return integral + _trapezoid(1.0 * left, right, stride.whole.h)


@dataclass
class GridExtreme(PathAccumulator):
    """The least value on the grid, or on the HIGH side the greatest."""

    side: float = LOW

    def start(self, s0: float) -> Value:
        return s0

    def observe(self, record: Value, piece: Piece, drawn: Value) -> Value:
        further = np.minimum if self.side == LOW else np.maximum
        return further(record, self._candidate(piece, drawn))

    def room(self, record: Value, piece: Piece) -> Value:
        return (piece.left - record) * (piece.right - record)

    def _candidate(self, piece: Piece, drawn: Value) -> Value:
        return piece.right


class ShiftedExtreme(GridExtreme):
    """Moves each grid point outwards by 0.5826 b sqrt(h), which restores weak order 1."""

    def _candidate(self, piece: Piece, drawn: Value) -> Value:
        return piece.left - self.side * GRID_SHIFT * np.sqrt(piece.variance)

    def read(self, record: Value, end: Piece) -> Value:
        return self.observe(record, end, None)


class BridgeExtreme(GridExtreme):
    """Samples the extreme of each bridge, by inverting its distribution function."""

    interpolates = True

    def draw(self, noise: Noise, h: Value) -> Value:
        return 2.0 * noise.engine.exponential()  # -2 log U

    def _candidate(self, piece: Piece, drawn: Value) -> Value:
        reach = np.sqrt((piece.right - piece.left) ** 2 + piece.variance * drawn)
        ends = piece.left + piece.right
        return 0.5 * (ends - reach if self.side == LOW else ends + reach)


def clears(s: Value, barrier: float, side: float) -> Value:
    """Whether s is above a LOW barrier, or below a HIGH one."""
    return s > barrier if side == LOW else s < barrier


@dataclass
class GridSurvival(PathAccumulator):
    """1 until a grid point is at or beyond the barrier, and then 0."""

    barrier: float
    side: float = LOW

    def start(self, s0: float) -> Value:
        return float(clears(s0, self.barrier, self.side))

    def observe(self, alive: Value, piece: Piece, drawn: Value) -> Value:
        return np.where(clears(piece.right, self.barrier, self.side), alive, 0)

    def room(self, alive: Value, piece: Piece) -> Value:
        return (piece.left - self.barrier) * (piece.right - self.barrier)


class BridgeSurvival(GridSurvival):
    """Multiplies the probabilities that each bridge stays clear of the barrier."""

    interpolates = True

    def observe(self, alive: Value, piece: Piece, drawn: Value) -> Value:
        room = self.room(alive, piece)  # if the left end is beyond the barrier, `alive` is zero
        return np.where(room > 0, alive * (1.0 - np.exp(np.divide(-2.0 * room, piece.variance))), 0)


@dataclass
class Positive(PathAccumulator):
    """Survival above zero, with g(x, t) in place of the underlying."""

    g: PathFunction
    survival: GridSurvival
    side: float
    interpolates: bool

    def start(self, s0: float) -> Value:
        return 1.0

    def sees(self, stride: Stride) -> Stride:
        return stride.along(self.g) if stride.along else stride_of(self.g, stride)

    def observe(self, alive: Value, piece: Piece, drawn: Value) -> Value:
        alive = np.where(piece.left > 0, alive, 0)
        return self.survival.observe(alive, piece, drawn) + 0.0 * piece.right  # which keeps a NaN

    def room(self, alive: Value, piece: Piece) -> Value:
        return self.survival.room(alive, piece)


def stride_of(g: PathFunction, stride: Stride) -> Stride:
    """The values of g at the ends of a step, with no noise between them."""
    ends = g(stride.before, stride.t), g(stride.after, stride.end)
    # A barrier that is switched off for a time may well be written as an infinite distance.
    left, right = (np.minimum(np.maximum(value, -_FAR), _FAR) for (value,) in ends)
    return stride._replace(whole=Piece(left, right, stride.whole.h, (), 0.0), pieces=())
