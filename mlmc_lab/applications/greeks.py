"""Sensitivities of a price, by differentiating each sample (chapter 18)."""

import copy
import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from mlmc_lab import _checks
from mlmc_lab.applications import _splitting
from mlmc_lab.applications._greek_continuity import payoff_is_discontinuous
from mlmc_lab.applications._greek_parameter import BUMP, Parameter
from mlmc_lab.applications._model_sampler import CompilableSampler
from mlmc_lab.sampling.contract import DefaultSteps
from mlmc_lab.sde.arithmetic import State, Value, dot
from mlmc_lab.sde.dynamics.engine import NumpyEngine
from mlmc_lab.sde.dynamics.system import is_commutative
from mlmc_lab.sde.models import GBM, Model
from mlmc_lab.sde.payoffs.named import Call, Digital, FinalStatePayoff, Put, Steps, as_payoff
from mlmc_lab.sde.payoffs.rules import PathEnd
from mlmc_lab.sde.problem import Problem
from mlmc_lab.sde.stepping.one_step import LastStep, Payoffs
from mlmc_lab.sde.stepping.stepper import Stepper

_SMOOTHINGS = "none", "conditional", "splitting"


@dataclass(frozen=True)
class Greek(CompilableSampler):
    """The level sampler for a derivative of an option's price.

    Level l takes `steps * 2**l` Milstein steps, with an antithetic path if the model has Lévy
    areas. Each extra copy of the last step adds 1 to the cost. Estimators use the compiled engine
    if they can, but a direct call uses NumPy's random numbers.

    The derivative of a sample misses the effect of a jump in the payoff or the model. A short trial
    looks for such jumps, and raises `ValueError` if it finds one that cannot be smoothed. With Lévy
    areas, the corrections of a digital grow with the level, so use `monte_carlo` in that case.

    Args:
        model: any model.
        payoff: any payoff of a `Problem`.
        kind: the parameter with respect to which the price is differentiated.

            - "delta": the initial value of the underlying.
            - "vega": the model's `sigma`, if it has one.
            - The name of any parameter of a built-in model. For `Heston`, "rho" and "theta" mean
              the model's parameters. For the Greek rho, use "r". For the Greek theta, use "T" and
              change the sign of the result.
            - The index of a component of the initial state. To vary a parameter of your own `SDE`,
              make it a component with no drift and no diffusion. For an `SDE`, "r" is refused,
              because it would change the discount factor but not your drift.
        smoothing: how the last step is taken. The first two choices have beta = 1.5 for the call
            and 0.5 for the digital.

            - "conditional": a call, a put or a digital is integrated exactly over an Euler step.
              Any other payoff gets its best estimator.
            - "splitting": the result is averaged over copies of the last step. A digital, or a
              function of a scalar state, is weighted by a likelihood ratio, so it may have jumps.
            - "none": the payoff is differentiated as it is. This has beta = 1 for the call, and is
              **wrong** for the digital, where every sample is zero.
        split_power: splitting takes `2**(split_power * l)` copies on level l, rounded up.
        steps: the number of steps on level 0, as for a `Problem`.

    Example:
        >>> from mlmc_lab.applications import Greek
        >>> delta = Greek(ml.GBM(), ml.Call(1.1), "delta")
        >>> print(f"{delta.exact:.4f}")
        0.4496
        >>> print(f"{ml.mlmc(delta, eps=1e-3, seed=1).estimate:.2f}")
        0.45

    References:
        Chapter 18; Burgos and Giles (2012).
    """

    model: Model = field(default_factory=GBM)
    payoff: Any = field(default_factory=lambda: Call(1.0))
    kind: str | int = "delta"
    _: KW_ONLY
    smoothing: str = "conditional"
    split_power: float = 1.0
    steps: Any = DefaultSteps(1)

    def __post_init__(self) -> None:
        _checks.set_fields(
            self,
            smoothing=_checks.choice("smoothing", self.smoothing, _SMOOTHINGS),
            split_power=_checks.between("split_power", self.split_power, 0, 2),
        )
        problem = self._problem
        _checks.set_fields(
            self, payoff=problem.payoff, steps=problem.steps, kind=self._parameter.kind
        )
        _ = self._bumped_problems  # raises if the parameter cannot be bumped
        if self.smoothing == "splitting":
            self._check_splitting()
        self._check_continuity()

    def draw_samples(self, level: int, n: int, rng: np.random.Generator) -> Any:
        if self.smoothing != "splitting":
            return super().draw_samples(level, n, rng)
        with np.errstate(all="ignore"):  # estimators report NaNs
            return self._split_samples(level, n, rng, copy.deepcopy(rng))

    def cost(self, level: int) -> float:
        """The number of fine steps in a sample, counting each copy of the last one."""
        return self._problem.cost(level) - 1 + self._copies(level)

    def standard_cost(self, level: int) -> float:
        """The cost for standard Monte Carlo, which needs copies only with a likelihood ratio."""
        return self.cost(level) if self._uses_likelihood_ratio else self._problem.cost(level)

    @cached_property
    def exact(self) -> Any:
        """The derivative of the exact price, by a fourth-order difference; None if unknown."""
        bump = 2e-4
        prices = [self._bumped(k * bump).exact for k in (1, -1, 2, -2)]
        if prices[0] is None:
            return None
        difference = 8 * (prices[0] - prices[1]) - (prices[2] - prices[3])
        return difference / (12 * bump * self._parameter.scale)

    def level_payoffs(self, level: int, engine: Any) -> tuple[Payoffs, Payoffs]:
        """The derivatives of the fine and the coarse payoffs."""
        walks = [partial(problem.stepper.payoffs, level) for problem in self._bumped_problems]
        (fine_up, coarse_up), (fine_down, coarse_down), *middle = engine.replay(walks)
        fine = map(self._slope, fine_up, fine_down)
        coarse = map(self._slope, coarse_up, coarse_down)
        if middle:
            coarse = map(self._slope_without_jump, coarse_up, middle[0][1], coarse_down)
        if self._has_zero_derivative:  # a step function has derivative zero, except at its jumps
            return [0.0 * slope for slope in fine], [0.0 * slope for slope in coarse]
        return list(fine), list(coarse)

    def _split_samples(self, level: int, n: int, *rngs: np.random.Generator) -> Any:
        """The two generators are copies, so that both bumped models get the same increments."""
        up, down = steppers = [problem.stepper for problem in self._bumped_problems]
        lasts = [
            stepper.last_steps(2 if level else 1, level, stepper.noise(NumpyEngine(n, rng)))
            for stepper, rng in zip(steppers, rngs, strict=True)
        ]
        make_finish = self._vibrato_finish if self._uses_likelihood_ratio else self._pathwise_finish
        finishes = [make_finish(up, down, *pair) for pair in zip(*lasts, strict=True)]
        values = _splitting.average_over_copies(
            lambda Z: [finish(Z) for finish in finishes],
            _splitting.last_normals(lasts[0][0]),
            self._copies(level),
            lambda count: up.noise(NumpyEngine((count, n), rngs[0])).increment(1.0).dW,
        )
        return _splitting.fine_and_coarse(values, n)

    def _pathwise_finish(
        self, up: Stepper, down: Stepper, above: LastStep, below: LastStep
    ) -> Callable[[State], Value]:
        """The function that maps the last step's normals to the pathwise derivative."""

        def price(stepper: Stepper, last: LastStep, Z: State) -> Value:
            path = stepper.take_last_step(last, tuple(math.sqrt(last.h) * z for z in Z))
            return stepper.final_payoffs(path, last.h, {})[0]

        return lambda Z: self._slope(price(up, above, Z), price(down, below, Z))

    def _vibrato_finish(
        self, up: Stepper, down: Stepper, above: LastStep, below: LastStep
    ) -> Callable[[State], Value]:
        """The function that maps the last step's normals to the likelihood-ratio derivative."""
        ends = up.euler_end(above), down.euler_end(below)
        pairs = [[end.s for end in ends], [np.sqrt(end.variance) for end in ends]]
        pairs.append([up.system.model.discount_factor, down.system.model.discount_factor])
        (mean, spread, discount), (dmean, dspread, ddiscount) = zip(
            *(((a + b) / 2, self._slope(a, b)) for a, b in pairs), strict=True
        )
        b_row = up.system.b(above.path.x, above.t).underlying_row
        size = np.sqrt(up.system.variance_rate(b_row))

        def finish(normals: State) -> Value:
            Z = np.where(spread > 0, dot(b_row, normals) / size, 0)
            ratio = self._likelihood_ratio(mean, spread, dmean, dspread, Z)
            change = np.where(spread > 0, ratio, 0)
            value = discount * change + 0 * mean  # 0 * mean is NaN if the path has blown up
            return value + ddiscount * self._payoff(mean + spread * Z) if ddiscount else value

        return finish

    def _likelihood_ratio(
        self, mean: Value, spread: Value, dmean: Value, dspread: Value, Z: Value
    ) -> Value:
        """One copy's value. `dmean` and `dspread` are the derivatives of `mean` and `spread`."""
        weight = (dmean * Z + dspread * (Z**2 - 1)) / spread  # (18.6)
        return (self._payoff(mean + spread * Z) - self._payoff(mean)) * weight

    def _payoff(self, s: Value) -> Value:
        flat = np.ravel(s)
        value = self._problem.stepper.rules[0].value((), PathEnd(flat, (flat,), 0.0))
        return np.broadcast_to(1.0 * value, flat.shape).reshape(np.shape(s))

    def _slope(self, above: Value, below: Value) -> Value:
        return (above - below) / (2 * BUMP * self._parameter.scale)

    def _slope_without_jump(self, above: Value, middle: Value, below: Value) -> Value:
        """The central difference, or the smaller one-sided difference if the other spans a jump.

        With extremes or barriers on both sides of the path, only the nearer side uses the midpoint
        of a coarse step. The coarse payoff jumps where that choice changes, by zero on average.
        """
        a, b = self._slope(above, middle), self._slope(middle, below)
        return np.where(abs(a - b) > abs(a + b) / 2, 2 * np.where(abs(a) < abs(b), a, b), a + b)

    def _copies(self, level: int) -> int:
        splits = self.smoothing == "splitting"
        return _splitting.count_copies(level, self.split_power) if splits else 1

    @property
    def _has_zero_derivative(self) -> bool:
        return self.smoothing == "none" and isinstance(self.payoff, Digital | Steps)

    @property
    def _uses_likelihood_ratio(self) -> bool:
        return self.smoothing == "splitting" and not isinstance(self.payoff, Call | Put)

    @cached_property
    def _problem(self) -> Problem:
        antithetic = self.smoothing != "splitting" and not is_commutative(self.model)
        options: Any = {"steps": self.steps, "coupling": "antithetic" if antithetic else "standard"}
        problem = Problem(self.model, self.payoff, "milstein", engine="numpy", **options)
        if self.smoothing != "conditional":
            return replace(problem, estimator="naive")
        has_conditional = any("conditional" in payoff.estimators for payoff in problem.payoff_list)
        return replace(problem, estimator="conditional") if has_conditional else problem

    @cached_property
    def _bumped_problems(self) -> list[Problem]:
        """The problems bumped up and down, and then the original if a coarse payoff can jump."""
        two_sided = any(rule.is_two_sided for rule in self._problem.stepper.rules)
        return [self._bumped(BUMP), self._bumped(-BUMP), *[self._problem] * two_sided]

    @cached_property
    def _compiled(self) -> Problem | None:
        return None if self.smoothing == "splitting" else super()._compiled

    @cached_property
    def _parameter(self) -> Parameter:
        return Parameter(self._problem, self.kind)

    def _bumped(self, by: float) -> Problem:
        return replace(self._problem, model=self._parameter.bumped_model(by))

    def _check_splitting(self) -> None:
        stepper = self._problem.stepper
        of_underlying = isinstance(self.payoff, Call | Put | Digital | Steps)
        is_function = callable(self.payoff) and isinstance(as_payoff(self.payoff), FinalStatePayoff)
        if not (of_underlying or (is_function and stepper.system.is_scalar)):
            raise ValueError(
                "smoothing='splitting' copies the last step of the underlying, so it takes one "
                "payoff of the underlying's final value. Use smoothing='conditional'."
            )
        noise = stepper.noise(NumpyEngine(100, np.random.default_rng(0)))
        (last,) = stepper.last_steps(1, 3, noise)
        if self._uses_likelihood_ratio and np.mean(stepper.euler_end(last).variance == 0) > 0.02:
            raise ValueError(
                "The underlying often has no noise in the last step. It then has no density, which "
                "splitting needs. If the payoff is continuous, use smoothing='conditional'."
            )

    def _check_continuity(self) -> None:
        is_smooth = type(self.model) is GBM and isinstance(self.payoff, Call | Put | Digital)
        if is_smooth or self._has_zero_derivative:
            return
        # A likelihood ratio allows the payoff to jump, but not the model.
        stepper = self._problem.stepper
        at_the_money = Call(self.model.underlying_of(stepper.system.x0))
        payoff = at_the_money if self._uses_likelihood_ratio else self.payoff

        steps = min(self._problem.trial_steps() // 2, 128)

        @cache
        def problem(by: float) -> Problem:
            return replace(self._bumped(by), payoff=payoff, steps=steps)

        if payoff_is_discontinuous(problem):
            raise ValueError(
                "The payoff of a path jumps as the parameter moves, so its derivative would miss "
                "the paths that cross the jump (chapter 18). Write the jump with Digital, Steps or "
                "a barrier method such as path.stays_above, because these are smoothed. For a "
                "function of a scalar state, you can also use smoothing='splitting'. There is no "
                "remedy if the model is the cause: a coefficient that jumps, a diffusion with a "
                "kink, or the square root of something that reaches zero."
            )
