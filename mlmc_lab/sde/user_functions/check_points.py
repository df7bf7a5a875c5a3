"""States and times from real paths, at which a fast version of a function is checked."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from mlmc_lab.sde.arithmetic import stack
from mlmc_lab.sde.user_functions.operands import NotPlainArithmetic

_MOST = 256  # points, besides the extreme ones
_HUGE = 1e30  # a state beyond this has exploded, and shows nothing but rounding errors


class CheckPoints(NamedTuple):
    """Each array has a column for each point."""

    states: np.ndarray
    times: np.ndarray
    values: Any = None  # of the plain function, with a row for each entry

    @classmethod
    def of(cls, calls: Sequence[np.ndarray]) -> "CheckPoints":
        """From the arguments of some calls: rows for the state, and then one for the time."""
        columns = np.hstack(calls)
        columns = columns[:, abs(columns).max(axis=0) < _HUGE]
        return cls(columns[:-1], columns[-1]).thinned(_MOST)

    def thinned(self, count: int) -> "CheckPoints":
        """So many at random, and those at which the state is extreme, where rare branches lie."""
        if len(self.times) <= count:
            return self
        some = np.random.default_rng(0).choice(len(self.times), count, replace=False)
        return self._take(np.union1d(some, extremes(self.states)))

    def with_finer_times(self) -> "CheckPoints":
        """These, and the same states at times between them, as the finer levels will have."""
        grid = np.unique(self.times)
        shifts = np.random.default_rng(0).random(len(self.times))
        between = np.interp(np.searchsorted(grid, self.times) + shifts, range(len(grid)), grid)
        return CheckPoints(np.tile(self.states, 2), np.append(self.times, between))

    def with_values(self, plain: Callable[..., np.ndarray], size: int) -> "CheckPoints":
        kept, values = [], []
        for k, (x, t) in enumerate(zip(self.states.T, self.times.tolist(), strict=True)):
            with suppress(Exception):  # outside the function's domain
                values.append(plain(x, t).reshape(size))
                kept.append(k)
        return self._take(kept)._replace(values=np.reshape(values, (len(kept), size)).T)

    def disagreement(self, way: Callable[[np.ndarray, Any], Any], by_time: bool = False) -> str:
        """Why `way(states, times)` does not give the values; empty if it does.

        With `by_time` it is called for each time in turn, which it gets as one number.
        """
        got, groups = np.empty_like(self.values), [(slice(None), self.times)]
        if by_time:
            groups = [(self.times == t, t) for t in np.unique(self.times).tolist()]
        try:
            for which, t in groups:
                got[:, which] = stack(way(self.states[:, which], t))
            require_close(got, slice(None), self.values)
        except Exception as error:  # any failure only means that a slower way is needed
            return str(error) or type(error).__name__
        return ""

    def _take(self, which: Any) -> "CheckPoints":
        return CheckPoints(self.states[:, which], self.times[which])


def extremes(rows: np.ndarray) -> list[int]:
    """The columns in which any row, or every row, is least or greatest."""
    least, greatest = rows.min(axis=0), rows.max(axis=0)
    return [int(pick(each)) for each in (least, greatest) for pick in (np.argmin, np.argmax)]


def require_close(got: np.ndarray, paths: Any, expected: np.ndarray) -> None:
    """On some paths. An error is measured against how much its entry varies, whatever the unit."""
    with np.errstate(all="ignore"):
        spreads = np.ptp(np.where(np.isfinite(got), got, 0), axis=1, keepdims=True)
        got, room = got[:, paths], 1e-12 * abs(expected) + 1e-11 * spreads
        same = (got == expected) | (np.isnan(got) & np.isnan(expected))
        if not np.all(same | (abs(got - expected) <= room)):
            raise NotPlainArithmetic("its value depends on how it is called")
