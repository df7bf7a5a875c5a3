"""Rules: ways to turn a discrete path into a payoff."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np

from mlmc_lab._special import ndtr
from mlmc_lab.sde import watchers
from mlmc_lab.sde.arithmetic import State, Value, total
from mlmc_lab.sde.functions import PathFunction
from mlmc_lab.sde.readings import PathView, Reading, all_readings, trial
from mlmc_lab.sde.system import System
from mlmc_lab.sde.watchers import HIGH, LOW, Piece, Stride, Watcher


class End(NamedTuple):
    """The end of a path."""

    s: Value  # the underlying
    x: State
    variance: Value  # of a step from here; for a smoothing rule, of the step that was left out
    dates: Mapping[float, Value] = {}  # the underlying at the fractions of T that a rule asked for


class Rule:
    """Its memory has an entry for each of its watchers."""

    watchers: Sequence[Watcher] = ()
    dates: Sequence[float] = ()  # which the grid must include
    smooths = False  # whether the last fine step is to be averaged over, not taken
    needs_end_variance = False

    def value(self, memory: State, end: End) -> Value:
        raise NotImplementedError

    def is_current(self) -> bool:
        """False if a user's function has come to read something else of the path."""
        return True

    def follow(self, memory: State, stride: Stride, drawn: Sequence[State], cut: Value) -> State:
        """Show a step to every watcher. `drawn` has their random numbers for each fine step."""
        cuts = {LOW: cut, HIGH: cut, 0.0: cut}
        if stride.pieces and self.is_two_sided:
            # A whole step treats its two sides as independent. A midpoint that both saw would
            # link them, and the sum would not telescope. So only the nearer side sees it.
            low, high = (self.room(memory, stride.whole, [side]) for side in (LOW, HIGH))
            cuts |= {LOW: np.where(low < high, cut, 0), HIGH: np.where(low < high, 0, cut)}
        each = zip(self.watchers, memory, zip(*drawn, strict=True), strict=True)
        return tuple(w.follow(kept, stride, numbers, cuts[w.side]) for w, kept, numbers in each)

    def room(self, memory: State, piece: Piece, sides: Sequence[float] = (LOW, HIGH)) -> Value:
        """The least of any watcher that interpolates on these sides."""
        each = zip(self.watchers, memory, strict=True)
        rooms = [w.room(kept, piece) for w, kept in each if w.interpolates and w.side in sides]
        return reduce(np.minimum, rooms) if rooms else math.inf

    @property
    def is_two_sided(self) -> bool:
        return len({watcher.side for watcher in self.watchers if watcher.interpolates}) > 1

    @property
    def needs_normal_noise(self) -> bool:
        looks_between = any(watcher.interpolates for watcher in self.watchers)
        return self.smooths or self.needs_end_variance or looks_between


@dataclass
class Final(Rule):
    """A function of the end of the path alone."""

    function: Callable[[End], Value]

    def value(self, memory: State, end: End) -> Value:
        return self.function(end)


@dataclass
class SmoothedSteps(Rule):
    """A sum of steps, averaged over a last Euler step: each indicator becomes a probability."""

    steps: Sequence[tuple[float, float]]  # where, and how high
    smooths = True

    def value(self, memory: State, end: End) -> Value:
        spread = np.sqrt(end.variance)
        return sum(
            height * np.where(spread > 0, ndtr((end.s - strike) / spread), end.s > strike)
            for strike, height in self.steps
        )


@dataclass
class SmoothedGain(Rule):
    """The positive part of `gain(s)`, whose slope is 1 or -1, averaged over a last Euler step."""

    gain: Callable[[Value], Value]
    smooths = True

    def value(self, memory: State, end: End) -> Value:
        gain, spread = self.gain(end.s), np.sqrt(end.variance)
        u = np.divide(gain, spread)
        smooth = gain * ndtr(u) + spread * np.exp(-0.5 * u * u) / math.sqrt(2 * math.pi)
        return np.where(spread > 0, smooth, np.maximum(gain, 0))


class OfPath(Rule):
    """A function f of a `PathView`, with a watcher for each thing that it reads.

    f never sees a probability. It is evaluated for every way in which the barriers could turn out,
    and the results are weighted by their probabilities. So it need not be linear in them.
    """

    def __init__(
        self, f: Callable[[PathView], Value], system: System, way: str, areas: bool, users: bool
    ) -> None:
        self._f, self._system = f, system
        self._first_trial = trial(f, system)
        readings = all_readings(f, system) if users else self._first_trial.readings
        self._watched = _choose_watchers(readings, system, way, areas)
        self.watchers = list(self._watched.values())
        self.dates = [date for reading, date in readings.items() if reading.kind == "at"]
        self.needs_end_variance = any(type(w) is watchers.ShiftedExtreme for w in self.watchers)
        # The barriers of each side, in the order in which a path would meet them.
        barriers = sorted(
            (r for r in readings if r.kind == "barrier"), key=lambda r: -r.side * r.which
        )
        self._barriers = [[r for r in barriers if r.side == side] for side in (LOW, HIGH)]
        self._numbers = [*dict.fromkeys([Reading("final"), *readings])]
        self._numbers = [reading for reading in self._numbers if reading.kind != "barrier"]
        touched = product(*(range(len(side) + 1) for side in self._barriers))
        self._cases = {counts: self._function_given(counts, users) for counts in touched}

    def value(self, memory: State, end: End) -> Value:
        standstill = Piece(end.s, end.s, 0.0, (), end.variance)
        seen = {Reading("at", which=date): s for date, s in end.dates.items()}
        seen |= {Reading("state", which=k): xk for k, xk in enumerate(end.x)}
        seen[Reading("final")] = end.s
        for (reading, watcher), kept in zip(self._watched.items(), memory, strict=True):
            seen[reading] = watcher.read(kept, standstill)
        x = tuple(seen[reading] for reading in self._numbers)
        if len(self._cases) == 1:
            return self._cases[0, 0](x)
        low, high = (_chances(side, seen) for side in self._barriers)
        return total(_times(low[i] * high[j], f, x) for (i, j), f in self._cases.items())

    def is_current(self) -> bool:
        now, then = trial(self._f, self._system), self._first_trial
        return now.readings.keys() == then.readings.keys() and now.integrands == then.integrands

    def _function_given(self, touched: tuple[int, ...], users: bool) -> Callable[..., Value]:
        """f as a function of the numbers that it reads, if so many barriers on each side fell."""
        sides = zip(self._barriers, touched, strict=True)
        stays = {barrier: k >= count for side, count in sides for k, barrier in enumerate(side)}
        places = {reading: k for k, reading in enumerate(self._numbers)}
        payoff = self._f  # held directly, where `for_operands` can find it

        def f(x: Any, *_: Value) -> Value:
            def read(reading: Reading, _: Any) -> Value:
                if reading not in places and reading not in stays:
                    raise ValueError(
                        f"This payoff reads something of the path ({reading.kind}) only in a rare "
                        "branch. Read all that it needs before any `if`."
                    )
                return stays[reading] if reading in stays else x[places[reading]]

            return payoff(PathView(read, self._system))

        if not users:
            return f
        sizes = ((r.typical(self._system), r.side or -0.5) for r in self._numbers)
        near = tuple(size - 0.01 * (abs(size) or 1.0) * side for size, side in sizes)
        function = PathFunction.scalar("A PathPayoff's function", f, near, False, 0.0)
        function.said_is_slow = any(touched)  # the first case speaks for all
        return partial(_where_possible, function)


def _times(p: Value, f: Callable[..., Value], x: State) -> Value:
    """In a case that cannot happen, f may well be undefined."""
    return np.where(p == 0, 0, p * f(x, p))


def _where_possible(f: PathFunction, x: State, p: Value = 1.0) -> Value:
    if f.is_plain or not np.ndim(p):
        return f(x, 0.0)[0]
    values, possible = np.zeros(len(p)), np.flatnonzero(p)
    if possible.size:
        values[possible] = f(tuple(np.broadcast_to(xk, p.shape)[possible] for xk in x), 0.0)[0]
    return values


def _chances(barriers: Sequence[Reading], seen: Mapping[Reading, Value]) -> list[Value]:
    """The probabilities that the path touched none of one side's barriers, one, two, and so on."""
    survives = [
        seen[r]
        if r in seen
        else 1.0 * watchers.clears(seen[Reading("extreme", r.side)], r.which, r.side)
        for r in barriers
    ]
    survives.append(1.0)
    return [survives[0], *(further - nearer for nearer, further in pairwise(survives))]


def _choose_watchers(
    readings: Mapping[Reading, Any], system: System, way: str, areas: bool
) -> dict[Reading, Watcher]:
    """`way` is "naive", "bridge", or "shifted": the cheapest that keeps weak order 1."""
    sampled, barred = ({r.side for r in readings if r.kind == k} for k in ("extreme", "barrier"))
    chosen: dict[Reading, Watcher] = {}
    for reading, detail in readings.items():
        kind, side = reading.kind, reading.side
        if kind == "mean":
            # A bridge's area is not independent of its extremes, nor of the step's Lévy areas.
            bridge = way == "bridge" and not (sampled or barred or areas)
            chosen[reading] = (watchers.BridgeMean if bridge else watchers.GridMean)(system.model.T)
        elif kind == "integral":
            name, T = "g(x, t) in path.integral(g)", system.model.T
            g = PathFunction.scalar(name, detail, system.x0, system.is_scalar, T)
            chosen[reading] = watchers.Integral(g)
        elif kind == "extreme":
            shifts = way == "shifted" and side not in barred
            better = watchers.ShiftedExtreme if shifts else watchers.BridgeExtreme
            chosen[reading] = (watchers.GridExtreme if way == "naive" else better)(side)
        elif kind == "barrier" and side not in sampled:  # or else the extreme decides
            survival = watchers.GridSurvival if way == "naive" else watchers.BridgeSurvival
            chosen[reading] = survival(reading.which, side)
    return chosen
