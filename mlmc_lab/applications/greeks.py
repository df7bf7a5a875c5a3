"""Sensitivities of a price, by differentiating each sample (chapter 18)."""

import copy
import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from mlmc_lab import _checks
from mlmc_lab.applications import _last_step
from mlmc_lab.applications._continuity import jumps
from mlmc_lab.applications._on_model import OnEitherEngine
from mlmc_lab.applications._parameter import BUMP, Parameter
from mlmc_lab.sampling.contract import DefaultSteps
from mlmc_lab.sde.arithmetic import State, Value, dot
from mlmc_lab.sde.dynamics.engine import NumpyEngine
from mlmc_lab.sde.dynamics.system import is_commutative
from mlmc_lab.sde.models import GBM, Model
from mlmc_lab.sde.payoffs.named import Call, Digital, OfState, Put, Steps, as_payoff
from mlmc_lab.sde.payoffs.rules import End
from mlmc_lab.sde.problem import Problem
from mlmc_lab.sde.stepping.one_step import LastStep, Payoffs
from mlmc_lab.sde.stepping.stepper import Stepper

_SMOOTHINGS = "none", "conditional", "splitting"


@dataclass(frozen=True)
class Greek(OnEitherEngine):
    """The level sampler for a derivative of an option's price.

    Level l takes `steps * 2**l` Milstein steps, with a twin if the model has Lévy areas. Each
    further copy of the last step adds 1 to the cost. A payoff or a model that jumps as the
    parameter moves is refused, if a short trial finds the jump: its samples would miss the effect.
    With Lévy areas, the corrections of a digital grow with the level: use `monte_carlo` there.
    Estimators use the compiled engine where they can, but a direct call uses NumPy's numbers.

    Args:
        model: any model.
        payoff: any payoff of a `Problem`.
        kind: "delta", the derivative with respect to the underlying's initial value; "vega", with
            respect to `sigma`; the name of any parameter of a built-in model; or the index of a
            component of the initial state. To vary a parameter of your own `SDE`, make it a
            component with no drift and no diffusion. Heston's "rho" and "theta" are its own
            parameters: the Greeks of those names are "r" and, but for its sign, "T". For your own
            `SDE`, "r" is refused, because it would move the discount and not your drift.
        smoothing: "conditional" integrates a call, a put or a digital over a last Euler step, and
            gives any other payoff its best estimator. "splitting" averages over copies of the last
            step. It weights a digital, or a function of a scalar state, by a likelihood ratio, so
            these may jump. Both have beta = 1.5 for the call and 0.5 for the digital. "none"
            differentiates the payoff as it stands. That has beta = 1 for the call, and is **wrong**
            for the digital: every sample is zero.
        split_power: splitting takes `2**(split_power * l)` copies on level l, rounded up.
        steps: as for a `Problem`.
    """

    model: Model = field(default_factory=GBM)
    payoff: Any = field(default_factory=lambda: Call(1.0))
    kind: str | int = "delta"
    _: KW_ONLY
    smoothing: str = "conditional"
    split_power: float = 1.0
    steps: Any = DefaultSteps(1)

    def __post_init__(self) -> None:
        _checks.store(
            self,
            smoothing=_checks.choice("smoothing", self.smoothing, _SMOOTHINGS),
            split_power=_checks.between("split_power", self.split_power, 0, 2),
        )
        problem = self._problem
        _checks.store(self, payoff=problem.payoff, steps=problem.steps, kind=self._parameter.kind)
        _ = self._problems
        if self.smoothing == "splitting":
            self._check_splitting()
        self._check_continuity()

    def draw_samples(self, level: int, n: int, rng: np.random.Generator) -> Any:
        if self.smoothing != "splitting":
            return super().draw_samples(level, n, rng)
        with np.errstate(all="ignore"):  # estimators report NaNs
            return self._split(level, n, rng, copy.deepcopy(rng))

    def cost(self, level: int) -> float:
        """The fine steps of a sample, with every copy of the last one."""
        return self._problem.cost(level) - 1 + self._copies(level)

    def standard_cost(self, level: int) -> float:
        """The cost of a sample of standard Monte Carlo, which needs copies only for weights."""
        return self.cost(level) if self._is_weighted else self._problem.cost(level)

    @cached_property
    def exact(self) -> Any:
        """The derivative of the closed form, by a difference of fourth order; or None."""
        bump = 2e-4
        prices = [self._moved(k * bump).exact for k in (1, -1, 2, -2)]
        if prices[0] is None:
            return None
        return (8 * (prices[0] - prices[1]) - (prices[2] - prices[3])) / (
            12 * bump * self._parameter.scale
        )

    def payoff_list(self, level: int, engine: Any) -> tuple[Payoffs, Payoffs]:
        """The slopes of the fine and the coarse payoffs."""
        walks = [partial(problem.stepper.payoffs, level) for problem in self._problems]
        (fine_up, coarse_up), (fine_down, coarse_down), *middle = engine.replay(walks)
        fine, coarse = (
            map(self._slope, fine_up, fine_down),
            map(self._slope, coarse_up, coarse_down),
        )
        if middle:
            coarse = map(self._slope_between_jumps, coarse_up, middle[0][1], coarse_down)
        if self._is_flat:  # a staircase is flat wherever it has a slope
            return [0.0 * slope for slope in fine], [0.0 * slope for slope in coarse]
        return list(fine), list(coarse)

    def _split(self, level: int, n: int, *rngs: np.random.Generator) -> Any:
        up, down = steppers = [problem.stepper for problem in self._problems]
        lasts = [
            stepper.last_steps(2 if level else 1, level, stepper.noise(NumpyEngine(n, rng)))
            for stepper, rng in zip(steppers, rngs, strict=True)
        ]
        way = self._weighted if self._is_weighted else self._pathwise
        finishes = [way(up, down, *pair) for pair in zip(*lasts, strict=True)]
        values = _last_step.split(
            lambda Z: [finish(Z) for finish in finishes],
            _last_step.last_normals(lasts[0][0]),
            self._copies(level),
            lambda count: up.noise(NumpyEngine((count, n), rngs[0])).increment(1.0).dW,
        )
        return _last_step.fine_and_coarse(values, n)

    def _pathwise(
        self, up: Stepper, down: Stepper, above: LastStep, below: LastStep
    ) -> Callable[[State], Value]:
        def price(stepper: Stepper, last: LastStep, Z: State) -> Value:
            path = stepper.finish(last, tuple(math.sqrt(last.h) * z for z in Z))
            return stepper.ended(path, last.h, {})[0]

        return lambda Z: self._slope(price(up, above, Z), price(down, below, Z))

    def _weighted(
        self, up: Stepper, down: Stepper, above: LastStep, below: LastStep
    ) -> Callable[[State], Value]:
        ends = up.euler_end(above), down.euler_end(below)
        pairs = [[end.s for end in ends], [np.sqrt(end.variance) for end in ends]]
        pairs.append([up.system.model.discount_factor, down.system.model.discount_factor])
        (mean, spread, discount), (dmean, dspread, ddiscount) = zip(
            *(((a + b) / 2, self._slope(a, b)) for a, b in pairs), strict=True
        )
        loading = up.system.b(above.path.x, above.t).loading
        size = np.sqrt(up.system.variance_rate(loading))

        def finish(normals: State) -> Value:
            Z = np.where(spread > 0, dot(loading, normals) / size, 0)
            ratio = self._likelihood_ratio(mean, spread, dmean, dspread, Z)
            change = np.where(spread > 0, ratio, 0)
            value = discount * change + 0 * mean  # which keeps the NaN of a path that has blown up
            return value + ddiscount * self._f(mean + spread * Z) if ddiscount else value

        return finish

    def _likelihood_ratio(
        self, mean: Value, spread: Value, dmean: Value, dspread: Value, Z: Value
    ) -> Value:
        weight = (dmean * Z + dspread * (Z**2 - 1)) / spread
        return (self._f(mean + spread * Z) - self._f(mean)) * weight

    def _f(self, s: Value) -> Value:
        flat = np.ravel(s)
        value = self._problem.stepper.rules[0].value((), End(flat, (flat,), 0.0))
        return np.broadcast_to(1.0 * value, flat.shape).reshape(np.shape(s))

    def _slope(self, above: Value, below: Value) -> Value:
        return (above - below) / (2 * BUMP * self._parameter.scale)

    def _slope_between_jumps(self, above: Value, middle: Value, below: Value) -> Value:
        """A coarse payoff jumps where the cut changes sides, but by nothing on average."""
        a, b = self._slope(above, middle), self._slope(middle, below)
        return np.where(abs(a - b) > abs(a + b) / 2, 2 * np.where(abs(a) < abs(b), a, b), a + b)

    def _copies(self, level: int) -> int:
        splits = self.smoothing == "splitting"
        return _last_step.count_copies(level, self.split_power) if splits else 1

    @property
    def _is_flat(self) -> bool:
        return self.smoothing == "none" and isinstance(self.payoff, Digital | Steps)

    @property
    def _is_weighted(self) -> bool:
        return self.smoothing == "splitting" and not isinstance(self.payoff, Call | Put)

    @cached_property
    def _problem(self) -> Problem:
        twin = self.smoothing != "splitting" and not is_commutative(self.model)
        options: Any = {"steps": self.steps, "coupling": "antithetic" if twin else "standard"}
        problem = Problem(self.model, self.payoff, "milstein", engine="numpy", **options)
        if self.smoothing != "conditional":
            return replace(problem, estimator="naive")
        offered = any("conditional" in payoff.estimators for payoff in problem.payoff_list)
        return replace(problem, estimator="conditional") if offered else problem

    @cached_property
    def _problems(self) -> list[Problem]:
        """With the parameter moved up, and down; and if a coarse payoff can jump, not moved."""
        two_sided = any(rule.is_two_sided for rule in self._problem.stepper.rules)
        return [self._moved(BUMP), self._moved(-BUMP), *[self._problem] * two_sided]

    @cached_property
    def _compiled(self) -> Problem | None:
        return None if self.smoothing == "splitting" else super()._compiled

    @cached_property
    def _parameter(self) -> Parameter:
        return Parameter(self._problem, self.kind)

    def _moved(self, by: float) -> Problem:
        return replace(self._problem, model=self._parameter.moved(by))

    def _check_splitting(self) -> None:
        stepper = self._problem.stepper
        of_underlying = isinstance(self.payoff, Call | Put | Digital | Steps)
        is_function = callable(self.payoff) and isinstance(as_payoff(self.payoff), OfState)
        if not (of_underlying or (is_function and stepper.system.is_scalar)):
            raise ValueError(
                "smoothing='splitting' copies the last step of the underlying, so it takes one "
                "payoff of the underlying's final value. Use smoothing='conditional'."
            )
        noise = stepper.noise(NumpyEngine(100, np.random.default_rng(0)))
        (last,) = stepper.last_steps(1, 3, noise)
        if self._is_weighted and np.mean(stepper.euler_end(last).variance == 0) > 0.02:
            raise ValueError(
                "The underlying often has no noise in the last step, and so no density whose "
                "likelihood ratio could be taken. For a continuous payoff use 'conditional'."
            )

    def _check_continuity(self) -> None:
        known = type(self.model) is GBM and isinstance(self.payoff, Call | Put | Digital)
        if known or self._is_flat:
            return
        # A likelihood ratio allows the payoff to jump, but not the model.
        stepper = self._problem.stepper
        at_the_money = Call(self.model.underlying_of(stepper.system.x0))
        payoff = at_the_money if self._is_weighted else self.payoff

        steps = min(self._problem.trial_steps() // 2, 128)

        @cache
        def problem(by: float) -> Problem:
            return replace(self._moved(by), payoff=payoff, steps=steps)

        if jumps(problem):
            raise ValueError(
                "The payoff of a path jumps as the parameter moves, so its derivative "
                "would miss the paths that cross the jump (chapter 18). Write a jump with Digital, "
                "Steps or path.stays_above and its kin, which are smoothed; or for a function of "
                "a scalar state use smoothing='splitting'. There is no remedy if the model is the "
                "cause: a coefficient that jumps, a diffusion with a kink, or a root of something "
                "that reaches zero."
            )
