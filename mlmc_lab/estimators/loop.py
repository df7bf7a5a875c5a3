"""The one loop that every estimator runs on: plan, draw, and plan again.

A `Method` holds the mathematics, and never draws a sample. `multilevel.py` has the first to read.
"""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from dataclasses import astuple, dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from mlmc_lab.estimators import diagnosis
from mlmc_lab.estimators.diagnosis import Finding
from mlmc_lab.estimators.goal import FEWEST, Goal
from mlmc_lab.estimators.results import Result
from mlmc_lab.sampling import Hierarchy, Options, Progress, Tally, Workers, clean_seed, errors
from mlmc_lab.sampling.ledger import Ledger


def refine(run: "Run", options: Options) -> Any:
    """Draw what the method asks for, until it asks for nothing."""
    run.started = time.perf_counter() - run.seconds
    with closing(Workers(*options[:2])) as workers, closing(Progress(options.progress)) as bar:
        try:
            while plan := run.unfinished or run.next_plan():
                run.adopt(plan)
                run.draw(workers, bar)
            if run.then is None:
                return run.conclude()
        except BaseException as stop:  # Ctrl-C, a refusal, or any error in the sampler
            kept = stop
            with suppress(Exception):  # the fault may be one that a summary meets again
                kept = errors.with_result(stop, run.result(finished=False))
            raise kept from stop.__cause__
    return run.then(run, options)


@dataclass(frozen=True)
class Plan:
    """The next round of a run."""

    samples: Any  # N_l: bring each level up to this many
    cost: float = 0.0  # a forecast for all the samples that the run will end with, if there is one
    remedy: str = "Choose a larger eps"  # if that is more than max_cost
    method: "Method | None" = None  # to go on with, if the sampler changes
    tallies: Sequence[Tally] | None = None  # to go on from, if some are to be discarded
    overhead: float = 0.0  # the cost of those, and of any other work that leaves no tally


@dataclass(frozen=True)
class Method(ABC):
    """Tallies go in, and a plan or a summary comes out."""

    hierarchy: Hierarchy
    goal: Goal

    #: Whether it may sample on towards any goal. Such a run keeps a history, and can be resumed.
    open_ended: ClassVar[bool] = True

    @abstractmethod
    def plan(self, tallies: Sequence[Tally]) -> Plan | None:
        """What to draw next, or None if the goal is reached. At the start there are no tallies."""

    @abstractmethod
    def summary(self, tallies: Sequence[Tally]) -> Result:
        """The estimate and its error. After an interruption some tallies may be empty."""

    def findings(self, tallies: Sequence[Tally], tolerance: float) -> list[Finding]:
        """The reasons to distrust the summary."""
        found = diagnosis.diagnose(tallies, self.hierarchy.refinement, tolerance)
        reason = self.hierarchy.too_coarse(len(tallies) - 1)
        return [Finding(reason, deeper=True), *found] if reason else found

    def deepen(self, tallies: Sequence[Tally]) -> Plan:
        """A plan with one more level."""
        N = [tally.n for tally in tallies]
        return Plan([*N, min(FEWEST, *N)])


@dataclass
class Run:
    """All that a run knows. It is enough to go on from, to the same bits."""

    method: Method
    seed: Any
    then: Callable[["Run", Options], Any] | None = None  # if its tallies serve another purpose
    overhead: float = 0.0  # the cost of work that is not in the tallies
    seconds: float = 0.0
    started: float = 0.0
    ledger: Ledger = field(default_factory=Ledger)
    unfinished: Plan | None = None
    history: tuple[Result, ...] = ()

    def __post_init__(self) -> None:
        self.seed = clean_seed(self.seed)

    @property
    def tallies(self) -> list[Tally]:
        return self.ledger.tallies

    def next_plan(self) -> Plan | None:
        """The method's own, or once it has none, whatever might settle a doubt about its answer."""
        plan = self.method.plan(self.tallies)
        if plan and self.method.goal.budget and len(self.history) > 1:  # it would leave nothing
            return self.settle([finding for finding in self.findings() if finding.deeper]) or plan
        return plan or self.settle(self.findings())

    def adopt(self, plan: Plan) -> None:
        """Refuse a plan that costs too much, or else make the changes that it asks for."""
        forecast, limit = self.overhead + plan.overhead + plan.cost, self.method.goal.max_cost
        if plan.cost and forecast > limit:
            diagnosis.check_explosion(self.tallies)
            errors.check_cost(forecast, limit, plan.remedy, causes=self._likely_causes())
        self.method, self.overhead = plan.method or self.method, self.overhead + plan.overhead
        if plan.tallies is not None:
            self.ledger = self.ledger.with_tallies(plan.tallies)
        self.unfinished = Plan(plan.samples, plan.cost)

    def draw(self, workers: Workers, bar: Progress) -> None:
        plan: Any = self.unfinished
        self.ledger.fill(self.method.hierarchy, self.seed, plan.samples, plan.cost, workers, bar)
        self.unfinished = None
        if self.method.open_ended and self.tallies:
            self.history += (self.summary(),)

    def findings(self) -> list[Finding]:
        goal, result = self.method.goal, self.method.summary(self.tallies)
        found = self.method.findings(self.tallies, goal.eps or result.standard_error)
        too_biased = result.rmse > (goal.eps or 2 * result.standard_error)
        if too_biased and len(result.levels) > goal.max_level:
            message = (
                f"max_level={goal.max_level} was reached with an estimated bias of "
                f"{result.bias:.2g}, so the RMSE is {result.rmse:.2g}. Raise max_level, or use "
                "convergence_test to see whether the level means decay at all."
            )
            found.append(Finding(message))
        return found

    def settle(self, found: list[Finding]) -> Plan | None:
        """More work, if every finding might yield to it and the limits allow it."""
        goal = self.method.goal
        if not found or any(f.more_on is None and not f.deeper for f in found):
            return None
        N = np.array([tally.n for tally in self.tallies])
        C = np.array([tally.cost / max(tally.n, 1) for tally in self.tallies])
        if found[0].deeper:
            if len(N) > goal.max_level:
                return None
            plan = self.method.deepen(self.tallies)
            cost = N @ C + plan.samples[-1] * C[-1] * self.method.hierarchy.refinement
        else:
            N[found[0].more_on] *= 4
            plan, cost = Plan(N), N @ C
        return plan if cost <= (goal.budget or goal.max_cost - self.overhead) else None

    def _likely_causes(self) -> list[str]:
        """Of a cost so high that the run is refused."""
        if not self.tallies or not all(tally.n for tally in self.tallies):
            return []
        found = self.method.findings(self.tallies, self.method.goal.eps or 0.0)
        return diagnosis.reasons(found) or diagnosis.why_costly(self.tallies)

    def summary(self) -> Result:
        self.seconds = time.perf_counter() - self.started
        result = self.method.summary(self.tallies)
        facts: Any = {"eps": self.method.goal.eps, "seed": self.seed, "seconds": self.seconds}
        return replace(result, cost=self.overhead + result.cost, **facts)

    def result(self, finished: bool) -> Result:
        resume = None if finished and not self.method.open_ended else self.resume
        return replace(self.summary(), history=self.history, _resume=resume)

    def conclude(self) -> Result:
        """The result, with a warning for each reason to distrust it."""
        reasons = diagnosis.reasons(self.findings())
        warnings = reasons + self.method.hierarchy.remarks(self.tallies, bool(reasons))
        for message in warnings:
            errors.warn(message)
        return replace(self.result(finished=True), converged=not reasons, warnings=warnings)

    def resume(
        self,
        eps: float | None,
        budget: float | None,
        *,
        max_level: int | None = None,
        max_cost: float | None = None,
        workers: int | None = None,
        executor: Any = None,
        progress: bool | None = None,
    ) -> Any:
        """Go on with a copy of this run."""
        limits: Any = {"max_level": max_level, "max_cost": max_cost}
        goal = replace(self.method.goal, **{k: v for k, v in limits.items() if v is not None})
        unfinished = self.unfinished or Plan([])
        if new_goal := (eps, budget) not in [(None, None), (goal.eps, goal.budget)]:
            if not self.method.open_ended:
                raise ValueError("This run can be resumed only to its old goal: call resume().")
            goal = Goal.of(eps, budget, *astuple(goal)[2:])
            if goal.budget and goal.budget > self.overhead:
                goal = replace(goal, budget=goal.budget - self.overhead)
            if all(tally.n for tally in self.tallies):  # the old goal's plan no longer applies
                unfinished = Plan([])
        # A new hierarchy reads the user's functions afresh, as any new level would.
        method = replace(self.method, goal=goal, hierarchy=replace(self.method.hierarchy))
        run = replace(self, method=method, ledger=self.ledger.copy(), unfinished=unfinished)
        if len(unfinished.samples) or run.next_plan():
            with closing(Workers(workers, executor)) as pool:
                cost = run.ledger.check_unchanged(method.hierarchy, pool)
            # A run that was only cut short reports what an undisturbed one would have.
            run.overhead += cost if new_goal and eps else 0.0
        return refine(run, Options(workers, executor, progress))
