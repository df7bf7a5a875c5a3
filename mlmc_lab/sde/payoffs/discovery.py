"""Finds every feature that a payoff reads from its path, before any path is simulated."""

from collections.abc import Callable
from contextlib import suppress
from types import CellType, FunctionType
from typing import Any

import numpy as np

from mlmc_lab.sde.arithmetic import Value
from mlmc_lab.sde.dynamics.system import System
from mlmc_lab.sde.payoffs.path_view import Identities, PathFeature, PathView, closure_values
from mlmc_lab.sde.user_functions.branches import evaluate_all_branches, with_traceable_math
from mlmc_lab.sde.user_functions.dual import Dual, value_of
from mlmc_lab.sde.user_functions.fingerprint import HashOperand, fingerprint
from mlmc_lab.sde.user_functions.guarded_arrays import InvalidFunctionError, ScalarReductionError
from mlmc_lab.sde.user_functions.inspection import observe_user_code
from mlmc_lab.sde.user_functions.operands import operand_array

_PATH_MEMBERS = (
    "path.final, path.min, path.max, path.mean, path.at(t), path.state, path.state_at(t), "
    "path.integral(g), path.stays_above(a), path.stays_below(b), path.stays_between(a, b) and "
    "path.stays_positive(g)"
)
_TRIES_WITHOUT_A_FIND = 100  # the search ends after this many tries in a row find no new feature
_MAX_FINDS = 500  # with more finds than this, a barrier, a date or g must depend on the path
_DEPENDS_ON_THE_PATH = (
    "A function g(x, t) of a PathPayoff may depend on x and t alone, but this one changes from "
    "path to path. Rewrite the payoff so that it uses `path` only outside g."
)


class FeatureDiscovery:
    """Runs the payoff f on symbols, down every branch. If that fails, it tries random values."""

    def __init__(self, f: Callable[[PathView], Value], system: System) -> None:
        self._f, self._system = f, system
        self.features: dict[PathFeature, Any] = {}  # each with its date or its function g
        self.traces: dict[PathFeature, str] = {}  # the fingerprint of each g, or "" if it has none
        self.identities: Identities = {}
        with np.errstate(all="ignore"):
            if not self._trace_all_branches(f):
                self._random_search()
                # This comes last, so that each g is taken from the original f if possible.
                self._trace_all_branches(with_traceable_math(f))
            for feature in self.traces:
                self._trace(feature, self.features[feature])

    def _trace_all_branches(self, f: Callable[[PathView], Value]) -> bool:
        """Record the features on every branch of f. Returns whether f could be run on symbols."""

        def value(feature: PathFeature) -> Value:
            number = Dual(HashOperand("feature"))
            return number > 0 if feature.is_indicator else number

        try:
            with observe_user_code() as seen:
                evaluate_all_branches(lambda: [self._call(f, value, {})])
        except InvalidFunctionError as error:
            # `PathFunction` reports that one, with a remedy.
            if not isinstance(error, ScalarReductionError):
                raise
            return False
        except Exception:
            return False
        return not seen.errors

    def _random_search(self) -> None:
        """Call f with random values of the features, to reach as many branches as possible.

        Every second try starts from the last values that found a new feature. It changes only the
        last few of them, because those decide the next branch.
        """
        rng, seen, best = np.random.default_rng(0), set[PathFeature](), dict[PathFeature, Value]()
        errors, tries, last_find, finds = [], 0, 0, 0

        def value(feature: PathFeature) -> Value:
            if feature.is_indicator:
                return tries % 3 == 0 or rng.integers(2)
            size = feature.initial_value(self._system)
            z = (abs(size) or 1.0) * spread * rng.standard_normal()
            return np.float64(size + (-feature.side * abs(z) or z))

        while (tries := tries + 1) <= last_find + _TRIES_WITHOUT_A_FIND:
            spread = 0.01 * 1000 ** rng.random()
            values = dict(list(best.items())[: -rng.integers(1, 4) * (tries % 2)])
            try:
                self._call(self._f, value, values)
            except Exception as error:  # perhaps this path is outside the function's domain
                if isinstance(error, InvalidFunctionError) and not isinstance(
                    error, ScalarReductionError
                ):
                    raise
                errors.append(error)
            if new := values.keys() - seen:
                seen, best, last_find, finds = seen | new, values, tries, finds + 1
                if finds > _MAX_FINDS:
                    raise InvalidFunctionError(_path_dependence_message(new.pop()))
        if len(errors) == tries - 1 and not isinstance(errors[0], ScalarReductionError):
            raise TypeError(
                f"A PathPayoff's function gets one argument, which offers {_PATH_MEMBERS}. "
                f"It failed: {type(errors[0]).__name__}: {errors[0]}"
            ) from errors[0]

    def _call(
        self, f: Any, value: Callable[[PathFeature], Value], values: dict[PathFeature, Value]
    ) -> Any:
        """Call f on a path with these `values`. Any other feature gets `value(feature)`."""
        is_open = True

        def read(feature: PathFeature, detail: Any) -> Value:
            if not is_open:  # f has returned, so the caller is one of its functions g
                raise InvalidFunctionError(_DEPENDS_ON_THE_PATH)
            if feature not in values:
                values[feature] = value(feature)
            if callable(detail):
                self._trace(feature, detail)
            self.features.setdefault(feature, _copy_closure(detail))
            return values[feature]

        try:
            f(PathView(read, self._system, self.identities))
        finally:
            is_open = False
        return 0

    def _trace(self, feature: PathFeature, g: Any) -> None:
        """Record the fingerprint of g. It is an error if the same g had a different one before."""
        x, trace = [Dual(HashOperand("x", k)) for k in range(self._system.d)], ""
        arguments = x[0] if self._system.is_scalar else operand_array(x), Dual(HashOperand("t"))
        with suppress(Exception):
            entries = evaluate_all_branches(lambda: [with_traceable_math(g)(*arguments)])
            trace = fingerprint(*map(value_of, np.ravel(np.array(entries, dtype=object))))
        if (before := self.traces.setdefault(feature, trace)) != trace and before and trace:
            raise InvalidFunctionError(_DEPENDS_ON_THE_PATH)


def _path_dependence_message(feature: PathFeature) -> str:
    if feature.kind in ("integral", "positive"):
        return _DEPENDS_ON_THE_PATH
    return (
        "A barrier or a date must be a fixed number, but this one depends on the path. "
        "Compare with path.min or path.max instead, as in path.min > 0.8 * path.final."
    )


def _copy_closure(g: Any) -> Any:
    """Copy g with the current values of its closure variables, which a loop may later change."""
    if not isinstance(g, FunctionType) or len(values := closure_values(g)) != len(
        g.__closure__ or [0]
    ):
        return g
    copy = FunctionType(
        g.__code__, g.__globals__, None, g.__defaults__, tuple(map(CellType, values))
    )
    copy.__kwdefaults__ = g.__kwdefaults__
    return copy
