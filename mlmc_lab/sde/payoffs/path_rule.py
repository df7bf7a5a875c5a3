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
from mlmc_lab.sde.payoffs.accumulators import HIGH, LOW, PathAccumulator, Segment
from mlmc_lab.sde.payoffs.discovery import FeatureDiscovery
from mlmc_lab.sde.payoffs.path_view import PathFeature, PathView
from mlmc_lab.sde.payoffs.rules import PathEnd, PayoffRule
from mlmc_lab.sde.user_functions.fingerprint import fingerprint
from mlmc_lab.sde.user_functions.guarded_arrays import InvalidFunctionError
from mlmc_lab.sde.user_functions.path_function import PathFunction
from mlmc_lab.sde.user_functions.plain_function import check_argument_order

_MAX_CASES = 121  # combinations of touched barriers; ten on each side give 11 * 11
_MAX_BARRIERS = 1000


class PathRule(PayoffRule):
    """The rule for a function f of a `PathView`, with accumulators for the features that f reads.

    For a barrier, an accumulator gives a probability of survival, but f is only ever given 0 or 1.
    It is evaluated for each case, that is, each combination of touched barriers, and the results
    are weighted by the probabilities of the cases. So f need not be linear in the indicators. If
    there are too many cases, the path's extremes are sampled and compared with the barriers.
    """

    def __init__(
        self,
        f: Callable[[PathView], Value],
        system: System,
        estimator: str,
        areas: bool,
        is_user_code: bool,
    ) -> None:
        self._f, self._system, self._discovery = f, system, FeatureDiscovery(f, system)
        features: dict[PathFeature, Any] = {PathFeature("final"): None} | self._discovery.features
        groups = _barrier_groups(features)
        if _count_cases(groups) > _MAX_CASES:
            features |= {each.extreme: None for each in features if each.kind == "barrier"}
            groups = [group for group in groups if group[0].kind != "barrier"]
        _check_size(features, _count_cases(groups))
        self._barrier_groups = groups
        self._accumulator_of = _choose_accumulators(features, system, estimator, areas)
        self.accumulators = list(self._accumulator_of.values())
        self.dates = [date for feature, date in features.items() if feature.kind == "at"]
        self.needs_states = any(
            each.kind == "at" and each.component is not None for each in features
        )
        self.needs_end_variance = accumulators.ShiftedExtreme in map(type, self.accumulators)
        self._numeric = [feature for feature in features if not feature.is_indicator]
        self.functions = [acc.g for acc in self.accumulators if hasattr(acc, "g")]
        touched = product(*(range(len(group) + 1) for group in groups))
        self._cases = {counts: self._payoff_for_case(counts, is_user_code) for counts in touched}
        if is_user_code:  # the trace of f identifies the features only by their order
            parts = (part for feature in features for part in _fingerprint_parts(feature))
            self.features_fingerprint = fingerprint(*parts)

    def value(self, memory: State, end: PathEnd) -> Value:
        at_end = Segment(end.s, end.s, 0.0, (), end.variance)
        known = {PathFeature("final"): end.s}
        known |= {PathFeature("state", component=k): xk for k, xk in enumerate(end.x)}
        for date, (s, *state) in end.dates.items():
            known |= {PathFeature("at", 0, date, k): xk for k, xk in [(None, s), *enumerate(state)]}
        for (feature, accumulator), entry in zip(self._accumulator_of.items(), memory, strict=True):
            known[feature] = accumulator.result(entry, at_end)
        x = tuple(known[feature] for feature in self._numeric)
        if not self._barrier_groups:
            return self._cases[()](x)
        probabilities = [_touch_probabilities(group, known) for group in self._barrier_groups]
        return total(
            _weighted(reduce(np.multiply, map(list.__getitem__, probabilities, counts)), f, x)
            for counts, f in self._cases.items()
        )

    def is_up_to_date(self) -> bool:
        now, then = FeatureDiscovery(self._f, self._system), self._discovery
        same = now.features.keys() == then.features.keys() and now.traces == then.traces
        return same and all(now.traces.values())  # an untraced g may have changed

    def _payoff_for_case(
        self, touched: tuple[int, ...], is_user_code: bool
    ) -> Callable[..., Value]:
        """f as a function of its numeric features, if `touched[k]` barriers of group k are hit."""
        zipped = zip(self._barrier_groups, touched, strict=True)
        stays = {barrier: k >= count for group, count in zipped for k, barrier in enumerate(group)}
        places = {feature: k for k, feature in enumerate(self._numeric)}
        payoff = self._f  # a closure variable, so that `with_traceable_math` can find it

        def f(x: Any, *_: Value) -> Value:
            def read(feature: PathFeature, _: Any) -> Value:
                if feature in stays:
                    return stays[feature]
                if feature in places:
                    return x[places[feature]]
                if feature.kind == "barrier" and feature in self._discovery.features:
                    return _survives(feature, x[places[feature.extreme]])
                raise ValueError(
                    f"This payoff reads a feature of the path ({feature.kind}) only in a rare "
                    "branch. Read every feature that it needs before any `if`."
                )

            # A call must not add to the stored identities, or memory would grow with every path.
            identities: Any = ChainMap({}, self._discovery.identities)
            return payoff(PathView(read, self._system, identities))

        if not is_user_code:
            return f
        sizes = ((each.initial_value(self._system), each.side or -0.5) for each in self._numeric)
        near = tuple(size - 0.01 * (abs(size) or 1.0) * side for size, side in sizes)
        function = PathFunction.scalar("A PathPayoff's function", f, near, False, 0.0)
        function.has_warned_slow = any(touched)  # only the first case warns that f is slow
        function.max_recorded_paths = min(64, 512 // _count_cases(self._barrier_groups))
        self.functions = [*self.functions, function]
        return partial(_where_possible, function)


def _barrier_groups(features: Mapping[PathFeature, Any]) -> list[list[PathFeature]]:
    """The lower barriers and the upper barriers, nearest first, and a group for each g(x, t).

    A path that touches a barrier has also touched the earlier ones in its group.
    """
    barriers = [feature for feature in features if feature.kind == "barrier"]
    barriers.sort(key=lambda barrier: -barrier.side * barrier.key)
    sides = [[barrier for barrier in barriers if barrier.side == side] for side in (LOW, HIGH)]
    return [*filter(None, sides), *([each] for each in features if each.kind == "positive")]


def _count_cases(groups: Sequence[Sequence[PathFeature]]) -> int:
    return math.prod(len(group) + 1 for group in groups)


def _check_size(features: Mapping[PathFeature, Any], cases: int) -> None:
    if (count := sum(feature.kind == "barrier" for feature in features)) > _MAX_BARRIERS:
        raise ValueError(
            f"A PathPayoff may have at most {_MAX_BARRIERS:,} barriers, and this one has "
            f"{count:,}. Write it as a function of path.min and path.max."
        )
    if cases > _MAX_CASES:
        raise ValueError(
            f"A PathPayoff may use path.stays_positive with at most {int(math.log2(_MAX_CASES))} "
            "different functions. If all of them must hold, join them in one function with min."
        )


def _fingerprint_parts(feature: PathFeature) -> list[Any]:
    key = feature.key if isinstance(feature.key, float) else 0
    return [feature.kind, feature.side, key, str(feature.component)]


def _survives(barrier: PathFeature, extreme: Value) -> Value:
    return accumulators.is_inside(extreme, barrier.key, barrier.side)


def _weighted(p: Value, f: Callable[..., Value], x: State) -> Value:
    """p f(x), or 0 where the probability p is 0, because f may be undefined in such a case."""
    return np.where(p == 0, 0, p * f(x, p))


def _where_possible(f: PathFunction, x: State, p: Value = 1.0) -> Value:
    """f(x). If f is slow or is being checked, it is called only on the paths where p > 0."""
    if (f.takes_operands and f.recorded_calls is None) or not np.ndim(p):
        return f(x, 0.0)[0]
    values, possible = np.zeros(len(p)), np.flatnonzero(p)
    if possible.size:
        values[possible] = f(tuple(np.broadcast_to(xk, p.shape)[possible] for xk in x), 0.0)[0]
    return values


def _touch_probabilities(
    barriers: Sequence[PathFeature], known: Mapping[PathFeature, Value]
) -> list[Value]:
    """The probabilities that the path touched exactly 0, 1, 2, ... of a group's barriers."""
    survives = [known[b] if b in known else 1.0 * _survives(b, known[b.extreme]) for b in barriers]
    survives.append(1.0)
    return [survives[0], *(further - nearer for nearer, further in pairwise(survives))]


def _choose_accumulators(
    features: Mapping[PathFeature, Any], system: System, estimator: str, areas: bool
) -> dict[PathFeature, PathAccumulator]:
    """`estimator` is "naive", "bridge", or "shifted", which is the cheapest with weak order 1."""
    extreme_sides = {feature.side for feature in features if feature.kind == "extreme"}
    barrier_sides = {feature.side for feature in features if feature.is_indicator}
    survival = accumulators.GridSurvival if estimator == "naive" else accumulators.BridgeSurvival
    chosen: dict[PathFeature, PathAccumulator] = {}
    for feature, detail in features.items():
        kind, side = feature.kind, feature.side
        if kind == "mean":
            # A bridge's area is not independent of its extremes, nor of the step's Lévy areas.
            bridge = estimator == "bridge" and not (extreme_sides or barrier_sides or areas)
            mean = accumulators.BridgeMean if bridge else accumulators.GridMean
            chosen[feature] = mean(system.model.T)
        elif kind == "integral":
            g = _state_function("path.integral(g)", detail, system)
            chosen[feature] = accumulators.Integral(g)
        elif kind == "positive":
            g = _state_function("path.stays_positive(g)", _smallest_entry(detail, system), system)
            own_side = 2.0 + len(chosen)  # neither LOW nor HIGH, nor that of another g
            subdivides = estimator != "naive" and not areas
            chosen[feature] = accumulators.FunctionSurvival(g, survival(0.0), own_side, subdivides)
        elif kind == "extreme":
            shifts = estimator == "shifted" and side not in barrier_sides
            better = accumulators.ShiftedExtreme if shifts else accumulators.BridgeExtreme
            chosen[feature] = (accumulators.GridExtreme if estimator == "naive" else better)(side)
        elif kind == "barrier" and side not in extreme_sides:  # otherwise, use the extreme
            chosen[feature] = survival(feature.key, side)
    return chosen


def _state_function(usage: str, g: Callable[..., Value], system: System) -> PathFunction:
    check_argument_order(name := f"g(x, t) in {usage}", g)
    return PathFunction.scalar(name, g, system.x0, system.is_scalar, system.model.T)


def _smallest_entry(g: Callable[..., Value], system: System) -> Callable[..., Value]:
    """Reduce g to one number. Several numbers are all positive if the smallest of them is."""
    check_argument_order(name := "g(x, t) in path.stays_positive(g)", g)
    function = PathFunction(name, g, system.x0, system.is_scalar, system.model.T)
    if function.returns_booleans:
        raise InvalidFunctionError(
            f"{name} must return a distance from the barrier, and not True or False. "
            "Write np.min(x) - 70 in place of np.min(x) > 70."
        )
    return (lambda x, t: reduce(np.minimum, g(x, t))) if function.shape else g
