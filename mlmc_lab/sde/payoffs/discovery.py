"""How we learn all that a payoff reads from its path, before any path has been drawn."""

from collections.abc import Callable
from contextlib import suppress
from types import CellType, FunctionType
from typing import Any

import numpy as np

from mlmc_lab.sde.arithmetic import Value
from mlmc_lab.sde.dynamics.system import System
from mlmc_lab.sde.payoffs.path_view import Identities, PathFeature, PathView, variables
from mlmc_lab.sde.user_functions.branches import for_operands, on_every_route
from mlmc_lab.sde.user_functions.dual import Dual, value_of
from mlmc_lab.sde.user_functions.fingerprint import Term, fingerprint
from mlmc_lab.sde.user_functions.guarded_arrays import Misuse, OneNumber
from mlmc_lab.sde.user_functions.inspection import observed
from mlmc_lab.sde.user_functions.operands import vector

_OFFERED = (
    "path.final, path.min, path.max, path.mean, path.at(t), path.state, path.state_at(t), "
    "path.integral(g), path.stays_above(a), path.stays_below(b), path.stays_between(a, b) and "
    "path.stays_positive(g)"
)
_PATIENCE = 100  # imaginary paths in a row that read nothing new
_MOST_FINDS = 500  # paths that do: beyond this, what is read must itself depend on the path
DEPENDS_ON_THE_PATH = (
    "A function g(x, t) of a PathPayoff may depend on x and t alone, but this one changes from "
    "path to path. Expand it, so that what is read from the path stands outside g."
)


class Discovery:
    """Runs the payoff f down every one of its branches, or else on many imaginary paths."""

    def __init__(self, f: Callable[[PathView], Value], system: System) -> None:
        self._f, self._system = f, system
        self.readings: dict[PathFeature, Any] = {}  # each with its date or its function g
        self.traces: dict[PathFeature, str] = {}  # of each g; empty if it cannot be traced
        self.identities: Identities = {}
        with np.errstate(all="ignore"):
            if not self._traced(f):
                self._search()
                self._traced(for_operands(f))  # last, as each g is best taken from f itself
            for reading in self.traces:
                self._trace(reading, self.readings[reading])

    def _traced(self, f: Callable[[PathView], Value]) -> bool:
        def value(reading: PathFeature) -> Value:
            number = Dual(Term("reading"))
            return number > 0 if reading.is_indicator else number

        try:
            with observed() as seen:
                on_every_route(lambda: [self._call(f, value, {})])
        except Misuse as error:
            if not isinstance(error, OneNumber):  # which the check of the function explains
                raise
            return False
        except Exception:
            return False
        return not seen.errors

    def _search(self) -> None:
        """Each path that reads something new is varied near its end, where the next branch lies."""
        rng, seen, best = np.random.default_rng(0), set[PathFeature](), dict[PathFeature, Value]()
        errors, tries, last_find, finds = [], 0, 0, 0

        def value(reading: PathFeature) -> Value:
            if reading.is_indicator:
                return tries % 3 == 0 or rng.integers(2)
            size = reading.typical(self._system)
            z = (abs(size) or 1.0) * spread * rng.standard_normal()
            return np.float64(size + (-reading.side * abs(z) or z))

        while (tries := tries + 1) <= last_find + _PATIENCE:
            spread = 0.01 * 1000 ** rng.random()
            values = dict(list(best.items())[: -rng.integers(1, 4) * (tries % 2)])
            try:
                self._call(self._f, value, values)
            except Exception as error:  # perhaps this path is outside the function's domain
                if isinstance(error, Misuse) and not isinstance(error, OneNumber):
                    raise
                errors.append(error)
            if new := values.keys() - seen:
                seen, best, last_find, finds = seen | new, values, tries, finds + 1
                if finds > _MOST_FINDS:
                    raise Misuse(_moves_with_the_path(new.pop()))
        if len(errors) == tries - 1 and not isinstance(errors[0], OneNumber):
            raise TypeError(
                f"A PathPayoff's function gets one argument, which offers {_OFFERED}. "
                f"It failed: {type(errors[0]).__name__}: {errors[0]}"
            ) from errors[0]

    def _call(
        self, f: Any, value: Callable[[PathFeature], Value], values: dict[PathFeature, Value]
    ) -> Any:
        """f on a path with these `values`. Any other reading gets a new one."""
        is_open = True

        def read(reading: PathFeature, detail: Any) -> Value:
            if not is_open:  # then it is g that reads the path
                raise Misuse(DEPENDS_ON_THE_PATH)
            if reading not in values:
                values[reading] = value(reading)
            if callable(detail):
                self._trace(reading, detail)
            self.readings.setdefault(reading, _frozen(detail))
            return values[reading]

        try:
            f(PathView(read, self._system, self.identities))
        finally:
            is_open = False
        return 0

    def _trace(self, reading: PathFeature, g: Any) -> None:
        """Raises if what seemed to be the same g has another trace, as when the payoff edits it."""
        x, trace = [Dual(Term("x", k)) for k in range(self._system.d)], ""
        arguments = x[0] if self._system.is_scalar else vector(x), Dual(Term("t"))
        with suppress(Exception):
            entries = on_every_route(lambda: [for_operands(g)(*arguments)])
            trace = fingerprint(*map(value_of, np.ravel(np.array(entries, dtype=object))))
        if (before := self.traces.setdefault(reading, trace)) != trace and before and trace:
            raise Misuse(DEPENDS_ON_THE_PATH)


def _moves_with_the_path(reading: PathFeature) -> str:
    if reading.kind in ("integral", "positive"):
        return DEPENDS_ON_THE_PATH
    return (
        "A barrier or a date must be a fixed number, but this one depends on the path. "
        "Compare with path.min or path.max instead, as in path.min > 0.8 * path.final."
    )


def _frozen(g: Any) -> Any:
    """A function with its variables as they are now, as a loop may go on to change them."""
    if not isinstance(g, FunctionType) or len(values := variables(g)) != len(g.__closure__ or [0]):
        return g
    copy = FunctionType(
        g.__code__, g.__globals__, None, g.__defaults__, tuple(map(CellType, values))
    )
    copy.__kwdefaults__ = g.__kwdefaults__
    return copy
