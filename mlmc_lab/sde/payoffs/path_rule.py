"""The rule for a payoff that is a function of the whole path."""

import math
from collections import ChainMap
from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce
from itertools import pairwise, product
from typing import Any

import numpy as np

from mlmc_lab.sde.arithmetic import State, Value, total
from mlmc_lab.sde.dynamics.system import System
from mlmc_lab.sde.payoffs import accumulators
from mlmc_lab.sde.payoffs.accumulators import HIGH, LOW, PathAccumulator, Piece
from mlmc_lab.sde.payoffs.discovery import Discovery
from mlmc_lab.sde.payoffs.path_view import PathFeature, PathView
from mlmc_lab.sde.payoffs.rules import End, Rule
from mlmc_lab.sde.user_functions.fingerprint import fingerprint
from mlmc_lab.sde.user_functions.guarded_arrays import Misuse
from mlmc_lab.sde.user_functions.path_function import PathFunction
from mlmc_lab.sde.user_functions.plain_function import check_argument_order

_MOST_CASES = 121  # ways for the barriers to turn out: ten on each side have this many
_MOST_BARRIERS = 1000


class OfPath(Rule):
    """A function f of a `PathView`, with a watcher for each thing that it reads.

    f never sees a probability. It is evaluated for every way in which the barriers could turn out,
    and the results are weighted by their probabilities. So it need not be linear in them. Where
    there would be too many ways, the path's extremes are sampled instead, and they decide.
    """

    def __init__(
        self,
        f: Callable[[PathView], Value],
        system: System,
        way: str,
        areas: bool,
        is_user_code: bool,
    ) -> None:
        self._f, self._system, self._found = f, system, Discovery(f, system)
        readings: dict[PathFeature, Any] = {PathFeature("final"): None} | self._found.readings
        self._ladders = _ladders(readings)
        if _count_cases(self._ladders) > _MOST_CASES:
            readings |= {
                PathFeature("extreme", r.side): None for r in readings if r.kind == "barrier"
            }
            self._ladders = [ladder for ladder in self._ladders if ladder[0].kind != "barrier"]
        _check_size(readings, _count_cases(self._ladders))
        self._watched = _choose_watchers(readings, system, way, areas)
        self.watchers = list(self._watched.values())
        self.dates = [date for reading, date in readings.items() if reading.kind == "at"]
        self.needs_states = any(r.kind == "at" and r.component is not None for r in readings)
        self.needs_end_variance = any(type(w) is accumulators.ShiftedExtreme for w in self.watchers)
        self._numbers = [reading for reading in readings if not reading.is_indicator]
        self.functions = [w.g for w in self.watchers if hasattr(w, "g")]
        touched = product(*(range(len(ladder) + 1) for ladder in self._ladders))
        self._cases = {counts: self._function_given(counts, is_user_code) for counts in touched}
        if is_user_code:  # a trace knows the readings only by their order
            self.reads = fingerprint(*(part for r in readings for part in _plain_parts(r)))

    def value(self, memory: State, end: End) -> Value:
        standstill = Piece(end.s, end.s, 0.0, (), end.variance)
        seen = {PathFeature("final"): end.s}
        seen |= {PathFeature("state", component=k): xk for k, xk in enumerate(end.x)}
        for date, (s, *state) in end.dates.items():
            seen |= {PathFeature("at", 0, date, k): xk for k, xk in [(None, s), *enumerate(state)]}
        for (reading, watcher), kept in zip(self._watched.items(), memory, strict=True):
            seen[reading] = watcher.read(kept, standstill)
        x = tuple(seen[reading] for reading in self._numbers)
        if not self._ladders:
            return self._cases[()](x)
        chances = [_chances(ladder, seen) for ladder in self._ladders]
        return total(
            _times(reduce(np.multiply, map(list.__getitem__, chances, counts)), f, x)
            for counts, f in self._cases.items()
        )

    def is_up_to_date(self) -> bool:
        now, then = Discovery(self._f, self._system), self._found
        same = now.readings.keys() == then.readings.keys() and now.traces == then.traces
        return same and all(now.traces.values())  # a g that is not traced may hold old values

    def _function_given(self, touched: tuple[int, ...], is_user_code: bool) -> Callable[..., Value]:
        """f as a function of the numbers that it reads, if so many barriers were touched."""
        each = zip(self._ladders, touched, strict=True)
        stays = {barrier: k >= count for ladder, count in each for k, barrier in enumerate(ladder)}
        places = {reading: k for k, reading in enumerate(self._numbers)}
        payoff = self._f  # held directly, where `for_operands` can find it

        def f(x: Any, *_: Value) -> Value:
            def read(reading: PathFeature, _: Any) -> Value:
                if reading in stays:
                    return stays[reading]
                if reading in places:
                    return x[places[reading]]
                if reading.kind == "barrier" and reading in self._found.readings:
                    extreme = x[places[PathFeature("extreme", reading.side)]]
                    return accumulators.clears(extreme, reading.which, reading.side)
                raise ValueError(
                    f"This payoff reads something of the path ({reading.kind}) only in a rare "
                    "branch. Read all that it needs before any `if`."
                )

            identities: Any = ChainMap({}, self._found.identities)  # which must not grow
            return payoff(PathView(read, self._system, identities))

        if not is_user_code:
            return f
        sizes = ((r.typical(self._system), r.side or -0.5) for r in self._numbers)
        near = tuple(size - 0.01 * (abs(size) or 1.0) * side for size, side in sizes)
        function = PathFunction.scalar("A PathPayoff's function", f, near, False, 0.0)
        function.said_is_slow = any(touched)  # the first case speaks for all
        function.paths_recorded = min(64, 512 // _count_cases(self._ladders))
        self.functions = [*self.functions, function]
        return partial(_where_possible, function)


def _ladders(readings: Mapping[PathFeature, Any]) -> list[list[PathFeature]]:
    """The barriers of each side, in the order in which a path would meet them; and each g alone."""
    barriers = sorted((r for r in readings if r.kind == "barrier"), key=lambda r: -r.side * r.which)
    sides = [[r for r in barriers if r.side == side] for side in (LOW, HIGH)]
    return [*filter(None, sides), *([r] for r in readings if r.kind == "positive")]


def _count_cases(ladders: Sequence[Sequence[PathFeature]]) -> int:
    return math.prod(len(ladder) + 1 for ladder in ladders)


def _check_size(readings: Mapping[PathFeature, Any], cases: int) -> None:
    if (count := sum(reading.kind == "barrier" for reading in readings)) > _MOST_BARRIERS:
        raise ValueError(
            f"A PathPayoff may have at most {_MOST_BARRIERS:,} barriers, and this one has "
            f"{count:,}. Write it as a function of path.min and path.max."
        )
    if cases > _MOST_CASES:
        raise ValueError(
            f"A PathPayoff may use path.stays_positive with at most {int(math.log2(_MOST_CASES))} "
            "different functions. If all of them must hold, join them in one function with min."
        )


def _plain_parts(r: PathFeature) -> list[Any]:
    return [r.kind, r.side, r.which if isinstance(r.which, float) else 0, str(r.component)]


def _times(p: Value, f: Callable[..., Value], x: State) -> Value:
    """In a case that cannot happen, f may well be undefined."""
    return np.where(p == 0, 0, p * f(x, p))


def _where_possible(f: PathFunction, x: State, p: Value = 1.0) -> Value:
    if (f.is_plain and f.calls is None) or not np.ndim(p):
        return f(x, 0.0)[0]
    values, possible = np.zeros(len(p)), np.flatnonzero(p)
    if possible.size:
        values[possible] = f(tuple(np.broadcast_to(xk, p.shape)[possible] for xk in x), 0.0)[0]
    return values


def _chances(barriers: Sequence[PathFeature], seen: Mapping[PathFeature, Value]) -> list[Value]:
    """The probabilities that the path touched none of a ladder's barriers, one, two, and so on."""
    survives = [
        seen[r]
        if r in seen
        else 1.0 * accumulators.clears(seen[PathFeature("extreme", r.side)], r.which, r.side)
        for r in barriers
    ]
    survives.append(1.0)
    return [survives[0], *(further - nearer for nearer, further in pairwise(survives))]


def _choose_watchers(
    readings: Mapping[PathFeature, Any], system: System, way: str, areas: bool
) -> dict[PathFeature, PathAccumulator]:
    """`way` is "naive", "bridge", or "shifted": the cheapest that keeps weak order 1."""
    sampled = {r.side for r in readings if r.kind == "extreme"}
    barred = {r.side for r in readings if r.is_indicator}
    survival = accumulators.GridSurvival if way == "naive" else accumulators.BridgeSurvival
    chosen: dict[PathFeature, PathAccumulator] = {}
    for reading, detail in readings.items():
        kind, side = reading.kind, reading.side
        if kind == "mean":
            # A bridge's area is not independent of its extremes, nor of the step's Lévy areas.
            bridge = way == "bridge" and not (sampled or barred or areas)
            chosen[reading] = (accumulators.BridgeMean if bridge else accumulators.GridMean)(
                system.model.T
            )
        elif kind == "integral":
            chosen[reading] = accumulators.Integral(_of_state("path.integral(g)", detail, system))
        elif kind == "positive":
            g = _of_state("path.stays_positive(g)", _least_entry(detail, system), system)
            own_side = 2.0 + len(chosen)  # neither LOW nor HIGH, nor that of another g
            cuts = way != "naive" and not areas
            chosen[reading] = accumulators.Positive(g, survival(0.0), own_side, cuts)
        elif kind == "extreme":
            shifts = way == "shifted" and side not in barred
            better = accumulators.ShiftedExtreme if shifts else accumulators.BridgeExtreme
            chosen[reading] = (accumulators.GridExtreme if way == "naive" else better)(side)
        elif kind == "barrier" and side not in sampled:  # or else the extreme decides
            chosen[reading] = survival(reading.which, side)
    return chosen


def _of_state(usage: str, g: Callable[..., Value], system: System) -> PathFunction:
    check_argument_order(name := f"g(x, t) in {usage}", g)
    return PathFunction.scalar(name, g, system.x0, system.is_scalar, system.model.T)


def _least_entry(g: Callable[..., Value], system: System) -> Callable[..., Value]:
    """Several numbers are all positive if the least of them is."""
    check_argument_order(name := "g(x, t) in path.stays_positive(g)", g)
    function = PathFunction(name, g, system.x0, system.is_scalar, system.model.T)
    if function.gives_truths:
        raise Misuse(
            f"{name} must return a distance from the barrier, and not True or False. "
            "Write np.min(x) - 70 in place of np.min(x) > 70."
        )
    return (lambda x, t: reduce(np.minimum, g(x, t))) if function.shape else g
