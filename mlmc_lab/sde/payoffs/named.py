"""The payoffs. Each lists its estimators, and makes the rule that carries out one of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from types import FunctionType
from typing import Any

import numpy as np

from mlmc_lab import _checks
from mlmc_lab.sde.arithmetic import Value
from mlmc_lab.sde.dynamics.system import System
from mlmc_lab.sde.payoffs import rules
from mlmc_lab.sde.payoffs.path_rule import PathRule
from mlmc_lab.sde.payoffs.path_view import PathView
from mlmc_lab.sde.payoffs.rules import PathEndRule, PayoffRule
from mlmc_lab.sde.schemes import Scheme
from mlmc_lab.sde.user_functions.guarded_arrays import InvalidFunctionError
from mlmc_lab.sde.user_functions.path_function import PathFunction


class Payoff:
    """A function of the path of the model's underlying, S."""

    estimators: tuple[str, ...] = ("naive",)

    def __post_init__(self) -> None:
        _checks.set_fields(
            self, **{name: _checks.number(name, v) for name, v in vars(self).items()}
        )

    def best_estimator(self, scheme: Scheme) -> str:
        return "naive"

    def make_rule(self, estimator: str, system: System, areas: bool) -> PayoffRule:
        """Make the rule for an estimator.

        If `areas` is true, the steps may include Lévy areas, and the rule must keep the telescoping
        sum exact in spite of them.
        """
        raise NotImplementedError


@dataclass(frozen=True)
class _Vanilla(Payoff):
    strike: float
    estimators = "naive", "conditional"

    def _gain(self, s: Value) -> Value:
        raise NotImplementedError

    def make_rule(self, estimator: str, system: System, areas: bool) -> PayoffRule:
        if estimator == "conditional":
            return rules.SmoothedGain(self._gain)
        return PathEndRule(lambda end: np.maximum(self._gain(end.s), 0))


class Call(_Vanilla):
    """A European call option, which pays max(S(T) - strike, 0). S is the model's underlying.

    Its estimators are "naive", which is the best, and "conditional", which takes the conditional
    expectation over the last step.

    Args:
        strike: the strike price.

    Example:
        >>> problem = ml.Problem(ml.GBM(s0=100), [ml.Call(90), ml.Call(100), ml.Call(110)])
        >>> problem.exact.round(2)
        array([16.7 , 10.45,  6.04])

    References:
        Chapters 1 and 6. Giles (2008).
    """

    def _gain(self, s: Value) -> Value:
        return s - self.strike


class Put(_Vanilla):
    """A European put option, which pays max(strike - S(T), 0). It has the estimators of `Call`.

    Args:
        strike: the strike price.
    """

    def _gain(self, s: Value) -> Value:
        return self.strike - s


class _Staircase(Payoff):
    jumps: Any  # pairs of a position and a height
    estimators = "naive", "conditional"

    def _height(self, s: Value) -> Value:
        return sum(height * (s > strike) for strike, height in self.jumps)

    def best_estimator(self, scheme: Scheme) -> str:
        """Smoothing helps only if the strong order is above 1/2. It would bias an exact scheme."""
        return "conditional" if scheme.strong_order > 0.5 and not scheme.is_exact else "naive"

    def make_rule(self, estimator: str, system: System, areas: bool) -> PayoffRule:
        if estimator == "conditional":
            return rules.SmoothedSteps(self.jumps)
        return PathEndRule(lambda end: self._height(end.s))


@dataclass(frozen=True, init=False)
class Steps(_Staircase):
    """A step function of S(T), which is the simplest payoff of bounded variation.

    It is zero to the left of the first jump, and it can be called with a value of S(T). Its
    estimators are those of `Digital`.

    Args:
        jumps: a dict, or a list of pairs, that gives the height of the jump at each position.
            `Steps({0.9: 1, 1.1: -1})` jumps up by 1 at 0.9 and back down at 1.1.
    """

    jumps: tuple[tuple[float, float], ...]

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
        _checks.set_fields(self, jumps=tuple(sorted(merged.items())))

    @classmethod
    def approximating(cls, g: Callable[[float], float], grid: Any) -> "Steps":
        """Approximate a function by a step function.

        Args:
            g: a function of one number.
            grid: the points at which g is evaluated. The jumps are midway between them.

        Returns:
            The `Steps` that equals `g(s) - g(min(grid))` at each point s of the grid.
        """
        points = np.unique([_checks.number("each point of grid", s) for s in np.ravel(grid)])
        heights = np.diff([float(g(s)) for s in points])
        return cls(zip((points[1:] + points[:-1]) / 2, heights, strict=True))

    @property
    def variation(self) -> float:
        """The total variation, which is the sum of the absolute heights of the jumps."""
        return sum(abs(height) for _, height in self.jumps)

    def __call__(self, s: Value) -> Value:
        """The payoff for the final value s."""
        return self._height(s)


@dataclass(frozen=True)
class Digital(_Staircase):
    """A digital option, which pays 1 if S(T) > strike, and otherwise 0.

    Its estimators are "naive", and "conditional", which takes the conditional expectation over the
    last step. That smooths the jump, and is the best with Milstein's scheme.

    Args:
        strike: the value above which the option pays.

    Example:
        >>> problem = ml.Problem(ml.GBM(), ml.Digital(1), "milstein")
        >>> print(f"{problem.exact:.4f}")  # the discounted probability that S(T) > 1
        0.5323

    References:
        Chapters 8 and 13. Giles (2008); Avikainen (2009).
    """

    strike: float
    jumps = property(lambda self: [(self.strike, 1.0)])


class _PathDependent(Payoff):
    estimators: tuple[str, ...] = "naive", "bridge"

    def _f(self, path: PathView) -> Value:
        raise NotImplementedError

    def best_estimator(self, scheme: Scheme) -> str:
        """Sampling between the grid points helps only if the strong order is above 1/2."""
        return "bridge" if scheme.strong_order > 0.5 else "shifted"

    def make_rule(self, estimator: str, system: System, areas: bool) -> PayoffRule:
        return PathRule(self._f, system, estimator, areas, is_user_code=False)


@dataclass(frozen=True)
class PathPayoff(_PathDependent):
    """Your own payoff of the whole path: a function `f(path)`, written for one path.

    The argument `path` has these members. Dates and barriers must be fixed numbers. The
    extremes, the mean, `at` and the barriers refer to the model's underlying, in continuous time.

    - `final`, `min`, `max` and `mean`.
    - `at(t)`, for a date or a list of dates. The dates are added to the grid of level 0.
    - `stays_above(a)`, `stays_below(b)` and `stays_between(a, b)`, which are 0 or 1. The payoff
      may be any function of these.
    - `state` and `state_at(t)`: the whole state x, at T or at a date.
    - `integral(g)`: the integral of `g(x, t)` over [0, T].
    - `stays_positive(g)`: 1 if `g(x, t) > 0` at all times, and otherwise 0. Use it for a barrier
      that moves, or for one on the worst of several assets, as in `path.stays_positive(lambda x, t:
      np.min(x) - 70)`.

    A discontinuity that you write yourself, like `path.min > 90` or `path.final > 100`, gives the
    right answer. But it is not smoothed, so beta is at most 1. `stays_above` is not smoothed
    either if f also uses `path.min`, and nor is `stays_below` if f also uses `path.max`.

    The estimators are "naive", which uses only the grid points; "bridge", which treats each step as
    a Brownian bridge and is the best with Milstein's scheme; and "shifted", which is the cheapest
    with weak order 1 and is the best with Euler's scheme.

    Args:
        f: the function `f(path)`, which returns one number.

    Example:
        >>> up_and_out = ml.PathPayoff(lambda path: max(path.final - 1, 0) * path.stays_below(1.3))
        >>> problem = ml.Problem(ml.GBM(), up_and_out, "milstein", engine="numpy")
        >>> print(f"{ml.mlmc(problem, 3e-4, seed=1).estimate:.2f}")  # the plain call is worth 0.10
        0.03

    References:
        Chapters 7 and 26.
    """

    f: Callable[[PathView], Value]
    estimators = "naive", "shifted", "bridge"

    def __post_init__(self) -> None:
        if not callable(self.f):
            raise TypeError(f"f must be a function of the path, got {self.f!r}")

    def make_rule(self, estimator: str, system: System, areas: bool) -> PayoffRule:
        return PathRule(self.f, system, estimator, areas, is_user_code=True)


@dataclass(frozen=True)
class Asian(_PathDependent):
    """An Asian call, which pays max(A - strike, 0), where A is the mean of S over [0, T].

    Its estimators are "naive", the trapezoidal rule, which is the best with Euler's scheme; and
    "bridge", which adds the integral of a Brownian bridge in each step.

    Args:
        strike: the strike price.
    """

    strike: float

    def _f(self, path: PathView) -> Value:
        return np.maximum(path.mean - self.strike, 0)


@dataclass(frozen=True)
class Lookback(_PathDependent):
    """A lookback call, which pays S(T) minus the minimum of S over [0, T].

    Its estimators are "naive", the minimum on the grid; "shifted", which corrects that minimum and
    is the best with Euler's scheme; and "bridge", which samples the minimum within each step and is
    the best with Milstein's scheme.

    Example:
        >>> problem = ml.Problem(ml.GBM(), ml.Lookback(), "milstein", engine="numpy")
        >>> print(f"{ml.mlmc(problem, 5e-4, seed=1).estimate:.2f} {problem.exact:.4f}")
        0.17 0.1722

    References:
        Chapters 6 and 7. Giles (2008).
    """

    estimators = PathPayoff.estimators

    def _f(self, path: PathView) -> Value:
        return path.final - path.min


@dataclass(frozen=True)
class DownAndOut(_PathDependent):
    """A barrier option, which pays max(S(T) - strike, 0) if S stays above the barrier until T.

    Its estimators are "naive", which tests only the grid points, and "bridge", the best, which uses
    the probability that a Brownian bridge crosses the barrier within each step.

    Args:
        strike: the strike price.
        barrier: the value at or below which the option becomes worthless.
    """

    strike: float
    barrier: float

    def _f(self, path: PathView) -> Value:
        return np.maximum(path.final - self.strike, 0) * path.stays_above(self.barrier)


@dataclass(frozen=True)
class FinalStatePayoff(Payoff):
    """A user's function of the final state."""

    f: Callable[[Value], Value]

    def __post_init__(self) -> None:
        if not callable(self.f) or isinstance(self.f, type):
            raise TypeError(
                "payoff must be Call(strike), Put(strike), Digital(strike), Asian(strike), "
                "Lookback(), DownAndOut(strike, barrier), Steps(jumps), PathPayoff(f), a "
                f"function of the final state, or a list of these; got {self.f!r}"
            )

    def make_rule(self, estimator: str, system: System, areas: bool) -> PayoffRule:
        remedy = "For a payoff of the path use PathPayoff(f), or Asian, Lookback or DownAndOut."
        function = self.f  # a closure variable, so that `with_traceable_math` can find it
        try:
            f = PathFunction.scalar(
                "payoff(x)", lambda x, t: function(x), system.x0, system.is_scalar, 0.0
            )
        except InvalidFunctionError:
            raise
        except TypeError as error:
            raise TypeError(f"{error}. {remedy}") from error.__cause__
        return PathEndRule(lambda end: f(end.x, 0.0)[0], [f])


def as_payoff(payoff: Any) -> Payoff:
    return payoff if isinstance(payoff, Payoff) else FinalStatePayoff(payoff)


def as_payoffs(given: Sequence[Any]) -> list[Payoff]:
    if not given:
        raise ValueError("payoff is an empty list: there is nothing to estimate")
    payoffs = list(map(as_payoff, given))
    functions = {f for p in payoffs if isinstance(f := getattr(p, "f", None), FunctionType)}
    without_defaults = [f for f in functions if not (f.__defaults__ or f.__kwdefaults__)]
    if len({(id(f.__code__), *map(id, f.__closure__ or ())) for f in without_defaults}) < len(
        without_defaults
    ):
        raise ValueError(
            "These payoffs were made in a loop, so they would all use the last value of the loop's "
            "variable. Bind the value in each, as in [lambda s, K=K: s - K for K in strikes]."
        )
    return payoffs
