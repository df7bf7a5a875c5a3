"""The loop that runs every estimator: make a plan, draw its samples, and plan again.

The mathematics is in a `Method`, such as `Multilevel` in `estimators/multilevel.py`. A method never
draws a sample. This loop draws them, and adds the checks that all the estimators have in common.
"""

import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from typing import Any, NamedTuple

from mlmc_lab import _checks
from mlmc_lab.estimators.run import diagnosis, findings, steering
from mlmc_lab.estimators.run.look_ahead import LookAhead
from mlmc_lab.estimators.run.method import Plan
from mlmc_lab.estimators.run.results import Result
from mlmc_lab.estimators.run.state import Run
from mlmc_lab.sampling import ExecutionOptions, Progress, Workers, errors


def run_until_done(run: Run, options: ExecutionOptions) -> Any:
    """Draw the samples that the method asks for until it needs no more, and return the result."""
    workers, bar = Workers(options.workers, options.executor), Progress(options.progress)
    with closing(workers), closing(bar), attach_partial_result(run):
        # `run.unfinished` is the rest of a round that was interrupted, if the run is resumed.
        while plan := run.unfinished or next_plan(run):
            try:
                _execute(run, plan, workers, bar)
            except errors.NonFiniteSamples as error:
                # If the coarse steps were unstable, start again from a finer level.
                if not (fresh_start := steering.restart_after_non_finite(run, error)):
                    raise
                _adopt(run, fresh_start)
        if run.on_finish is None:
            return _final_result(run)
    return run.on_finish(run, options)


def next_plan(run: Run) -> Plan | None:
    """What to draw next, or None if the run is finished."""
    plan = run.plan()  # method.plan(tallies), combined over the outputs if there are several
    # First we may sample finer levels to check the bias, or restart without the coarsest levels.
    if other_plan := steering.look_ahead_or_restart(run, plan):
        return other_plan
    # If the method is finished, a suspected fault may still need more samples or another level.
    if plan is None:
        return findings.extra_work(run, findings.final_findings(run))
    # If a fault needs another level, add it now, because it will change the optimal N_l.
    needs_a_level = [f for f in findings.findings_so_far(run, plan) if f.needs_finer_level]
    return findings.extra_work(run, needs_a_level) or plan


@contextmanager
def attach_partial_result(run: Run) -> Iterator[None]:
    """Give any exception from the run a `result` that can be resumed."""
    run.started = time.perf_counter() - run.seconds
    try:
        yield
    except BaseException as error:
        ctrl_c = type(error) is KeyboardInterrupt
        stop = errors.Interrupted("The run was interrupted.") if ctrl_c else error
        with suppress(Exception):  # the summary may fail for the same reason as the run
            errors.attach(stop, _result(run, finished=False))
        if ctrl_c:
            raise stop from None
        raise


def _execute(run: Run, plan: Plan, workers: Workers, bar: Progress) -> None:
    if plan.look_ahead:
        steering.draw_look_ahead(run, *plan.look_ahead, workers)
    else:
        _adopt(run, plan)
        run.draw(workers, bar)


def _adopt(run: Run, plan: Plan) -> None:
    if plan.cost:
        findings.check_predicted_cost(run, plan)  # raises if it costs more than max_cost
    run.adopt(plan)


def _final_result(run: Run) -> Result:
    """The result, with a warning for each reason to distrust it."""
    faults = diagnosis.serious(findings.final_findings(run))
    about_sampler = run.method.hierarchy.extra_warnings(run.tallies, bool(faults))
    found = faults + about_sampler + steering.extra_warnings(run)
    for finding in found:
        errors.warn_of(finding)
    found = findings.early_warnings(run) + found
    return replace(
        _result(run, finished=True),
        converged=not faults,
        warnings=list(map(str, found)),
        warning_codes=[finding.code for finding in found],
    )


def _result(run: Run, finished: bool) -> Result:
    checkpoint = None if finished and not run.method.accepts_new_goal else Checkpoint(run)
    identity = run.sample_log.identity(run.method.hierarchy)
    return replace(
        run.summary(), history=run.history, checkpoint=checkpoint, sampler_identity=identity
    )


class Checkpoint(NamedTuple):
    """A run that has stopped, and that `Result.resume` can continue."""

    run: Run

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
        """Continue a copy of the run. The arguments are those of `Result.resume`."""
        old = self.run
        if old.method.hierarchy.sampler is None:
            raise ValueError("To resume a saved run, give its sampler: load(path, sampler).")
        if max_level is not None:
            max_level = _checks.integer("max_level", max_level) - old.method.hierarchy.coarsest
        limits: Any = {"max_level": max_level, "max_cost": max_cost}
        goal = replace(old.method.goal, **{k: v for k, v in limits.items() if v is not None})
        unfinished = old.unfinished or Plan([])
        if new_goal := (eps, budget, rtol) not in [(None, None, None), goal.target]:
            if not old.method.accepts_new_goal:
                raise ValueError("This run can be resumed only to its old goal: call resume().")
            goal = goal.with_target(eps, budget, rtol)
            if goal.budget and goal.budget > old.overhead:
                goal = replace(goal, budget=goal.budget - old.overhead)
            if all(tally.n for tally in old.tallies):  # the old goal's plan no longer applies
                unfinished = Plan([])
        method = replace(
            old.method, goal=goal, hierarchy=old.method.hierarchy.with_current_functions()
        )
        run = replace(old, method=method, sample_log=old.sample_log.copy(), unfinished=unfinished)
        if len(unfinished.samples) or next_plan(run):
            with closing(Workers(workers, executor)) as pool:
                cost = run.sample_log.check_unchanged(method.hierarchy, pool)
            # An interrupted run is not charged, so that it has the cost of an uninterrupted one.
            run.overhead += cost if new_goal and not budget else 0.0
            if new_goal:  # the check does not cover the finer levels, so sample them again
                run.look_ahead = LookAhead(saw_instability=run.look_ahead.saw_instability)
        return run_until_done(run, ExecutionOptions(workers, executor, progress))
