"""The one loop that every estimator runs on: plan, draw, and plan again.

A `Method` holds the mathematics, and never draws a sample. `multilevel.py` has the first to read.
"""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import astuple, dataclass, field, replace
from typing import Any, ClassVar

from mlmc_lab.estimators import diagnosis
from mlmc_lab.estimators.goal import Goal
from mlmc_lab.estimators.results import Result
from mlmc_lab.sampling import (
    Batch,
    Hierarchy,
    Options,
    Progress,
    Tally,
    Workers,
    clean_seed,
    errors,
)


def refine(run: "Run", options: Options) -> Any:
    """Draw what the method asks for, until it asks for nothing."""
    with closing(Workers(*options[:2])) as workers, closing(Progress(options.progress)) as bar:
        run.started = time.perf_counter() - run.seconds
        try:
            while plan := run.unfinished or run.method.plan(run.tallies):
                run.adopt(plan)
                run.draw(workers, bar)
        except (KeyboardInterrupt, errors.WorkerLost, errors.CostLimitError) as stop:
            raise errors.with_result(stop, run.result(finished=False)) from stop.__cause__
    return run.then(run, options) if run.then else run.conclude()


@dataclass(frozen=True)
class Plan:
    """The next round of a run."""

    samples: Any  # N_l: bring each level up to this many
    cost: float = 0.0  # a forecast for all the samples that the run will end with, if there is one
    remedy: str = ""  # if that is more than max_cost
    method: "Method | None" = None  # to go on with, if the sampler changes
    tallies: Sequence[Tally] | None = None  # to go on from, if some are to be discarded
    overhead: float = 0.0  # the cost of those, and of any other work that leaves no tally


@dataclass(frozen=True)
class Method(ABC):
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

    def findings(self, tallies: Sequence[Tally], result: Result) -> list[str]:
        """The reasons to distrust a finished run."""
        return diagnosis.only_zeros(tallies) or diagnosis.too_shallow(result, self.goal)


@dataclass
class Run:
    """All that a run knows. It is enough to go on from, to the same bits."""

    method: Method
    seed: Any
    then: Callable[["Run", Options], Any] | None = None  # if its tallies serve another purpose
    tallies: list[Tally] = field(default_factory=list)
    overhead: float = 0.0  # the cost of work that is not in the tallies
    unfinished: Plan | None = None
    history: tuple[Result, ...] = ()
    seconds: float = 0.0
    started: float = 0.0

    def __post_init__(self) -> None:
        self.seed = clean_seed(self.seed)

    @property
    def cost(self) -> float:
        return self.overhead + sum(tally.cost for tally in self.tallies)

    def adopt(self, plan: Plan) -> None:
        """Refuse a plan that costs too much, or else make the changes that it asks for."""
        forecast, goal = self.overhead + plan.overhead + plan.cost, self.method.goal
        if plan.cost and forecast > goal.max_cost:
            diagnosis.check_stability(self.tallies)  # the likelier cause, if variances explode
            errors.check_cost(forecast, goal.max_cost, plan.remedy or "Choose a larger eps")
        self.method = plan.method or self.method
        self.tallies = list(self.tallies if plan.tallies is None else plan.tallies)
        self.overhead += plan.overhead
        self.unfinished = Plan(plan.samples, plan.cost)

    def draw(self, workers: Workers, bar: Progress) -> None:
        """Bring each level up to its planned number of samples."""
        assert self.unfinished is not None
        hierarchy, plan = self.method.hierarchy, self.unfinished
        self.tallies += [Tally()] * (len(plan.samples) - len(self.tallies))
        orders = [
            Batch(self.seed, level, tally.batches, tally.n, int(N) - tally.n)
            for level, (tally, N) in enumerate(zip(self.tallies, plan.samples, strict=False))
            if tally.n < N
        ]
        ordered = sum(order.n * hierarchy.cost(order.level) for order in orders)
        total = max(self.overhead + plan.cost, self.cost + ordered)
        with closing(workers.tallies(hierarchy, orders)) as drawn:
            for batch, tally in drawn:
                self.tallies[batch.level] += tally
                bar.update(self.cost, total)
        self.unfinished = None
        self.seconds = time.perf_counter() - self.started
        if self.method.open_ended and self.tallies:
            self.history += (self.summary(),)

    def summary(self) -> Result:
        result = self.method.summary(self.tallies)
        facts: Any = {"eps": self.method.goal.eps, "seed": self.seed, "seconds": self.seconds}
        return replace(result, cost=self.overhead + result.cost, **facts)

    def result(self, finished: bool) -> Result:
        self.seconds = time.perf_counter() - self.started
        resume = None if finished and not self.method.open_ended else self.resume
        return replace(self.summary(), history=self.history, _resume=resume)

    def conclude(self) -> Result:
        """The result, with a warning for each reason to distrust it."""
        result = self.result(finished=True)
        findings = self.method.findings(self.tallies, result)
        for message in diagnosis.own_generator(self.tallies) + findings:
            errors.warn(message)
        return replace(result, converged=not findings)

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
        goal, unfinished = self.method.goal, self.unfinished or Plan([])
        limits: Any = {"max_level": max_level, "max_cost": max_cost}
        changes = {name: value for name, value in limits.items() if value is not None}
        if (eps, budget) not in [(None, None), (goal.eps, goal.budget)]:
            if not self.method.open_ended:
                raise ValueError("This run can be resumed only to its old goal: call resume().")
            goal = Goal.of(eps, budget, *astuple(goal)[2:])
            if all(tally.n for tally in self.tallies):  # the old goal's plan no longer applies
                unfinished = Plan([])
        method = replace(self.method, goal=replace(goal, **changes))
        run = replace(self, method=method, unfinished=unfinished, tallies=list(self.tallies))
        return refine(run, Options(workers, executor, progress))
