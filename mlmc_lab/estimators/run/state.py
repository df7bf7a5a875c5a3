"""The state of a run: its method, its samples and what it has spent."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mlmc_lab.estimators.run import outputs
from mlmc_lab.estimators.run.look_ahead import LookAhead
from mlmc_lab.estimators.run.method import Method, Plan
from mlmc_lab.estimators.run.results import Result
from mlmc_lab.sampling import ExecutionOptions, Progress, Tally, Workers, clean_seed
from mlmc_lab.sampling.moments import MultiOutputTally
from mlmc_lab.sampling.sample_log import SampleLog


@dataclass
class Run:
    """The whole state of a run. A copy continues to exactly the same numbers."""

    method: Method
    seed: Any
    # If it is set, this is called at the end of the run, and it makes the result.
    on_finish: Callable[["Run", ExecutionOptions], Any] | None = None
    overhead: float = 0.0  # the cost of work that is not in the tallies
    seconds: float = 0.0
    started: float = 0.0
    sample_log: SampleLog = field(default_factory=SampleLog)
    look_ahead: LookAhead = field(default_factory=LookAhead)
    unfinished: Plan | None = None
    history: tuple[Result, ...] = ()
    warned: list[str] = field(default_factory=list)  # the warnings issued before a long round

    def __post_init__(self) -> None:
        self.seed = clean_seed(self.seed)
        self.sample_log.fingerprints = (
            self.sample_log.fingerprints or self.method.hierarchy.fingerprints
        )

    @property
    def tallies(self) -> list[Tally]:
        return self.sample_log.tallies

    def each_output(self) -> Iterator[tuple[Method, list[Tally]]]:
        """For each output, the method with that output's tolerance, and its tallies."""
        for k, tallies in enumerate(outputs.separate(self.tallies)):
            method = self.method.for_output(k)
            if method.goal.rtol and tallies:
                method = replace(
                    method, goal=method.goal.with_eps_from_rtol(method.summary(tallies))
                )
            yield method, tallies

    def plan(self) -> Plan | None:
        each = list(self.each_output())
        if self.method.goal.budget and len(each) > 1:  # spend it on the output with the worst RMSE
            each.sort(key=lambda output: -output[0].summary(output[1]).rmse)
            return next(filter(None, (method.plan(tallies) for method, tallies in each)), None)
        return outputs.joint_plan([method.plan(tallies) for method, tallies in each])

    def adopt(self, plan: Plan) -> None:
        """Make the changes that a plan asks for, and note its samples as still to be drawn."""
        self.method, self.overhead = plan.method or self.method, self.overhead + plan.overhead
        if plan.tallies is not None:
            self.sample_log = self.sample_log.with_tallies(plan.tallies)
        if plan.starts_later:
            self.look_ahead = LookAhead(saw_instability=plan.saw_instability)
        self.unfinished = Plan(plan.samples, plan.cost)

    def draw(self, workers: Workers, bar: Progress) -> None:
        """Draw the samples of the plan that was adopted last."""
        plan: Any = self.unfinished
        self.sample_log.fill(
            self.method.hierarchy, self.seed, plan.samples, plan.cost, workers, bar
        )
        self.unfinished = None
        if self.method.accepts_new_goal and self.tallies:
            self.history += (self.summary(),)

    def extra_level(self) -> Plan | None:
        """A plan with one more level, if the limits allow it."""
        if not self.method.may_add_level(self.tallies):
            return None
        N, C = self._counts_and_costs()
        plan = self.method.plan_extra_level(self.tallies)
        cost = N @ C + plan.samples[-1] * C[-1] * self.method.hierarchy.refinement
        return plan if self._can_afford(cost) else None

    def extra_samples(self, level: int) -> Plan | None:
        """A plan with four times the samples on one level, if the limits allow it."""
        N, C = self._counts_and_costs()
        N[level] *= 4
        return Plan(N) if self._can_afford(N @ C) else None

    def _counts_and_costs(self) -> tuple[np.ndarray, np.ndarray]:
        N = np.array([tally.n for tally in self.tallies], dtype=np.int64)
        return N, np.array([tally.cost / max(tally.n, 1) for tally in self.tallies])

    def _can_afford(self, cost: float) -> bool:
        goal = self.method.goal
        return cost <= (goal.budget or goal.max_cost - self.overhead)

    def summary(self) -> Result:
        self.seconds = time.perf_counter() - self.started
        each = [replace(m.summary(tallies), eps=m.goal.eps) for m, tallies in self.each_output()]
        several = any(isinstance(tally, MultiOutputTally) for tally in self.tallies)
        result = outputs.joint_result(each) if several else each[0]
        levels, cost = result.levels + self.method.hierarchy.coarsest, self.overhead + result.cost
        return replace(result, levels=levels, cost=cost, seed=self.seed, seconds=self.seconds)
