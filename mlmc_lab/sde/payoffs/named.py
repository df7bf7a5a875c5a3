"""Payoffs. Each names the rules by which it can be estimated from a discrete path."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from types import FunctionType
from typing import Any

import numpy as np

from mlmc_lab import _checks
from mlmc_lab.sde.arithmetic import Value
from mlmc_lab.sde.dynamics.system import System
from mlmc_lab.sde.payoffs import rules
from mlmc_lab.sde.payoffs.path_rule import OfPath
from mlmc_lab.sde.payoffs.path_view import PathView
from mlmc_lab.sde.payoffs.rules import Final, Rule
from mlmc_lab.sde.schemes import Scheme
from mlmc_lab.sde.user_functions.guarded_arrays import Misuse
from mlmc_lab.sde.user_functions.path_function import PathFunction


class Payoff:
    """A functional of the path of the model's underlying, S."""

    estimators: tuple[str, ...] = ("naive",)

    def __post_init__(self) -> None:
        _checks.store(self, **{name: _checks.number(name, v) for name, v in vars(self).items()})

    def best_estimator(self, scheme: Scheme) -> str:
        return "naive"

    def make_rule(self, estimator: str, system: System, areas: bool) -> Rule:
        """`areas` says that steps may take Lévy areas, and that the sum must telescope."""
        raise NotImplementedError


@dataclass(frozen=True)
class _Vanilla(Payoff):
    strike: float
    estimators = "naive", "conditional"

    def _gain(self, s: Value) -> Value:
        raise NotImplementedError

    def make_rule(self, estimator: str, system: System, areas: bool) -> Rule:
        if estimator == "conditional":
            return rules.SmoothedGain(self._gain)
        return Final(lambda end: np.maximum(self._gain(end.s), 0))


class Call(_Vanilla):
    """max(S(T) - strike, 0). Estimators: "naive" (the best), and "conditional" on the last step."""

    def _gain(self, s: Value) -> Value:
        return s - self.strike


class Put(_Vanilla):
    """max(strike - S(T), 0). Its estimators are those of `Call`."""

    def _gain(self, s: Value) -> Value:
        return self.strike - s


class _Staircase(Payoff):
    _jumps: Any  # where, and how high
    estimators = "naive", "conditional"

    def _height(self, s: Value) -> Value:
        return sum(height * (s > strike) for strike, height in self._jumps)

    def best_estimator(self, scheme: Scheme) -> str:
        """Smoothing needs paths closer than sqrt(h), and would give an exact scheme a bias."""
        return "conditional" if scheme.strong_order > 0.5 and not scheme.is_exact else "naive"

    def make_rule(self, estimator: str, system: System, areas: bool) -> Rule:
        if estimator == "conditional":
            return rules.SmoothedSteps(self._jumps)
        return Final(lambda end: self._height(end.s))


@dataclass(frozen=True, init=False)
class Steps(_Staircase):
    """A staircase in S(T), the basic payoff of bounded variation.

    `Steps({0.9: 1, 1.1: -1})` jumps up by 1 at 0.9 and back down at 1.1. It is zero to the left
    of the first jump. Estimators: "naive", and "conditional" on the last step (Milstein's best).
    """

    jumps: tuple[tuple[float, float], ...]
    _jumps = property(lambda self: self.jumps)

    def __init__(self, jumps: Any) -> None:
        try:
            pairs = [(at, by) for at, by in (jumps.items() if hasattr(jumps, "items") else jumps)]
        except (TypeError, ValueError):
            pairs = []
        if not pairs:
            raise ValueError(f"jumps must map places to heights, like {{1.0: 0.5}}; got {jumps!r}")
        merged: dict[float, float] = {}
        for at, by in pairs:
            at = _checks.number("the place of a jump", at)
            merged[at] = merged.get(at, 0.0) + _checks.number("the height of a jump", by)
        _checks.store(self, jumps=tuple(sorted(merged.items())))

    @classmethod
    def approximating(cls, g: Callable[[float], float], grid: Any) -> "Steps":
        """The staircase that follows `g(s) - g(grid[0])`, jumping midway between grid points."""
        points = np.unique([_checks.number("each point of grid", s) for s in np.ravel(grid)])
        heights = np.diff([float(g(s)) for s in points])
        return cls(zip((points[1:] + points[:-1]) / 2, heights, strict=True))

    @property
    def variation(self) -> float:
        """V(g): the sum of the sizes of the jumps."""
        return sum(abs(height) for _, height in self.jumps)

    def __call__(self, s: Value) -> Value:
        """The payoff for the final value s."""
        return self._height(s)


@dataclass(frozen=True)
class Digital(_Staircase):
    """1 if S(T) > strike, and otherwise 0. Its estimators are those of `Steps`."""

    strike: float
    _jumps = property(lambda self: [(self.strike, 1.0)])


class _OfPath(Payoff):
    estimators: tuple[str, ...] = "naive", "bridge"

    def _f(self, path: PathView) -> Value:
        raise NotImplementedError

    def best_estimator(self, scheme: Scheme) -> str:
        """To sample between the grid points pays only if the paths are closer than sqrt(h)."""
        return "bridge" if scheme.strong_order > 0.5 else "shifted"

    def make_rule(self, estimator: str, system: System, areas: bool) -> Rule:
        return OfPath(self._f, system, estimator, areas, is_user_code=False)


@dataclass(frozen=True)
class PathPayoff(_OfPath):
    """Your own payoff of the whole path: `f(path)`, written for one path.

        PathPayoff(lambda path: np.maximum(path.final - 100, 0) * path.stays_below(130))

    Of the model's underlying, watched continuously, `path` offers `final`, `min`, `max`, `mean`,
    and `at(t)` for a date or a list of dates. `stays_above(a)`, `stays_below(b)` and
    `stays_between(a, b)` are 0 or 1, and f need not be linear in them. These dates and barriers
    are fixed numbers. The dates join the grid of level 0.

    Of the whole state x, it offers `state` at T and `state_at(t)` at a date. `integral(g)` is the
    integral of `g(x, t)` over [0, T]. `stays_positive(g)` is 1 if `g(x, t) > 0` at all times, and
    otherwise 0. It serves for a barrier on the worst of several assets, or for one that moves:

        path.stays_positive(lambda x, t: np.min(x) - 70)

    A jump that you write yourself, like `path.min > 90` or `path.final > 100`, is right but is not
    smoothed, so beta is at most 1. So is a barrier on the side of an extreme that f also reads.

    Estimators: "naive", which looks at the grid points alone; "bridge" (Milstein's best); and
    "shifted" (Euler's best), which is the cheapest with weak order 1.
    """

    f: Callable[[PathView], Value]
    estimators = "naive", "shifted", "bridge"

    def __post_init__(self) -> None:
        if not callable(self.f):
            raise TypeError(f"f must be a function of the path, got {self.f!r}")

    def make_rule(self, estimator: str, system: System, areas: bool) -> Rule:
        return OfPath(self.f, system, estimator, areas, is_user_code=True)


@dataclass(frozen=True)
class Asian(_OfPath):
    """A call on the continuous arithmetic mean of S.

    Estimators: "naive", the trapezoidal rule (Euler's best), and "bridge".
    """

    strike: float

    def _f(self, path: PathView) -> Value:
        return np.maximum(path.mean - self.strike, 0)


@dataclass(frozen=True)
class Lookback(_OfPath):
    """S(T) - min S.

    Estimators: "naive", the minimum on the grid; "shifted" (Euler's best); and "bridge".
    """

    estimators = PathPayoff.estimators

    def _f(self, path: PathView) -> Value:
        return path.final - path.min


@dataclass(frozen=True)
class DownAndOut(_OfPath):
    """A call that pays only if S stays above the barrier.

    Estimators: "naive", which looks at the grid points alone, and "bridge" (the best).
    """

    strike: float
    barrier: float

    def _f(self, path: PathView) -> Value:
        return np.maximum(path.final - self.strike, 0) * path.stays_above(self.barrier)


@dataclass(frozen=True)
class OfState(Payoff):
    """A user's function of the final state."""

    f: Callable[[Value], Value]

    def __post_init__(self) -> None:
        if not callable(self.f) or isinstance(self.f, type):
            raise TypeError(
                "payoff must be Call(strike), Put(strike), Digital(strike), Asian(strike), "
                "Lookback(), DownAndOut(strike, barrier), Steps(jumps), PathPayoff(f), a "
                f"function of the final state, or a list of these; got {self.f!r}"
            )

    def make_rule(self, estimator: str, system: System, areas: bool) -> Rule:
        remedy = "For a payoff of the path use PathPayoff(f), or Asian, Lookback or DownAndOut."
        own = self.f  # held directly, where `for_operands` can find it
        try:
            f = PathFunction.scalar(
                "payoff(x)", lambda x, t: own(x), system.x0, system.is_scalar, 0.0
            )
        except Misuse:
            raise
        except TypeError as error:
            raise TypeError(f"{error}. {remedy}") from error.__cause__
        return Final(lambda end: f(end.x, 0.0)[0], [f])


def as_payoff(payoff: Any) -> Payoff:
    return payoff if isinstance(payoff, Payoff) else OfState(payoff)


def as_payoffs(given: Sequence[Any]) -> list[Payoff]:
    if not given:
        raise ValueError("payoff is an empty list: there is nothing to estimate")
    payoffs = list(map(as_payoff, given))
    functions = {f for p in payoffs if isinstance(f := getattr(p, "f", None), FunctionType)}
    bare = [f for f in functions if not (f.__defaults__ or f.__kwdefaults__)]
    if len({(id(f.__code__), *map(id, f.__closure__ or ())) for f in bare}) < len(bare):
        raise ValueError(
            "These payoffs were made in a loop and share its variable, so all would use its last "
            "value. Give each its own, as in [lambda s, K=K: s - K for K in strikes]."
        )
    return payoffs
