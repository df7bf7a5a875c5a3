"""The bookkeeping behind the loop: limits, history, warnings, and going on after a stop."""

import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mlmc_lab import _checks
from mlmc_lab.estimators import diagnosis, outputs, steering
from mlmc_lab.estimators.diagnosis import Finding
from mlmc_lab.estimators.look import Look
from mlmc_lab.estimators.loop import next_plan, refine
from mlmc_lab.estimators.method import Method, Plan
from mlmc_lab.estimators.results import Result
from mlmc_lab.sampling import Options, Progress, Tally, Workers, clean_seed, errors
from mlmc_lab.sampling.ledger import Ledger
from mlmc_lab.sampling.moments import Outputs

_LONG = 1e9  # samples on level 0: a run that is longer says at once if its work will be wasted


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
    look: Look = field(default_factory=Look)
    unfinished: Plan | None = None
    history: tuple[Result, ...] = ()
    warned: list[str] = field(default_factory=list)  # before a long round

    def __post_init__(self) -> None:
        self.seed = clean_seed(self.seed)
        self.ledger.description = self.ledger.description or self.method.hierarchy.description

    @property
    def tallies(self) -> list[Tally]:
        return self.ledger.tallies

    def each_output(self) -> Iterator[tuple[Method, list[Tally]]]:
        """The method, with the tolerance of that output, and its tallies."""
        for k, tallies in enumerate(outputs.separate(self.tallies)):
            method = self.method.for_output(k)
            if method.goal.rtol and tallies:
                method = replace(method, goal=method.goal.given(method.summary(tallies)))
            yield method, tallies

    def plan(self) -> Plan | None:
        each = list(self.each_output())
        if self.method.goal.budget and len(each) > 1:  # it can be spent only once: on the worst
            each.sort(key=lambda output: -output[0].summary(output[1]).rmse)
            return next(filter(None, (method.plan(tallies) for method, tallies in each)), None)
        return outputs.joint_plan([method.plan(tallies) for method, tallies in each])

    @contextmanager
    def losing_nothing(self) -> Iterator[None]:
        """Any exception leaves with a result that can be resumed."""
        self.started = time.perf_counter() - self.seconds
        try:
            yield
        except BaseException as error:
            ctrl_c = type(error) is KeyboardInterrupt
            stop = errors.Interrupted("The run was interrupted.") if ctrl_c else error
            with suppress(Exception):  # the fault may be one that a summary meets again
                errors.attach(stop, self.result(finished=False))
            if ctrl_c:
                raise stop from None
            raise

    def carry_out(self, plan: Plan, workers: Workers, bar: Progress) -> None:
        if plan.look:
            self._look_at(*plan.look, workers)
        else:
            self.adopt(plan)
            self._draw(workers, bar)

    def _look_at(self, level: int, n: int, workers: Workers) -> None:
        method, before = self.method, self.look.tallies.get(level, Tally())
        self.look = replace(self.look, saw_instability=steering.is_unstable(self))
        self.look = self.look.extended(method.hierarchy, self.seed, level, n, workers)
        self.overhead += (cost := self.look.tallies.get(level, before).cost - before.cost)
        if method.goal.budget:
            self.method = replace(
                method, goal=replace(method.goal, budget=method.goal.budget - cost)
            )

    def adopt(self, plan: Plan) -> None:
        """Make the changes that a plan asks for, unless it costs too much."""
        if plan.cost:
            self._check_forecast(plan, self.overhead + plan.overhead + plan.cost)
        self.method, self.overhead = plan.method or self.method, self.overhead + plan.overhead
        if plan.tallies is not None:
            self.ledger = self.ledger.with_tallies(plan.tallies)
        if plan.starts_later:
            self.look = Look(saw_instability=plan.saw_instability)
        self.unfinished = Plan(plan.samples, plan.cost)

    def _check_forecast(self, plan: Plan, cost: float) -> None:
        hierarchy, limit = self.method.hierarchy, self.method.goal.max_cost
        kept, first = [] if plan.starts_later else self.tallies, hierarchy.coarsest
        each = [chain for t in outputs.separate(kept) for chain in self.method.chains(t)]
        if cost > limit:
            known, found = hierarchy.time_scales.too_coarse(0), self.findings_so_far(plan)
            for tallies in each:
                diagnosis.check_explosion(tallies, known, first)
            causes = (c for t in each for c in diagnosis.why_costly(t, found, known, first))
            remedy = plan.remedy.replace("eps", "rtol") if self.method.goal.rtol else plan.remedy
            errors.check_cost(cost, limit, remedy, list(dict.fromkeys(causes)))
        if kept and self.history and not self.warned and cost > _LONG * hierarchy.cost(0):
            M, known = hierarchy.refinement, hierarchy.time_scales.too_coarse(0)
            wasted = (c for tallies in each for c in diagnosis.why_wasted(tallies, M, known, first))
            for cause in dict.fromkeys(wasted):
                self.warned = [
                    *self.warned,
                    f"This run will cost at least {cost:.2g} steps. {cause}",
                ]
                errors.warn(self.warned[-1])

    def _draw(self, workers: Workers, bar: Progress) -> None:
        plan: Any = self.unfinished
        self.ledger.fill(self.method.hierarchy, self.seed, plan.samples, plan.cost, workers, bar)
        self.unfinished = None
        if self.method.open_ended and self.tallies:
            self.history += (self.summary(),)

    def findings(self) -> list[Finding]:
        return self._findings(_findings)

    def _findings(self, of_one: Callable[[Method, list[Tally]], list[Finding]]) -> list[Finding]:
        return outputs.joint_findings(
            [
                steering.contradictions(self, method, tallies, k) + of_one(method, tallies)
                for k, (method, tallies) in enumerate(self.each_output())
            ]
        )

    def settle(self, found: list[Finding]) -> Plan | None:
        """More work, if the first finding might yield to it and the limits allow it."""
        goal = self.method.goal
        if not found or (found[0].more_on is None and not found[0].deeper):
            return None
        N = np.array([tally.n for tally in self.tallies], dtype=np.int64)
        C = np.array([tally.cost / max(tally.n, 1) for tally in self.tallies])
        if found[0].deeper:
            if not self.method.may_deepen(self.tallies):
                return None
            plan = self.method.deepen(self.tallies)
            cost = N @ C + plan.samples[-1] * C[-1] * self.method.hierarchy.refinement
        else:
            N[found[0].more_on] *= 4
            plan, cost = Plan(N), N @ C
        return plan if cost <= (goal.budget or goal.max_cost - self.overhead) else None

    def findings_so_far(self, plan: Plan) -> list[Finding]:
        """None while the pilot lasts, which is until a plan has a forecast."""
        if not (plan.cost and self.tallies and all(tally.n for tally in self.tallies)):
            return []
        return self._findings(lambda m, tallies: m.findings(tallies, m.goal.eps or 0.0))

    def summary(self) -> Result:
        self.seconds = time.perf_counter() - self.started
        each = [replace(m.summary(tallies), eps=m.goal.eps) for m, tallies in self.each_output()]
        several = any(isinstance(tally, Outputs) for tally in self.tallies)
        result = outputs.joint_result(each) if several else each[0]
        levels, cost = result.levels + self.method.hierarchy.coarsest, self.overhead + result.cost
        return replace(result, levels=levels, cost=cost, seed=self.seed, seconds=self.seconds)

    def result(self, finished: bool) -> Result:
        run = None if finished and not self.method.open_ended else self
        origin = self.ledger.origin(self.method.hierarchy)
        return replace(self.summary(), history=self.history, _resume=run, _origin=origin)

    def conclude(self) -> Result:
        """The result, with a warning for each reason to distrust it."""
        reasons = diagnosis.reasons(self.findings())
        warnings = reasons + self.method.hierarchy.remarks(self.tallies, bool(reasons))
        warnings += steering.remarks(self)
        for message in warnings:
            errors.warn(message)
        result = self.result(finished=True)
        return replace(result, converged=not reasons, warnings=self.warned + warnings)

    def resume(
        self,
        eps: float | None,
        budget: float | None,
        *,
        rtol: float | None = None,
        max_level: int | None = None,
        max_cost: float | None = None,
        workers: int | None = None,
        executor: Any = None,
        progress: bool | None = None,
    ) -> Any:
        """Go on with a copy of this run."""
        if self.method.hierarchy.sampler is None:
            raise ValueError("To resume a saved run, give its sampler: load(path, sampler).")
        if max_level is not None:
            max_level = _checks.integer("max_level", max_level) - self.method.hierarchy.coarsest
        limits: Any = {"max_level": max_level, "max_cost": max_cost}
        goal = replace(self.method.goal, **{k: v for k, v in limits.items() if v is not None})
        unfinished = self.unfinished or Plan([])
        if new_goal := (eps, budget, rtol) not in [(None, None, None), goal.aim]:
            if not self.method.open_ended:
                raise ValueError("This run can be resumed only to its old goal: call resume().")
            goal = goal.aimed_at(eps, budget, rtol)
            if goal.budget and goal.budget > self.overhead:
                goal = replace(goal, budget=goal.budget - self.overhead)
            if all(tally.n for tally in self.tallies):  # the old goal's plan no longer applies
                unfinished = Plan([])
        method = replace(self.method, goal=goal, hierarchy=self.method.hierarchy.read_afresh())
        run = replace(self, method=method, ledger=self.ledger.copy(), unfinished=unfinished)
        if len(unfinished.samples) or next_plan(run):
            with closing(Workers(workers, executor)) as pool:
                cost = run.ledger.check_unchanged(method.hierarchy, pool)
            # A run that was only cut short reports what an undisturbed one would have.
            run.overhead += cost if new_goal and not budget else 0.0
            if new_goal:  # no old batch shows whether the finer levels have been edited
                run.look = Look(saw_instability=run.look.saw_instability)
        return refine(run, Options(workers, executor, progress))


def _findings(method: Method, tallies: list[Tally]) -> list[Finding]:
    """Those of the method, and any goal that it has missed."""
    goal, result = method.goal, method.summary(tallies)
    found = method.findings(tallies, goal.eps or result.standard_error)
    too_biased = result.rmse > (goal.eps or 2 * result.standard_error)
    if too_biased and len(result.levels) > goal.max_level:
        message = (
            f"max_level={goal.max_level + method.hierarchy.coarsest} was reached with an estimated "
            f"bias of {result.bias:.2g}, so the RMSE is {result.rmse:.2g}. Raise max_level, or use "
            "convergence_test to see whether the level means decay at all."
        )
        found.append(Finding(message))
    elif goal.is_lost_near_zero(result):
        message = (
            f"The value is too near zero for rtol={goal.rtol:g}: it is {result.estimate:.2g}, with "
            f"an RMSE of {result.rmse:.2g}. Give eps as well, as the absolute error that will do."
        )
        found.append(Finding(message))
    return found
