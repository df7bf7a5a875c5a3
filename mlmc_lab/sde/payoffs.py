"""Payoffs. Each names the rules by which it can be estimated from a discrete path."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlmc_lab import _checks
from mlmc_lab.sde import rules
from mlmc_lab.sde.arithmetic import Value
from mlmc_lab.sde.functions import PathFunction
from mlmc_lab.sde.rules import Final, Rule
from mlmc_lab.sde.system import System


class Payoff:
    """A functional of the path of the model's underlying, S."""

    _best: Mapping[str, str] = {}  # the best estimator for each scheme, where it is not "naive"

    def __post_init__(self) -> None:
        _checks.store(self, **{name: _checks.number(name, v) for name, v in vars(self).items()})

    def _rules(self, system: System) -> dict[str, Rule]:
        raise NotImplementedError


@dataclass(frozen=True)
class Call(Payoff):
    """max(S(T) - strike, 0)."""

    strike: float

    def _rules(self, system: System) -> dict[str, Rule]:
        return {"naive": Final(lambda end: np.maximum(end.s - self.strike, 0))}


@dataclass(frozen=True)
class Put(Payoff):
    """max(strike - S(T), 0)."""

    strike: float

    def _rules(self, system: System) -> dict[str, Rule]:
        return {"naive": Final(lambda end: np.maximum(self.strike - end.s, 0))}


@dataclass(frozen=True, init=False)
class Steps(Payoff):
    """A staircase in S(T), the basic payoff of bounded variation.

    `Steps({0.9: 1, 1.1: -1})` jumps up by 1 at 0.9 and back down at 1.1. It is zero to the left
    of the first jump. Estimators: "naive", and "conditional" on the last step (Milstein's best).
    """

    jumps: tuple[tuple[float, float], ...]
    _best = {"milstein": "conditional"}  # noqa: RUF012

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
        return sum(height * (s > strike) for strike, height in self.jumps)

    def _rules(self, system: System) -> dict[str, Rule]:
        naive = Final(lambda end: self(end.s))
        return {"naive": naive, "conditional": rules.SmoothedSteps(self.jumps)}


@dataclass(frozen=True)
class Digital(Payoff):
    """1 if S(T) > strike, and otherwise 0. Its estimators are those of `Steps`."""

    strike: float
    _best = Steps._best

    def _rules(self, system: System) -> dict[str, Rule]:
        return Steps({self.strike: 1.0})._rules(system)


@dataclass(frozen=True)
class Asian(Payoff):
    """A call on the continuous arithmetic mean of S.

    Estimators: "naive", the trapezoidal rule (Euler's best), and "bridge".
    """

    strike: float
    _best = dict.fromkeys(["milstein", "exact"], "bridge")

    def _rules(self, system: System) -> dict[str, Rule]:
        terms = self.strike, system.model.T
        return {"naive": rules.GridAverage(*terms), "bridge": rules.BridgeAverage(*terms)}


@dataclass(frozen=True)
class Lookback(Payoff):
    """S(T) - min S.

    Estimators: "naive", the minimum on the grid; "shifted" (Euler's best); and "bridge".
    """

    _best = {"euler": "shifted", "milstein": "bridge", "exact": "bridge"}  # noqa: RUF012

    def _rules(self, system: System) -> dict[str, Rule]:
        return {
            "naive": rules.GridMinimum(),
            "shifted": rules.ShiftedMinimum(),
            "bridge": rules.BridgeMinimum(),
        }


@dataclass(frozen=True)
class DownAndOut(Payoff):
    """A call that pays only if S stays above the barrier.

    Estimators: "naive", which looks at the grid points alone, and "bridge" (the best).
    """

    strike: float
    barrier: float
    _best = dict.fromkeys(["euler", "milstein", "exact"], "bridge")

    def _rules(self, system: System) -> dict[str, Rule]:
        terms = self.strike, self.barrier
        return {"naive": rules.GridSurvival(*terms), "bridge": rules.BridgeSurvival(*terms)}


def available_rules(payoff: Any, system: System) -> dict[str, Rule]:
    """The rules of a built-in payoff, or the one rule of a function of the final state."""
    if isinstance(payoff, Payoff):
        return payoff._rules(system)
    if not callable(payoff) or isinstance(payoff, type):
        raise TypeError(
            "payoff must be Call(strike), Put(strike), Digital(strike), Asian(strike), Lookback(), "
            f"DownAndOut(strike, barrier), Steps(jumps) or a function of the final state; "
            f"got {payoff!r}"
        )
    f = PathFunction("payoff(x)", lambda x, t: payoff(x), system.x0, system.is_scalar, 0.0, True)
    with np.errstate(all="ignore"):
        if f.reads_a_path():
            raise TypeError(
                "payoff(x) is handed the final value alone, but it treats x as a whole path. For "
                "a payoff of the path use Asian, Lookback or DownAndOut, or write a sampler, in "
                "which simulate(model, dW) gives whole paths."
            )
    if f.shape not in [(), (1,)]:
        raise ValueError(f"payoff(x) must return one number for a path, got shape {f.shape}")
    return {"naive": Final(lambda end: f(end.x, 0.0)[0])}
