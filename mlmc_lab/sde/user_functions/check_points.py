"""States and times from real paths, at which a fast version of a function is checked."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from mlmc_lab.sde.arithmetic import stack
from mlmc_lab.sde.user_functions.operands import NotTraceableError
from mlmc_lab.sde.user_functions.plain_function import PlainFunction

FastVersion = Callable[[np.ndarray, Any], Any]  # maps states and times to a row for each entry

_MAX_POINTS = 256  # not counting the few that `subsample` always keeps
_MAX_STATE = 1e30  # a larger state has exploded, and a comparison there shows only rounding errors


class CheckPoints(NamedTuple):
    """Each array has a column for each point."""

    states: np.ndarray
    times: np.ndarray

    @classmethod
    def from_calls(cls, calls: Sequence[np.ndarray]) -> "CheckPoints":
        """Each recorded call has a row for each component of the state, and then the time."""
        columns = np.hstack(calls)
        columns = columns[:, abs(columns).max(axis=0) < _MAX_STATE]
        return cls(columns[:-1], columns[-1]).subsample(_MAX_POINTS)

    def subsample(self, count: int) -> "CheckPoints":
        """Keep `count` random points, the earliest point, and the points with extreme states.

        Extreme states reach rare branches. The initial point is recorded only once for all the
        paths, and a function often treats it specially, for example to avoid dividing by t = 0.
        """
        if len(self.times) <= count:
            return self
        chosen = np.random.default_rng(0).choice(len(self.times), count, replace=False)
        return self._take(np.union1d(chosen, [self.times.argmin(), *extreme_columns(self.states)]))

    def with_finer_times(self) -> "CheckPoints":
        """Add the same states at times between the grid points, which finer levels will visit."""
        if not np.ptp(self.times):
            return self
        grid = np.unique(self.times)
        shifts = np.random.default_rng(0).random(len(self.times))
        between = np.interp(np.searchsorted(grid, self.times) + shifts, range(len(grid)), grid)
        return CheckPoints(np.tile(self.states, 2), np.append(self.times, between))

    def disagreement(self, plain: PlainFunction, fast: FastVersion, by_time: bool = False) -> str:
        """Return the reason why `fast` does not give the values of `plain`, or "" if it does.

        With `by_time`, `fast` is called once for each distinct time, which it gets as a float.
        """
        # A wrong version usually fails anywhere, so trying a few points first saves most calls.
        if len(self.times) > 64 and (reason := self.subsample(1)._compare(plain, fast, by_time)):
            return reason
        return self._compare(plain, fast, by_time)

    def _compare(self, plain: PlainFunction, fast: FastVersion, by_time: bool) -> str:
        (states, times), expected = self._evaluate(plain)
        got, groups = np.empty_like(expected), [(slice(None), times)]
        if by_time:
            groups = [(times == t, t) for t in np.unique(times).tolist()]
        try:
            for columns, t in groups:
                got[:, columns] = stack(fast(states[:, columns], t))
            require_close(got, slice(None), expected)
        except Exception as error:  # any failure only means that a slower version is needed
            return str(error) or type(error).__name__
        return ""

    def _evaluate(self, plain: PlainFunction) -> tuple["CheckPoints", np.ndarray]:
        """Return the points in the function's domain, and its values, with a row for each entry."""
        kept, values, size = [], [], math.prod(plain.shape)
        for k, (x, t) in enumerate(zip(self.states.T, self.times.tolist(), strict=True)):
            with suppress(Exception):
                values.append(plain(x, t).reshape(size))
                kept.append(k)
        return self._take(kept), np.reshape(values, (len(kept), size)).T

    def _take(self, columns: Any) -> "CheckPoints":
        return CheckPoints(self.states[:, columns], self.times[columns])


def extreme_columns(rows: np.ndarray) -> list[int]:
    """Return the four columns whose minimum or maximum is the least or the greatest."""
    least, greatest = rows.min(axis=0), rows.max(axis=0)
    return [int(pick(each)) for each in (least, greatest) for pick in (np.argmin, np.argmax)]


def require_close(got: np.ndarray, paths: Any, expected: np.ndarray) -> None:
    """Raise unless `got[:, paths]` equals `expected`, up to rounding errors.

    The tolerance is relative to each value and to the range of its row, so units do not matter.
    """
    with np.errstate(all="ignore"):
        ranges = np.ptp(np.where(np.isfinite(got), got, 0), axis=1, keepdims=True)
        got, tolerance = got[:, paths], 1e-12 * abs(expected) + 1e-11 * ranges
        same = (got == expected) | (np.isnan(got) & np.isnan(expected))
        if not np.all(same | (abs(got - expected) <= tolerance)):
            raise NotTraceableError("it gives different values for one path and for many paths")
