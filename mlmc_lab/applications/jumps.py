"""A price that jumps: jump-adapted steps, thinning and a change of measure (chapter 14)."""

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from mlmc_lab import _checks
from mlmc_lab._nested_tuples import map_leaves
from mlmc_lab._special import poisson_pmf
from mlmc_lab.applications._model_sampler import ModelSampler, broadcast_to_paths
from mlmc_lab.sampling.contract import DefaultSteps
from mlmc_lab.sde.arithmetic import State, Value
from mlmc_lab.sde.closed_forms.exact_value import exact_value
from mlmc_lab.sde.dynamics.engine import NumpyEngine
from mlmc_lab.sde.dynamics.grid import Grid, fraction_of_T
from mlmc_lab.sde.dynamics.noise import Increment
from mlmc_lab.sde.dynamics.system import System
from mlmc_lab.sde.models import GBM, Model
from mlmc_lab.sde.payoffs.accumulators import CompletedStep, Segment
from mlmc_lab.sde.payoffs.named import Call, Digital, Payoff, Put, Steps
from mlmc_lab.sde.problem import Problem
from mlmc_lab.sde.stepping.one_step import PathState, StepNoise
from mlmc_lab.sde.stepping.stepper import Stepper, rows
from mlmc_lab.sde.user_functions.path_function import PathFunction
from mlmc_lab.sde.user_functions.sampler import TRIAL_PATHS, check_on_trial_paths

_ALL_PATHS = slice(None)


@dataclass(frozen=True)
class JumpCall(ModelSampler):
    """The level sampler for an option on a model with lognormal jumps; by default, Merton's call.

    A jump multiplies the underlying by a random factor. The drift is compensated, so the jumps do
    not change the underlying's mean. Jumps are drawn by thinning: candidate times come at a
    constant rate, and each is accepted or rejected. Level l takes Milstein steps on a grid of
    `steps * 2**l` intervals, to which the candidate times are added.

    Args:
        model: any model, for the motion between the jumps. `Heston` gives the Bates model.
        strike: the strike of the call. A named payoff, such as a `Put`, is also accepted here.
        payoff: any payoff of a `Problem`, in place of the call. A digital is not smoothed, and
            extremes and barriers have only the beta of Euler's scheme.
        rate: the rate of the jumps: a number, or a function of the price.
        max_rate: the rate of the candidates, which must be at least `rate`. It may be left out if
            `rate` is a number.
        jump_mean: the mean of the logarithm of the factor by which a jump multiplies the price.
        jump_variance: the variance of that logarithm.
        change_measure: if true, the fine and the coarse path accept the same candidates, each with
            probability 1/2, and the payoffs are weighted by likelihood ratios. If the rate depends
            on the price, this raises beta from 1 to 2. Keep `max_rate * T` small, because the
            variance of the weights grows exponentially with it. A cost study includes that variance
            in the cost of standard Monte Carlo, so its `savings` are too high.
        steps: the number of intervals on level 0, as for a `Problem`.

    References:
        Chapter 14; Merton (1976); Xia and Giles (2012).
    """

    model: Model = field(default_factory=GBM)
    strike: float = 1.0
    _: KW_ONLY
    payoff: Any = None
    rate: float | Callable[[np.ndarray], np.ndarray] = 1.0
    max_rate: float | None = None
    jump_mean: float = 0.1
    jump_variance: float = 0.2
    change_measure: bool = False
    steps: int = DefaultSteps(1)

    def __post_init__(self) -> None:
        if isinstance(self.strike, Payoff) and self.payoff is None:  # as in Greek(model, payoff)
            _checks.set_fields(self, payoff=self.strike, strike=1.0)
        if self.payoff is not None and self.strike != 1:
            raise TypeError("give either a strike or a payoff, but not both")
        if not callable(self.rate):
            _checks.set_fields(self, rate=_checks.non_negative("rate", self.rate))
        if self.max_rate is not None or callable(self.rate):
            least = 0.0 if callable(self.rate) else self.rate
            bound = _checks.between("max_rate", self.max_rate, least, math.inf, "a bound on rate")
            _checks.set_fields(self, max_rate=bound)
        _checks.set_fields(
            self,
            strike=_checks.number("strike", self.strike),
            jump_mean=_checks.number("jump_mean", self.jump_mean),
            jump_variance=_checks.non_negative("jump_variance", self.jump_variance),
            change_measure=_checks.flag("change_measure", self.change_measure),
            steps=_checks.integer("steps", self.steps, 1),
        )
        level = max(4 - int(math.log2(self._problem.cost(0))), 0)
        check_on_trial_paths(
            self.path_functions(), lambda rng: self.draw_samples(level, TRIAL_PATHS, rng)
        )

    def draw_samples(
        self, level: int, n: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray, int]:
        """The fine and the coarse payoffs, and the number of fine steps taken."""
        stepper = self._stepper
        weighted = self.change_measure and level > 0  # level 0 has no coarse path to couple
        paths = [_JumpPaths(self, stepper, n, weighted) for _ in range(2 if level else 1)]
        fine, steps = paths[0], n * (len(stepper.times) - 1) * 2**level
        mean_wait = 1 / self._candidate_rate if self._candidate_rate else math.inf
        candidate = rng.exponential(mean_wait, n)

        def diffuse(moving: list[_JumpPaths], i: Any, t: Value) -> None:
            h = t - fine.t[i]
            noise = stepper.noise(NumpyEngine(h.size, rng))
            W, drawn = fine.W[:, i] + noise.increment(h).dW, stepper.draw(noise, h)
            for path in moving:
                path.diffuse(i, t, W, drawn)

        with np.errstate(all="ignore"):  # estimators report NaNs
            for start, end in pairwise(stepper.times):
                for k in range(1, 2**level + 1):
                    t = Grid(start, end - start, 2**level).time(k)
                    while (i := np.flatnonzero(candidate < t)).size:
                        diffuse(paths, i, candidate[i])
                        U = rng.random(i.size)
                        J = rng.lognormal(self.jump_mean, math.sqrt(self.jump_variance), i.size)
                        for path in paths:
                            path.jump(i, U, J)
                        candidate[i] += rng.exponential(mean_wait, i.size)
                        steps += i.size
                    diffuse([fine] if k % 2 else paths, _ALL_PATHS, t)
                for path in paths:
                    path.record_date(end)
            P = [path.payoffs() for path in paths]
        return *self._problem.shaped_outputs(P[0], P[1] if level else 0 * P[0]), steps

    def cost(self, level: int) -> float:
        """The expected number of fine steps: one for each interval and one for each candidate."""
        return self._problem.cost(level) + self._candidate_rate * self.model.T

    @property
    def exact(self) -> float | None:
        """The true value for GBM with a constant rate (Merton's series) or strike 0; or None."""
        m, payoff = self.model, self._problem.payoff
        if type(m) is not GBM or not isinstance(payoff, Call | Put | Digital | Steps):
            return None
        if callable(self.rate):
            return exact_value(m, payoff) if payoff == Call(0) else None
        # Given k jumps, S(T) is distributed as for a GBM with another yield and volatility.
        mean, J = self.rate * m.T, self._mean_factor
        k = np.arange(math.ceil((most := mean * max(J, 1)) + 10 * math.sqrt(most)) + 20)
        yields = m.q + self.rate * (J - 1) - k * math.log(J) / m.T
        sigmas = np.sqrt(m.sigma**2 + k * self.jump_variance / m.T)
        models = (replace(m, sigma=sigma, q=q) for sigma, q in zip(sigmas, yields, strict=True))
        prices = np.array([exact_value(model, payoff) for model in models])
        return float(poisson_pmf(k, mean) @ prices)

    @cached_property
    def _problem(self) -> Problem:
        payoff = Call(self.strike) if self.payoff is None else self.payoff
        return Problem(self.model, payoff, "milstein", engine="numpy", steps=self.steps)

    @cached_property
    def _stepper(self) -> Stepper:
        """A stepper with the compensated drift, and payoff rules that allow steps of any length."""
        system = _CompensatedSystem(self)
        rules = (
            p.make_rule("bridge" if "bridge" in p.estimators else "naive", system, areas=True)
            for p in self._problem.payoff_list
        )
        return replace(self._problem.stepper, system=system, rules=tuple(rules))

    @cached_property
    def _rate(self) -> PathFunction | None:
        if not callable(rate := self.rate):
            return None
        s0 = (self.model.underlying_of(self._problem.stepper.system.x0),)
        return PathFunction.scalar("rate(s)", lambda s, t: rate(s), s0, True, 1.0, batched=True)

    def path_functions(self) -> Sequence[PathFunction]:
        return [*self._stepper.functions, *filter(None, [self._rate])]

    @property
    def _mean_factor(self) -> float:
        return math.exp(self.jump_mean + self.jump_variance / 2)

    @property
    def _candidate_rate(self) -> Any:
        return self.rate if self.max_rate is None else self.max_rate

    def _rate_at(self, s: np.ndarray) -> Any:
        if not self._rate:
            return self.rate
        (rates,) = self._rate((s,), 0.0)
        low, high = np.min(rates), np.max(rates)
        if not 0 <= low <= high <= self._candidate_rate:
            raise ValueError(
                f"rate must stay between 0 and max_rate = {self._candidate_rate:g}, "
                f"but gave values from {low:g} to {high:g}"
            )
        return rates


class _CompensatedSystem(System):
    """The model, with the mean effect of the jumps subtracted from its drift, as in (14.2)."""

    def __init__(self, call: JumpCall) -> None:
        vars(self).update(vars(call._problem.stepper.system))  # already checked
        self._call = call

    def a(self, x: State, t: Value) -> State:
        compensator = self._call._rate_at(self.model.underlying_of(x)) * (
            self._call._mean_factor - 1
        )
        each = zip(super().a(x, t), x, self.weights, strict=True)
        return tuple(a - compensator * xi if jumps else a for a, xi, jumps in each)


class _JumpPaths:
    """The n paths of one level. Each has a weight, a current time t and a Brownian value W."""

    def __init__(self, call: JumpCall, stepper: Stepper, n: int, weighted: bool) -> None:
        self.call, self.stepper, self.weighted = call, stepper, weighted
        self.path, self.weight = broadcast_to_paths(stepper.start, n), np.ones(n)
        self.t, self.W = np.zeros(n), np.zeros((stepper.system.m, n))
        self.dates: dict[float, State] = {}

    def diffuse(self, i: Any, t: Value, W: np.ndarray, drawn: Value) -> None:
        """One Milstein step of the paths i, to the time t, where the Brownian motion is W."""
        dW = Increment(tuple(W - self.W[:, i]))
        step = StepNoise(dW, [dW], [drawn])
        self._put(i, self.stepper.advance(self._take(i), self.t[i], t - self.t[i], step, t))
        self.t[i], self.W[:, i] = t, W

    def jump(self, i: np.ndarray, U: np.ndarray, J: np.ndarray) -> None:
        """Accept or reject a candidate on the paths i, given uniforms U and jump factors J."""
        path, system = self._take(i), self.stepper.system
        s = system.model.underlying_of(path.x)
        p = self.call._rate_at(s) / self.call._candidate_rate
        accepted = (0.5 if self.weighted else p) > U
        if self.weighted:
            self.weight[i] *= 2 * np.where(accepted, p, 1 - p)
        J = np.where(accepted, J, 1)
        x = tuple(xi * J if jumps else xi for xi, jumps in zip(path.x, system.weights, strict=True))
        # For barriers, extremes and integrals, a jump is a step with no duration and no noise.
        stride = CompletedStep(self.t[i], self.t[i], path.x, x, Segment(s, s * J, 0.0, (), 0.0))
        no_draws = [[0.0] * len(rule.accumulators) for rule in self.stepper.rules]
        self._put(i, self.stepper.accumulate(path, stride, [no_draws]))

    def record_date(self, t: float) -> None:
        """Keep the state at time t, if a payoff reads the path on fixed dates."""
        if self.stepper.dates:
            kept = tuple(map(np.copy, self.stepper.values_at_date(self.path.x)))
            self.dates[fraction_of_T(t, self.stepper.system.model.T)] = kept

    def payoffs(self) -> np.ndarray:
        return (
            rows(self.stepper.final_payoffs(self.path, 0.0, self.dates), len(self.t)) * self.weight
        )

    def _take(self, i: Any) -> PathState:
        return map_leaves(lambda values: values[i], self.path)

    def _put(self, i: Any, path: PathState) -> None:
        map_leaves(lambda values, new: values.__setitem__(i, new), self.path, path)


def nervous_rate(s: np.ndarray) -> np.ndarray:
    """An example of a jump rate that rises as the price falls: `2 / (1 + s**4)`.

    Args:
        s: the price.

    Returns:
        The rate. It is 1 at s = 1, and never more than 2.
    """
    return 2 / (1 + (s * s) ** 2)
