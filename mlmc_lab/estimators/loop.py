"""The one loop that every estimator runs on: plan, draw, and plan again.

A `Method` holds the mathematics, and never draws a sample. `multilevel.py` has the first to read.
"""

import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field, replace
from typing import Any

from mlmc_lab.estimators import diagnosis
from mlmc_lab.estimators.goal import one_of
from mlmc_lab.estimators.method import Method, Plan
from mlmc_lab.estimators.results import Result
from mlmc_lab.sampling import errors
from mlmc_lab.sampling.hierarchy import Batch
from mlmc_lab.sampling.moments import Tally
from mlmc_lab.sampling.progress import Progress
from mlmc_lab.sampling.streams import clean_seed
from mlmc_lab.sampling.workers import Options, Workers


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
            changes["eps"], changes["budget"] = one_of(eps, budget)
            if all(tally.n for tally in self.tallies):  # the old goal's plan no longer applies
                unfinished = Plan([])
        method = replace(self.method, goal=replace(goal, **changes))
        run = replace(self, method=method, unfinished=unfinished, tallies=list(self.tallies))
        return refine(run, Options(workers, executor, progress))
